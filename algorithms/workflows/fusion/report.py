"""The report of a fusion."""

from __future__ import annotations

import numpy as np

from ...core.text import tr
from ...io.geodesy.crs import ground_scale, to_grid
from ...io.reports import plots
from ...io.reports.report import Report
from .findings import FusionOutcome, basis_label
from .verify import Continuity, HeldOut

# Steps across seams count as visible if they are this many times those elsewhere.
_STEP_MARGIN = 1.1
# Degrees.
_STEEPEST_PLOTTED = 35


def fusion_report(findings: FusionOutcome) -> Report:
    report = Report(tr("DEM fusion"))
    report.verdict(findings.conclusion(), not findings.doubts())
    _map(findings, report)
    _corrections(findings, report)
    _weights(findings, report)
    if findings.held_out:
        _accuracy(findings, report, findings.held_out)
    _conflicts(findings, report)
    if findings.continuity:
        _continuity(findings, report, findings.continuity)
    return report


def _map(findings: FusionOutcome, report: Report) -> None:
    figure, axes = plots.new_figure(width=7.0, height=5.0)
    plots.draw_hillshade(axes, *findings.fused.overview())
    scale = ground_scale(findings.mosaic.grid)
    for position, (_, source) in enumerate(findings.listed):
        outline = scale.to_metres(*to_grid(findings.mosaic.grid, *source.dem.grid.outline(), source.dem.grid.crs))
        colour = plots.PALETTE[position % len(plots.PALETTE)]
        axes.plot(*np.divide(outline, 1000), color=colour, linewidth=1.2, label=plots.literal(source.name))
    if len(findings.listed) <= len(plots.PALETTE):
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncol=2, fontsize="small")
    if findings.held_out:
        points = findings.held_out.points
        metres = scale.to_metres(*to_grid(findings.mosaic.grid, points.x, points.y, points.crs))
        figure.colorbar(plots.draw_residuals(axes, *metres, findings.held_out.dh), label=tr("DEM − reference (m)"))
    report.figure(figure, tr("The fused DEM, the outlines of its sources, and its errors at any check points."))


def _corrections(findings: FusionOutcome, report: Report) -> None:
    report.heading(tr("Corrections"))
    header = [tr("Source"), "DX (m)", "DY (m)", "DZ (m)", tr("Further corrections"), tr("Note")]
    rows = [(s.name, s.shift.dx, s.shift.dy, s.shift.dz, "; ".join(s.steps), s.note) for _, s in findings.listed]
    report.table(header, rows)


def _weights(findings: FusionOutcome, report: Report) -> None:
    report.heading(tr("Weights"))
    kinds = {True: tr("Surface model"), False: tr("Terrain model"), None: tr("Not known")}
    header = [tr("Source"), tr("Kind of DEM"), tr("Basis"), tr("Typical sigma (m)")]
    rows: list[list] = [[s.name, kinds[s.shows_trees], basis_label(s), s.sigma] for _, s in findings.listed]
    if findings.long_wavelength:
        report.paragraph(
            tr(
                "Some DEMs have the better shape and others the better detail, so wavelengths above and below about "
                "{metres:,.0f} m were weighted separately.",
                metres=float(f"{findings.long_wavelength:.2g}"),
            )
        )
        header += [tr("In long wavelengths (m)"), tr("In short wavelengths (m)")]
        for row, (index, source) in zip(rows, findings.listed):
            share = findings.mosaic.roles[index].errors.long_share
            row.extend(np.sqrt([share, 1 - share]) * (source.sigma or np.nan))
    report.table(header, rows)
    for text in findings.remarks():
        report.paragraph(text)
    sloped = [(source.name, findings.mosaic.roles[index].errors) for index, source in findings.listed]
    sloped = [(name, errors) for name, errors in sloped if errors.by_slope][: len(plots.PALETTE)]
    if sloped:
        figure, axes = plots.new_figure(height=3.0)
        slopes = np.linspace(0, _STEEPEST_PLOTTED)
        for (name, errors), colour in zip(sloped, plots.PALETTE):
            sigma = errors.sigma * np.sqrt(errors.scale(np.tan(np.radians(slopes)) ** 2))
            axes.plot(slopes, sigma, color=colour, label=plots.literal(name))
        axes.set(xlabel=tr("Slope (°)"), ylabel=tr("Sigma (m)"), ylim=(0, None))
        axes.legend(frameon=False)
        report.figure(figure, tr("The learnt sigmas that grow with the slope."))


