"""Adjusted RPCs from tie points and ground control, with their accuracy at points that the fit did not see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, cast

import numpy as np

from ...core.errors import AltiDemError
from ...core.statistics import rms
from ...core.stereo import bundle
from ...core.stereo.bundle import Sightings
from ...core.stereo.rpc import Rpc
from ...core.stereo.sensor import base_to_height, finite_median
from ...core.text import tr
from ...io.reports.result import Result
from ...io.stereo.adjusted import model_names, write_model
from ...io.stereo.observations import ControlOptions, ControlTable, Measurements, read_control, read_ties
from ...io.stereo.views import View
from ...io.system.files import PathLike
from ..runtime.job import Job, Records
from . import report
from .orient import Block, orient, solve
from .pairs import LEAST_BASE, Hints, find_pairs, pair_failure
from .ties import find_ties

_FOLDS = 10
_LEAST_FOR_BLUNDERS = 5
_BLUNDER_PIXELS = 8.0
_BLUNDER_RATIO = 8.0
_LARGEST_CORRECTION = 3000.0
_LARGEST_STRETCH = 0.05


@dataclass(frozen=True)
class Tables:
    """Paths of the user's tables, empty for none; the options are for control and check points."""

    ties: str = ""
    control: str = ""
    check: str = ""
    options: ControlOptions = field(default_factory=ControlOptions)


def adjust_rpcs(views: Sequence[View], tables: Tables, folder: PathLike, records: Records, job: Job) -> Result:
    control, check = (_read_ground(path, views, tables) for path in (tables.control, tables.check))
    measured = read_ties(tables.ties, [view.name for view in views]) if tables.ties else {}
    for name, sightings in (*control.measurements.items(), *check.measurements.items()):
        measured[name] = {**measured.get(name, {}), **sightings}
    names, block = _measured_block(views, measured, control, job)
    automatic = not tables.ties and all(view.image.bands for view in views)
    if automatic:
        block = _joined(block, *find_ties(views, find_pairs(views, Hints(), job.part(0, 0.3)), job.part(0.3, 0.6)))
    _check_geometry(views, block)
    block, held_out = _screened(views, block, names, job.part(0.6, 0.9))
    outcome = orient(views, block, job, automatic and not block.fixed.any())
    if not block.fixed.any():
        job.info(tr("Without control the images agree with each other, but their position on the ground is no better."))
    details = report.orientation_details(views, outcome)
    stretch = max(np.abs(image["affine"][:, 1:]).max() for image in details["images"])
    if stretch > _LARGEST_STRETCH or np.nanmax(outcome.before[outcome.used]) > _LARGEST_CORRECTION:
        raise AltiDemError(
            tr(
                "The points would move or distort an image far more than an RPC is ever wrong. Check the order of the "
                "images, and that tables without a header give the row before the column."
            )
        )
    details["rejected"] = [name for name, kept in zip(names, outcome.solution.kept) if not kept]
    if details["rejected"]:
        job.warn(
            tr("These tie points do not fit and are left out: {names}.", names=", ".join(details["rejected"][:20]))
        )
    details["control_held_out"] = _errors(names, held_out)
    details["check"] = _check_errors(outcome.views, block, names, check, job)
    details["check_unadjusted"] = _check_errors(views, block, names, check, job)
    independent = details["check"] or details["control_held_out"] or {}
    figures = {**outcome.figures, "RMSE_PLAN": independent.get("plan"), "RMSE_HEIGHT": independent.get("height")}
    for name, view in zip(model_names(views), outcome.views):
        rpc, error = cast(Rpc, view.sensor.model).refitted(*view.size)
        if error > 0.05:
            job.warn(
                tr("The RPC written for {name} is {error:.2f} pixels off the adjustment.", name=view.name, error=error)
            )
        write_model(folder, name, view, rpc)
    inputs = {
        "images": [view.name for view in views],
        "ties": tables.ties,
        "control": tables.control,
        "check": tables.check,
    }
    result = Result("adjustrpc", inputs, {"automatic_ties": automatic}, figures, details)
    return records.write(result, lambda: report.adjustment_report(result, outcome), job)


def _read_ground(path: str, views: Sequence[View], tables: Tables) -> ControlTable:
    if not path:
        return ControlTable("", {}, {})
    return read_control(path, [view.name for view in views], tables.options, views[0].sensor.crs, list(views[0].place))


