"""One run of an algorithm: its parameters as the workflows' types."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingFeedback, QgsProcessingUtils, QgsProviderRegistry

from ..core.credits import DATASET_FIELD, laser_credits
from ..core.errors import AltiDemError
from ..core.grid import Grid
from ..core.meaning import Content
from ..core.points import Points, find_name
from ..core.text import tr
from ..core.units import CENTIMETRE, DECIMETRE, FOOT, METRE, MILLIMETRE, US_FOOT
from ..io.geodesy.datums import Datum, declared_unit
from ..io.geodesy.units import settle_unit, unit_doubt
from ..io.rasters.bands import height_bands
from ..io.rasters.raster import Raster, unreadable
from ..io.rasters.raster_writer import CLOUD_OPTIMISED
from ..io.rasters.resolver import LayerSettings, RasterRequest, resolve_raster
from ..io.system.archives import is_archive, unpack
from ..io.system.gdal_errors import guarded
from ..io.system.scratch import scratch_folder
from ..io.vectors.shapes import Shapes
from ..workflows.runtime.blocks import blocks_on
from ..workflows.runtime.job import Job, Records, is_pdf
from . import layers
from .description import describe_run, read_title_block
from .labels import with_labels
from .layer_heights import crs_text, raster_settings
from .outputs import Outputs
from .parameters import band_id, content_of, unit_id
from .pdf import check_pdf_support, write_pdf
from .settings import guesses_nodata, scheduler_address
from .transformations import project_transformations
from .values import ParameterValues


class Run(ParameterValues):
    """A context manager: file outputs take their names when it ends without an error."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any) -> None:
        super().__init__(algorithm, parameters, context)
        self.feedback = feedback = feedback or QgsProcessingFeedback()
        self.outputs = Outputs(algorithm, parameters, context)
        self._unpacked: dict[str, str] = {}
        options = self.text("CREATION_OPTIONS") if algorithm.parameterDefinition("CREATION_OPTIONS") else ""
        if algorithm.parameterDefinition("COG") and self.flag("COG"):
            options += f" {CLOUD_OPTIMISED}"
        self.job = Job(
            on_progress=lambda fraction: feedback.setProgress(100 * fraction),
            on_info=feedback.pushInfo,
            on_warning=feedback.pushWarning,
            is_cancelled=feedback.isCanceled,
            reword=lambda message: with_labels(message, algorithm),
            creation_options=tuple(re.findall(r"[^\s|]+=[^\s|]+", options)),
        )

    def __enter__(self) -> Run:
        with ExitStack() as stack:
            if scheduler_address():
                stack.enter_context(blocks_on(scheduler_address()))
                self.job.info(tr("Blocks run on the Dask cluster at {address}.", address=scheduler_address()))
            stack.enter_context(self.job.active())
            stack.enter_context(project_transformations(self.context))
            stack.enter_context(self.outputs.transaction(self.job))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def file(self, name: str) -> str:
        path = str(self._get("File", name)) if self.given(name) else ""
        self.outputs.protect([path] if path else [])
        return path

    def files(self, name: str) -> list[str]:
        paths = [str(path) for path in self._get("FileList", name) if path] if self.given(name) else []
        self.outputs.protect(paths)
        return paths

    def temporary_folder(self) -> str:
        """A new one, which lasts until the run ends."""
        return self._stack.enter_context(scratch_folder(QgsProcessingUtils.tempFolder(), private=True))

    def unpacked(self, path: str) -> str:
        """The path itself; or, for an archive, a folder that holds its files until the run ends."""
        if path not in self._unpacked and is_archive(path):
            self.job.info(tr("Unpacking {name}.", name=os.path.basename(path)))
            self._unpacked[path] = os.path.join(
                self.temporary_folder(), os.path.basename(path).partition(".")[0] or "product"
            )
            unpack(path, self._unpacked[path])
        return self._unpacked.get(path, path)

    def extent(self, name: str, default_crs: str = "EPSG:4326") -> Grid | None:
        """The rectangle as a grid of one cell, in its own CRS or else in ``default_crs``."""
        if not self.given(name):
            return None
        box = self._get("Extent", name)
        if box.isNull() or not (box.width() > 0 and box.height() > 0):
            raise AltiDemError(tr("{name} is empty. Give it as xmin,xmax,ymin,ymax [EPSG:code].", name=name))
        crs = crs_text(self._get("ExtentCrs", name)) or default_crs
        return Grid(1, 1, (box.xMinimum(), box.width(), 0.0, box.yMaximum(), 0.0, -box.height()), crs)

    def datum(self, name: str) -> Datum:
        kind = self.choice(name, ("unknown", "ellipsoid", "egm96", "egm2008", "grid", "dem"))
        return Datum(kind, self.file("GEOID") if kind in ("unknown", "egm2008", "grid") else "")

    def height_unit(self, name: str) -> float | None:
        """Metres per unit of `parameters.height_unit`; None for automatic, or if there is no such parameter."""
        choices = (None, METRE, FOOT, US_FOOT, DECIMETRE, CENTIMETRE, MILLIMETRE)
        return self.choice(name, choices) if self.algorithm.parameterDefinition(name) else None

    def raster(self, name: str, placed: bool = True, phase: bool = False, holds: Content | None = None) -> Raster:
        """``placed=False`` admits images with no georeference, and ``phase`` complex ones.

        ``holds`` overrules what the parameter was declared to hold.
        """
        layer = self._get("RasterLayer", name)
        if layer is None:
            raise unreadable(self.text(name) or name, tr("QGIS cannot open it"))
        request = replace(self._request(name), placed=placed, phase=phase)
        return self._resolve(layer, replace(request, holds=holds or request.holds))

    def has_height_band(self, name: str, image: Raster) -> bool:
        """Whether one band of the raster parameter ``name``, here read as an image, stands out as the heights."""
        with guarded(lambda reason: unreadable(image.name, reason)):
            return image.band_count == 1 or self.given(band_id(name)) or len(height_bands(image.open())) == 1

    def optional_raster(self, name: str, placed: bool = True) -> Raster | None:
        return self.raster(name, placed) if self.given(name) else None

    def rasters(self, name: str, placed: bool = True, sources: list[Any] | None = None) -> list[Raster]:
        """In the order given, or these ``sources``. QGIS would drop a file that it cannot open without a word."""
        if not (sources or self.given(name)):
            return []
        value = sources or self.parameters[name]
        request = replace(self._request(name), placed=placed, several=True)
        found: list[Raster] = []
        for item in value if isinstance(value, (list, tuple)) else [value]:
            self.job.check()
            if isinstance(item, str):
                listed = [QgsProcessingUtils.mapLayerFromString(item, self.context, False) or item]
            else:
                listed = self.algorithm.parameterAsLayerList({name: [item]}, name, self.context)
            if not listed:
                raise unreadable(name, tr("QGIS cannot open it"))
            found.extend(self._resolve(layer, request) for layer in listed)
        return found

    def _request(self, name: str) -> RasterRequest:
        band = band_id(name)
        return RasterRequest(
            content_of(self.algorithm.parameterDefinition(name)) or Content.ELEVATIONS,
            band=self.integer(band) if self.algorithm.parameterDefinition(band) and self.given(band) else None,
            unit=self.height_unit(unit_id(name)),
            band_parameter=band,
            guesses_nodata=guesses_nodata(),
        )

    def _resolve(self, layer: Any, request: RasterRequest) -> Raster:
        """``layer`` is a raster layer or a path."""
        if isinstance(layer, str):
            title = os.path.splitext(os.path.basename(layer))[0]  # as QGIS would name the layer
            path = layer
            settings = LayerSettings(title)
        else:
            path, settings = raster_settings(layer, request.holds)
        raster = resolve_raster(path, request, settings)
        self.outputs.protect(raster.files)
        return raster

    def source(self, name: str) -> Any:
        """The feature source, with the layer's selection and filter applied."""
        source = self._get("Source", name)
        if source is None:
            raise AltiDemError(tr("The layer in {name} cannot be opened. Check that the file is whole.", name=name))
        layer = self.vector_layer(name)
        if layer is not None:
            path = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
            self.outputs.protect([path] if path else [])
        return source

    def vector_layer(self, name: str) -> Any:
        value = self.parameters[name]
        value = value.source if hasattr(value, "selectedFeaturesOnly") else value
        return self.algorithm.parameterAsVectorLayer({name: value}, name, self.context)

    def points(self, name: str, height_field: str = "", fields: Sequence[str] | None = None) -> Points:
        """A point layer with the named attributes, or with all of them. See `layers.read_points`.

        Heights are in the unit that the points' CRS declares, and in metres if it declares none.
        """
        return in_declared_unit(*self.stored_points(name, height_field, fields))

    def stored_points(
        self, name: str, height_field: str = "", fields: Sequence[str] | None = None
    ) -> tuple[Points, float | None]:
        """As `points`, but with the heights as they are stored, and with the unit that was settled for them."""
        source = self.source(name)
        value = self.parameters[name]
        if DATASET_FIELD in source.fields().names():
            self.job.credit(*laser_credits(source.uniqueValues(source.fields().indexOf(DATASET_FIELD))))
        narrowed = any(getattr(value, limit, None) for limit in ("selectedFeaturesOnly", "filterExpression"))
        points, claims = layers.read_points(source, height_field, fields, self.vector_layer(name), whole=not narrowed)
        chosen = self.height_unit(unit_id(name))
        # The column "height" is that of laser points, which are in metres in any CRS.
        like_crs = (height_field or find_name(source.fields().names(), ["height"])) != "height"
        unit = settle_unit(points.name, claims, points.crs, chosen, like_crs)
        return replace(points, unit_doubt=None if chosen else unit_doubt(unit, claims, points.crs)), unit

    def shapes(self, name: str) -> Shapes | None:
        return self.required_shapes(name) if self.given(name) else None

    def required_shapes(self, name: str) -> Shapes:
        return layers.read_shapes(self.source(name), self.vector_layer(name))

    def has_reference(self) -> bool:
        return any(map(self.given, ("FILES", "POINTS", "REFERENCE")))

    def records(self) -> Records:
        figures = self.outputs.folder("FIGURES") if self.outputs.wanted("FIGURES") else None
        report = self.outputs.optional_file("REPORT")
        result = self.outputs.optional_file("RESULT")
        if is_pdf(report):
            check_pdf_support()
        return Records(
            report,
            result,
            lambda: describe_run(self, self.outputs.main_raster()),
            write_pdf,
            read_title_block(self),
            figures,
        )


def in_declared_unit(points: Points, unit: float | None) -> Points:
    """Heights that are stored in ``unit``, in the unit that their CRS declares; in metres if it declares none."""
    factor = (unit or METRE) / (declared_unit(points.crs) or METRE)
    return points if factor == 1 else replace(points, z=points.z * factor)
