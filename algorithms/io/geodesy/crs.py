"""Coordinates and grids from one CRS to another, and their size on the ground."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import osr

from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.ground import GroundScale
from ...core.text import tr
from .definitions import WGS84 as WGS84
from .definitions import crs_name as crs_name
from .definitions import geographic
from .definitions import horizontal as horizontal
from .definitions import is_geographic as is_geographic
from .definitions import on_earth as on_earth
from .definitions import same_horizontal as same_horizontal
from .definitions import spatial_reference as spatial_reference
from .definitions import to_wkt as to_wkt
from .frames import DEFAULT_EPOCH
from .routes import route_between

# A projection whose scale is this close to one is measured in its own metres, as surveyors and gdaldem do.
_TRUE_TO_SCALE = 0.005
_LATTICE_NODES = 33
_PROBE_NODES = 5
# No data lie this many metres from a transverse Mercator's central meridian. A zone number of 3 or more does.
_WIDEST_HALF_ZONE = 2_500_000
# Metres; a little under any degree of latitude, so that a margin is never too narrow.
_SHORTEST_DEGREE = 110_000


def utm_crs(longitude: float, latitude: float) -> str:
    """The WGS 84 UTM zone of a place, or the polar stereographic system beyond UTM's limits."""
    if not -80 <= latitude <= 84:
        return "EPSG:5041" if latitude > 0 else "EPSG:5042"
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


def transform(x: Any, y: Any, source: str, target: str, epoch: Any = DEFAULT_EPOCH) -> tuple[np.ndarray, np.ndarray]:
    """Horizontal coordinates of any shape in another CRS and its reference frame; NaN where that is impossible.

    ``epoch`` is the decimal year, one or one a point, of the coordinates that are in WGS 84 or ITRF.
    """
    x, y = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    if same_horizontal(source, target):
        return x, y
    route = route_between(source, target)
    possible = np.isfinite(x) & np.isfinite(y)
    if is_geographic(source):
        possible &= np.abs(y) * spatial_reference(source).GetAngularUnits() <= np.pi / 2 + 1e-12
    new_x, new_y = np.full(x.shape, np.nan), np.full(x.shape, np.nan)
    epoch = np.broadcast_to(epoch, x.shape)[possible] if np.ndim(epoch) else epoch
    new_x[possible], new_y[possible] = route.follow(x[possible], y[possible], epoch)
    return new_x, new_y


