"""Short ways to declare parameters and outputs. `Run` has a reader for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis import core

from ..core.meaning import Content
from ..core.text import tr
from . import compat

_CONTENT_KEY = "altidem_content"
_MAIN_INPUTS = ("INPUT", "LAYERS")


def advanced(*parameters: Any) -> list[Any]:
    for parameter in parameters:
        parameter.setFlags(omissible(parameter).flags() | compat.ADVANCED)
    return list(parameters)


def omissible(parameter: Any) -> Any:
    """QGIS calls a model invalid if it lacks a parameter that was added later, unless that is optional."""
    parameter.setFlags(parameter.flags() | compat.OPTIONAL)
    return parameter


def raster(name: str, label: str, optional: bool = False, holds: Content = Content.ELEVATIONS) -> Any:
    """`Run.raster` settles its band, NoData, unit and datum, as far as they apply to what it ``holds``."""
    return _holding(core.QgsProcessingParameterRasterLayer(name, label, optional=optional), holds)


def rasters(name: str, label: str, optional: bool = False, holds: Content = Content.ELEVATIONS) -> Any:
    layers = core.QgsProcessingParameterMultipleLayers(name, label, compat.source_type("raster"), optional=optional)
    return _holding(layers, holds)


def _holding(parameter: Any, content: Content) -> Any:
    parameter.setMetadata({_CONTENT_KEY: content.name})
    return parameter


def content_of(parameter: Any) -> Content | None:
    """What a parameter's rasters or points hold; None if it takes neither."""
    return Content.__members__.get(parameter.metadata().get(_CONTENT_KEY))


def band_id(name: str) -> str:
    """The parameter in which the user chooses the band of the raster parameter ``name``."""
    return "BAND" if name in _MAIN_INPUTS else f"{name}_BAND"


def unit_id(name: str) -> str:
    return "HEIGHT_UNIT" if name in _MAIN_INPUTS else f"{name}_UNIT"


def companions(parameter: Any) -> list[Any]:
    """The advanced parameters that come with this one, such as an input's band and height unit."""
    name = parameter.name()
    holds = content_of(parameter)
    label = parameter.description()
    is_main = name in _MAIN_INPUTS
    found = []
    if name == "CREATION_OPTIONS":
        found.append(flag("COG", tr("Write GeoTIFF outputs as cloud-optimised GeoTIFF (COG)")))
    if holds not in (None, Content.IMAGE) and parameter.type() != "source":
        title = tr("Band, if there are several") if is_main else tr('Band of "{input}"', input=label)
        found.append(integer(band_id(name), title, None, least=1))
    if holds in (Content.ELEVATIONS, Content.LENGTHS):
        title = tr("Height unit") if is_main else tr('Height unit of "{input}"', input=label)
        if parameter.type() == "multilayer":
            title = tr("{label}, where a file does not declare it", label=title)
        found.append(height_unit(unit_id(name), title))
    return advanced(*found)


def height_unit(name: str, label: str) -> Any:
    """The fixed list of height units; `Run.height_unit` reads it."""
    feet = [tr("Feet"), tr("US survey feet")]
    parts = [tr("Decimetres"), tr("Centimetres"), tr("Millimetres")]
    return choice(name, label, [tr("Automatic (from the file)"), tr("Metres"), *feet, *parts])


def features(name: str, label: str, *kinds: str, optional: bool = False) -> Any:
    """A feature source of the kinds that `compat.source_type` names."""
    types = list(map(compat.source_type, kinds))
    source = core.QgsProcessingParameterFeatureSource(name, label, types, optional=optional)
    return _holding(source, Content.ELEVATIONS) if kinds == ("point",) else source


def field(name: str, label: str, parent: str) -> Any:
    return core.QgsProcessingParameterField(name, label, None, parent, compat.ANY_FIELD, optional=True)


def file(name: str, label: str, optional: bool = False, file_filter: str = "All files (*)") -> Any:
    """QGIS's own default filter refuses a file or folder without a dot in its name."""
    return core.QgsProcessingParameterFile(name, label, optional=optional, fileFilter=file_filter)


