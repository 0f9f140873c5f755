"""The records of an adjustment and of a stereo DSM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.statistics import rms
from ...core.stereo.rpc import Rpc
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.reports import plots
from ...io.reports.map_frame import offset_frame
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.stereo.views import View
from .dense import Stereo
from .orient import Orientation, epipolar_errors


def orientation_details(original: Sequence[View], outcome: Orientation) -> dict[str, Any]:
    """Per image how far its points moved, and per pair the epipolar error before and after, all in pixels."""
    seen = outcome.block.seen.take(outcome.used[outcome.block.seen.point])
    images = []
    for index, (old, new) in enumerate(zip(original, outcome.views)):
        ground = outcome.solution.ground[seen.point[seen.image == index]].T
        moves = np.subtract(new.sensor.project(*ground), old.sensor.project(*ground))
        column, row = moves.sum(axis=1) / max(moves.shape[1], 1)
        affine = new.sensor.model.affine if isinstance(new.sensor.model, Rpc) else None
        images.append(
            {"name": old.name, "points": moves.shape[1], "column_shift": column, "row_shift": row, "affine": affine}
        )
    before, after = epipolar_errors(original, outcome), epipolar_errors(outcome.views, outcome)
    pairs = [
        {
            "images": [original[index].name for index in key],
            "ties": len(after[key]),
            "epipolar_before": rms(before[key]),
            "epipolar_after": rms(after[key]),
        }
        for key in after
    ]
    return {"images": images, "pairs": pairs}


def pair_details(stereos: Sequence[Stereo]) -> list[dict[str, Any]]:
    return [
        {
            "images": [view.name for view in stereo.views],
            "base_to_height": stereo.base_to_height,
            "pixel_size": stereo.cell,
            "heights_searched": stereo.heights,
        }
        for stereo in stereos
    ]


def adjustment_report(result: Result, outcome: Orientation) -> Report:
    report = Report(tr("RPC adjustment"))
    figures = result.figures
    report.verdict(
        tr(
            "The sensor models were adjusted to {count:,} points. Their RMSE in the images was {before:.2f} pixels "
            "before, and is {after:.2f} pixels after.",
            count=figures["COUNT"],
            before=figures["RMSE_BEFORE"],
            after=figures["RMSE_AFTER"],
        ),
        figures["RMSE_AFTER"] <= 2,
    )
    labels = {
        "check_unadjusted": tr("Check points, vendor's models"),
        "check": tr("Check points, adjusted"),
        "control_held_out": tr("Control points, each left out of the fit in turn"),
    }
    groups = {label: result.details[key] for key, label in labels.items() if result.details[key]}
    if groups:
        report.heading(tr("Accuracy on the ground"))
        rows = [(label, len(group["points"]), group["plan"], group["height"]) for label, group in groups.items()]
        report.table([tr("Measured at"), tr("Points"), tr("Horizontal RMSE (m)"), tr("Height RMSE (m)")], rows)
        points = (result.details["check"] or result.details["control_held_out"])["points"]
        header = [tr("Point"), tr("East (m)"), tr("North (m)"), tr("Up (m)")]
        report.table(header, [(name, *error) for name, error in points.items()])
    if not outcome.block.fixed.any():
        report.paragraph(
            tr("Without control the images agree with each other, but their position on the ground is no better.")
        )
    _add_orientation(report, result, outcome)
    return report


def dsm_report(result: Result, outcome: Orientation, rasters: Sequence[Raster]) -> Report:
    report = Report(tr("Stereo DSM"))
    figures = result.figures
    report.verdict(
        tr(
            "The DSM was made for {share:.0f} % of the ground that the images share. Its cells are {size:g} m, and "
            "the typical matching error is {sigma:.2f} m.",
            share=figures["COVERAGE"],
            size=figures["RESOLUTION"],
            sigma=figures["TYPICAL_SIGMA"],
        ),
        figures["COVERAGE"] >= 50,
    )
    report.paragraph(
        tr(
            "Vertical datum: {datum}. The matching error leaves out the sensor models' own bias, often several metres "
            "or more, which only laser points or ground control can remove.",
            datum=result.details["datum"],
        )
    )
    figure, axes = plots.new_figure(1, len(rasters), height=4.6 if len(rasters) > 1 else 7, squeeze=False)
    for panel, raster, label in zip(axes[0], rasters, (tr("Height (m)"), tr("Standard error (m)"))):
        values, grid = raster.overview()
        low, high = np.nanpercentile(values, [1, 99]) if np.isfinite(values).any() else (0, 1)
        if raster is rasters[0]:
            plots.draw_hillshade(panel, values, grid)
        alpha = 0.45 if raster is rasters[0] else 1.0
        image = plots.draw_raster(panel, values, grid, cmap=plots.SEQUENTIAL, vmin=low, vmax=high, alpha=alpha)
        figure.colorbar(image, ax=panel, label=label, shrink=0.7)
    report.figure(figure, tr("The surface. White is ground that could not be matched or is not seen twice."))
    header = [tr("Images"), tr("Base / height"), tr("Pixel (m)"), tr("Lowest searched (m)"), tr("Highest searched (m)")]
    pairs = result.details["pairs_matched"]
    report.table(
        header, [(" + ".join(p["images"]), p["base_to_height"], p["pixel_size"], *p["heights_searched"]) for p in pairs]
    )
    _add_orientation(report, result, outcome)
    return report


def _add_orientation(report: Report, result: Result, outcome: Orientation) -> None:
    report.heading(tr("Agreement of the images"))
    header = [tr("Image"), tr("Points"), tr("Column shift (px)"), tr("Row shift (px)")]
    report.table(
        header, [(i["name"], i["points"], i["column_shift"], i["row_shift"]) for i in result.details["images"]]
    )
    header = [tr("Images"), tr("Points"), tr("Epipolar RMSE before (px)"), tr("Epipolar RMSE after (px)")]
    pairs = result.details["pairs"]
    report.table(
        header, [(" + ".join(p["images"]), p["ties"], p["epipolar_before"], p["epipolar_after"]) for p in pairs]
    )
    figure, (plan, spread) = plots.new_figure(1, 2, height=4)
    ground = outcome.solution.ground
    used = outcome.used
    fixed = outcome.block.fixed
    east, north = ((ground[:, :2] - ground[used, :2].mean(axis=0)) / 1000).T
    dots = plan.scatter(east[used], north[used], c=outcome.after[used], s=12, cmap=plots.SEQUENTIAL, vmin=0)
    plan.scatter(east[fixed], north[fixed], marker="^", s=90, facecolors="none", edgecolors=plots.RED)
    offset_frame(plan)
    figure.colorbar(dots, ax=plan, label=tr("Residual (px)"))
    spread.hist(outcome.after[used], 30, color=plots.BLUE)
    spread.set(xlabel=tr("Residual (px)"), ylabel=tr("Points"))
    report.figure(figure, tr("Tie points and their residuals in the images. Triangles are control points."))
