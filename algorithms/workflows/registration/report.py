"""The evidence that a registration made the DEM better, as numbers and as a page."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.accuracy import canopy_classes
from ...core.progress import checkpoint
from ...core.registration.methods import LZD, NUTH_KAAB, SLOPE_WEIGHTED
from ...core.registration.records import FOLDS
from ...core.statistics import Z95, Accuracy, median, nmad
from ...core.text import tr
from ...io.reports import plots
from ...io.reports.report import Report, accuracy_digits
from ...io.reports.result import Result
from ..accuracy.breakdown import add_histograms, add_residual_map, class_titles, is_worth_comparing, point_classes
from ..accuracy.criteria import Criteria
from ..control.marks_report import add_marks, add_survey_accuracy
from ..control.placed import Control
from ..control.report import add_filtering
from .find import Registration
from .findings import is_worse, summary

_ASPECT_STEP = 10
_PLOTTED_SLOPE = 3.0
_SHOWN_POINTS = 8000


def _normalised(registration: Registration) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Aspect, and dh/tan(slope) before and after, on slopes. The vertical offset is taken out first."""
    terrain = registration.terrain
    sloping = (terrain.slope > _PLOTTED_SLOPE) & np.isfinite(registration.dh_after)
    tangent = np.hypot(terrain.east, terrain.north)[sloping]
    before = registration.dh_before[sloping] + registration.shift.dz
    return terrain.aspect[sloping], before / tangent, registration.dh_after[sloping] / tangent


def evidence(registration: Registration) -> dict[str, Any]:
    """Histograms, medians of dh/tan(slope) by aspect with the fitted curve, and accuracy by class."""
    registration = registration.shown
    dh = {"before": registration.dh_before, "after": registration.dh_after}
    aspect, *normalised = _normalised(registration)
    centres = np.arange(_ASPECT_STEP / 2, 360, _ASPECT_STEP)
    sector = aspect // _ASPECT_STEP
    sectors = [np.flatnonzero(sector == index) for index in range(len(centres))]
    shift = registration.shift
    radians = np.radians(centres)
    found: dict[str, Any] = {
        "histogram": plots.histograms(**dh),
        "aspect": {
            "degrees": centres,
            "fit": -shift.dx * np.sin(radians) - shift.dy * np.cos(radians),
            **{
                key: [median(values[members]) if len(members) >= 3 else np.nan for members in sectors]
                for key, values in zip(dh, normalised)
            },
        },
    }
    for key, classes in point_classes(registration.control, registration.terrain.slope, Criteria()).items():
        found[f"by_{key}"] = _class_rows(classes.members(), **dh)
    if registration.control.under_trees is not None:
        found["by_canopy"] += _withheld_rows(registration, registration.control.under_trees)
    return found


def _class_rows(classes: list[tuple[str, np.ndarray]], before: np.ndarray, after: np.ndarray) -> list[dict[str, Any]]:
    rows = []
    for label, members in classes:
        checkpoint()  # a country has thousands of tracks
        if np.isfinite(after[members]).any():
            rows.append({"class": label, "before": Accuracy.of(before[members]), "after": Accuracy.of(after[members])})
    return rows


def _withheld_rows(registration: Registration, control: Control) -> list[dict[str, Any]]:
    """Accuracy by canopy height at the points that the canopy limit kept out of the fit."""
    if control.canopy is None:
        return []
    after = registration.differences(control)
    paired = np.isfinite(after + control.dh)
    classes = canopy_classes(control.canopy).members()
    labelled = [(tr("{label}, filtered out", label=label), members[paired[members]]) for label, members in classes]
    return _class_rows(labelled, control.dh, after)


def registration_report(registration: Registration, result: Result) -> Report:
    report = Report(tr("Co-registration of {name}", name=registration.dem.name))
    report.verdict(summary(registration), good=registration.misfit is None and not is_worse(registration))
    _add_shift(report, registration)
    if registration.survey:
        add_survey_accuracy(report, registration.survey)
    else:
        _add_accuracy(report, registration)
    if registration.marks:
        add_marks(report, registration.marks)
    else:
        _add_plots(report, registration, result.details)
    for key, title in class_titles().items():
        rows = result.details.get(f"by_{key}")
        if rows is not None and is_worth_comparing([row["after"] for row in rows], registration.control):
            report.heading(title)
            _add_class_table(report, title, rows)
    add_filtering(report, registration.control)
    return report


def _add_accuracy(report: Report, registration: Registration) -> None:
    report.heading(tr("Accuracy before and after"))
    rows = [(tr("Before"), registration.before), (tr("After"), registration.after)]
    if registration.after_on_open_ground is not None:
        rows.append((tr("After, on open ground"), registration.after_on_open_ground))
    report.accuracy_table("", rows)
    report.paragraph(
        tr(
            "Differences are DEM − reference, outliers included. The figures come from {folds}-fold cross-validation: "
            "each block of points is measured under a shift that was fitted without it.",
            folds=FOLDS,
        )
    )