def folder(name: str, label: str) -> Any:
    return core.QgsProcessingParameterFile(name, label, compat.FOLDER, optional=True)


def files(name: str, label: str, optional: bool = False) -> Any:
    return core.QgsProcessingParameterMultipleLayers(name, label, compat.source_type("file"), optional=optional)


def number(name: str, label: str, default: float | None, least: float = -1e300, most: float = 1e300) -> Any:
    """A number; optional if it has no default."""
    return core.QgsProcessingParameterNumber(name, label, compat.DOUBLE, default, default is None, least, most)


def integer(name: str, label: str, default: int | None, least: int = 0, most: int = 2**31 - 1) -> Any:
    return core.QgsProcessingParameterNumber(name, label, compat.INTEGER, default, default is None, least, most)


def flag(name: str, label: str, default: bool = False) -> Any:
    return core.QgsProcessingParameterBoolean(name, label, default)


def choice(name: str, label: str, options: Sequence[str], default: int = 0) -> Any:
    return core.QgsProcessingParameterEnum(name, label, list(options), defaultValue=default)


def text(name: str, label: str, default: str | None = None) -> Any:
    return core.QgsProcessingParameterString(name, label, default, optional=True)


def extent(name: str, label: str) -> Any:
    return core.QgsProcessingParameterExtent(name, label, optional=True)


def crs(name: str, label: str) -> Any:
    return core.QgsProcessingParameterCrs(name, label, optional=True)


def datum(name: str, label: str, of_reference: bool = False) -> Any:
    """The fixed list of vertical datums, to which a reference adds the DEM's. Declare `geoid` beside it."""
    options = [tr("Automatic (from the file)"), tr("Ellipsoid"), "EGM96", "EGM2008", tr("The geoid grid file")]
    return choice(name, label, [*options, tr("The same as the DEM")] if of_reference else options)


def geoid() -> Any:
    return file("GEOID", tr("Geoid grid file"), optional=True)


def raster_output(name: str, label: str, optional: bool = False, by_default: bool = False) -> Any:
    """Declare `creation_options` beside it."""
    return core.QgsProcessingParameterRasterDestination(name, label, None, optional, by_default or not optional)


def creation_options() -> Any:
    return advanced(text("CREATION_OPTIONS", tr("Raster creation options, such as COMPRESS=DEFLATE|PREDICTOR=3")))[0]


def feature_output(name: str, label: str, kind: str, optional: bool = False, by_default: bool = False) -> Any:
    kind_code = compat.source_type(kind)
    return core.QgsProcessingParameterFeatureSink(name, label, kind_code, None, optional, by_default or not optional)


def file_output(name: str, label: str, file_filter: str, by_default: bool = False) -> Any:
    return core.QgsProcessingParameterFileDestination(name, label, file_filter, None, True, by_default)


def folder_output(name: str, label: str) -> Any:
    return core.QgsProcessingParameterFolderDestination(name, label)


def records(report_by_default: bool = True) -> list[Any]:
    """The destinations REPORT, RESULT and FIGURES."""
    return [
        file_output("REPORT", tr("Report"), "HTML files (*.html);;PDF files (*.pdf)", report_by_default),
        file_output("RESULT", tr("Result file"), "JSON files (*.json)"),
        core.QgsProcessingParameterFolderDestination(
            "FIGURES", tr("Figures of the report, as image files"), optional=True, createByDefault=False
        ),
    ]


TITLE_BLOCK = ("PROJECT", "AUTHOR", "DATE")


def title_block() -> list[Any]:
    """PROJECT, AUTHOR and DATE, for a report with a certificate. `Run.records` reads them."""
    return [
        text("PROJECT", tr("Project name, for the certificate")),
        text("AUTHOR", tr("Author, for the certificate")),
        text("DATE", tr("Date, for the certificate (default: today)")),
    ]


def figures(**labels: str) -> list[Any]:
    """Numeric outputs, as ``ID=label``."""
    return [core.QgsProcessingOutputNumber(name, label) for name, label in labels.items()]
