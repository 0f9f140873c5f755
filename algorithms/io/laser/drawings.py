"""The points of a CAD drawing, whose names stand beside them as texts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..tables.cells import decimal_places

DRAWING_DRIVERS = ("DXF", "DGN", "DGNv8", "CAD", "DWG")
# A text names a point if it is at least this many times nearer to it than to any other.
_CLEARLY_NEAREST = 3


def text_of(feature: Any) -> str:
    """What a text entity says; empty for any other."""
    place = feature.GetFieldIndex("Text")
    return str(feature.GetFieldAsString(place)).strip() if place >= 0 else ""


def with_names(entities: Sequence[tuple[str, Any, list[str]]]) -> list[list[str]]:
    """Rows of WKT, a name and cells, from each entity's text, point and cells. Texts are no points of their own.

    A text with decimals is the point's height, and not its name. A symbol and a point at one place share a name.
    """
    from scipy.spatial import cKDTree

    marks = [(point, cells) for text, point, cells in entities if not text]
    labels = [(text, point.GetPoint_2D()) for text, point, _ in entities if text and not decimal_places(text)]
    places = list(dict.fromkeys(point.GetPoint_2D() for point, _ in marks))
    names: dict[tuple[float, float], str] = {}
    if places and labels:
        distances, nearest = cKDTree(places).query([place for _, place in labels], k=2)
        for label in np.argsort(distances[:, 0], kind="stable"):
            if _CLEARLY_NEAREST * distances[label, 0] < distances[label, 1]:
                names.setdefault(places[nearest[label, 0]], labels[label][0])
    return [[point.ExportToIsoWkt(), names.get(point.GetPoint_2D(), ""), *cells] for point, cells in marks]
