"""The whole job: register, write the corrected DEM, and record the evidence."""

from __future__ import annotations

from ...core.registration.methods import Settings
from ...io.rasters.raster import Raster
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..control.reference import Reference
from ..control.report import filtering_details, filtering_settings
from ..runtime.job import Job, Records
from .apply import shift_details, shift_figures, write_shifted
from .find import Registration, find_shift
from .findings import summary, warn_of_limits
from .report import evidence, registration_report


def align_dem(
    dem: Raster,
    reference: Reference,
    settings: Settings,
    output: PathLike,
    records: Records,
    job: Job,
    keep_grid: bool = False,
    algorithm: str = "aligndem",
) -> tuple[Registration, Result]:
    reference = reference.with_files_read(dem, settings.search, job.part(0, 0.3))
    job = job.part(0.3 if reference.files else 0, 1)
    registration = find_shift(dem, reference, settings, job.part(0, 0.5))
    shift = registration.shift
    fit = registration.fit
    before, after = registration.before, registration.after
    job.info(summary(registration))
    warn_of_limits(registration, job)
    control = registration.control
    write_shifted(control.dem_to_correct, shift, output, job.part(0.5, 0.9), keep_grid)
    result = Result(
        algorithm,
        {"dem": dem.path, "files": [], **reference.describe()},
        {**vars(settings), "keep_grid": keep_grid, "dem_datum": control.dem.datum.label, **filtering_settings(control)},
        shift_figures(shift, before, after),
        {
            **shift_details(shift, control.dem, control.label),
            "before": before,
            "after": after,
            "fit": {
                name: getattr(fit, name) for name in ("fitted", "rejected", "rounds", "decorrelated", "vertical_only")
            },
            "after_on_open_ground": registration.after_on_open_ground,
            "misfit": registration.misfit,
            **filtering_details(control),
            "datum_note": registration.control.datum_note,
            **(registration.survey.details() if registration.survey else {}),
        },
    )
    if records.wanted:
        result.details.update(evidence(registration))
    return registration, records.write(result, lambda: registration_report(registration, result), job)
