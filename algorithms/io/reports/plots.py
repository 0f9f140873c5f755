"""What all report plots share. They are drawn on ``Figure`` objects: pyplot and its backend belong to QGIS."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.grid import Grid, invert
from ...core.statistics import nmad
from ...core.terrain import ground_gradient, pixel_gradient
from ...core.text import tr
from ..geodesy.crs import ground_scale
from .map_frame import map_frame

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#56b4e9",
    "#cc79a7",
    "#777777",
)
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY)
# Too high is red among errors, but a loss is red among changes, as glaciologists and geomorphologists draw them.
DIVERGING = "RdBu_r"
LOSS_RED_GAIN_BLUE = "RdBu"
SEQUENTIAL = "viridis"
_CHINESE_FONTS = ("Microsoft YaHei", "SimHei", "PingFang SC", "Hiragino Sans GB", "Noto Sans CJK", "WenQuanYi")


def new_figure(rows: int = 1, columns: int = 1, width: float = 9.0, height: float = 3.6, **options: Any) -> Any:
    """A figure and its axes, as ``pyplot.subplots`` gives them; sizes are in inches."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    class ReportFigure(Figure):
        def lay_out(self) -> None:
            """Fix the fonts, and the places of the axes."""
            for text in self.findobj(Text):
                if not text.get_text().isascii():
                    text.set_fontfamily(fonts())
            # Left to itself, matplotlib draws the whole figure once more just to lay it out.
            if hasattr(self, "get_layout_engine") and self.get_layout_engine():  # from matplotlib 3.6
                self.get_layout_engine().execute(self)
                self.set_layout_engine(None)

        def savefig(self, *arguments: Any, **keywords: Any) -> None:
            self.lay_out()
            super().savefig(*arguments, **keywords)

    figure = ReportFigure(figsize=(width, height), constrained_layout=True)
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, **options)


@lru_cache(maxsize=1)
def fonts() -> list[str]:
    """The usual font, and one for Chinese if any is installed."""
    from matplotlib.font_manager import fontManager

    installed = sorted({font.name for font in fontManager.ttflist})
    return ["DejaVu Sans", *[name for start in _CHINESE_FONTS for name in installed if name.startswith(start)][:1]]


def literal(text: str) -> str:
    """Users' text for a label: matplotlib would read ``$…$`` as a formula and hide what starts with ``_``."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def symmetric_limit(values: np.ndarray) -> float:
    """The end of a colour scale centred on zero that outliers do not stretch."""
    finite = np.abs(values[np.isfinite(values)])
    return max(float(np.percentile(finite, 95)), 0.01) if finite.size else 1.0


def histogram_edges(series: list[np.ndarray]) -> np.ndarray:
    """Bins that hold zero, and four NMADs either side of each series' median."""
    ends = [np.nanmedian(values) + sign * 4 * max(nmad(values), 0.01) for values in series for sign in (-1, 1)]
    return np.linspace(min([*ends, 0]), max([*ends, 0.01]), 121)


def histograms(**series: np.ndarray) -> dict[str, np.ndarray]:
    """For a result file: the ``edges`` of the bins, and each series' counts under its name."""
    edges = histogram_edges(list(series.values()))
    return {"edges": edges, **{name: np.histogram(dh[np.isfinite(dh)], edges)[0] for name, dh in series.items()}}


def draw_histograms(axes: Any, series: Mapping[str, np.ndarray]) -> None:
    """Height differences on one axis; the last series is drawn as the result."""
    finite = {label: values[np.isfinite(values)] for label, values in series.items() if np.isfinite(values).any()}
    bins = histogram_edges(list(finite.values()))
    colours = [*PALETTE[1:]] * len(finite)
    for index, (label, values) in enumerate(finite.items()):
        colour = BLUE if index == len(finite) - 1 else colours[index]
        axes.stairs(np.histogram(values, bins)[0], bins, fill=True, alpha=0.65, color=colour, label=literal(label))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel=tr("DEM − reference (m)"), ylabel=tr("Points"))
    if len(finite) > 1:
        axes.legend(frameon=False)


def draw_raster(axes: Any, values: np.ndarray, grid: Grid, **style: Any) -> Any:
    """Draw an array north up, whatever its CRS and rotation, in a `map_frame`.

    Whatever else is drawn on the axes is placed in kilometres from the grid's centre.
    """
    from matplotlib.transforms import Affine2D

    scale = ground_scale(grid)
    to_metres = np.eye(3)
    to_metres[:2, :2] = scale.matrix
    to_metres[:2, 2] = scale.to_metres(0, 0)
    image = axes.imshow(values, **style)
    image.set_transform(Affine2D(to_metres).scale(0.001) + axes.transData)
    map_frame(axes, grid)
    return image


def hillshade(heights: np.ndarray, grid: Grid) -> np.ndarray:
    """The cosine of the angle between the ground's normal and a sun in the north-west."""
    inverse = invert(ground_scale(grid).matrix).ravel()
    east, north = ground_gradient(*pixel_gradient(np.pad(heights, 1, mode="edge")), list(inverse))
    return (0.5 * east - 0.5 * north + 0.707) / np.sqrt(1 + east**2 + north**2)


def draw_hillshade(axes: Any, heights: np.ndarray, grid: Grid) -> None:
    """Relief pale enough to carry other data."""
    draw_raster(axes, hillshade(heights, grid), grid, cmap="gray", vmin=-0.2, vmax=1.0)


def draw_residuals(axes: Any, east: np.ndarray, north: np.ndarray, dh: np.ndarray, limit: float | None = None) -> Any:
    """Points (metres from the grid's centre) coloured by height difference; returns what a colour bar needs."""
    shown = np.flatnonzero(np.isfinite(dh))
    shown = shown[:: max(len(shown) // 20_000, 1)]
    limit = limit or symmetric_limit(dh)
    style = {"s": 5, "cmap": DIVERGING, "vmin": -limit, "vmax": limit, "linewidths": 0}
    return axes.scatter(east[shown] / 1000, north[shown] / 1000, c=dh[shown], **style)
