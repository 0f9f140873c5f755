"""Each source's error model and variogram, learnt from the reference."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.fusion.collocation import OwnError, collocate
from ...core.fusion.error_model import LEAST_POINTS, Residuals, learn
from ...core.grid import Grid
from ...core.open_ground import find_open_ground
from ...core.points import Points
from ...core.squares import square_keys
from ...core.statistics import nmad
from ...io.geodesy.crs import ground_scale, to_grid
from ..runtime.job import Job
from .checkpoints import on_source, residuals
from .prepare import Prepared
from .sources import Source
from .weights import COLLOCATED, LEARNT

# More points than this do not improve a model of ten knots.
_MOST_POINTS = 12_000
# They are thinned by whole squares of this many cells, since a variogram needs near neighbours.
_SQUARE = 128
# A variogram needs this many points that two sources share.
_LEAST_FOR_A_VARIOGRAM = 200


class _Training(NamedTuple):
    """The points, their places in metres, and their turn to be sampled, so that overlapping sources take the same."""

    points: Points
    places: np.ndarray
    turn: np.ndarray


class _Sample(NamedTuple):
    """A source's residuals, and the sorted indices of their points among the training points."""

    points: np.ndarray
    errors: Residuals


def learn_models(prepared: Prepared, grid: Grid, reference_sigma: float, job: Job) -> list[Source]:
    """Give an error model to each source of unstated accuracy that has enough points, and a variogram to all such."""
    sources = list(prepared.aligned)
    if prepared.pool is None:
        return sources
    points = prepared.pool.training
    column, row = to_grid(grid, points.x, points.y, points.crs)
    squares, square = np.unique(square_keys(column, row, _SQUARE), return_inverse=True)
    turn = np.random.default_rng(0).permutation(len(squares))[square]
    places = np.array(ground_scale(grid).to_metres(column, row))
    training = _Training(points, places, turn)
    parts = [job.part(index / len(sources), (index + 1) / len(sources)) for index in range(len(sources))]
    samples = [_sample(prepared, index, grid, training, part) for index, part in enumerate(parts)]
    worst_first = np.argsort([-nmad(sample.errors.dh) for sample in samples], kind="stable").tolist()
    own_errors = _own_errors(samples, worst_first[::-1], places)
    for index, (near, errors) in enumerate(samples):
        job.check()
        sources[index] = replace(sources[index], own_error=own_errors.get(index, sources[index].own_error))
        if sources[index].basis in ("", COLLOCATED) and len(near) >= LEAST_POINTS:
            others = np.full((len(points), 2), np.nan)
            for where, theirs in (samples[other] for other in worst_first if other != index):
                others[where] = np.column_stack([theirs.dh, theirs.smooth])
            model = learn(errors, others[near], reference_sigma)
            typical = float(np.sqrt(np.median(sum(model.variances(errors.tangent, errors.roughness)))))
            sources[index] = replace(sources[index], model=model, sigma=typical, basis=LEARNT)
    return sources


def _sample(prepared: Prepared, index: int, grid: Grid, training: _Training, job: Job) -> _Sample:
    source, optimism = prepared.aligned[index], prepared.optimism[index]
    near = on_source(source, training.points)
    if optimism is not None:
        near = np.intersect1d(near, np.flatnonzero(np.isfinite(optimism)))
    near = np.sort(near[np.argsort(training.turn[near], kind="stable")[:_MOST_POINTS]])
    errors = residuals(source, training.points.take(near), grid, prepared.datum, job)
    if optimism is not None:
        errors = replace(errors, dh=errors.dh + optimism[near], smooth=errors.smooth + optimism[near])
    usable = np.isfinite(errors.dh)
    if source.shows_trees:
        east, north = training.places[:, near]
        usable = find_open_ground(errors.dh, east, north, errors.tangent).is_open
    return _Sample(near[usable], errors.take(usable))


def _own_errors(samples: list[_Sample], best_first: list[int], places: np.ndarray) -> dict[int, OwnError]:
    """By triple collocation of each source with the best other one and the reference."""
    found: dict[int, OwnError] = {}
    for index, own in enumerate(samples):
        is_own = np.zeros(places.shape[1], bool)
        is_own[own.points] = True
        for other in best_first if index not in found else ():
            shared = is_own[samples[other].points]
            if other != index and shared.sum() >= _LEAST_FOR_A_VARIOGRAM:
                points, theirs = samples[other].points[shared], samples[other].errors.dh[shared]
                ours = own.errors.dh[np.searchsorted(own.points, points)]
                east, north = places[:, points]
                errors = collocate(east, north, np.array([ours, theirs, np.zeros(len(points))]))
                found[index] = errors[0]
                found.setdefault(other, errors[1])
                break
    return found
