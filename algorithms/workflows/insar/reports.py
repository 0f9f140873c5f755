"""What the InSAR algorithms tell their users."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.text import tr
from ...io.rasters.raster import Raster, open_raster
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.system.files import PathLike

if TYPE_CHECKING:
    from .control import Tied, Unwrapped


def baseline_text(baseline: float, ambiguity: float, days: float) -> str:
    return tr(
        "The perpendicular baseline is {baseline:.1f} m, and the height of ambiguity is {ambiguity:.1f} m. The images "
        "are {days:.0f} days apart.",
        baseline=baseline,
        ambiguity=ambiguity,
        days=abs(days),
    )


def height_text(result: Result) -> str:
    text = tr(
        "The DEM was made for {share:.0%} of the scene. In cross-validation against {name}, its RMSE is {rmse:.2f} m "
        "and its NMAD is {nmad:.2f} m. The vertical datum is {datum}.",
        share=result.figures["COVERAGE"],
        datum=result.details["datum"],
        name=result.details["control"],
        rmse=result.figures["RMSE_AFTER"],
        nmad=result.figures["NMAD_AFTER"],
    )
    if not result.figures["COUNT"]:
        text = tr(
            "The DEM was made for {share:.0%} of the scene. Its accuracy is not checked. The vertical datum is "
            "{datum}.",
            share=result.figures["COVERAGE"],
            datum=result.details["datum"],
        )
    elif not result.inputs["reference"] and result.settings["corrects"]:
        text = tr(
            "The DEM was made for {share:.0%} of the scene. The radar heights differed from {name} by {nmad:.2f} m "
            "(NMAD) before they were combined with it. The result has the broad errors of that DEM, and its accuracy "
            "is not checked, because no reference is given. The vertical datum is {datum}.",
            share=result.figures["COVERAGE"],
            datum=result.details["datum"],
            name=result.details["control"],
            nmad=result.figures["NMAD_AFTER"],
        )
    if not result.details["atmosphere"]:
        return text
    size = tr("The coarse DEM shows up to {size:.1f} m RMS of atmospheric error.", size=result.details["atmosphere"])
    return f"{text} {size}"


def interferogram_report(result: Result, phase: Raster, coherence: Raster) -> Report:
    report = Report(tr("Interferogram"))
    baseline = result.details["baseline"]
    text = baseline_text(baseline.perpendicular, baseline.ambiguity, baseline.days)
    report.verdict(text, result.figures["MEDIAN_COHERENCE"] >= 0.4)
    _pair_table(report, result)
    _fringe_figure(report, phase, coherence, result.details["cell_size"])
    return report


def height_report(result: Result, dem: PathLike, sigma: PathLike, unwrapped: Unwrapped, tied: Tied) -> Report:
    report = Report(tr("InSAR DEM"))
    details = result.details
    spacing = unwrapped.scene.pair.frame.ground_spacing()
    report.verdict(height_text(result), not result.warnings)
    add_maps(report, dem, sigma)
    report.heading(tr("Absolute phase and baseline"))
    labels = tr("Constant only"), tr("Constant and baseline"), tr("Constant, baseline and atmosphere")
    report.accuracy_table(tr("Fitted, in cross-validation"), zip(labels, details["held_out"].values()))
    rows = [
        (tr("Error of the perpendicular baseline (m)"), details["baseline_error"]["perpendicular"]),
        (tr("Drift of the parallel baseline (mm/s)"), 1000 * details["baseline_error"]["parallel_rate"]),
        (tr("Connected components"), details["components"]["found"]),
        (tr("Components tied to control"), details["components"]["tied"]),
        (tr("Layover and shadow by the coarse DEM (%)"), 100 * details["layover_and_shadow"]),
    ]
    report.table([tr("Name"), tr("Value")], rows)
    _control_figure(report, tied, labels, spacing)
    report.heading(tr("Interferogram"))
    if "baseline" in details:
        _pair_table(report, result)
    _fringe_figure(report, unwrapped.phase, unwrapped.coherence, spacing)
    return report


def _pair_table(report: Report, result: Result) -> None:
    baseline = result.details["baseline"]
    matching = result.details["coregistration"]
    figures = result.figures
    rows = [
        (tr("Perpendicular baseline (m)"), baseline.perpendicular),
        (tr("Parallel baseline (m)"), baseline.parallel),
        (tr("Critical baseline (m)"), baseline.critical),
        (tr("Height of ambiguity (m)"), baseline.ambiguity),
        (tr("Median coherence"), figures["MEDIAN_COHERENCE"]),
        (tr("Independent looks"), figures["LOOKS"]),
        (tr("Cell size in ground range (m)"), result.details["cell_size"][0]),
        (tr("Cell size in azimuth (m)"), result.details["cell_size"][1]),
        (tr("Secondary resampled"), matching["resampled"]),
    ]
    if matching["resampled"]:
        rows += [
            (tr("Range offset at the centre (pixels)"), figures["RANGE_OFFSET"]),
            (tr("Azimuth offset at the centre (pixels)"), figures["AZIMUTH_OFFSET"]),
            (tr("Patches matched"), matching["patches"]),
            (tr("Scatter of the patches (pixels)"), matching["scatter"]),
        ]
    report.table([tr("Name"), tr("Value")], rows)


def _radar_axes(axes: Any) -> None:
    axes.set(xlabel=tr("Range (km)"), ylabel=tr("Azimuth (km)"))


def _fringe_figure(report: Report, phase: Raster, coherence: Raster, spacing: tuple[float, float]) -> None:
    figure, panels = plots.new_figure(1, 2, height=4.0)
    extent = (0, phase.grid.width * spacing[0] / 1000, phase.grid.height * spacing[1] / 1000, 0)
    wrapped = (phase.overview()[0] + np.pi) % (2 * np.pi) - np.pi
    layers = (
        (wrapped, tr("Phase (radians)"), {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}),
        (coherence.overview()[0], tr("Coherence"), {"cmap": "gray", "vmin": 0, "vmax": 1}),
    )
    for axes, (values, label, style) in zip(panels, layers):
        image = axes.imshow(values, extent=extent, interpolation="nearest", **style)
        figure.colorbar(image, ax=axes, label=label, shrink=0.8)
        _radar_axes(axes)
    report.figure(figure, tr("Flattened phase and coherence, in radar geometry."))


def add_maps(report: Report, dem: PathLike, sigma: PathLike) -> None:
    figure, (left, right) = plots.new_figure(1, 2, height=4.0)
    heights, grid = open_raster(dem).overview()
    errors = open_raster(sigma).overview()[0]
    plots.draw_hillshade(left, heights, grid)
    image = plots.draw_raster(left, heights, grid, cmap="cividis", alpha=0.45)
    figure.colorbar(image, ax=left, label=tr("Height (m)"), shrink=0.8)
    image = plots.draw_raster(right, errors, grid, cmap=plots.SEQUENTIAL, vmin=0, vmax=plots.symmetric_limit(errors))
    figure.colorbar(image, ax=right, label=tr("Sigma (m)"), shrink=0.8)
    report.figure(figure, tr("Heights, and their standard error from the phase noise and the atmosphere."))


def _control_figure(report: Report, tied: Tied, labels: tuple[str, ...], spacing: tuple[float, float]) -> None:
    figure, (left, right) = plots.new_figure(1, 2)
    plots.draw_histograms(left, dict(zip(labels, (tied.before, tied.after))))
    dots = plots.draw_residuals(right, tied.points.column * spacing[0], tied.points.row * spacing[1], tied.after)
    right.invert_yaxis()
    _radar_axes(right)
    figure.colorbar(dots, ax=right, label=tr("DEM − reference (m)"))
    report.figure(
        figure,
        tr("Differences in cross-validation, before the atmosphere is removed. It causes most of their pattern."),
    )
