"""The names that differ between QGIS 3.22 and 4, and between Qt 5 and 6."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    Qgis,
    QgsField,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
)
from qgis.PyQt.QtCore import QMetaType, QVariant

VERSION: int = Qgis.QGIS_VERSION_INT

if VERSION >= 33600:
    ADVANCED = Qgis.ProcessingParameterFlag.Advanced
    OPTIONAL = Qgis.ProcessingParameterFlag.Optional
    DOUBLE = Qgis.ProcessingNumberParameterType.Double
    INTEGER = Qgis.ProcessingNumberParameterType.Integer
    ANY_FIELD = Qgis.ProcessingFieldParameterDataType.Any
    FOLDER = Qgis.ProcessingFileParameterBehavior.Folder
    SKIP_VALIDITY = Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks
else:
    ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    OPTIONAL = QgsProcessingParameterDefinition.Flag.FlagOptional
    DOUBLE = QgsProcessingParameterNumber.Type.Double
    INTEGER = QgsProcessingParameterNumber.Type.Integer
    ANY_FIELD = QgsProcessingParameterField.DataType.Any
    FOLDER = QgsProcessingParameterFile.Behavior.Folder
    SKIP_VALIDITY = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks

_SOURCE_TYPES = {
    "point": "VectorPoint",
    "line": "VectorLine",
    "polygon": "VectorPolygon",
    "geometry": "VectorAnyGeometry",
    "table": "Vector",
    "raster": "Raster",
    "file": "File",
}
_FIELD_TYPES = {
    "float": ("Double", "Double"),
    "int": ("Int", "Int"),
    "long": ("LongLong", "LongLong"),
    "bool": ("Bool", "Bool"),
    "text": ("QString", "String"),
    "time": ("QDateTime", "DateTime"),
}


def source_type(kind: str) -> Any:
    """Processing's code for point, line, polygon, geometry, table, raster or file."""
    if VERSION >= 33600:
        return getattr(Qgis.ProcessingSourceType, _SOURCE_TYPES[kind])
    return getattr(QgsProcessing.SourceType, "Type" + _SOURCE_TYPES[kind])


def new_field(name: str, kind: str) -> QgsField:
    """A field of kind float, int, long, bool, text or time."""
    new, old = _FIELD_TYPES[kind]
    return QgsField(name, getattr(QMetaType.Type, new) if VERSION >= 33800 else getattr(QVariant, old))


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, QVariant) and value.isNull())
