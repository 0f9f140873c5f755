"""Writing rasters block by block."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.meaning import Answer
from ...core.progress import Progress, checkpoint, declare
from ...core.text import tr
from ...core.units import METRE, same_unit, unit_label, unit_symbol
from ..geodesy.crs import horizontal, spatial_reference
from ..geodesy.datums import UNKNOWN, Datum, declared_datum, declared_unit, with_coded_parts
from ..system.files import PathLike, check_room, staged, write_failure
from ..system.gdal_errors import guarded, need, quiet, succeed
from ..system.patience import discard
from .datum_check import CHECK_ITEM, HeightProbes
from .provenance import note_provenance
from .raster import DATUM_ITEM, Raster

NODATA = -9999.0
TILE = 256
# Among creation options, this one of our own chooses GDAL's COG driver for GeoTIFF outputs.
CLOUD_OPTIMISED = "LAYOUT=COG"


@dataclass(frozen=True)
class RasterSpec:
    """What an output is. Make one with `heights_like` for elevations, and with `values_on` for all else.

    Blocks are handed over in metres with NaN; ``unit`` (metres per stored unit) and ``nodata`` are applied on writing.
    """

    path: PathLike
    grid: Grid
    dtype: str = "float32"
    nodata: float | None = NODATA
    bands: Sequence[str] = ("",)
    unit: float | None = None
    datum: Datum = UNKNOWN
    metadata: Mapping[str, str] | None = None
    in_unit: bool = False  # blocks come in the stored unit, since a round trip through metres would change last bits


def heights_like(path: PathLike, dem: Raster, grid: Grid | None = None) -> RasterSpec:
    """An elevation output that keeps the DEM's CRS, height unit and datum."""
    return RasterSpec(path, grid or dem.grid, unit=dem.unit, datum=dem.datum)


def values_on(path: PathLike, grid: Grid, **details: Any) -> RasterSpec:
    """An output that is no elevation (a slope, a difference, a sigma), so it declares no vertical CRS."""
    crs = horizontal(grid.crs) if grid.crs else ""
    return RasterSpec(path, Grid(grid.width, grid.height, grid.transform, crs), **details)


class RasterWriter:
    def __init__(self, spec: RasterSpec, dataset: Any) -> None:
        self.spec = spec
        self.dataset = dataset
        self.probes = HeightProbes(spec.grid)

    def write(self, window: Window, values: np.ndarray) -> None:
        """Store a (rows, columns) or (bands, rows, columns) block."""
        spec = self.spec
        if spec.datum.known:
            self.probes.collect(window, values.reshape(-1, *window.shape)[0], (spec.in_unit and spec.unit) or METRE)
        if spec.unit and spec.unit != METRE and not spec.in_unit:
            values = values.astype(np.float64) / spec.unit
        if values.dtype.kind == "f" and spec.nodata is not None and not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, values.dtype.type(spec.nodata))
        with guarded(lambda reason: write_failure(spec.path, reason)):
            for number, layer in enumerate(values.reshape(-1, *window.shape), 1):
                band = self.dataset.GetRasterBand(number)
                succeed(band.WriteArray(layer.astype(spec.dtype, copy=False), window.column, window.row))
                # Otherwise GDAL's cache, a twentieth of the machine's memory, fills with finished tiles.
                succeed(band.FlushCache())


@contextmanager
def create_raster(spec: RasterSpec, options: Sequence[str] = ()) -> Iterator[RasterWriter]:
    """Yield a writer; the file appears under its name only if the block ends without an error.

    The format follows the extension. ``options`` are GDAL creation options.
    """
    spec.grid.window.check_size()
    driver, options = _format(spec.path, options)
    direct = driver.ShortName == "GTiff"
    if spec.unit not in (None, METRE):
        unit = Answer(unit_label(spec.unit or METRE), tr("like the input; the output is not in metres"))
        declare(tr("Output {name}", name=os.path.basename(spec.path)), unit=unit)
    with staged(spec.path) as path:
        scratch = os.path.join(os.path.dirname(path), "blocks")
        if not direct:
            os.mkdir(scratch)
        writer = RasterWriter(spec, None)
        try:
            with guarded(lambda reason: write_failure(spec.path, reason)):
                first = path if direct else os.path.join(scratch, "blocks.tif")
                writer.dataset = _create_geotiff(first, spec, options if direct else ())
            yield writer
            with guarded(lambda reason: write_failure(spec.path, reason)):
                if spec.datum.known:
                    writer.dataset.SetMetadataItem(CHECK_ITEM, writer.probes.text())
                succeed(writer.dataset.FlushCache())
                if not direct:
                    succeed(need(driver.CreateCopy(path, writer.dataset, options=list(options))).FlushCache())
                writer.dataset = None
        finally:
            with quiet():
                writer.dataset = None
        checkpoint()
        check_room(path)
        discard(scratch)


