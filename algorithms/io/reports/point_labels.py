"""Names beside the points of a map, placed so that none covers another, or a point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.progress import checkpoint
from . import plots

# The sides on which a label is tried, in the order that map makers prefer.
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
# Its distances from the point, in radii of the symbol. Beyond the first, a line leads to it.
_DISTANCES = (1.2, 4.0, 7.0)
# A longer name loses its middle. The table of points has it whole.
_MOST_LETTERS = 18
_POINTS_PER_INCH = 72
# Points. A label at a corner of its symbol reaches this far into the square around that symbol.
_SLIGHT_OVERLAP = 1.0


def label_points(axes: Any, places: np.ndarray, names: Sequence[str], size: float, radius: float) -> int:
    """Label the ``places`` (n × 2, in data units), the first ones first, and return how many found no room.

    The ``size`` of the font and the ``radius`` of the symbols are in points. Draw all else before.
    """
    figure = axes.figure
    figure.lay_out()
    figure.canvas.draw()  # only now has a map its final shape
    to_points = _POINTS_PER_INCH / figure.dpi
    centres = axes.transData.transform(places) * to_points
    frame = axes.get_window_extent().extents * to_points
    taken = np.hstack([centres - radius, centres + radius])
    notes = [text.get_window_extent(figure.canvas.get_renderer()).extents * to_points for text in axes.texts]
    taken = np.vstack([taken, *notes])
    left_out = 0
    for place, centre, name in zip(places, centres, names):
        checkpoint()
        label = _new_label(axes, place, name, size)
        half = label.get_window_extent(figure.canvas.get_renderer()).size * to_points / 2
        reaches = [_SIDES / np.hypot(*_SIDES.T)[:, None] * distance * radius for distance in _DISTANCES]
        offsets = np.vstack([reach + _SIDES * half for reach in reaches])
        boxes = np.hstack([centre + offsets - half, centre + offsets + half])
        overlaps = _overlaps(boxes, taken)
        free = np.flatnonzero(_are_inside(boxes, frame) & (overlaps == 0))
        if not len(free):
            label.remove()
            left_out += 1
            continue
        label.xyann = offsets[free[0]]
        taken = np.vstack([taken, boxes[free[0]]])
        if free[0] >= len(_SIDES):
            end = axes.transData.inverted().transform((centre + np.vstack(reaches)[free[0]]) / to_points)
            axes.plot(*np.transpose([place, end]), color="black", linewidth=0.4, zorder=2, scalex=False, scaley=False)
    return left_out


def _new_label(axes: Any, place: np.ndarray, name: str, size: float) -> Any:
    name = " ".join(name.split())
    if len(name) > _MOST_LETTERS:
        name = f"{name[: _MOST_LETTERS // 2 - 1]}…{name[-_MOST_LETTERS // 2 :]}"
    return axes.annotate(
        plots.literal(name),
        place,
        xytext=(0, 0),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=size,
        fontfamily=plots.fonts(),
        in_layout=False,
        zorder=5,
    )


def _overlaps(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How many of the others each box covers. A box is left, bottom, right, top."""
    shared = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    return (shared > _SLIGHT_OVERLAP).all(axis=2).sum(axis=1)


def _are_inside(boxes: np.ndarray, frame: np.ndarray) -> np.ndarray:
    return (boxes[:, :2] >= frame[:2]).all(axis=1) & (boxes[:, 2:] <= frame[2:]).all(axis=1)
