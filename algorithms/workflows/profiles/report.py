"""The result and report of profile matching."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.profiles.match import Match
from ...core.text import tr
from ...io.reports import plots
from ...io.reports.report import Report
from ...io.reports.result import Result
from ..control.reference import Reference
from ..control.report import add_filtering, filtering_details, filtering_settings
from ..laser.tracks import Track
from ..registration import shift_details, shift_figures
from ..runtime.job import Job, Records
from .matching import Matching
from .records import flag_labels, match_record

_MOST_PLOTTED = 12
_MOST_MARKERS = 3000


def record_matching(matching: Matching, reference: Reference, records: Records, job: Job) -> Result:
    joint = matching.joint
    dem = matching.control.dem
    before = matching.before
    after = matching.after
    job.info(_summary(matching))
    uncertainty = {"UNCERTAINTY_X": joint.uncertainty[0], "UNCERTAINTY_Y": joint.uncertainty[1]}
    result = Result(
        "matchprofiles",
        {"dem": dem.path, **reference.describe()},
        {**vars(matching.settings), "dem_datum": dem.datum.label, **filtering_settings(matching.control)},
        {**shift_figures(joint.shift, before, after), "SIGMA_MATCH": joint.sigma_match, **uncertainty},
        {
            **shift_details(joint.shift, dem, matching.control.datum),
            "before": before,
            "after": after,
            "all_tracks": match_record(joint),
            "tracks": matching.records(),
            "datum_note": matching.control.datum_note,
            **filtering_details(matching.control),
        },
    )
    return records.write(result, lambda: _report(matching, job), job)


def _summary(matching: Matching) -> str:
    return tr(
        "The correction is {dx:+.2f} m east, {dy:+.2f} m north and {dz:+.2f} m in height. At check points "
        "(cross-validation) the RMSE goes from {before:.2f} to {after:.2f} m.",
        dx=matching.joint.shift.dx,
        dy=matching.joint.shift.dy,
        dz=matching.joint.shift.dz,
        before=matching.before.rmse,
        after=matching.after.rmse,
    )


def _report(matching: Matching, job: Job) -> Report:
    report = Report(tr("Profile matching: {name}", name=matching.control.dem.name))
    report.verdict(_summary(matching), good=not matching.joint.flags)
    report.paragraph(matching.control.datum_note)
    report.accuracy_table(tr("Check points"), [(tr("Before"), matching.before), (tr("After"), matching.after)])
    report.heading(tr("Shifts"))
    named = [(tr("All tracks"), matching.joint), *((track.name, match) for track, match in matching.tracks)]
    header = [tr("Track"), tr("Points"), "DX", "DY", "DZ", "σ DX", "σ DY", "σ_match", "U dx", "U dy", tr("Flags")]
    report.table(header, [_row(name, match) for name, match in named])
    report.paragraph(
        tr(
            "All in metres. σ DX and σ DY are standard errors. U is the matching uncertainty of Zhou et al.: the full "
            "width over which the fitted surface stays within 3 σ_match of its minimum. It is no standard error."
        )
    )
    report.heading(tr("All tracks"))
    _add_surface(report, matching.joint)
    shown = sorted(matching.tracks, key=lambda pair: -len(pair[1].used))[:_MOST_PLOTTED]
    for track, match in shown:
        job.check()
        report.heading(track.name)
        _add_surface(report, match)
        report.figure(_profile_figure(matching, track), tr("The profile before and after the shift of all tracks."))
    if len(shown) < len(matching.tracks):
        report.paragraph(tr("Only the {count} tracks with most points are drawn.", count=len(shown)))
    add_filtering(report, matching.control)
    return report


def _row(name: str, match: Match) -> list[Any]:
    shift = match.shift
    figures = shift.dx, shift.dy, shift.dz, shift.sigma_x, shift.sigma_y
    return [name, len(match.used), *figures, f"{match.sigma_match:.3f}", *match.uncertainty, flag_labels(match.flags)]


def _add_surface(report: Report, match: Match) -> None:
    figure, axes = plots.new_figure(1, 3, height=2.7)
    fit = match.fit
    dx, dy = (match.shift.dx, match.shift.dy)
    filled = axes[0].contourf(match.nodes, match.nodes, match.coarse, 16, cmap=plots.SEQUENTIAL)
    axes[0].plot(dx, dy, "+", color="white", markersize=9)
    axes[0].set(xlabel="DX (m)", ylabel="DY (m)", aspect="equal")
    figure.colorbar(filled, ax=axes[0], label=tr("Error (m)"))
    row, column = int(np.abs(fit.dy - dy).argmin()), int(np.abs(fit.dx - dx).argmin())
    across, down = (np.linspace(nodes[0], nodes[-1], 100) for nodes in (fit.dx, fit.dy))
    sections = (
        ("DX (m)", dx, fit.dx, fit.errors[row], across, fit.fitted(across, np.full(100, fit.dy[row]))),
        ("DY (m)", dy, fit.dy, fit.errors[:, column], down, fit.fitted(np.full(100, fit.dx[column]), down)),
    )
    for plot, width, (label, best, nodes, errors, dense, fitted) in zip(axes[1:], match.uncertainty, sections):
        plot.axvspan(best - width / 2, best + width / 2, color=plots.SKY, alpha=0.25, linewidth=0, label="U")
        plot.plot(dense, fitted, color=plots.RED, linewidth=1, label=tr("Fit"))
        plot.plot(nodes, errors, ".", color=plots.BLUE, label=tr("Error (m)"))
        plot.set(xlabel=label, xlim=(nodes[0], nodes[-1]))
    axes[2].legend(frameon=False, fontsize="small", loc="upper center")
    report.figure(figure, tr("The error at each shift, and sections through its minimum with the fitted surface."))


def _profile_figure(matching: Matching, track: Track) -> Any:
    figure, (heights, differences) = plots.new_figure(2, 1, sharex=True)
    every = slice(None, None, len(track.rows) // _MOST_MARKERS + 1)
    rows = track.rows[every]
    along = track.distance[every] / 1000
    laser = matching.control.points.z[rows]
    dots = {"marker": ".", "markersize": 2, "linestyle": ""}
    heights.plot(along, laser, color="black", label=tr("Laser"), marker=".", markersize=4, linestyle="")
    for dh, colour, label in (
        (matching.dh_before[rows], plots.ORANGE, tr("Before")),
        (matching.dh_after[rows], plots.BLUE, tr("After")),
    ):
        heights.plot(along, laser + dh, color=colour, label=label, **dots)
        differences.plot(along, dh, color=colour, **dots)
    heights.set(ylabel=tr("Height (m)"))
    heights.legend(frameon=False, fontsize="small", ncol=3, markerscale=3)
    differences.axhline(0, color="black", linewidth=0.8)
    differences.set(xlabel=tr("Along the track (km)"), ylabel=tr("DEM − laser (m)"))
    return figure