def _accuracy(findings: FusionOutcome, report: Report, held_out: HeldOut) -> None:
    report.heading(tr("Accuracy at check points"))
    report.paragraph(
        tr(
            "These figures are from cross-validation: each point is compared with DEMs that were corrected without "
            "it. The figures of each source are from the points that it covers."
        )
    )
    report.accuracy_table(tr("DEM"), [(tr("Fused DEM"), findings.accuracy)])
    report.paragraph(
        tr(
            "{share:.0%} of the errors lie within two sigmas of the result (SIGMA) and the reference together. About "
            "95% should.",
            share=held_out.within_two_sigmas,
        )
    )
    rows = []
    for index, source in findings.listed:
        own = held_out.sources[index]
        versions = own.given, own.aligned, own.fused
        figures = [version and getattr(version, figure) for figure in ("rmse", "nmad") for version in versions]
        rows.append((source.name, own.fused.count, *figures))
    stages = tr("as given"), tr("corrected"), tr("fused")
    header = [f"{figure} {stage} (m)" for figure in ("RMSE", "NMAD") for stage in stages]
    report.table([tr("Source"), tr("Points"), *header], rows)


def _conflicts(findings: FusionOutcome, report: Report) -> None:
    report.heading(tr("Conflicts"))
    report.paragraph(
        tr(
            "In {share:.2%} of the cells two DEMs differ by more than {limit:.3g} sigmas of the less accurate, and "
            "by more than chance explains. They were not averaged. "
            "Where no evidence settled the conflict, the sigma of the result (SIGMA) is at least "
            "half their difference.",
            share=findings.conflict_share,
            limit=findings.mosaic.rules.limit,
        )
    )
    grounds = {
        "points": (tr("Reference points in the patch"), True),
        "majority": (tr("The majority of the DEMs"), True),
        "shape": (tr("Cliffs all around the patch, as a cloud has"), True),
        "newer": (tr("The newer DEM, as changed ground"), True),
        "finer": (tr("The much finer DEM, as detail"), False),
        "better": (tr("The better DEM"), False),
        "tie": (tr("The smoother of two equal DEMs"), False),
    }
    rows = [(label, evidence, findings.conflicts[name]) for name, (label, evidence) in grounds.items()]
    report.table([tr("Settled by"), tr("Evidence"), tr("Cells")], rows)


def _continuity(findings: FusionOutcome, report: Report, found: Continuity) -> None:
    report.heading(tr("Seams, slopes and jumps"))
    if found.seam_pairs:
        steps = {"seam": found.seam_step, "ordinary": found.ordinary_step}
        if found.seam_step > _STEP_MARGIN * found.ordinary_step:
            text = tr(
                "Seams may be visible: steps across seams ({seam:.2f} m) are larger than those beside them "
                "({ordinary:.2f} m).",
                **steps,
            )
            report.verdict(text, False)
        else:
            text = tr(
                "No seam is visible: steps across seams ({seam:.2f} m) are no larger than those beside them "
                "({ordinary:.2f} m), within their uncertainty.",
                **steps,
            )
            report.verdict(text)
    else:
        report.paragraph(tr("The sources cover the same cells, so there are no seams."))
    report.paragraph(
        tr(
            "Of {cells:,} sampled cells, {jumps:,} are jumps: over five sigmas from the median of their "
            "neighbourhood. The largest is {largest:.1f} m. Sharp peaks and buildings count too.",
            cells=found.cells,
            jumps=found.jumps,
            largest=found.largest_jump,
        )
    )
    header = [tr("Source"), tr("Cells covered"), tr("Cells used"), tr("RMS slope difference from the result (°)")]
    counts = findings.tally.covered, findings.tally.used, found.slope_differences
    report.table(header, [(source.name, *(values[i] for values in counts)) for i, source in findings.listed])
