"""The drawing of a section through several surfaces."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from ...core.text import tr
from ...io.reports import plots


def draw_section(axes: Any, along: np.ndarray, heights: Mapping[str, np.ndarray], label: str) -> None:
    """Heights in metres by name. Where the first lies above the second is red, and where it lies below is blue."""
    colours = cycle(("black", plots.GREEN, plots.ORANGE, plots.PURPLE, plots.GREY))
    for (name, values), colour in zip(heights.items(), colours):
        axes.plot(along, values, color=colour, linewidth=1.1, label=plots.literal(name))
    if len(heights) > 1:
        first, second, *_ = heights.values()
        for chosen, colour in ((first > second, plots.RED), (first < second, plots.BLUE)):
            axes.fill_between(along, first, second, where=chosen, color=colour, alpha=0.35, linewidth=0)
    axes.set(xlabel=label, ylabel=tr("Height (m)"))
    axes.ticklabel_format(useOffset=False)
    axes.grid(linewidth=0.3)
    axes.legend(frameon=False, fontsize="small")
