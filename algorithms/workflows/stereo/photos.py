"""From geotagged photographs to a file of their cameras."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np

from ...core.errors import AltiDemError
from ...core.statistics import rms
from ...core.stereo.block import Similarity, place_block
from ...core.text import some_of, tr
from ...io.geodesy.crs import WGS84, transform, utm_crs
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.stereo.colmap import Reconstruction, reconstruct, require_pycolmap
from ...io.stereo.geotags import Geotag, read_geotag
from ...io.stereo.lenses import make_lens
from ...io.stereo.observations import ControlOptions, ControlTable, read_photo_control
from ...io.stereo.odm import write_reconstruction
from ...io.stereo.text import stem
from ...io.system.files import PathLike, working_folder
from ..runtime.job import Job, Records

_LEAST_PHOTOGRAPHS = 3
# Metres. Cameras that miss their GNSS positions by more were oriented wrongly, or are not of one flight.
_MOST_GNSS_MISS = 10.0
# A control point is a blunder if the others put it this many times their usual miss away, and over so many metres.
_BLUNDER_RATIO = 5.0
_BLUNDER_METRES = 0.5
_LEAST_FOR_BLUNDERS = 5


@dataclass(frozen=True)
class _BlockPoints:
    """The points that two or more photographs show: where the block has them, and where they were surveyed."""

    names: list[str]
    seen: np.ndarray
    surveyed: np.ndarray

    def without(self, index: int) -> _BlockPoints:
        names = self.names[:index] + self.names[index + 1 :]
        return _BlockPoints(names, np.delete(self.seen, index, 0), np.delete(self.surveyed, index, 0))

    def misses(self, place: Callable[[np.ndarray, np.ndarray], Similarity]) -> np.ndarray:
        """Rows of metres east, north and up: each point under the placement by all the others."""
        others = [self.without(index) for index in range(len(self.names) if len(self.names) > 1 else 0)]
        placed = [place(rest.seen, rest.surveyed)(point) for rest, point in zip(others, self.seen)]
        return np.reshape(placed, (-1, 3)) - self.surveyed[: len(others)]


def orient_photos(
    paths: Sequence[str], control: str, options: ControlOptions, output: PathLike, records: Records, job: Job
) -> Result:
    """Write the cameras in OpenDroneMap's layout. Their heights are in the datum of the ``control``, or the GNSS's."""
    tags = _geotags(paths)
    first = next(filter(None, tags.values()))
    crs = utm_crs(first.longitude, first.latitude)
    table = read_photo_control(control, paths, options, crs, _on_map([first], crs)[0, :2].tolist()) if control else None
    require_pycolmap()
    with working_folder(output) as folder:
        block = reconstruct(paths, folder, job.part(0, 0.95))
    block = _checked(block, paths, tags, job)

    gnss = _on_map([tags[path] for path in block.paths], crs)
    looks_down = np.array([bool(tag and tag.looks_down) for tag in map(tags.get, block.paths)])
    place = partial(place_block, block.poses, gnss, looks_down)
    points = _without_blunders(_sighted(table, block, paths), place, job)
    poses = place(points.seen, points.surveyed).of(block.poses)
    write_reconstruction(output, block, poses, (first.longitude, first.latitude), crs)

    off_gnss = (poses.positions - gnss)[np.isfinite(gnss).all(axis=1)]
    misses = points.misses(place)
    figures = {
        "COUNT": len(block.paths),
        "RMSE_IMAGE": block.residual,
        "RMSE_GNSS": rms(np.linalg.norm(off_gnss - off_gnss.mean(axis=0), axis=1)),
        "RMSE_PLAN": rms(np.hypot(*misses.T[:2])) if len(misses) else np.nan,
        "RMSE_HEIGHT": rms(misses[:, 2]) if len(misses) else np.nan,
    }
    text = _summary(block, len(paths), figures, len(points.names), job)
    details = {"crs": crs, "cameras": block.cameras, "control": dict(zip(points.names, misses.tolist()))}
    result = Result("orientphotos", {"images": list(paths), "control": control or None}, {}, figures, details)
    return records.write(result, partial(_report, text, poses.positions, points, misses, job), job)


def _geotags(paths: Sequence[str]) -> dict[str, Geotag | None]:
    if len({stem(path).casefold() for path in paths}) < len(paths):
        raise AltiDemError(tr("Two photographs have the same name. Give each a name of its own."))
    tags = {path: read_geotag(path) for path in paths}
    count = sum(map(bool, tags.values()))
    if count < _LEAST_PHOTOGRAPHS:
        raise AltiDemError(
            tr(
                "{count} of the photographs have a GNSS position in their EXIF tags, and at least {least} are needed. "
                "Use the original files of the flight, or geotag them.",
                count=count,
                least=_LEAST_PHOTOGRAPHS,
            )
        )
    return tags


def _on_map(tags: Sequence[Geotag | None], crs: str) -> np.ndarray:
    table = np.array([(tag.longitude, tag.latitude, tag.altitude) if tag else (np.nan,) * 3 for tag in tags])
    return np.column_stack([*transform(table[:, 0], table[:, 1], WGS84, crs), table[:, 2]])


def _checked(
    block: Reconstruction | None, paths: Sequence[str], tags: dict[str, Geotag | None], job: Job
) -> Reconstruction:
    if block is None or sum(bool(tags[path]) for path in block.paths) < _LEAST_PHOTOGRAPHS:
        raise AltiDemError(
            tr("The photographs cannot be tied together. They need to overlap by 60 % or more, on ground with texture.")
        )
    if left := [os.path.basename(path) for path in paths if path not in block.paths]:
        job.warn(
            tr(
                "{count:,} photographs cannot be tied to the others, and are left out: {names}.",
                count=len(left),
                names=some_of(left),
            )
        )
    return block


def _sighted(table: ControlTable | None, block: Reconstruction, paths: Sequence[str]) -> _BlockPoints:
    if table is None:
        return _BlockPoints([], np.zeros((0, 3)), np.zeros((0, 3)))
    lenses = {key: make_lens(each, each["width"], each["height"], key) for key, each in block.cameras.items()}
    seen = {}
    for name in table.ground:
        sightings = table.measurements.get(name, {})
        pixels = {block.paths.index(paths[at]): pixel for at, pixel in sightings.items() if paths[at] in block.paths}
        tangents = [lenses[block.camera_keys[at]].to_direction(*pixel) for at, pixel in pixels.items()]
        if len(pixels) > 1 and np.isfinite(tangents).all():
            seen[name] = block.poses.intersect(np.array(list(pixels)), np.array(tangents))
    if not seen:
        raise AltiDemError(
            tr(
                "No point of {name} is marked in two of the photographs. Give each point's pixel position in at least "
                "two. Points without such marks can correct the finished DSM in Correct DEM.",
                name=table.name,
            )
        )
    return _BlockPoints(list(seen), np.array(list(seen.values())), np.array([table.ground[name] for name in seen]))


def _without_blunders(
    points: _BlockPoints, place: Callable[[np.ndarray, np.ndarray], Similarity], job: Job
) -> _BlockPoints:
    while len(points.names) >= _LEAST_FOR_BLUNDERS:
        sizes = np.linalg.norm(points.misses(place), axis=1)
        worst = int(sizes.argmax())
        usual = np.median(np.linalg.norm(points.without(worst).misses(place), axis=1))
        if sizes[worst] < max(_BLUNDER_RATIO * usual, _BLUNDER_METRES):
            break
        job.warn(
            tr(
                "The control point {name} lies {size:.2f} m from where the others put it, and is left out. Check its "
                "coordinates and its marks.",
                name=points.names[worst],
                size=sizes[worst],
            )
        )
        points = points.without(worst)
    return points


def _summary(block: Reconstruction, given: int, figures: dict[str, float], control: int, job: Job) -> str:
    sentences = [
        tr(
            "{count:,} of {given:,} photographs are oriented. They lie {gnss:.2f} m (RMS) from their GNSS positions.",
            count=len(block.paths),
            given=given,
            gnss=figures["RMSE_GNSS"],
        )
    ]
    if control > 1:
        sentences.append(
            tr(
                "In cross-validation, the RMSE of the control is {plan:.2f} m horizontally and {height:.2f} m in "
                "height.",
                plan=figures["RMSE_PLAN"],
                height=figures["RMSE_HEIGHT"],
            )
        )
    if not block.has_own_focal:
        sentences.append(tr("The focal length is that of the EXIF tags, because parallel views cannot measure it."))
    job.info(" ".join(sentences))
    if figures["RMSE_GNSS"] > _MOST_GNSS_MISS:
        job.warn(tr("The cameras disagree with their GNSS positions. Check that the photographs are of one flight."))
    if not control:
        job.warn(
            tr(
                "Without ground control, the heights rest on the drone's GNSS altitude and may be tens of metres off. "
                "Correct the DSM with surveyed or laser points."
            )
        )
    return " ".join(sentences)


def _report(summary: str, cameras: np.ndarray, points: _BlockPoints, misses: np.ndarray, job: Job) -> Report:
    report = Report(tr("Orientation of photographs"))
    report.verdict(summary, good=not job.warnings)
    figure, axes = plots.new_figure(height=4.5)
    axes.plot(*cameras.T[:2], "o-", color=plots.GREY, linewidth=0.6, markersize=3)
    axes.plot(*points.surveyed.T[:2], "^", color=plots.RED)
    axes.set(xlabel=tr("Easting (m)"), ylabel=tr("Northing (m)"), aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")
    report.figure(figure, tr("The cameras in grey, and the ground control in red."))
    if len(misses):
        rows = [[name, *miss] for name, miss in zip(points.names, misses.tolist())]
        report.table([tr("Name"), "DX (m)", "DY (m)", "DZ (m)"], rows)
    return report
