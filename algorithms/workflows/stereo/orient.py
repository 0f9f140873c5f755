"""Bringing the images into agreement with each other and with any ground control."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...core.errors import AltiDemError
from ...core.statistics import rms
from ...core.stereo import bundle
from ...core.stereo.bundle import BundleAdjustment, Sightings
from ...core.stereo.sensor import finite_median
from ...core.text import tr
from ...io.stereo.views import View
from ..runtime.job import Job
from .pairs import pair_failure

_LEAST_AUTOMATIC_TIES = 8
# Points measured by eye, and surveyed ones, are less exact than matched ones.
_POOR_MATCHED = 0.6
_POOR_MEASURED = 2.0
_USELESS_PIXELS = 6.0
# Frame cameras come from an adjustment with far more images and ties; they are changed only if they clearly disagree.
_GOOD_FRAME_PIXELS = 0.35


@dataclass(frozen=True)
class Block:
    """Measured points: ``ground`` holds the control points, marked in ``fixed``, and first guesses for the others."""

    seen: Sightings
    ground: np.ndarray
    fixed: np.ndarray

    def without(self, points: np.ndarray) -> Block:
        """With these control points as plain ties."""
        fixed = self.fixed.copy()
        fixed[points] = False
        return replace(self, fixed=fixed)


@dataclass(frozen=True)
class Orientation:
    """The adjusted views, and per point the image residual in pixels before and after."""

    views: list[View]
    block: Block
    solution: BundleAdjustment
    before: np.ndarray
    after: np.ndarray

    @property
    def used(self) -> np.ndarray:
        """The points that fit and could have failed to."""
        return self.solution.kept & ((self.block.seen.rays(len(self.after)) > 1) | self.block.fixed)

    @property
    def figures(self) -> dict[str, float]:
        before, after = (float(np.sqrt(np.nanmean(errors[self.used] ** 2))) for errors in (self.before, self.after))
        return {"RMSE_BEFORE": before, "RMSE_AFTER": after, "COUNT": int(self.used.sum())}


def solve(views: Sequence[View], block: Block) -> BundleAdjustment:
    sensors = [view.sensor for view in views]
    level = finite_median(block.ground[:, 2])
    priors = [
        bundle.affine_prior(*view.size, bool(block.fixed.any()))
        if view.is_rpc
        else bundle.pose_prior(view.sensor.height_limits[1] - level)
        for view in views
    ]
    return bundle.adjust(sensors, priors, block.seen, _intersected(sensors, block), block.fixed)


def _intersected(sensors: Sequence, block: Block) -> np.ndarray:
    return np.where(block.fixed[:, None], block.ground, bundle.triangulate(sensors, block.seen, block.ground))


def orient(views: Sequence[View], block: Block, job: Job, automatic: bool, change: bool = True) -> Orientation:
    """Adjust the views, or with ``change`` off only measure how well they agree."""
    if automatic and (~block.fixed).sum() < _LEAST_AUTOMATIC_TIES:
        raise pair_failure("match", views[0].name, views[1].name)
    sensors = [view.sensor for view in views]
    ground = _intersected(sensors, block)
    before = after = bundle.point_errors(sensors, block.seen, ground)
    solution = solve(views, block)
    good_frames = not views[0].is_rpc and rms(before[solution.kept]) < _GOOD_FRAME_PIXELS
    if change and not good_frames:
        views = [replace(view, sensor=view.sensor.corrected(own)) for view, own in zip(views, solution.parameters)]
        after = bundle.point_errors(solution.sensors, block.seen, solution.ground)
        if not views[0].is_rpc:
            job.warn(
                tr(
                    "The orientations disagreed, so the cameras were adjusted. The DSM may be shifted, tilted or "
                    "domed: co-register it to reference heights."
                )
            )
    else:
        solution = BundleAdjustment(list(sensors), np.zeros_like(solution.parameters), ground, solution.kept)
    outcome = Orientation(list(views), block, solution, before, after)
    _judge(outcome.figures, _POOR_MATCHED if automatic else _POOR_MEASURED, job)
    return outcome


def _judge(figures: dict[str, float], poor: float, job: Job) -> None:
    before, after = figures["RMSE_BEFORE"], figures["RMSE_AFTER"]
    if not after <= _USELESS_PIXELS:
        raise AltiDemError(
            tr(
                "The points miss by {error:.1f} pixels, so they do not belong to these sensor models. Check the order "
                "of the images, and that tables without a header give the row before the column.",
                error=after,
            )
        )
    job.info(
        tr(
            "The sensor models were adjusted to {count:,} points. Their RMSE in the images was {before:.2f} pixels "
            "before, and is {after:.2f} pixels after.",
            count=figures["COUNT"],
            before=before,
            after=after,
        )
    )
    if after > poor:
        job.warn(tr("The points still miss by {error:.1f} pixels, so expect noisy heights and holes.", error=after))


def epipolar_errors(views: Sequence[View], outcome: Orientation) -> dict[tuple[int, int], np.ndarray]:
    """For each two images, their ties' distances in the second image's pixels from the first's line of sight."""
    seen = outcome.block.seen.take(outcome.used[outcome.block.seen.point])
    rows = {int(image): np.flatnonzero(seen.image == image) for image in np.unique(seen.image)}
    errors = {}
    for first, second in combinations(rows, 2):
        points, ours, theirs = np.intersect1d(seen.point[rows[first]], seen.point[rows[second]], return_indices=True)
        if len(points):
            heights = outcome.solution.ground[points, 2] + np.array([[0.0], [1.0]])
            column, row = seen.pixel[rows[first][ours]].T
            x, y = views[first].sensor.locate(column, row, heights)
            start, end = np.stack(views[second].sensor.project(x, y, heights), axis=1)
            a, b = end - start
            c, d = seen.pixel[rows[second][theirs]].T - start
            errors[first, second] = (a * d - b * c) / np.maximum(np.hypot(a, b), 1e-12)
    return errors
