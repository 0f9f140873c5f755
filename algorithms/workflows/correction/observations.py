"""Control points, and the DEM around them, as the estimator takes them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.correction.components.control import numbered
from ...core.correction.observations import GroundPatches, Observations, ZoneLookup
from ...core.correction.places import Places
from ...core.correction.samples import Area
from ...core.errors import AltiDemError
from ...core.ground import GroundScale
from ...core.laser.overpasses import are_gedi
from ...core.laser.products import footprint
from ...core.statistics import height_step
from ...core.text import tr
from ...io.rasters.raster import Raster
from ..control.placed import Control
from ..control.sampling import read_patches
from ..runtime.job import Job
from .layers import sample_covariate
from .zones import Zoning

# A raster shows the ground as if through a footprint of this many of its cells.
_RASTER_FOOTPRINT = 1.5


def places_of(control: Control, covariates: Mapping[str, Raster], track_field: str, job: Job) -> Places:
    """Each point with its pass, its track and the values of the covariates."""
    layers = {}
    for name, raster in covariates.items():
        layers[name] = sample_covariate(raster, control.dem, control.column, control.row, job)
        if not np.isfinite(layers[name]).any():
            raise AltiDemError(
                tr(
                    "The covariate {name} has no value at any reference point. Check its extent and its CRS.",
                    name=raster.name,
                )
            )
    x, y = control.dem.scale.along_axes(control.column, control.row)
    tracks = control.tracks(track_field)[0]
    job.check()
    return Places(x, y, overpass=numbered(control.passes), track=numbered(tracks), layers=layers)


def observations_of(control: Control, places: Places, area: Area, zoning: Zoning | None, job: Job) -> Observations:
    scale = control.dem.scale
    east, north = control.metres
    ground = GroundPatches(partial(read_patches, control.ground, job=job), scale, east, north)
    points = Observations(east, north, control.points.z, places, ground, area, scale.axes)
    return replace(
        points,
        step=max(ground.step, height_step(control.points.z)),
        zones=ZoneLookup(int(zoning.zone_of.max()) + 2, partial(zone_at, zoning, scale)) if zoning else None,
        is_raster=bool(control.cell),
        is_gedi=are_gedi(control.points),
        footprint=_RASTER_FOOTPRINT * control.cell or footprint(control.points),
    )


def zone_at(zoning: Zoning, scale: GroundScale, places: Places, east: Any, north: Any) -> np.ndarray:
    """Zones were drawn on the DEM as it lay before it was moved by so many metres."""
    per_column, per_row = np.hypot(*scale.matrix)
    across, down = scale.cells(east, north)
    return zoning.at(places.x / per_column - across, places.y / per_row - down) + 1
