"""Raster layers that GDAL cannot open, such as virtual rasters and coverage services, saved to a file by QGIS."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import Qgis, QgsProcessingUtils, QgsRasterBlockFeedback, QgsRasterFileWriter, QgsRasterPipe

from ..core.errors import AltiDemError
from ..core.progress import checkpoint, running_job
from ..core.text import tr
from ..io.rasters.raster import unreadable
from ..io.system.gdal_errors import guarded, need

_COLOURS = (Qgis.DataType.ARGB32, Qgis.DataType.ARGB32_Premultiplied)
# Four gigabytes of heights. A larger layer is a service for a whole country, which nobody means to download.
_MOST_CELLS = 10**9
# What QGIS's raster calculator gives for NoData. Its virtual layers do not declare that.
_CALCULATOR_NODATA = float(np.finfo(np.float32).min)


def saved_copy(layer: Any) -> str:
    """The path of a temporary GeoTIFF with the layer's values on its own grid."""
    provider = layer.dataProvider()
    name = layer.name()
    if provider is None or not layer.isValid():
        raise unreadable(name, tr("QGIS cannot open it"))
    if provider.dataType(1) in _COLOURS:
        raise AltiDemError(
            tr(
                "{name} is a picture, as a WMS or XYZ map is: it has colours and no heights. Use a DEM file or a "
                "coverage service (WCS).",
                name=name,
            )
        )
    if not 0 < layer.width() * layer.height() <= _MOST_CELLS:
        raise AltiDemError(
            tr(
                "{name} has no fixed grid, or is too large to be read whole. Save your area of it with Export > Save "
                "As, and use that file.",
                name=name,
            )
        )
    job = running_job()
    job.info(tr("{name} is first saved to a temporary GeoTIFF.", name=name))
    path = QgsProcessingUtils.generateTempFilename("layer.tif")
    pipe = QgsRasterPipe()
    feedback = QgsRasterBlockFeedback()
    pipe.set(provider.clone())  # the layer's own belongs to the main thread
    feedback.progressChanged.connect(lambda _: job.is_cancelled() and feedback.cancel())
    writer = QgsRasterFileWriter(path)
    set_options = getattr(writer, "setCreationOptions", None) or writer.setCreateOptions  # renamed in QGIS 3.44
    set_options(["TILED=YES", "BIGTIFF=IF_SAFER"])
    grid = layer.width(), layer.height(), provider.extent(), provider.crs()
    failure = writer.writeRaster(pipe, *grid, layer.transformContext(), feedback)
    checkpoint()
    if int(getattr(failure, "value", failure)) or feedback.errors():
        raise unreadable(name, "; ".join(feedback.errors()[:1]) or tr("QGIS cannot save it as a GeoTIFF"))
    if layer.providerType() == "virtualraster":
        _declare_nodata(path, name)
    return str(path)


def _declare_nodata(path: str, name: str) -> None:
    with guarded(partial(unreadable, name)):
        dataset = need(gdal.Open(path, gdal.GA_Update))
        dataset.GetRasterBand(1).SetNoDataValue(_CALCULATOR_NODATA)
        dataset.FlushCache()
