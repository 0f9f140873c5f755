"""Design surfaces of triangles: from a LandXML file, or from polygons with heights such as a drawing's 3D faces."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import AltiDemError
from ...core.progress import checkpoint
from ...core.text import tr
from ...core.units import unit_named
from ..geodesy.crs import spatial_reference, to_wkt
from ..system.gdal_errors import guarded, need
from ..tables.text_files import detect_encoding
from .lines import vertices
from .shapes import Shapes, read_shapes


@dataclass(frozen=True)
class Faces:
    """``triangles`` are shaped (faces, 3, 3): x, y and z in ``crs``, which is empty if the file names none.

    ``plan_unit`` and ``height_unit`` are in metres, where the file states them apart from its CRS.
    """

    triangles: np.ndarray
    crs: str
    name: str
    plan_unit: float | None = None
    height_unit: float | None = None


def fan(corners: np.ndarray) -> np.ndarray:
    """A convex face as triangles."""
    return np.stack([np.broadcast_to(corners[0], corners[1:-1].shape), corners[1:-1], corners[2:]], axis=1)


def faces_of(shapes: Shapes) -> Faces:
    triangles = [np.zeros((0, 3, 3))]
    for wkb in filter(None, shapes.wkb):
        checkpoint()
        geometry = ogr.CreateGeometryFromWkb(wkb)
        if geometry.Is3D() and geometry.GetDimension() == 2:
            triangles += [fan(ring[:-1]) for ring in vertices(geometry) if len(ring) > 3]
    return Faces(np.concatenate(triangles), shapes.crs, shapes.name)


def read_faces(path: str) -> Faces:
    """A LandXML file, or the 3D faces of a vector file such as DXF."""
    return _read_landxml(path) if path.lower().endswith((".xml", ".landxml")) else faces_of(read_shapes(path))


def _read_landxml(path: str) -> Faces:
    """LandXML 1.0 to 2.0. A point is written as northing, easting and elevation."""
    name = os.path.basename(path)

    def refuse(reason: object) -> AltiDemError:
        return AltiDemError(
            tr(
                "The design {name} cannot be read: {reason}. Export one surface as LandXML, with its points and faces.",
                name=name,
                reason=reason,
            )
        )

    with open(path, "rb") as stream:
        encoding = detect_encoding(stream)
    with guarded(refuse), open(path, encoding=encoding, errors="replace") as text:
        root = need(gdal.ParseXMLString(text.read()))
    surfaces = [surface for surface in _elements(root, "Surface") if any(_elements(surface, "F"))]
    if len(surfaces) != 1:
        names = ", ".join(_attribute(surface, "name") for surface in surfaces)
        raise refuse(tr("it holds several surfaces: {names}", names=names) if surfaces else tr("it holds no faces"))
    try:
        points = {_attribute(point, "id"): _words(point) for point in _elements(surfaces[0], "P")}
        visible = (face for face in _elements(surfaces[0], "F") if _attribute(face, "i") != "1")
        triangles = [fan(np.array([points[key] for key in _words(face)], float)[:, [1, 0, 2]]) for face in visible]
    except (KeyError, ValueError, IndexError):
        raise refuse(tr("a face has a point that is missing or has no elevation")) from None

    units: Any = next(_elements(root, "Metric"), None) or next(_elements(root, "Imperial"), [])
    plan_unit = unit_named(_attribute(units, "linearUnit"))
    code = _attribute(next(_elements(root, "CoordinateSystem"), []), "epsgCode")
    crs = to_wkt(spatial_reference(f"EPSG:{code}")) if code.isdigit() else ""
    height_unit = unit_named(_attribute(units, "elevationUnit")) or plan_unit
    return Faces(np.concatenate([np.zeros((0, 3, 3)), *triangles]), crs, name, plan_unit, height_unit)


def _elements(node: Any, tag: str) -> Iterator[Any]:
    """GDAL gives a node as its type, its value, and its children."""
    for child in node[2:]:
        if child[0] == gdal.CXT_Element:
            yield from [child] if child[1].rpartition(":")[2] == tag else _elements(child, tag)


def _attribute(node: Any, name: str) -> str:
    return next((child[2][1] for child in node[2:] if child[:2] == [gdal.CXT_Attribute, name] and child[2:]), "")


def _words(node: Any) -> list[str]:
    return " ".join(child[1] for child in node[2:] if child[0] == gdal.CXT_Text).split()