def _measured_block(
    views: Sequence[View], measured: Measurements, control: ControlTable, job: Job
) -> tuple[list[str], Block]:
    """The named points, which come first in the block."""
    names = [name for name, sightings in measured.items() if len(sightings) > 1 or name in control.ground]
    unseen = [name for name in control.ground if name not in measured]
    if control.name and len(unseen) == len(control.ground):
        raise AltiDemError(
            tr(
                "No point of {name} is measured in the images. Give it the columns row1, col1, row2, col2, or list its "
                "points under the same ids in TIES.",
                name=control.name,
            )
        )
    if unseen:
        job.warn(tr("These control points are measured in no image: {names}.", names=", ".join(unseen[:20])))
    rows = [(point, image, *pixel) for point, name in enumerate(names) for image, pixel in measured[name].items()]
    table = np.reshape(rows, (-1, 4))
    seen = Sightings(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:])
    ground = np.full((len(names), 3), np.mean(views[0].sensor.height_limits))
    for index, view in enumerate(views):
        own = seen.take(seen.image == index)
        size = np.array(view.size)
        outside = ((own.pixel < -0.1 * size - 5) | (own.pixel > 1.1 * size + 5)).any(axis=1)
        if view.image.bands and outside.any():
            raise AltiDemError(
                tr(
                    "The point {item} lies outside {name}. Check the order of the images, and of row and column.",
                    item=names[own.point[outside][0]],
                    name=view.name,
                )
            )
        ground[own.point, :2] = np.column_stack(
            view.sensor.locate(own.pixel[:, 0], own.pixel[:, 1], ground[own.point, 2])
        )
    fixed = np.array([name in control.ground for name in names], bool)
    ground[fixed] = np.reshape([control.ground[name] for name in names if name in control.ground], (-1, 3))
    return names, Block(seen, ground, fixed)


def _joined(block: Block, seen: Sightings, ground: np.ndarray) -> Block:
    both = Sightings(
        np.concatenate([block.seen.point, seen.point + len(block.ground)]),
        np.concatenate([block.seen.image, seen.image]),
        np.concatenate([block.seen.pixel, seen.pixel]),
    )
    return Block(both, np.concatenate([block.ground, ground]), np.append(block.fixed, np.zeros(len(ground), bool)))


def _check_geometry(views: Sequence[View], block: Block) -> None:
    if not len(block.ground):
        raise AltiDemError(tr("No point is measured in two images. Give the images themselves, or tie points in TIES."))
    centre = [finite_median(axis) for axis in block.ground.T]
    ratios = [base_to_height(first.sensor, second.sensor, *centre) for first, second in combinations(views[:8], 2)]
    if not np.isfinite(ratios).any():
        raise pair_failure("overlap", views[0].name, views[1].name)
    if np.nanmax(ratios) < LEAST_BASE and not block.fixed.any():
        raise pair_failure("base", views[0].name, views[1].name)


def _held_out_errors(views: Sequence[View], block: Block, job: Job) -> np.ndarray:
    """Per control point seen twice, triangulated minus surveyed, from an adjustment that took it as a plain tie."""
    errors = np.full(block.ground.shape, np.nan)
    control = np.flatnonzero(block.fixed)
    folds = min(len(control), _FOLDS)
    for fold in range(folds if folds > 1 else 0):
        left_out = control[fold::folds]
        errors[left_out] = solve(views, block.without(left_out)).ground[left_out] - block.ground[left_out]
        job.step((fold + 1) / folds)
    return np.where((block.seen.rays(len(errors)) > 1)[:, None], errors, np.nan)


def _screened(views: Sequence[View], block: Block, names: list[str], job: Job) -> tuple[Block, np.ndarray]:
    """Free, one at a time, control points whose removal makes the others fit many times better than they do."""
    while block.fixed.sum() >= _LEAST_FOR_BLUNDERS:
        solution = solve(views, block)
        errors = np.where(block.fixed, bundle.point_errors(solution.sensors, block.seen, solution.ground), 0)
        if np.nanmax(errors) < _BLUNDER_PIXELS / 4:
            break
        trials = [_trial(views, block, point) for point in np.argsort(-errors)[: min(block.fixed.sum(), 7)]]
        rest, own, point = min(trials)
        if not own > max(_BLUNDER_PIXELS, _BLUNDER_RATIO * rest):
            break
        job.warn(
            tr(
                "The control point {item} is {error:.0f} pixels off and is not used as control.",
                item=names[point],
                error=own,
            )
        )
        block = block.without(np.array([point]))
    return block, _held_out_errors(views, block, job)


def _trial(views: Sequence[View], block: Block, point: int) -> tuple[float, float, int]:
    """Without one control point: the others' RMS residual, and its own, in pixels."""
    reduced = block.without(np.array([point]))
    errors = bundle.point_errors(solve(views, reduced).sensors, block.seen, block.ground)
    return rms(errors[reduced.fixed]), float(errors[point]), int(point)


def _check_errors(views: Sequence[View], block: Block, names: list[str], check: ControlTable, job: Job) -> Any:
    """At the check points that are not control."""
    surveyed = np.reshape([check.ground.get(name, [np.nan] * 3) for name in names], (-1, 3))
    surveyed[(block.fixed | (block.seen.rays(len(block.fixed)) < 2))[: len(names)]] = np.nan
    if check.name and np.isnan(surveyed).all():
        job.warn(tr("{name} has no point that is measured in two images and is not control.", name=check.name))
    found = bundle.triangulate([view.sensor for view in views], block.seen, block.ground)
    return _errors(names, found[: len(names)] - surveyed)


def _errors(names: list[str], errors: np.ndarray) -> dict[str, Any] | None:
    known = np.flatnonzero(np.isfinite(errors).all(axis=1))
    if not len(known):
        return None
    east, north, up = np.mean(errors[known] ** 2, axis=0)
    points = {names[index]: errors[index].tolist() for index in known}
    return {"plan": float(np.sqrt(east + north)), "height": float(np.sqrt(up)), "points": points}
