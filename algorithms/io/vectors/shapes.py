"""Polygons and lines with their attributes, as inputs and as outputs."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.points import find_name
from ...core.polygons import inside_rings
from ...core.progress import checkpoint, warn
from ...core.text import tr
from ..geodesy.crs import same_horizontal, to_grid, to_wkt
from ..system.files import PathLike
from ..system.gdal_errors import guarded, need, quiet

# The share of a polygon that careless digitising lets it overlap its neighbour by.
_SLIVER = 0.005


@dataclass(frozen=True)
class Shapes:
    """Geometries as WKB (empty bytes for none) in ``crs``, with attribute columns as in `Points`."""

    wkb: tuple[bytes, ...]
    crs: str
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    name: str = ""

    def __len__(self) -> int:
        return len(self.wkb)

    def labels(self, chosen: str = "") -> list[str]:
        """A name per shape: from the chosen field, else from a field called name or the like, else its number."""
        name = find_name(list(self.fields), [chosen] if chosen else ["name", "label", "zone", "名称"])
        values = self.fields[name].tolist() if name else [None] * len(self)
        return [str(number if value is None else value) for number, value in enumerate(values, 1)]

    def with_rows(self, rows: list[dict[str, Any]]) -> Shapes:
        """With a row of values for each shape before its own attributes, of which any with the same name go."""
        kinds = {name: object if isinstance(value, str) else None for name, value in rows[0].items()}
        ours = {name: np.array([row[name] for row in rows], kind) for name, kind in kinds.items()}
        return replace(self, fields={**ours, **{k: v for k, v in self.fields.items() if k.lower() not in ours}})

    def take(self, indices: Any) -> Shapes:
        fields = {name: values[indices] for name, values in self.fields.items()}
        return replace(self, wkb=tuple(self.wkb[i] for i in np.arange(len(self))[indices]), fields=fields)


def line_wkb(x: Any, y: Any) -> bytes:
    line = ogr.Geometry(ogr.wkbLineString)
    for point in zip(x, y):
        line.AddPoint_2D(*map(float, point))
    return bytes(line.ExportToWkb())


def polygon_wkb(corners: np.ndarray) -> bytes:
    ring = ogr.Geometry(ogr.wkbLinearRing)
    polygon = ogr.Geometry(ogr.wkbPolygon)
    for corner in [*corners.tolist(), corners[0].tolist()]:
        ring.AddPoint_2D(*corner)
    polygon.AddGeometry(ring)
    return bytes(polygon.ExportToWkb())


def invalid_shapes(shapes: Shapes) -> list[int]:
    with quiet():
        return [index for index, wkb in enumerate(shapes.wkb) if wkb and not ogr.CreateGeometryFromWkb(wkb).IsValid()]


def overlapping_shapes(shapes: Shapes) -> list[tuple[int, int]]:
    """The pairs of valid polygons that share more than a sliver along an edge."""
    known = [(index, ogr.CreateGeometryFromWkb(wkb)) for index, wkb in enumerate(shapes.wkb) if wkb]
    left, right, bottom, top = np.array([geometry.GetEnvelope() for _, geometry in known]).reshape(-1, 4).T
    pairs = []
    for number, (index, geometry) in enumerate(known):
        checkpoint()
        near = (left < right[number]) & (right > left[number]) & (bottom < top[number]) & (top > bottom[number])
        for other, shape in (known[each] for each in np.flatnonzero(near[:number])):
            shared = geometry.Intersection(shape)
            if shared.GetDimension() == 2 and shared.GetArea() > _SLIVER * min(geometry.GetArea(), shape.GetArea()):
                pairs.append((other, index))
    return pairs


def union_wkb(x: np.ndarray, y: np.ndarray) -> bytes:
    """The union of polygons whose corners are the rows of ``x`` and ``y``."""
    parts = ogr.Geometry(ogr.wkbMultiPolygon)
    for corners in np.stack([x, y], axis=-1):
        parts.AddGeometry(ogr.CreateGeometryFromWkb(polygon_wkb(corners)))
    return bytes(parts.UnionCascaded().SimplifyPreserveTopology(0).ExportToWkb())


def read_shapes(path: PathLike) -> Shapes:
    """The first layer of a vector file."""
    name = os.path.basename(path)

    def explain(reason: str) -> AltiDemError:
        return AltiDemError(
            tr("The layer {name} cannot be read: {reason}. Check that the file is whole.", name=name, reason=reason)
        )

    with guarded(explain):
        dataset = need(gdal.OpenEx(os.fspath(path), gdal.OF_VECTOR))
        layer = need(dataset.GetLayer(0))
        features = list(layer)
        wkb = tuple(bytes(f.GetGeometryRef().ExportToIsoWkb()) if f.GetGeometryRef() else b"" for f in features)
        fields = {d.GetName(): np.array([f.GetField(d.GetName()) for f in features], object) for d in layer.schema}
        return Shapes(wkb, to_wkt(layer.GetSpatialRef()) if layer.GetSpatialRef() else "", fields, name)


@dataclass(frozen=True)
class Outlines:
    """Polygons in the pixel coordinates of one grid: per shape, its parts; per part, its rings. Picklable."""

    polygons: tuple[tuple[tuple[np.ndarray, ...], ...], ...]
    boxes: np.ndarray

    def __len__(self) -> int:
        return len(self.polygons)

    def window(self, index: int) -> Window:
        """The cells around one shape, which may lie off the grid; empty for an empty shape."""
        box = self.boxes[index]
        return Window.around(box[::2], box[1::2]) if np.isfinite(box).all() else Window(0, 0, 0, 0)

    def meeting(self, window: Window) -> np.ndarray:
        """The indices of the shapes whose bounding boxes meet the window."""
        left, top, right, bottom = self.boxes.T
        across = (right >= window.column - 1) & (left <= window.column + window.width)
        return np.flatnonzero(across & (bottom >= window.row - 1) & (top <= window.row + window.height))

    def holds(self, index: int, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Which of these pixel positions lie in one shape."""
        inside = np.zeros(len(column), bool)
        for rings in self.polygons[index]:
            inside |= inside_rings(rings, column, row)
        return inside

    def members(self, column: np.ndarray, row: np.ndarray) -> Iterator[np.ndarray]:
        """For each shape, the indices of the pixel positions that it holds."""
        order = np.argsort(row)
        starts = np.searchsorted(row[order], self.boxes[:, 1])
        ends = np.searchsorted(row[order], self.boxes[:, 3])
        for index, (start, end) in enumerate(zip(starts, ends)):
            checkpoint()
            level = order[start:end]
            yield level[self.holds(index, column[level], row[level])]

    def label_points(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The index of the last shape that holds each pixel position, or −1."""
        labels = np.full(len(column), -1, np.int32)
        for index, members in enumerate(self.members(column, row)):
            labels[members] = index
        return labels

    def mask(self, index: int, window: Window) -> np.ndarray:
        """Which cells of the window have their centre in one shape."""
        inside = np.zeros(window.shape, bool)
        for rings in self.polygons[index]:
            inside |= _fill_rings(rings, window)
        return inside

    def label_cells(self, window: Window) -> np.ndarray:
        """The index of the last shape that holds each cell's centre, or −1."""
        labels = np.full(window.shape, -1, np.int32)
        for index in self.meeting(window):
            part = self.window(index).intersection(window)
            if not part.empty:
                labels[part.within(window)][self.mask(index, part)] = index
        return labels


def _fill_rings(rings: tuple[np.ndarray, ...], window: Window) -> np.ndarray:
    """Scan-line filling by the same even–odd rule as `inside_rings`."""
    start, end = np.concatenate([r[:-1] for r in rings]), np.concatenate([r[1:] for r in rings])
    span = np.clip(np.ceil(np.sort([start[:, 1], end[:, 1]], axis=0)), window.row, window.row + window.height)
    first = span[0].astype(int)
    counts = (span[1] - span[0]).astype(int)
    edge = np.repeat(np.arange(len(start)), counts)
    row = first[edge] + np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
    x = start[edge, 0] + (row - start[edge, 1]) / (end[edge, 1] - start[edge, 1]) * (end[edge, 0] - start[edge, 0])
    toggles = np.zeros((window.height, window.width + 1), np.uint8)
    np.bitwise_xor.at(toggles, (row - window.row, np.clip(np.ceil(x) - window.column, 0, window.width).astype(int)), 1)
    return np.bitwise_xor.accumulate(toggles, axis=1)[:, :-1].astype(bool)


def need_crs(shapes: Shapes) -> None:
    if not shapes.crs:
        raise AltiDemError(tr("The layer {name} has no CRS. Set its CRS in the layer's properties.", name=shapes.name))


def outlines_on(shapes: Shapes, grid: Grid) -> Outlines:
    """Place polygons on a grid. Shapes keep their index; empty ones and non-polygons hold nothing, with a warning."""
    need_crs(shapes)
    reprojected = not same_horizontal(shapes.crs, grid.crs)
    polygons = []
    boxes = np.full((len(shapes), 4), np.nan)
    for index, wkb in enumerate(shapes.wkb):
        checkpoint()
        parts = []
        for rings in _polygon_rings(ogr.CreateGeometryFromWkb(wkb) if wkb else None, reprojected):
            placed = [np.column_stack(to_grid(grid, ring[:, 0], ring[:, 1], shapes.crs)) for ring in rings]
            if all(np.isfinite(ring).all() for ring in placed):
                parts.append(tuple(placed))
        if parts:
            corners = np.concatenate([ring for part in parts for ring in part])
            boxes[index] = *corners.min(axis=0), *corners.max(axis=0)
        polygons.append(tuple(parts))
    unusable = sum(not parts for parts in polygons)
    if unusable:
        warn(tr("{name}: {count} features have no usable polygon and are left out.", name=shapes.name, count=unusable))
    return Outlines(tuple(polygons), boxes)


def _polygon_rings(geometry: Any, densify: bool) -> Iterator[list[np.ndarray]]:
    if geometry is None or geometry.IsEmpty():
        return
    geometry = geometry.GetLinearGeometry()
    if ogr.GT_Flatten(geometry.GetGeometryType()) != ogr.wkbPolygon:
        for index in range(geometry.GetGeometryCount()):
            yield from _polygon_rings(geometry.GetGeometryRef(index), densify)
        return
    geometry.CloseRings()
    left, right, bottom, top = geometry.GetEnvelope()
    if densify and right > left:  # straight edges bend in another CRS
        geometry.Segmentize(max(right - left, top - bottom) / 32)
    rings = [geometry.GetGeometryRef(index).GetPoints() for index in range(geometry.GetGeometryCount())]
    usable = [np.array(ring)[:, :2] for ring in rings if ring and len(ring) >= 4]
    if usable:
        yield usable
