"""The user's layers as evidence of cover, each read on the DSM's cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Callable

import numpy as np

from ...core.bareearth.features import BUILDINGS, CANOPY, FILTER, FOREST, LANDCOVER, SHAPE
from ...core.correction.samples import thin
from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.text import tr
from ...io.geodesy.crs import to_grid
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import read_on
from ...io.vectors.shapes import Outlines
from ..control.placed import Control
from ..control.sampling import sample
from ..runtime.job import Job
from .areas import covered
from .cover import PlacedCover
from .forest import read_canopy

# Each band and each class takes a few megabytes a tile, and needs points of its own.
_MOST_BANDS = 40
_MOST_CLASSES = 20
_LEAST_CLASS_POINTS = 3
# A raster with more values than these among the points is no map of classes.
_MOST_VALUES = 100
# The shares of the classes in a cell are counted from up to this many places each way.
_MOST_SUBCELLS = 3
_RANKS = np.linspace(0, 1, 11)
_MOST_RANKED_POINTS = 2000


@dataclass(frozen=True)
class LayerSource:
    """A layer's key in the result, its name for the user, and how its bands are read. See `features.Layer`."""

    key: str
    name: str
    read: Callable[[Window], list[np.ndarray]]
    bands: int = 1


def source_names(sources: list[LayerSource]) -> dict[str, str]:
    """What the user is told for each key, those that need no layer included."""
    own = {SHAPE: tr("the shape of the DSM"), FILTER: tr("the ground filter")}
    return {**own, **{source.key: source.name for source in sources}}


def layer_sources(cover: PlacedCover, control: Control, job: Job) -> list[LayerSource]:
    dsm = control.dem
    given = cover.given
    sources = []
    if given.forest is not None and cover.has_stands:
        sources.append(LayerSource(FOREST, given.forest.name, partial(_mask, cover.stands)))
    if given.canopy:
        sources.append(LayerSource(CANOPY, given.canopy.name, partial(_canopy, given.canopy, dsm)))
    if given.buildings is not None and cover.has_buildings:
        sources.append(LayerSource(BUILDINGS, given.buildings.name, partial(_mask, cover.buildings)))
    if given.landcover:
        classes = _sampled_classes(given.landcover, control, job)
        read = partial(_class_shares, given.landcover, classes, dsm)
        sources.append(LayerSource(LANDCOVER, given.landcover.name, read, len(classes)))
    bands = sum(raster.band_count for raster in given.covariates)
    if bands > _MOST_BANDS:
        raise AltiDemError(
            tr(
                "The covariates (COVARIATES) have {count} bands, and at most {most} can be used. Choose some with "
                "Raster > Conversion > Translate.",
                count=bands,
                most=_MOST_BANDS,
            )
        )
    for number, raster in enumerate(given.covariates, 1):
        read = partial(_bands, raster, _quantiles(raster, control, job), dsm.grid)
        sources.append(LayerSource(f"covariate {number}", raster.name, read, 2 * raster.band_count))
    return sources


def _mask(outlines: Outlines, window: Window) -> list[np.ndarray]:
    return [covered(outlines, window).astype(np.float32)]


def _canopy(canopy: Raster, dsm: Raster, window: Window) -> list[np.ndarray]:
    return [read_canopy(canopy, dsm, window)]


def _quantiles(image: Raster, control: Control, job: Job) -> list[np.ndarray]:
    """Per band, its `_RANKS` among some of the points; zeros if it covers none of them."""
    points = control.points.take(thin(len(control), _MOST_RANKED_POINTS))
    column, row = to_grid(image.grid, points.x, points.y, points.crs)
    samples = (sample(replace(image, band=band), column, row, job) for band in range(1, image.band_count + 1))
    return [np.nanquantile(values if np.isfinite(values).any() else np.zeros(1), _RANKS) for values in samples]


def _bands(image: Raster, quantiles: list[np.ndarray], grid: Grid, window: Window) -> list[np.ndarray]:
    """Each band as it is, and as ranks. In those, snow and cloud do not dwarf the difference of forest and field."""
    values = [read_on(replace(image, band=band), grid, window, "bilinear") for band in range(1, image.band_count + 1)]
    return values + [np.interp(band, own, _RANKS).astype(np.float32) for band, own in zip(values, quantiles)]


def _sampled_classes(landcover: Raster, control: Control, job: Job) -> np.ndarray:
    """The commonest classes among the points. The others count as not covered by the map."""
    points = control.points
    found = sample(landcover, *to_grid(landcover.grid, points.x, points.y, points.crs), job, interpolate=False)
    classes, counts = np.unique(found[np.isfinite(found)], return_counts=True)
    if len(classes) > _MOST_VALUES or np.any(classes % 1):
        raise AltiDemError(
            tr(
                "{name} does not hold classes: its values are fractions, or there are too many. If it is a continuous "
                "quantity, give it as a covariate (COVARIATES). If it was resampled, use the nearest neighbour.",
                name=landcover.name,
            )
        )
    commonest = np.argsort(-counts, kind="stable")[:_MOST_CLASSES]
    return classes[commonest[counts[commonest] >= _LEAST_CLASS_POINTS]]


def _class_shares(landcover: Raster, classes: np.ndarray, dsm: Raster, window: Window) -> list[np.ndarray]:
    """Per class, its share of each cell; NaN where a cell holds none of the classes."""
    if not len(classes):
        return [np.full(window.shape, np.nan, np.float32)]
    side = int(np.clip(round(dsm.scale.cell_size / landcover.scale.cell_size), 1, _MOST_SUBCELLS))
    counts = np.zeros((len(classes), *window.shape), np.float32)
    offsets = (np.arange(side) + 0.5) / side - 0.5
    for across in offsets:
        for down in offsets:
            counts += read_on(landcover, dsm.grid.moved(across, down), window, "nearest") == classes[:, None, None]
    total = counts.sum(axis=0)
    return list(counts / np.where(total > 0, total, np.float32(np.nan)))