def nominal_lonlat(x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude for work that needs only distances and directions: a local CRS is laid on the equator."""
    if on_earth(crs):
        return transform(x, y, crs, WGS84)
    unit = spatial_reference(horizontal(crs)).GetLinearUnits()
    east, north = (unit * (axis - np.nanmedian(axis)) for axis in (x, y))
    return transform(east, north, "+proj=tmerc +datum=WGS84", WGS84)


def to_grid(grid: Grid, x: Any, y: Any, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Pixel positions on ``grid`` of coordinates in ``crs``, across the antimeridian and for 0–360° alike.

    This is where two data sets meet, so it warns if nothing ties their datums together.
    """
    if not same_horizontal(crs, grid.crs):
        check_grid_fits_crs(grid)
        route_between(crs, grid.crs).warn_if_ballpark()
    x, y = transform(x, y, crs, grid.crs)
    return grid.to_pixel(near_grid(grid, x), y)


@lru_cache(maxsize=256)
def check_grid_fits_crs(grid: Grid, name: str = "") -> None:
    """`check_fits_crs` for the centre of a grid."""
    x, y = grid.to_map(*grid.centre)
    check_fits_crs(float(x), float(y), grid.crs, name or tr("an input"))


def check_fits_crs(x: float, y: float, crs: str, name: str) -> None:
    """Refuse a typical position of the input ``name`` if its projection cannot hold it."""
    if not on_earth(crs) or is_geographic(crs):
        return
    reference = spatial_reference(horizontal(crs))
    off_meridian = x * reference.GetLinearUnits() - reference.GetNormProjParm(osr.SRS_PP_FALSE_EASTING)
    if reference.GetAttrValue("PROJECTION") == osr.SRS_PT_TRANSVERSE_MERCATOR and abs(off_meridian) > _WIDEST_HALF_ZONE:
        raise AltiDemError(
            tr(
                "The CRS of {name} does not fit its coordinates: in {crs}, eastings are near {expected:.0f}, but the "
                "data lie at x = {x:.0f}, y = {y:.0f}. Either the eastings and the CRS disagree on a zone number in "
                "front of the easting, or x and y are swapped. Assign the CRS that the data are really in.",
                name=name,
                crs=crs_name(crs),
                expected=reference.GetProjParm(osr.SRS_PP_FALSE_EASTING),
                x=x,
                y=y,
            )
        )
    if np.isnan(transform(x, y, crs, geographic(crs))[0]):
        raise AltiDemError(
            tr(
                "The CRS of {name} does not fit its coordinates: in {crs}, x = {x:.0f}, y = {y:.0f} is no place on "
                "the Earth. Assign the CRS that the data are really in.",
                name=name,
                crs=crs_name(crs),
                x=x,
                y=y,
            )
        )


def near_grid(grid: Grid, x: np.ndarray) -> np.ndarray:
    """Map x in the grid's CRS, moved by whole turns of the Earth to lie nearest to the grid."""
    period = x_period(grid.crs) if grid.crs else 0.0
    return x - period * np.round((x - grid.to_map(*grid.centre)[0]) / period) if period else x


@lru_cache(maxsize=256)
def x_period(crs: str) -> float:
    """After how many map units x repeats: 360 for degrees, the equator for a cylindrical projection, else 0."""
    reference = spatial_reference(horizontal(crs))
    if reference.IsGeographic():
        return round(2 * np.pi / reference.GetAngularUnits(), 6)
    if not reference.IsProjected():
        return 0.0
    longitudes, latitudes = np.meshgrid(np.arange(-175.0, 180, 45), [0.0, 40.0])
    x = np.sort(transform(longitudes, latitudes, geographic(crs), crs)[0], axis=1)
    steps = np.diff(x, axis=1)
    return float(8 * steps.mean()) if np.isfinite(steps).all() and np.ptp(steps) < 1e-6 * steps.mean() else 0.0


def lonlat_bounds(grid: Grid, margin: float = 0.0) -> tuple[float, float, float, float]:
    """West, south, east and north of a grid and ``margin`` metres around it. East passes 180 at the antimeridian."""
    check_grid_fits_crs(grid)
    longitude, latitude = transform(*grid.outline(), grid.crs, WGS84)
    known = np.isfinite(longitude)
    if not known.any():
        return -180.0, -90.0, 180.0, 90.0
    longitude = np.degrees(np.unwrap(np.radians(longitude[known])))
    pad = margin / _SHORTEST_DEGREE
    south, north = max(latitude[known].min() - pad, -90.0), min(latitude[known].max() + pad, 90.0)
    pad /= max(np.cos(np.radians(max(abs(south), abs(north)))), 1e-3)
    west = longitude.min() - pad
    span = np.ptp(longitude) + 2 * pad
    if abs(longitude[-1] - longitude[0]) > 180:  # the outline goes round a pole
        south, north = (south, 90.0) if north + south > 0 else (-90.0, north)
    if span >= 360 - 1e-9:
        return -180.0, float(south), 180.0, float(north)
    west = (west + 180) % 360 - 180
    return float(west), float(south), float(west + span), float(north)


@lru_cache(maxsize=64)
def ground_scale(grid: Grid) -> GroundScale:
    """The size of a grid's cells on the ground, measured on the CRS's ellipsoid."""
    reference = spatial_reference(horizontal(grid.crs))
    unit = reference.GetLinearUnits()
    nominal = GroundScale((grid.matrix * unit)[None, None], grid.width, grid.height)
    if not on_earth(grid.crs) or (reference.IsProjected() and _clearly_true_to_scale(reference, grid)):
        return nominal
    share = np.linspace(0, 1, _LATTICE_NODES * (4 if reference.IsGeographic() else 1) | 1)
    x, y = grid.to_map(np.linspace(0, grid.width - 1, _LATTICE_NODES)[None, :], share[:, None] * (grid.height - 1))
    metres = _metres_per_unit(reference, x, y)
    known = np.isfinite(metres).all(axis=(2, 3))
    if not known.any():
        return nominal
    metres[~known] = np.median(metres[known], axis=0)
    if reference.IsProjected() and np.abs(metres / unit - np.eye(2)).max() < _TRUE_TO_SCALE:
        return nominal
    return GroundScale(metres @ grid.matrix, grid.width, grid.height)


def _clearly_true_to_scale(reference: osr.SpatialReference, grid: Grid) -> bool:
    """A quick look at a few places. Half of the tolerance is left for the ground between them."""
    share = np.linspace(0, 1, _PROBE_NODES)
    x, y = grid.to_map(share[None, :] * (grid.width - 1), share[:, None] * (grid.height - 1))
    distortion = _metres_per_unit(reference, x, y) / reference.GetLinearUnits() - np.eye(2)
    return bool((np.abs(distortion) < _TRUE_TO_SCALE / 2).all())


def _metres_per_unit(reference: osr.SpatialReference, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Matrices from map (x, y) to metres across and along the y axis, from short chords on the ellipsoid."""
    crs = to_wkt(reference)
    radians = reference.GetAngularUnits()
    base = geographic(crs)
    major = reference.GetSemiMajor()
    minor = reference.GetSemiMinor()
    step = 1e-6 / radians if reference.IsGeographic() else 10 / reference.GetLinearUnits()

    def position(dx: float, dy: float) -> np.ndarray:
        longitude, latitude = (angle * radians for angle in transform(x + dx, y + dy, crs, base))
        normal = major**2 / np.hypot(major * np.cos(latitude), minor * np.sin(latitude))
        ring = normal * np.cos(latitude)
        up = normal * (minor / major) ** 2 * np.sin(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), up], axis=-1)

    along_x = (position(step, 0) - position(-step, 0)) / (2 * step)
    along_y = (position(0, step) - position(0, -step)) / (2 * step)
    length_y = np.linalg.norm(along_y, axis=-1)
    shear = (along_x * along_y).sum(axis=-1) / length_y
    across = np.sqrt(np.maximum((along_x**2).sum(axis=-1) - shear**2, 0))
    return np.stack([across, np.zeros_like(shear), shear, length_y], axis=-1).reshape((*x.shape, 2, 2))
