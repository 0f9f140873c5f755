"""Correct height bias: fit the bias, say what is doubtful, write the corrected DEM, and record the evidence."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.correction import steps
from ...core.correction.places import UP
from ...core.correction.samples import Coverage, thin
from ...core.correction.validation import PASSES, TRACKS
from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.statistics import BLUNDER_SIGMAS, Accuracy, inliers
from ...core.text import tr
from ...io.geodesy.datums import ELLIPSOID
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import heights_like, values_on
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ...io.vectors.shapes import Outlines, Shapes, outlines_on
from ..control.marks import fit_survey
from ..control.reference import Reference, load_control
from ..registration import Settings, Shift, find_shift
from ..runtime.blocks import write_blocks
from ..runtime.job import Job, Records
from .area import area_of, window_around
from .bias_models import MODELS, BiasSettings
from .bias_report import bias_report, summary
from .bias_zones import ZonedBias, ZonedDem, ZoneFit, fit_zones
from .find import LEAST_POINTS
from .leftovers import one_sided, vertical_warnings

# Control that encloses a smaller share of the output leaves most of it to extrapolation.
_LEAST_ENCLOSED = 0.4
# A shift that is still in the data is looked for at so many points. It is named if it is so many sigmas, and would
# lower the NMAD by this share and these metres.
_SHIFT_POINTS = 5000
_SHIFT_SIGMAS = 4
_SHIFT_GAIN = 0.03
_SHIFT_GAIN_METRES = 0.02
# Outliers are measured by an NMAD of at least so many metres. They swamp an RMSE that they raise by this factor.
_LEAST_NMAD = 0.2
_SWAMPED = 2.0


def correct_bias(
    dem: Raster,
    reference: Reference,
    settings: BiasSettings,
    output: PathLike,
    job: Job,
    *,
    correction_output: PathLike | None = None,
    clip: Shapes | None = None,
    records: Records | None = None,
) -> Result:
    """Write ``DEM + correction``. The fit uses all points on the DEM, and ``clip`` is cut out last."""
    _check_settings(settings, job)
    strip = outlines_on(clip, dem.grid) if clip is not None else None
    window = dem.grid.window if strip is None else window_around(dem, strip, range(len(strip)))
    if window.empty:
        raise AltiDemError(tr("CLIP does not overlap {name}. Check its CRS and its selection.", name=dem.name))
    control = load_control(dem, reference, job.part(0, 0.15), least=LEAST_POINTS)
    correction, marks = fit_survey(
        control, lambda used, part: fit_zones(used, settings, part), LEAST_POINTS, job.part(0.15, 0.6)
    )
    correction = replace(correction, survey=marks)
    del control  # of millions of points, the correction keeps a sample
    dem = correction.control.dem
    coverage = _check_coverage(correction, strip, job.part(0.6, 0.6))
    shift = _check_shift(correction, job.part(0.6, 0.65))
    job.info(summary(correction))
    _check_outliers(correction, job)
    for zone in correction.zones:
        for warning in vertical_warnings(zone.found) if len(zone.members) else ():
            job.warn(warning)

    grid = dem.grid.cut(window)
    outputs = [
        heights_like(output, correction.control.dem_to_correct, grid),
        values_on(correction_output, grid) if correction_output else None,
    ]
    task = partial(_corrected, correction.blend, window, strip)
    write_blocks(task, outputs, job.part(0.65, 0.97), like=dem, needs_data=clip.name if clip else dem.name)

    before, after = correction.before, correction.after
    result = Result(
        "correctbias",
        {
            "dem": dem.path,
            **reference.describe(),
            "covariates": [raster.path for raster in settings.covariates],
            "zones": settings.zones.name if settings.zones else None,
            "clip": clip.name if clip else None,
        },
        {key: value for key, value in vars(settings).items() if key not in ("covariates", "zones")},
        {
            "RMSE_BEFORE": before.rmse,
            "RMSE_AFTER": after.rmse,
            "NMAD_BEFORE": before.nmad,
            "NMAD_AFTER": after.nmad,
            "COUNT": after.count,
            "CHOSEN_MODEL": ", ".join(correction.models),
        },
        {
            "before": before,
            "after": after,
            "zones": [_zone_details(zone) for zone in correction.zones],
            "coverage": coverage,
            "remaining_shift": shift and {"dx": shift.dx, "dy": shift.dy},
            "datum_note": correction.control.datum_note,
            **(marks.details() if marks else {}),
        },
    )
    return (records or Records()).write(result, lambda: bias_report(correction, coverage), job)


def _check_settings(settings: BiasSettings, job: Job) -> None:
    if settings.model not in MODELS:
        raise AltiDemError(tr("MODEL must be one of {models}.", models=", ".join(MODELS)))
    if settings.covariates and steps.COVARIATES not in MODELS[settings.model].applied:
        job.warn(tr("COVARIATES are used only by the terrain and kriging models, and are ignored."))


def _corrected(blend: ZonedDem, cut: Window, strip: Outlines | None, block: Window) -> tuple[np.ndarray, ...]:
    """The corrected heights, and the correction that was added."""
    window = Window(block.column + cut.column, block.row + cut.row, block.width, block.height)
    inside = np.ones(window.shape, bool) if strip is None else strip.label_cells(window) >= 0
    if not inside.any():
        return (np.full(window.shape, np.nan, np.float32),) * 2
    heights = np.where(inside, blend.read(window), np.float32("nan"))
    return heights, heights - blend.dem.read(window)


def _check_coverage(correction: ZonedBias, strip: Outlines | None, job: Job) -> Coverage:
    control = correction.control
    area = correction.zones[-1].found.area if strip is None else area_of(control.dem, job, strip, range(len(strip)))
    coverage = Coverage.of(*control.dem.scale.along_axes(control.column, control.row), area)
    if coverage.one_sided:
        job.warn(one_sided(coverage))
    elif coverage.enclosed < _LEAST_ENCLOSED:
        job.warn(
            tr(
                "The control covers only {share:.0%} of the output. The correction elsewhere is extrapolated and "
                "unchecked. Add tracks, or fit on a wider DEM and cut it afterwards.",
                share=coverage.enclosed,
            )
        )
    return coverage


def _check_outliers(correction: ZonedBias, job: Job) -> None:
    dh = correction.held_out[np.isfinite(correction.held_out)]
    after = Accuracy.of(dh)
    ordinary = inliers(dh, BLUNDER_SIGMAS, floor=_LEAST_NMAD)
    rmse = Accuracy.of(dh[ordinary]).rmse
    if after.rmse > _SWAMPED * rmse:
        job.warn(
            tr(
                "Outliers dominate the RMSE: it is {all:.2f} m at all points, but {rmse:.2f} m without the {count:,} "
                "worst of {total:,}. They may be clouds, trees or wrong points. Judge the correction by the NMAD "
                "({nmad:.2f} m), and filter the points or exclude that ground.",
                all=after.rmse,
                rmse=rmse,
                count=int((~ordinary).sum()),
                total=len(dh),
                nmad=after.nmad,
            )
        )


def _check_shift(correction: ZonedBias, job: Job) -> Shift | None:
    """The horizontal shift that is still in the data, if it is beyond doubt and matters to the heights.

    The bias is taken out first, but for its terms in slope and aspect, which would hide the shift.
    """
    control = correction.control
    bias = np.zeros(len(correction.control))
    chosen = np.zeros(len(control), bool)
    chosen[thin(len(control), _SHIFT_POINTS)] = True
    for zone in correction.zones:
        members = zone.members[chosen[zone.members]]
        places = zone.found.checks.places.take(np.searchsorted(zone.used, members))
        heights = control.dh[members] + control.points.z[members]
        bias[members] = -zone.found.model.along(UP, replace(places, height=heights))
    points = control.points.take(chosen)
    reference = Reference(replace(points, z=points.z + bias[chosen]), dem_datum=ELLIPSOID, datum=ELLIPSOID)
    try:
        found = find_shift(control.dem, reference, Settings(decorrelate=False), job.silenced())
    except AltiDemError:  # flat ground or few points: no shift can be seen
        return None
    shift = found.shift
    certain = np.hypot(shift.dx / shift.sigma_x, shift.dy / shift.sigma_y) > _SHIFT_SIGMAS
    if not (certain and found.after.nmad < (1 - _SHIFT_GAIN) * found.before.nmad - _SHIFT_GAIN_METRES):
        return None
    job.warn(
        tr(
            "A horizontal shift is still in the data (DX {dx:+.1f} m, DY {dy:+.1f} m), and a vertical correction "
            'cannot remove it. Use "Correct DEM" (correctdem), or co-register the DEM first (aligndem).',
            dx=shift.dx,
            dy=shift.dy,
        )
    )
    return shift


def _zone_details(zone: ZoneFit) -> dict[str, Any]:
    found = zone.found
    return {
        "name": zone.name,
        "model": zone.model,
        "points": len(zone.used),
        "blunders": int((~found.is_ground).sum()),
        "held_out": "tracks" if found.checks.holdout.kind in (PASSES, TRACKS) else "blocks",
        "constant": -found.shift.dz,
        "steps": found.sizes(),
    }