def _add_plots(report: Report, registration: Registration, details: dict[str, Any]) -> None:
    if len(registration.shown.control) < len(registration.control):
        report.paragraph(
            tr(
                "The plots and tables below use a random {count:,} of the points.",
                count=len(registration.shown.control),
            )
        )
    registration = registration.shown
    add_histograms(report, {tr("Before"): registration.dh_before, tr("After"): registration.dh_after})
    _add_aspect_plot(report, registration, details["aspect"])
    add_residual_map(
        report,
        registration.control,
        {
            tr("Before, without the vertical offset"): registration.dh_before + registration.shift.dz,
            tr("After"): registration.dh_after,
        },
        tr('A shift shows as red and blue on opposite slopes. Broad patches that remain call for "Correct DEM".'),
    )


def _add_shift(report: Report, registration: Registration) -> None:
    shift = registration.shift
    fit = registration.fit
    report.heading(tr("Correction added to the DEM"))
    axes = zip(
        (tr("East (DX)"), tr("North (DY)"), tr("Up (DZ)")),
        (shift.dx, shift.dy, shift.dz),
        (shift.sigma_x, shift.sigma_y, shift.sigma_z),
    )
    report.table(
        ["", tr("Correction (m)"), tr("Standard error (m)"), tr("95 % from"), tr("95 % to")],
        [(name, value, sigma, value - Z95 * sigma, value + Z95 * sigma) for name, value, sigma in axes],
        digits=2 if np.nanmin([shift.sigma_x, shift.sigma_y, shift.sigma_z]) >= 0.02 else 3,
    )
    if not shift.is_translation:
        east, north, up = np.degrees(shift.rotation) * 3600
        report.paragraph(
            tr(
                "About its centre the DEM is also turned {east:+.1f}″ around the east axis, {north:+.1f}″ around north "
                "and {up:+.1f}″ around the vertical, and scaled by {scale:+.0f} parts per million.",
                east=east,
                north=north,
                up=up,
                scale=(shift.scale - 1) * 1e6,
            )
        )
    names = {LZD: tr("Least Z-difference"), SLOPE_WEIGHTED: tr("Slope-weighted"), NUTH_KAAB: tr("Nuth–Kääb")}
    name = tr("Joint least-squares fit") if fit.by_estimator else names[registration.settings.method]
    method = tr(
        "Method: {method}, on {fitted:,} points, of which {rejected:,} are outliers.",
        method=tr("Robust mean") if fit.vertical_only else name,
        fitted=fit.fitted,
        rejected=fit.rejected,
    )
    if registration.control.is_survey:
        scope = tr("The standard errors do not include an error that the whole survey shares.")
    else:
        scope = tr(
            "The standard errors allow for errors that a track or a pass shares, but not for an error that the whole "
            "reference shares."
        )
    report.paragraph(f"{method} {scope}")
    report.paragraph(registration.control.datum_note)


def _add_aspect_plot(report: Report, registration: Registration, curves: dict[str, Any]) -> None:
    aspect, before, after = _normalised(registration)
    if len(aspect) < 10:
        return
    shown = slice(None, None, len(aspect) // _SHOWN_POINTS + 1)
    limit = max(1.3 * float(np.abs(curves["fit"]).max()) + 2.5 * nmad(after), 0.01)
    figure, axes = plots.new_figure(1, 2, sharey=True)
    for panel, title, values, key in zip(axes, (tr("Before"), tr("After")), (before, after), ("before", "after")):
        panel.plot(aspect[shown], values[shown], ".", color=plots.GREY, alpha=0.3, markersize=3.5, markeredgewidth=0)
        panel.plot(curves["degrees"], curves[key], "o", color=plots.BLUE, markersize=3.5, label=tr("Median"))
        panel.plot(curves["degrees"], curves["fit"] * (key == "before"), color=plots.RED, label=tr("Fit"))
        panel.set(title=title, xlabel=tr("Aspect (°)"), xlim=(0, 360), xticks=range(0, 361, 90), ylim=(-limit, limit))
    axes[0].set_ylabel(tr("dh / tan(slope) (m)"))
    axes[1].legend(loc="upper right", ncol=2)
    report.figure(
        figure, tr("A horizontal shift makes a cosine as high as the shift is long. Slopes over 3° are shown.")
    )


def _add_class_table(report: Report, title: str, rows: list[dict[str, Any]]) -> None:
    names = ("me", "rmse", "std", "nmad")
    header = [f"{name.upper()} {when}" for name in names for when in (tr("before"), tr("after"))]
    report.table(
        [title, tr("Points"), *header],
        [
            (
                row["class"],
                row["after"].count,
                *(getattr(row[when], name) for name in names for when in ("before", "after")),
            )
            for row in rows
        ],
        accuracy_digits(*(row["after"] for row in rows)),
    )
