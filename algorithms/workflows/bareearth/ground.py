"""From a point cloud to its classes, its DTM and their record."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.bareearth.densify import GROUND, NOISE, OTHER
from ...core.bareearth.seeds import GroundFilterSettings
from ...core.points import Points, find_name
from ...core.text import tr
from ...io.bareearth.clouds import PointCloud, place_cloud
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..runtime.job import Job, Records
from .classify import classify_cloud
from .gridding import DtmSettings, write_dtm
from .summary import summary_report


@dataclass(frozen=True)
class ClassifiedCloud:
    points: Points
    classes: np.ndarray
    result: Result

    def labelled(self) -> Points:
        """The points with the field ``class``; one that they already have is kept as ``class_in``."""
        old = find_name(list(self.points.fields), ["class"])
        fields = {"class_in" if name == old else name: values for name, values in self.points.fields.items()}
        points = self.points
        return Points(points.x, points.y, points.z, points.crs, {**fields, "class": self.classes}, points.name)


def classify_ground(
    survey: PointCloud,
    settings: GroundFilterSettings,
    dtm: PathLike | None,
    gridding: DtmSettings,
    records: Records,
    job: Job,
) -> ClassifiedCloud:
    points, cloud = place_cloud(survey.points, survey.unit)
    split = 0.7 if dtm else 1.0
    found = classify_cloud(points, cloud, settings, job.part(0, split))
    ground, other, noise = np.bincount(found.classes, minlength=NOISE + 1)[[GROUND, OTHER, NOISE]].tolist()
    job.info(
        tr(
            "{ground:,} points are ground, {other:,} other and {noise:,} noise.",
            ground=ground,
            other=other,
            noise=noise,
        )
    )
    cell = None
    if dtm:
        chosen = np.flatnonzero(found.classes == GROUND)
        cell = write_dtm(dtm, points, cloud, chosen, found.spacing, gridding, job.part(split, 1))
    result = Result(
        "classifyground",
        {"points": points.name},
        {"filter": found.settings, "resolution": cell, "gap": gridding.gap},
        {"GROUND_COUNT": ground, "OTHER_COUNT": other, "NOISE_COUNT": noise},
        {"spacing": found.spacing},
    )
    rows = {
        tr("Ground points"): ground,
        tr("Other points"): other,
        tr("Noise points"): noise,
        tr("Point spacing (m)"): found.spacing,
    }
    result = records.write(result, lambda: summary_report(tr("Classify ground points"), rows, None, dtm), job)
    return ClassifiedCloud(points, found.classes, result)
