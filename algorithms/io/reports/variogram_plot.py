"""A variogram in a report."""

from __future__ import annotations

import numpy as np

from ...core.text import tr
from ...core.variogram import Lags, Variogram
from . import plots
from .report import Report


def add_variogram(report: Report, lags: Lags, variogram: Variogram) -> None:
    if not len(lags.distance):
        return
    figure, axes = plots.new_figure(height=3)
    distance = np.geomspace(lags.distance[0] / 1.5, lags.distance[-1] * 1.5, 200)
    axes.plot(lags.distance, lags.semivariance, "o", color=plots.BLUE, label=tr("Measured"))
    axes.plot(distance, variogram(distance), color=plots.RED, label=tr("Fit"))
    axes.set(xscale="log", xlabel=tr("Distance (m)"), ylabel=tr("Semivariance"), ylim=(0, None))
    # The default labels of a logarithmic axis go through matplotlib's parser of formulas, which is not thread-safe.
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend(frameon=False)
    report.figure(figure, tr("The variogram: errors are correlated out to the distance where it levels off."))
