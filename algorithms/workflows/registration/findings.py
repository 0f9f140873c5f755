"""What a registration did and what it could not do, in words for the log and the report."""

from __future__ import annotations

import math

from ...core.registration import misfit
from ...core.registration.shift import horizontal_move, vertical_move
from ...core.text import tr
from ..accuracy.conclusion import conclusion, gain
from ..runtime.job import Job
from .find import Registration

# The NMAD may grow by this factor and these metres by chance, since the figures after correction are held out.
_WORSE_FACTOR = 1.05
_WORSE_METRES = 0.01


def summary(registration: Registration) -> str:
    """The conclusion, the shift and the accuracy."""
    before, after = registration.before, registration.after
    shift = registration.shift
    vertical_only = registration.fit.vertical_only
    moved = [vertical_move(shift), vertical_only] if vertical_only else [horizontal_move(shift), vertical_move(shift)]
    accuracy = gain(before, after, registration.survey)
    sentences = [conclusion(before, after), *moved, accuracy, _open_ground_note(registration)]
    return " ".join(filter(None, sentences))


def _open_ground_note(registration: Registration) -> str:
    ground = registration.fit.ground
    open_points = registration.after_on_open_ground
    if ground is None or open_points is None:
        return ""
    if ground.trees_in_reference:
        finding = tr("In many places the reference lies well above the DEM, as it would over trees or lost ice.")
    else:
        finding = tr("In many places the DEM lies well above the reference, as it would over trees or buildings.")
    use = tr(
        "The DEM was therefore fitted to the open ground only ({share:.0%} of the points), where its RMSE is "
        "{rmse:.2f} m.",
        share=registration.open_share,
        rmse=open_points.rmse,
    )
    return f"{finding} {use}"


def is_worse(registration: Registration) -> bool:
    """Judged on the open ground if there is forest, whose scatter a wrong shift may well lower."""
    before = registration.on_open_ground(registration.dh_before) or registration.before
    after = registration.after_on_open_ground or registration.after
    return fits_worse(before.nmad, after.nmad)


def fits_worse(before: float, after: float) -> bool:
    """Whether an error in metres has grown by more than chance."""
    return after > _WORSE_FACTOR * before + _WORSE_METRES


def warn_of_limits(registration: Registration, job: Job) -> None:
    """For the algorithms that apply one shift and no more."""
    fit = registration.fit
    if fit.vertical_only and math.isnan(fit.shift.sigma_x):
        job.warn(tr("Only the height was corrected. {reason}", reason=fit.vertical_only))
    if registration.misfit is not None:
        job.warn(
            tr(
                'One shift does not fit the whole DEM: a pattern of {rms:.2f} m RMS is left. {cause} Use "Correct DEM" '
                "(correctdem), which corrects such errors. If the ground itself has changed, as on a glacier, "
                'leave it out under "Unstable ground to leave out" (EXCLUDE).',
                rms=registration.misfit.rms,
                cause=describe_cause(registration.misfit.cause),
            )
        )
    elif is_worse(registration):
        job.warn(tr("The shift makes the fit worse at check points. Do not rely on it; check the reference."))


def describe_cause(cause: str) -> str:
    return {
        misfit.TILT: tr("The DEM is probably tilted."),
        misfit.ROTATION: tr("The DEM is probably rotated, or has a scale error."),
        misfit.ELEVATION: tr("The error grows with elevation, as it does with snow or a wrong height scale."),
        misfit.DOME: tr("The DEM is probably bent into a dome or a bowl."),
        misfit.PARTS: tr("Its parts need different shifts, as the scenes of a mosaic do."),
        misfit.WAVES: tr("The errors form waves or patches, such as a satellite's jitter leaves."),
    }[cause]
