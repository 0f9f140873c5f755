"""The report of the automatic correction: what was found, how large it was, and what is left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.correction import steps
from ...core.correction.places import EAST, NORTH, UP
from ...core.correction.samples import thin
from ...core.correction.validation import BLOCKS, PASSES, POINTS, TRACKS
from ...core.statistics import Accuracy
from ...core.terrain import one_sided_gradient
from ...core.text import tr
from ...io.geodesy.crs import ground_scale
from ...io.reports import plots
from ...io.reports.report import Report, accuracy_digits
from ..accuracy.breakdown import add_histograms, add_residual_map
from ..accuracy.certificate import corrected_certificate
from ..control.marks_report import add_marks, add_survey_accuracy
from ..control.placed import Control
from ..control.report import add_filtering
from .bare_earth import Stripped
from .find import FoundCorrection
from .leftovers import Leftovers, best_place

_MAP_CELLS = 400
_ARROWS = 14
# So many points are drawn on a map, and up to so many as large dots.
_MOST_DRAWN = 5000
_MOST_LARGE = 200

# A step's name, its size in words, and the accuracy after it.
Finding = tuple[str, str, Accuracy]


def findings_of(found: FoundCorrection) -> list[Finding]:
    return [
        (steps.label(step), size, after) for (step, size), after in zip(found.sizes().items(), found.accuracy_by_step())
    ]


def add_findings(report: Report, before: Accuracy, findings: list[Finding], heading: str = "") -> None:
    report.heading(heading or tr("What was found and corrected"))
    rows = [(tr("Input DEM"), "", before), *findings]
    report.table(
        [tr("Step"), tr("Size"), tr("RMSE after it (m)"), tr("NMAD after it (m)")],
        [(name, size, accuracy.rmse, accuracy.nmad) for name, size, accuracy in rows],
        accuracy_digits(rows[-1][2]),
    )


def add_leftovers(report: Report, left: Leftovers) -> None:
    report.heading(tr("What is left"))
    for sentence in (*left.notes, *left.warnings):
        report.paragraph(sentence)


def add_evidence(report: Report, found: FoundCorrection, stripped: Stripped | None = None) -> None:
    """The accuracy is that of the bare earth, if the DEM was ``stripped``. If not, a survey gives a certificate."""
    control = found.control
    if found.survey and control.is_survey and not stripped:
        report.certificate = corrected_certificate(found.survey)
    if found.survey:
        add_survey_accuracy(report, found.survey)
        report.paragraph(tr("The accuracy after each step, further up, is that of the control points."))
    if found.marks:
        add_marks(report, found.marks)
    report.heading(tr("The correction"))
    _add_mean_correction(report, found)
    if not found.model.without(steps.RESOLUTION).is_plain_shift:
        _add_maps(report, found)
    _add_uncertainty(report, found)
    if stripped and not found.marks:
        _add_bare_earth_checks(report, stripped, -found.shift.dz)
    elif not found.marks:
        _add_cross_validation(report, found)
    add_filtering(report, control)


def _add_mean_correction(report: Report, found: FoundCorrection) -> None:
    shift = found.shift
    report.table(
        [tr("Mean correction"), tr("East"), tr("North"), tr("Up")],
        [
            (tr("Value (m)"), shift.dx, shift.dy, shift.dz),
            (tr("Standard error (m)"), shift.sigma_x, shift.sigma_y, shift.sigma_z),
        ],
        accuracy_digits(found.after),
    )
    report.paragraph(found.control.datum_note)


def _add_cross_validation(report: Report, found: FoundCorrection) -> None:
    report.heading(tr("Cross-validation") if found.survey else tr("Accuracy at check points"))
    rows = [(tr("Before"), found.before), (tr("After"), found.after)]
    if not found.is_ground[np.isfinite(found.dh_after)].all():
        rows.append((tr("After, on open ground"), Accuracy.of(found.dh_after[found.is_ground])))
    report.accuracy_table("", rows)
    units = {PASSES: tr("whole passes"), TRACKS: tr("whole tracks"), BLOCKS: tr("blocks of ground")}
    report.paragraph(
        tr(
            "Each point is checked under a correction that was fitted without it (cross-validation). For that, "
            "{units} were left out in turn. The figures include the noise of the "
            "reference. The points enclose {share:.0%} of the DEM. The mean distance from a cell to the nearest point "
            "is {gap:,.0f} m.",
            units={**units, POINTS: tr("single points")}[found.checks.holdout.kind],
            share=found.coverage.enclosed,
            gap=found.coverage.gap,
        )
    )
    add_before_and_after(report, found.control, found.dh_before, found.dh_after, -found.shift.dz)


def _add_bare_earth_checks(report: Report, stripped: Stripped, offset: float) -> None:
    before, after = stripped.dh_before, stripped.dh_after
    report.heading(tr("Cross-validation"))
    report.accuracy_table("", [(tr("Before"), Accuracy.of(before)), (tr("After"), Accuracy.of(after))])
    add_before_and_after(report, stripped.checks, before, after, offset)


def add_before_and_after(
    report: Report, control: Control, before: np.ndarray, after: np.ndarray, offset: float
) -> None:
    """Histograms and maps of the differences. The map of those before leaves out their vertical ``offset``."""
    add_histograms(report, {tr("Before"): before, tr("After"): after})
    panels = {tr("Before, without the vertical offset"): before - offset, tr("After"): after}
    add_residual_map(report, control, panels, tr("Broad patches of one colour are bias; speckle is noise."))


def _add_maps(report: Report, found: FoundCorrection) -> None:
    """The vertical correction in colour, and the horizontal one as arrows; each only if it varies."""
    corrected = found.corrected
    model = found.model
    heights, grid = corrected.dem.overview(_MAP_CELLS)
    places = replace(corrected.places_over(grid, grid.window), height=heights)
    shown = [axis for axis in (EAST, UP) if not model.without(steps.RESOLUTION).is_constant(axis)]
    figure, panels = plots.new_figure(
        1, len(shown), width=9.0 if len(shown) > 1 else 6.5, height=4.2, squeeze=False, sharey=True
    )
    for panel, axis in zip(panels[0], shown):
        if axis == UP:
            values = np.where(np.isnan(heights), np.nan, model.along(UP, places) - found.shift.dz)
            limit = plots.symmetric_limit(values)
            image = plots.draw_raster(panel, values, grid, cmap=plots.DIVERGING, vmin=-limit, vmax=limit)
            figure.colorbar(image, ax=panel, label=tr("Added, minus its mean (m)"), extend="both", shrink=0.8)
            panel.set_title(tr("Vertical correction"))
        else:
            plots.draw_hillshade(panel, heights, grid)
            stride = max(heights.shape) // _ARROWS + 1
            some = np.s_[stride // 2 :: stride, stride // 2 :: stride]
            position = ground_scale(grid).to_metres(*grid.window.pixels())
            east, north = (np.broadcast_to(model.along(each, places), heights.shape)[some] for each in (EAST, NORTH))
            arrows = panel.quiver(
                position[0][some] / 1000, position[1][some] / 1000, east, north, np.hypot(east, north)
            )
            figure.colorbar(arrows, ax=panel, label=tr("Length (m)"), shrink=0.8)
            panel.set_title(tr("Horizontal correction"))
        panel.label_outer()
    report.figure(figure, tr("The correction: {steps}.", steps="; ".join(steps.label(s).lower() for s in found.steps)))


def _add_uncertainty(report: Report, found: FoundCorrection) -> None:
    """The standard error of the correction, the points that it rests on, and where one more would help most."""
    heights, grid = found.corrected.dem.overview(_MAP_CELLS)
    places = replace(found.corrected.places_over(grid, grid.window), height=heights)
    rises = one_sided_gradient(
        np.pad(heights, 1, constant_values=np.nan), ground_scale(grid).inverse_over(*grid.window.pixels())
    )
    variance = (found.correction.uncertainty or found.estimate.uncertainty).of_correction(places, *np.nan_to_num(rises))
    figure, panel = plots.new_figure(width=6.5, height=4.8)
    image = plots.draw_raster(
        panel, np.where(np.isnan(heights), np.nan, np.sqrt(variance)), grid, cmap="YlOrRd", vmin=0
    )
    figure.colorbar(image, ax=panel, label=tr("Standard error of the correction (m)"), shrink=0.8)
    east, north = (values[found.is_ground] / 1000 for values in found.control.metres)
    if not found.control.cell:
        some = thin(len(east), _MOST_DRAWN)
        panel.plot(east[some], north[some], ".", color="black", markersize=5 if len(east) < _MOST_LARGE else 1)
    east, north = found.control.dem.scale.to_metres(*best_place(found))
    panel.plot(east / 1000, north / 1000, "*", color="tab:blue", markersize=14, markeredgecolor="white", clip_on=False)
    report.heading(tr("How sure the correction is"))
    report.figure(figure, tr("The dots are the control on open ground. More control would help most at the star."))
    if found.marks:
        report.paragraph(tr("The control points enclose {share:.0%} of the DEM.", share=found.coverage.enclosed))
