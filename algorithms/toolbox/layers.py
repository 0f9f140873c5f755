"""QGIS layers, read into our columns of points and shapes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt

from ..core.columns import height_column, only_column, wordy_heights
from ..core.errors import AltiDemError
from ..core.points import Points, as_numbers, concatenate, find_name
from ..core.progress import checkpoint, running_job, warn
from ..core.text import tr
from ..io.geodesy.units import UnitClaim
from ..io.vectors.point_columns import read_point_columns
from ..io.vectors.shapes import Shapes
from . import compat
from .layer_heights import crs_text, elevation_scale, file_of, whole_crs

_BATCH = 20_000
_COMPARED = 100
_NUMBER_TYPES = {1: np.bool_, 2: np.int32, 3: np.int64, 4: np.int64, 5: np.int64, 6: np.float64}
_TIME_TYPES = (14, 16)  # Qt's codes, the same in QVariant and QMetaType


def _batches(source: Any, request: Any) -> Iterator[list[Any]]:
    batch = []
    for feature in source.getFeatures(request, compat.SKIP_VALIDITY):
        batch.append(feature)
        if len(batch) == _BATCH:
            checkpoint()
            yield batch
            batch = []
    yield batch


def _columns(fields: Any, names: Sequence[str], features: Sequence[Any]) -> dict[str, np.ndarray]:
    columns = {}
    for name in names:
        index = fields.indexOf(name)
        kind = fields[index].type()
        columns[name] = _column([feature.attribute(index) for feature in features], int(getattr(kind, "value", kind)))
    return columns


def _column(values: list[Any], kind: int) -> np.ndarray:
    if kind in _TIME_TYPES:
        stamps = [_milliseconds(value) for value in values]
        return np.array(stamps, np.int64).view("datetime64[ms]")
    if kind not in _NUMBER_TYPES:
        shared: dict[str, str] = {}
        texts = (None if compat.is_null(value) else str(value) for value in values)
        return np.array([text and shared.setdefault(text, text) for text in texts], object)
    missing = [not isinstance(value, (int, float)) for value in values]
    numbers = np.array([0 if absent else value for value, absent in zip(values, missing)], _NUMBER_TYPES[kind])
    if numbers.dtype.kind == "f":
        return np.where(missing, np.nan, numbers)
    return np.ma.masked_array(numbers, missing) if any(missing) else numbers


def _milliseconds(value: Any) -> int:
    """A time with no zone is taken as UTC, as laser times are."""
    if isinstance(value, QDate):
        value = value.startOfDay(Qt.TimeSpec.UTC)
    if not isinstance(value, QDateTime) or not value.isValid():
        return int(np.iinfo(np.int64).min)
    if value.timeSpec() == Qt.TimeSpec.LocalTime:
        value.setTimeSpec(Qt.TimeSpec.UTC)
    return int(value.toMSecsSinceEpoch())


def read_points(
    source: Any, height_field: str = "", fields: Sequence[str] | None = None, layer: Any = None, whole: bool = True
) -> tuple[Points, list[UnitClaim]]:
    """Points in the layer's order and CRS, with heights as stored, and all that says which unit those are in.

    Each part of a multipoint is a point. The height is ``height_field``, else the field ``height``, else a recognised
    one, else Z (also for ``$z``). ``layer`` is the one behind the source. If it is wanted ``whole``, its file may be
    read faster.
    """
    name = source.sourceName()
    present = source.fields().names()
    height = None if height_field == "$z" else height_column(present, name, height_field)
    has_z = QgsWkbTypes.hasZ(source.wkbType())
    if not height_field and has_z and height and _is_all_zero(source, height) and not _is_all_zero(source):
        height = None  # a drawing's points often come with an unused column "Elevation"
    elif not height_field and height is None and wordy_heights(present) and (not has_z or _is_all_zero(source)):
        height = only_column(wordy_heights(present), name, tr("height"), "HEIGHT_FIELD")
    if height is None and not has_z:
        raise AltiDemError(
            tr(
                "{name} has no Z values and no recognised height column. Choose one under HEIGHT_FIELD: {names}.",
                name=name,
                names=", ".join(present),
            )
        )
    kept = present if fields is None else list(dict.fromkeys(filter(None, (find_name(present, [f]) for f in fields))))
    names = list(dict.fromkeys([*kept, *([height] if height else [])]))
    points = _read_by_columns(source, names, layer) if layer is not None and whole else None
    points = _read_by_features(source, names) if points is None else points
    points = replace(points, crs=whole_crs(points.crs, layer))
    heights = as_numbers(points.fields[height] if height else points.z)
    points = replace(points, z=heights, fields={key: points.fields[key] for key in kept}, name=name)
    own_claim = UnitClaim.of_layer_column(height, present, points.crs) if height else elevation_scale(layer)
    return points, [*filter(None, [own_claim]), UnitClaim.of_crs(points.crs)]


def _is_all_zero(source: Any, column: str = "") -> bool:
    """Whether the first features have nothing but 0 or NULL in the column, or else in Z."""
    with running_job().silenced().active():
        first = _read_by_features(source, [column] if column else [], _COMPARED)
    return not np.nan_to_num(as_numbers(first.fields[column] if column else first.z)).any()


def _read_by_features(source: Any, names: Sequence[str], limit: int = -1) -> Points:
    crs = crs_text(source.sourceCrs())
    parts = []
    unplaced = 0
    for batch in _batches(source, QgsFeatureRequest().setSubsetOfAttributes(names, source.fields()).setLimit(limit)):
        features = []
        positions = []
        for feature in batch:
            geometry = feature.geometry()
            unplaced += geometry.isEmpty()
            for point in geometry.vertices():
                features.append(feature)
                positions.append((point.x(), point.y(), point.z()))
        x, y, z = np.array(positions, np.float64).reshape(-1, 3).T
        parts.append(Points(x, y, z, crs, _columns(source.fields(), names, features)))
    if unplaced:
        message = tr(
            "{name}: {count:,} features have no geometry and are left out.", name=source.sourceName(), count=unplaced
        )
        warn(message)
    return concatenate(parts)


def _read_by_columns(source: Any, names: Sequence[str], layer: Any) -> Points | None:
    """Straight from the file, if the layer is no more than that and its first features read the same both ways."""
    if layer.providerType() != "ogr" or layer.subsetString() or layer.isEditable():
        return None
    points = read_point_columns(*file_of(layer), names, crs_text(source.sourceCrs()))
    if points is None or len(points) != source.featureCount():
        return None
    expected = _read_by_features(source, names, _COMPARED)
    found = points.take(slice(_COMPARED))
    pairs = [(expected.x, found.x), (expected.z, found.z), *((expected.fields[n], found.fields[n]) for n in names)]
    return points if all(repr(first.tolist()) == repr(second.tolist()) for first, second in pairs) else None


def read_shapes(source: Any, layer: Any = None) -> Shapes:
    features = [feature for batch in _batches(source, QgsFeatureRequest()) for feature in batch]
    wkb = tuple(bytes(feature.geometry().asWkb()) for feature in features)
    columns = _columns(source.fields(), source.fields().names(), features)
    crs = whole_crs(crs_text(source.sourceCrs()), layer if QgsWkbTypes.hasZ(source.wkbType()) else None)
    return Shapes(wkb, crs, columns, source.sourceName())
