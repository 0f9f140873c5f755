"""Reading rasters: heights in metres, NaN for no data, by windows that may reach past the edge."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Union

import numpy as np
from osgeo import gdal

from ...core import level_water
from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.ground import GroundScale
from ...core.meaning import Answer, chosen_by_user
from ...core.progress import checkpoint, declare
from ...core.text import tr
from ...core.units import UnitDoubt, unit_named
from ..geodesy.crs import crs_name, ground_scale, is_geographic, spatial_reference, to_wkt
from ..geodesy.datums import UNKNOWN, Datum, declared_datum, declared_unit, noted_datum
from ..system.files import PathLike
from ..system.gdal_errors import guarded, need
from .bands import alpha_band, data_bands
from .mosaics import open_for
from .nodata import NoDataRules, drop_customary_fills

# GeoTIFF cannot hold every datum in its CRS, so outputs also name theirs in this metadata item.
DATUM_ITEM = "ALTIDEM_HEIGHT_DATUM"


@dataclass(frozen=True)
class Raster:
    """One band of a file. It holds no open dataset, so it can be pickled and shared between threads.

    ``unit`` is metres per stored height unit, and None if nothing says (metres are then assumed).
    ``options`` are GDAL's open options.
    ``lift`` is added to every height, in metres; with a moved ``grid`` it gives a shifted DEM without a copy.
    ``band_count`` leaves out an alpha band.
    """

    path: str
    name: str
    grid: Grid
    band: int = 1
    unit: float | None = None
    datum: Datum = UNKNOWN
    striped: bool = False
    files: tuple[str, ...] = field(default=(), compare=False)  # QGIS adds a file of statistics at any time
    nodata: NoDataRules = field(default_factory=NoDataRules)
    lift: float = 0.0
    band_count: int = 1
    options: tuple[str, ...] = ()
    unit_doubt: UnitDoubt | None = None
    water: level_water.LevelWater | None = None
    hides_water: bool = False

    @property
    def scale(self) -> GroundScale:
        return ground_scale(self.grid)

    @property
    def land(self) -> Raster:
        """The same raster with seas and lakes of one constant height read as NoData: what control may lie on."""
        return replace(self, hides_water=True) if self.water else self

    def open(self) -> Any:
        """The GDAL dataset. Call this inside `guarded`."""
        return open_dataset(self.path, self.options)

    def read(self, window: Window | None = None) -> np.ndarray:
        """The window (by default everything) as float32, with scale, offset and unit applied."""
        window = self.grid.window if window is None else window
        halo = self.nodata.halo + (level_water.HALO if self.hides_water else 0)
        inner = window.intersection(self.grid.window)
        if inner.empty:
            return np.full(window.shape, np.nan, np.float32)
        outer = inner.padded(halo).intersection(self.grid.window)
        found = self._read(outer)
        if outer == window:
            return found
        values = np.full(window.shape, np.nan, np.float32)
        values[inner.within(window)] = found[inner.within(outer)]
        return values

    def read_each(self, windows: Iterable[Window]) -> list[np.ndarray]:
        """Many small windows inside the grid, through one dataset and without a halo."""
        with guarded(lambda reason: unreadable(self.name, reason)):
            dataset = self.open()
        return [self._read(window, dataset) for window in windows]

    def overview(self, longest: int = 800) -> tuple[np.ndarray, Grid]:
        """A thinned copy for plots and first guesses, and its grid."""
        factor = max(max(self.grid.width, self.grid.height) / longest, 1.0)
        width, height = max(round(self.grid.width / factor), 1), max(round(self.grid.height / factor), 1)
        across = self.grid.width / width
        down = self.grid.height / height
        t = self.grid.transform
        grid = Grid(width, height, (t[0], t[1] * across, t[2] * down, t[3], t[4] * across, t[5] * down), self.grid.crs)
        values = np.empty((height, width), np.float32)
        # In bands of rows, each with a dataset of its own, so that GDAL's cache never holds the whole raster.
        step = max(int(16_000_000 / (self.grid.width * down)), 1)
        for row in range(0, height, step):
            checkpoint()
            rows = min(step, height - row)
            top, bottom = round(row * down), round((row + rows) * down)
            window = Window(0, top, self.grid.width, bottom - top)
            values[row : row + rows] = self._read(window, buf_xsize=width, buf_ysize=rows)
        return values, grid

    def metadata(self, domain: str = "") -> dict[str, str]:
        with guarded(lambda reason: unreadable(self.name, reason)):
            return dict(self.open().GetMetadata(domain) or {})

    def _read(self, window: Window, dataset: Any = None, **size: int) -> np.ndarray:
        with guarded(lambda reason: unreadable(self.name, reason)):
            if dataset is None:
                dataset = self.open() if size or self.options else need(open_for(self.path, window))
            band = dataset.GetRasterBand(self.band)
            stored = need(band.ReadAsArray(*window, **size))
            masks = [need(mask.ReadAsArray(*window, **size)) for mask in _masks(dataset, band)]
            nodata = band.GetNoDataValue() if self.nodata.use_declared else None
            scale = band.GetScale() or 1.0
            offset = band.GetOffset() or 0.0
        if np.iscomplexobj(stored):
            known = np.isfinite(stored) & (stored != 0) & (stored != (nodata or 0))
            stored = np.where(known, np.angle(stored), np.nan)
            nodata = None
            scale = 1.0
            offset = 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32, copy=False)
            if nodata is not None and not np.isnan(nodata):
                values[stored == (np.float32(nodata) if stored.dtype == np.float32 else nodata)] = np.nan
        for mask in masks:
            values[~(mask > 0)] = np.nan
        drop_customary_fills(values, self.name, scale != 1, self.nodata.guesses)
        values = _rescaled(values, stored, scale, offset)
        unit = self.unit or 1.0
        self.nodata.apply(values, self.name, unit)
        if self.water and self.hides_water:
            values[self.water.cells(values)] = np.nan
        if unit != 1:
            values = _rescaled(values, stored, scale * unit, offset * unit)
        if self.lift:
            values += np.float32(self.lift)
        return values


def _masks(dataset: Any, band: Any) -> list[Any]:
    """GDAL makes a mask of an alpha band only if that holds bytes or 16 bits, and the band has no NoData value."""
    has_own = not band.GetMaskFlags() & (gdal.GMF_ALL_VALID | gdal.GMF_NODATA | gdal.GMF_ALPHA)
    alpha = alpha_band(dataset)
    return [*([band.GetMaskBand()] if has_own else []), *([dataset.GetRasterBand(alpha)] if alpha else [])]


def _rescaled(values: np.ndarray, stored: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """From the ``stored`` numbers, so as to round only once; NaN where ``values`` are."""
    if (scale, offset) == (1.0, 0.0):
        return values
    return (np.where(np.isnan(values), np.nan, stored.astype(np.float64)) * scale + offset).astype(np.float32)


RasterLike = Union[Raster, PathLike]


def unreadable(name: str, reason: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "The raster {name} cannot be read: {reason}. Check that the file is a whole raster, or get it again.",
            name=name,
            reason=reason,
        )
    )


def open_dataset(path: str, options: tuple[str, ...] = ()) -> Any:
    """Call this inside `guarded`."""
    return need(gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=list(options)))


def open_raster(
    source: RasterLike,
    *,
    name: str = "",
    crs: str = "",
    band: int = 1,
    placed: bool = True,
    phase: bool = False,
    options: tuple[str, ...] = (),
) -> Raster:
    """Describe a raster just as its file declares it. For users' files there is `resolver.resolve_raster`.

    ``crs`` overrides the file's. ``placed=False`` admits images with no georeference, and ``phase`` complex numbers,
    which are read as their argument in radians.
    """
    if isinstance(source, Raster):
        return source
    path = absolute(source)
    name = name or os.path.basename(path)
    with guarded(lambda reason: unreadable(name, reason)):
        dataset = open_dataset(path, options)
        if not 1 <= band <= dataset.RasterCount:
            raise unreadable(name, tr("it has no band {band}; if it holds several layers, choose one", band=band))
        if gdal.DataTypeIsComplex(dataset.GetRasterBand(band).DataType) and not phase:
            raise unreadable(name, tr("it holds complex numbers, where real values are needed"))
        raster = replace(_describe(dataset, path, name, crs, band), options=options)
        has_transform = dataset.GetGeoTransform(can_return_null=True) is not None
    if placed:
        _check_georeference(raster, has_transform)
    return raster


def absolute(source: PathLike) -> str:
    """A cluster's workers run in other folders. GDAL's own names for sources are left as they are."""
    return os.path.abspath(source) if os.path.exists(source) else os.fspath(source)


def _describe(dataset: Any, path: str, name: str, crs: str, number: int) -> Raster:
    band = dataset.GetRasterBand(number)
    reference = spatial_reference(crs) if crs else dataset.GetSpatialRef()
    crs = to_wkt(reference) if reference is not None else ""
    grid = Grid(dataset.RasterXSize, dataset.RasterYSize, tuple(dataset.GetGeoTransform()), crs)
    datum = declared_datum(crs).otherwise(noted_datum(dataset.GetMetadataItem(DATUM_ITEM)))
    unit = unit_named(band.GetUnitType() or "") or declared_unit(crs)
    striped = band.GetBlockSize()[0] == grid.width and grid.width > 1024
    files = tuple(dataset.GetFileList() or [path])
    return Raster(path, name, grid, number, unit, datum, striped, files, band_count=len(data_bands(dataset)))


def _check_georeference(raster: Raster, has_transform: bool) -> None:
    grid = raster.grid
    if not grid.crs:
        raise AltiDemError(
            tr(
                "{name} has no CRS, so it cannot be placed on the Earth. Set the layer's CRS, or use Raster > "
                "Projections > Assign Projection.",
                name=raster.name,
            )
        )
    if not has_transform or not np.isfinite(grid.transform).all() or np.linalg.det(grid.matrix) == 0:
        raise AltiDemError(
            tr("{name} has no usable origin and cell size. Georeference it, or warp it to a grid.", name=raster.name)
        )
    if is_geographic(grid.crs):
        x, y = grid.to_map([0, grid.width - 1] * 2, [0, 0, grid.height - 1, grid.height - 1])
        degrees = np.degrees(spatial_reference(grid.crs).GetAngularUnits())
        if np.abs(y).max() * degrees > 90.001 or np.abs(x).max() * degrees > 720:
            raise AltiDemError(
                tr(
                    "{name} is tagged with the longitude/latitude CRS {crs}, but its coordinates ({x:.0f}, {y:.0f}) "
                    "are not degrees: the CRS tag is wrong. Assign the projected CRS that it is really in, with "
                    "Raster > Projections > Assign Projection.",
                    name=raster.name,
                    crs=crs_name(grid.crs),
                    x=x[0],
                    y=y[0],
                )
            )


def with_datum(raster: Raster, chosen: Datum) -> Raster:
    """The raster under the user's choice of datum; an unknown choice leaves what the file declares."""
    if chosen.known and not chosen.same_as(raster.datum):
        declare(raster.name, datum=Answer(chosen.label, chosen_by_user()))
    return replace(raster, datum=chosen.otherwise(raster.datum))
