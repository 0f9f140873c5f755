"""Points held on disk piece by piece, so that a download of any size needs little memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.points import Points, concatenate, factorise
from ...core.progress import Progress
from ...io.vectors.geopackage import create_points


class PointStore:
    """Pieces may differ in their attributes. They come back with all attributes that any piece has."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name
        self._outlines: list[Points] = []  # of each piece: its CRS and attributes, without rows
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def append(self, points: Points) -> None:
        with open(self._folder / str(len(self._outlines)), "wb") as file:
            for column in (points.x, points.y, points.z, *points.fields.values()):
                for array in _packed(column):
                    np.save(file, array)
        self._outlines.append(replace(points.take(np.arange(0)), name=self._name))
        self._count += len(points)

    def pieces(self) -> Iterator[Points]:
        common = concatenate(self._outlines)
        for index, outline in enumerate(self._outlines):
            with open(self._folder / str(index), "rb") as file:
                x, y, z, *columns = (_unpacked(np.load(file), np.load(file)) for _ in range(3 + len(outline.fields)))
            yield concatenate([common, replace(outline, x=x, y=y, z=z, fields=dict(zip(outline.fields, columns)))])

    def whole(self) -> Points:
        return concatenate(list(self.pieces()))

    def write_geopackage(self, path: str, progress: Progress) -> None:
        written = 0
        with create_points(path, concatenate(self._outlines), Path(path).stem, indexed=True) as append:
            for piece in self.pieces():
                progress.step(written / self._count)
                append(piece)
                written += len(piece)


def _packed(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Text as codes and labels; anything else as values and a mask."""
    if column.dtype.kind == "O":
        codes, labels = factorise(column)
        return codes, np.array(labels, str)
    return np.ma.getdata(column), np.ma.getmaskarray(column)


def _unpacked(values: np.ndarray, labels_or_mask: np.ndarray) -> np.ndarray:
    if labels_or_mask.dtype.kind == "U":
        return np.array([label or None for label in labels_or_mask.tolist()], object)[values]
    return np.ma.masked_array(values, labels_or_mask) if labels_or_mask.any() else values