def copy_raster(raster: Raster, path: PathLike, progress: Progress, options: Sequence[str] = ()) -> None:
    """Copy every band of the raster's file as it is, under the georeference in ``raster.grid``."""

    def report(fraction: float, *_: Any) -> bool:
        progress.on_progress(progress.start + fraction * (progress.end - progress.start))
        return not progress.is_cancelled()

    raster.grid.window.check_size()
    driver, options = _format(path, options)
    chosen = _geotiff_options(options) if driver.ShortName == "GTiff" else list(options)
    with staged(path) as scratch:
        try:
            with guarded(lambda reason: write_failure(path, reason)):
                moved = need(gdal.Translate("", source := raster.open(), format="VRT"))
                moved.SetGeoTransform(raster.grid.transform)
                moved.SetSpatialRef(spatial_reference(with_coded_parts(raster.grid.crs) or raster.grid.crs))
                note_provenance(moved)
                succeed(need(driver.CreateCopy(scratch, moved, options=chosen, callback=report)).FlushCache())
                del moved, source  # in this order, since the VRT reads from the source
        finally:
            progress.check()
        check_room(scratch)


def _geotiff_options(options: Sequence[str]) -> list[str]:
    settings = {"TILED": "YES", "BLOCKXSIZE": str(TILE), "BLOCKYSIZE": str(TILE), "BIGTIFF": "IF_SAFER"}
    settings["INTERLEAVE"] = "BAND"
    settings.update((key.upper(), value) for key, _, value in (option.partition("=") for option in options))
    return [f"{key}={value}" for key, value in settings.items()]


def _create_geotiff(path: str, spec: RasterSpec, options: Sequence[str]) -> Any:
    grid = spec.grid
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(spec.dtype))
    chosen = _geotiff_options(options)
    dataset = need(gdal.GetDriverByName("GTiff").Create(path, grid.width, grid.height, len(spec.bands), kind, chosen))
    if grid.crs:
        dataset.SetSpatialRef(spatial_reference(_true_crs(spec)))
    if grid.crs or grid.transform != Grid(1, 1).transform:
        dataset.SetGeoTransform(grid.transform)
    note_provenance(dataset)
    for key, value in {**(spec.metadata or {}), DATUM_ITEM: spec.datum.note}.items():
        if value:
            dataset.SetMetadataItem(key, value)
    for number, description in enumerate(spec.bands, 1):
        band = dataset.GetRasterBand(number)
        if description:
            band.SetDescription(description)
        if spec.nodata is not None:
            band.SetNoDataValue(spec.nodata)
        if spec.unit is not None:
            band.SetUnitType(unit_symbol(spec.unit))
    return dataset


def _true_crs(spec: RasterSpec) -> str:
    """The grid's CRS, without a vertical part whose datum or unit is not that of the heights being written."""
    crs = spec.grid.crs
    unit = declared_unit(crs)
    holds = unit is None or (declared_datum(crs).same_as(spec.datum) and same_unit(unit, spec.unit or METRE))
    # A vertical CRS without a code would be read back as an unknown datum in metres.
    return (holds and with_coded_parts(crs)) or horizontal(crs)


def _format(path: PathLike, options: Sequence[str]) -> tuple[Any, list[str]]:
    """GDAL's driver and creation options."""
    driver = _driver_for(path)
    others = [option for option in options if option.upper() != CLOUD_OPTIMISED]
    if driver.ShortName != "GTiff" or len(others) == len(options):
        return driver, others
    # Cubic overviews, GDAL's default, would invent heights beside cliffs and classes between classes.
    return gdal.GetDriverByName("COG"), [*others, "BIGTIFF=IF_SAFER", "RESAMPLING=NEAREST"]


def _driver_for(path: PathLike) -> Any:
    extension = os.path.splitext(path)[1].lstrip(".").lower()
    if extension in ("tif", "tiff", ""):
        return gdal.GetDriverByName("GTiff")
    # A VRT would point at a scratch file, and picture formats would round heights to bytes.
    if extension not in ("vrt", "png", "jpg", "jpeg", "gif", "bmp", "webp"):
        for driver in map(gdal.GetDriver, range(gdal.GetDriverCount())):
            about = driver.GetMetadata() or {}
            writes = "DCAP_RASTER" in about and ("DCAP_CREATE" in about or "DCAP_CREATECOPY" in about)
            holds_floats = "Float32" in about.get("DMD_CREATIONDATATYPES", "Float32")
            if writes and holds_floats and extension in about.get("DMD_EXTENSIONS", "").lower().split():
                return driver
    raise AltiDemError(
        tr("{path}: the format .{extension} cannot hold this raster. Use .tif.", path=path, extension=extension)
    )
