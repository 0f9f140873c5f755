"""A new LAS file from points and their attributes, through the optional laspy."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.points import Points
from ...core.progress import Progress, warn
from ...core.text import tr
from ..geodesy.crs import horizontal, is_geographic, spatial_reference
from ..geodesy.datums import declared_unit
from ..system.libraries import laspy_advice
from .las import CHUNK
from .laz import laspy_failures


def require_laspy() -> Any:
    try:
        import laspy
    except ImportError as error:
        need = tr(
            "To save a layer or a text file as LAS or LAZ, QGIS needs the Python package laspy. Save the points as a "
            "GeoPackage instead, or install laspy."
        )
        raise AltiDemError(f"{need} {laspy_advice()}") from error
    return laspy


def write_las(path: str, points: Points, classes: np.ndarray, progress: Progress) -> None:
    """A new LAS 1.4 file, to the millimetre. Numeric attributes become extra dimensions."""
    laspy = require_laspy()
    with laspy_failures(os.path.basename(path)):
        header = laspy.LasHeader(point_format=6, version="1.4")
        fields = _add_dimensions(laspy, header, points)
        finest = 1e-8 if points.crs and is_geographic(points.crs) else 1e-3
        spans = [10 ** np.ceil(np.log10(np.ptp(axis) / 2e9 + 1e-12)) for axis in (points.x, points.y)]
        header.scales = np.array([max(finest, *spans)] * 2 + [1e-3])
        header.offsets = np.array([np.floor(points.x.min()), np.floor(points.y.min()), 0.0])
        if points.crs:
            crs = points.crs if declared_unit(points.crs) else horizontal(points.crs)
            header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(spatial_reference(crs).ExportToWkt()))
            header.global_encoding.wkt = True
        with laspy.open(path, mode="w", header=header) as writer:
            for start in range(0, len(points), CHUNK):
                rows = slice(start, start + CHUNK)
                chunk = laspy.ScaleAwarePointRecord.zeros(len(classes[rows]), header=header)
                chunk.x, chunk.y = points.x[rows], points.y[rows]
                chunk.z = np.where(np.abs(points.z[rows]) < 1e6, points.z[rows], -9999)
                chunk.return_number = chunk.number_of_returns = np.ones(len(chunk), np.uint8)
                chunk.classification = classes[rows]
                for name, values in fields.items():
                    chunk[name] = values[rows]
                writer.write_points(chunk)
                progress.step(start / len(points))


def _add_dimensions(laspy: Any, header: Any, points: Points) -> dict[str, np.ndarray]:
    fields = {}
    lost = []
    taken = {name.lower() for name in header.point_format.dimension_names}
    for name, values in points.fields.items():
        label = f"input_{name}" if name.lower() in taken else name
        if values.dtype.kind not in "iufb" or len(label.encode()) > 32:
            lost.append(name)
            continue
        exact = values.dtype.kind != "b" and not np.ma.is_masked(values)
        fields[label] = np.asarray(values) if exact else np.ma.filled(values.astype(np.float64), np.nan)
        header.add_extra_dim(laspy.ExtraBytesParams(label, fields[label].dtype))
    if lost:
        warn(tr("LAS cannot hold these attributes, which are left out: {names}.", names=", ".join(lost)))
    return fields
