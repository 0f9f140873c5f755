"""The whole job: find what is wrong with a DEM, write it corrected, and record the evidence."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Callable

from ...core.correction import steps
from ...core.correction.estimate import Choice
from ...core.points import Points
from ...core.registration.shift import NoHorizontalSolution
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.remote.session import Session
from ...io.reports.plots import histograms
from ...io.reports.report import Report
from ...io.reports.result import Result
from ...io.vectors.shapes import Shapes
from ..accuracy.conclusion import conclusion, gain
from ..bareearth.terrain_model import Cover
from ..control.marks import fit_survey
from ..control.reference import Reference, load_control
from ..control.report import filtering_details, filtering_settings
from ..download.for_dem import download_for
from ..registration.apply import shift_figures
from ..runtime.job import Job, Records
from . import dem_report
from .bare_earth import Stripped, outside_the_forest, write_bare_earth
from .correction import Correction
from .find import LEAST_POINTS, SEARCH_CELLS, FoundCorrection, Search, fit_steps
from .leftovers import Leftovers, leftovers
from .replay import NOT_REPLAYED, not_replayed
from .writing import RasterOutputs, write_corrected


@dataclass(frozen=True)
class DemSettings:
    """The steps that are ``allowed``, polygons that may each have their own shift, and the longest shift in cells.

    With ``bare_earth`` the trees and buildings are removed last; ``cover`` helps to find them. With ``needs_shift``,
    ground that fixes no horizontal shift is refused.
    """

    allowed: tuple[str, ...] = steps.automatic()
    zones: Shapes | None = None
    search: int = SEARCH_CELLS
    keep_grid: bool = False
    bare_earth: bool = False
    cover: Cover = field(default_factory=Cover)
    needs_shift: bool = False
    algorithm: str = "correctdem"


@dataclass(frozen=True)
class CorrectionOutcome:
    """``residuals()`` gives the check points with ``dh_before``, ``dh``, ``slope`` and ``aspect``."""

    correction: Correction
    residuals: Callable[[], Points]


def correct_dem(
    dem: Raster,
    reference: Reference,
    settings: DemSettings,
    outputs: RasterOutputs | None,
    records: Records,
    job: Job,
    session: Session | None = None,
) -> CorrectionOutcome:
    """Find the correction and write any outputs. With a ``session``, the points and the land cover are downloaded."""
    gathering = 0.4 if session else 0.2 if reference.files else 0.0
    evidence = _gather(dem, reference, settings, session, job.part(0, gathering))
    job = job.part(gathering, 1)
    found = _find(dem, evidence, settings, job.part(0, 0.5))
    left = leftovers(found)
    for warning in left.warnings:
        job.warn(warning)
    stripped = None
    writing = job.part(0.5, 0.95)
    if outputs and settings.bare_earth:
        stripped = write_bare_earth(found, evidence.ground, evidence.cover, outputs, writing, settings.keep_grid)
        found = replace(found.with_correction(found.correction.lifted(stripped.lift)), survey=stripped.survey)
    elif outputs:
        write_corrected(found.corrected, outputs, writing, dem.grid if settings.keep_grid else None)
    is_recorded = records.wanted or not outputs
    record = _Record(found, stripped, left, dem_report.findings_of(found) if is_recorded else [])
    job.info(record.summary)
    inputs = {"dem": dem.path, **evidence.describe()}
    inputs["zones"] = settings.zones.name if settings.zones else None
    result = Result(settings.algorithm, inputs, _described(settings, found), record.figures, record.details)
    residuals = found.residuals if stripped is None else lambda: stripped.residuals
    return CorrectionOutcome(replace(found.correction, result=records.write(result, record.report, job)), residuals)


@dataclass(frozen=True)
class _References:
    """The reference for the correction (``stable``) and for bare earth (``ground``), and maps of trees and houses."""

    stable: Reference
    ground: Reference
    cover: Cover
    downloaded: bool = False

    def describe(self) -> dict[str, Any]:
        described = {**self.stable.describe(), **self.cover.describe()}
        mask = self.stable.mask
        if self.downloaded and mask is not None:  # its path is a temporary one
            described["exclude_raster"] = mask.raster.name
        return described


def _gather(dem: Raster, reference: Reference, settings: DemSettings, session: Session | None, job: Job) -> _References:
    if session is None:
        reference = reference.with_files_read(dem, settings.search, job)
        # The user's mask may mark the trees, under which bare earth needs its points most.
        return _References(reference, replace(reference, mask=None), settings.cover)
    downloads = download_for(dem, reference, session, job, settings.bare_earth)
    cover = settings.cover
    if settings.bare_earth:
        cover = replace(cover, canopy=cover.canopy or downloads.canopy)
        cover = replace(cover, landcover=cover.landcover or downloads.land_cover)
    ground = downloads.ground if reference.mask is None else replace(downloads.ground, mask=None)
    return _References(downloads.stable, ground, cover, downloaded=True)


def _find(dem: Raster, evidence: _References, settings: DemSettings, job: Job) -> FoundCorrection:
    reference = evidence.stable
    canopy = evidence.cover.canopy
    search = Search(Choice(settings.allowed), settings.zones, settings.search)
    control = load_control(dem, reference, job.part(0, 0.2), margin=search.margin, least=LEAST_POINTS)
    if canopy is not None:
        control = outside_the_forest(control, canopy, job.part(0.2, 0.2))
    if settings.bare_earth:  # the filter would blur the walls and the edges that show what is not ground
        search = replace(search, choice=search.choice.without(steps.RESOLUTION))
    found, marks = fit_survey(control, lambda used, part: fit_steps(used, search, part), LEAST_POINTS, job.part(0.2, 1))
    if settings.needs_shift and found.shift_is_unknown:
        raise NoHorizontalSolution(found.why_no_shift)
    return replace(found, survey=marks)


def _described(settings: DemSettings, found: FoundCorrection) -> dict[str, Any]:
    return {
        "target": "bare earth" if settings.bare_earth else "surface",
        "allowed_steps": settings.allowed,
        "search": settings.search,
        "keep_grid": settings.keep_grid,
        "dem_datum": found.control.dem.datum.label,
        **filtering_settings(found.control),
    }


@dataclass(frozen=True)
class _Record:
    """What the run hands in. For bare earth, the overall figures are at all ground points, those under trees too."""

    found: FoundCorrection
    stripped: Stripped | None
    left: Leftovers
    findings: list[dem_report.Finding]

    @property
    def steps(self) -> tuple[str, ...]:
        return (*self.found.steps, steps.BARE_EARTH) if self.stripped else self.found.steps

    @property
    def before(self) -> Accuracy:
        return Accuracy.of(self.stripped.dh_before) if self.stripped else (self.found.survey or self.found).before

    @property
    def after(self) -> Accuracy:
        return Accuracy.of(self.stripped.dh_after) if self.stripped else (self.found.survey or self.found).after

    @property
    def summary(self) -> str:
        applied = tr("Applied: {steps}.", steps="; ".join(steps.label(step).lower() for step in self.steps))
        marks = None if self.stripped else self.found.survey
        return " ".join([conclusion(self.before, self.after), applied, gain(self.before, self.after, marks)])

    @property
    def rows(self) -> list[dem_report.Finding]:
        if self.stripped is None:
            return self.findings
        return [*self.findings, (steps.label(steps.BARE_EARTH), self.stripped.earth.summary, self.after)]

    @property
    def figures(self) -> dict[str, Any]:
        return {**shift_figures(self.found.shift, self.before, self.after), "STEPS": ", ".join(self.steps)}

    @property
    def details(self) -> dict[str, Any]:
        control = self.found.control
        checks = self.stripped or self.found
        return {
            "steps": [
                {"step": step, "label": label, "size": size, "after": after}
                for step, (label, size, after) in zip(self.steps, self.rows)
            ],
            "summary": self.summary,
            "histogram": histograms(before=checks.dh_before, after=checks.dh_after),
            "left": self.left.notes,
            "before": self.before,
            "after": self.after,
            "held_out": self.found.checks.holdout.kind,
            "coverage": self.found.coverage,
            **({"bare_earth": self.stripped.earth.details, NOT_REPLAYED: not_replayed()} if self.stripped else {}),
            **filtering_details(control),
            **(self.found.survey.details() if self.found.survey else {}),
            "datum_note": control.datum_note,
            **self.found.correction.details(),
        }

    def report(self) -> Report:
        report = Report(tr("Correction of {name}", name=self.found.control.dem.name))
        report.verdict(self.summary, good=not self.left.warnings)
        dem_report.add_findings(report, self.found.before, self.rows)
        if self.stripped:
            report.paragraph(tr("The last row includes the points under trees, which the others may leave out."))
        dem_report.add_leftovers(report, self.left)
        if self.stripped:
            report.heading(steps.label(steps.BARE_EARTH))
            self.stripped.earth.add_to(report)
            report.paragraph(not_replayed())
        dem_report.add_evidence(report, self.found, self.stripped)
        return report
