"""What a correction found, in plain words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.correction import steps
from ...core.correction.bases import Places, Polynomial, Wave
from ...core.correction.model import EAST, NORTH, UP, Model, Part
from ...core.correction.samples import Area
from ...core.ground import GroundScale
from ...core.registration.shift import Shift
from ...core.statistics import Accuracy, rms
from ...core.text import tr
from ..accuracy.conclusion import conclusion, gain
from ..registration.findings import horizontal_move, vertical_move
from .corrected import CorrectedDem

# The step in metres over which a part's gradient is measured.
_NUDGE = 1.0


def summary(kept: Sequence[str], before: Accuracy, after: Accuracy) -> str:
    """The conclusion, the steps and the accuracy."""
    applied = tr("Applied: {steps}.", steps="; ".join(steps.label(step).lower() for step in kept))
    return " ".join([conclusion(before, after), applied, gain(before, after)])


def sizes(corrected: CorrectedDem, shift: Shift, area: Area) -> dict[str, str]:
    """For each step of the model, how large its correction is over the DEM."""
    model, scale = corrected.model, corrected.dem.scale
    places, axes = corrected.places_in(area), _axes(scale)
    found = {steps.OFFSET: vertical_move(shift), steps.SHIFT: f"{horizontal_move(shift)} {vertical_move(shift)}"}
    for step in set(model.steps) - set(found):
        parts = tuple(part for part in model.parts if part.step == step)
        if step == steps.ROTATION:
            found[step] = _rotation(parts[0], places, axes)
        elif step == steps.UNDULATION:
            found[step] = describe_waves(parts, scale)
        elif step in steps.HORIZONTAL:
            found[step] = _varying_shift(Model(parts), places)
        else:
            found[step] = _bias(parts[0], places, axes)
    return found


def describe_waves(parts: Sequence[Part], scale: GroundScale) -> str:
    return " ".join(_wave(part.basis, part, _axes(scale)) for part in parts if isinstance(part.basis, Wave))


def _axes(scale: GroundScale) -> np.ndarray:
    """Metres east and north per metre of x and of y."""
    return scale.matrix / np.hypot(*scale.matrix)


def _gradient(part: Part, axis: int, axes: np.ndarray) -> np.ndarray:
    """Of the part along one axis, per metre east and north, at the middle of the control."""
    x, y = part.basis.frame.middle if isinstance(part.basis, Polynomial) else (0.0, 0.0)
    middle = Places(np.array([x]), np.array([y]))
    nudged = Places(middle.x + _NUDGE, middle.y), Places(middle.x, middle.y + _NUDGE)
    per_axis = np.ravel([part.along(axis, at) - part.along(axis, middle) for at in nudged]) / _NUDGE
    return np.linalg.solve(axes.T, per_axis)


def _rotation(part: Part, places: Places, axes: np.ndarray) -> str:
    east, north = (_gradient(part, axis, axes) for axis in (EAST, NORTH))
    angle, stretch = np.degrees(north[0] - east[1]) / 2, (east[0] + north[1]) / 2
    turn = tr(
        "Rotated {angle:.3f}° {sense} and scaled by {stretch:+.3%}.",
        angle=abs(angle),
        sense=tr("anticlockwise") if angle > 0 else tr("clockwise"),
        stretch=stretch,
    )
    return f"{turn} {_varying_shift(Model((part,)), places)}"


def _varying_shift(model: Model, places: Places) -> str:
    east, north = (model.along(axis, places) for axis in (EAST, NORTH))
    length = np.hypot(east - east.mean(), north - north.mean())
    return tr(
        "The shift differs from its mean by {typical:.1f} m (RMS), and by up to {most:.1f} m.",
        typical=rms(length),
        most=length.max(),
    )


def _azimuth(east: float, north: float) -> float:
    return float(np.degrees(np.arctan2(east, north)) % 360)


def _wave(wave: Wave, part: Part, axes: np.ndarray) -> str:
    return tr(
        "A wave of ±{amplitude:.2f} m, {wavelength:,.0f} m long, running towards azimuth {azimuth:.0f}°.",
        amplitude=np.hypot(*part.coefficients[0]),
        wavelength=wave.wavelength,
        azimuth=_azimuth(*np.linalg.solve(axes.T, wave.wavenumber)) % 180,
    )


def _bias(part: Part, places: Places, axes: np.ndarray) -> str:
    error = -part.along(UP, places)
    spread = tr(
        "The error spans {span:.2f} m over the DEM ({typical:.2f} m RMS).", span=np.ptp(error), typical=np.std(error)
    )
    if part.step == steps.TILT:
        rise = -_gradient(part, UP, axes)
        tilt = tr(
            "The DEM rose {rate:.2f} m per km towards azimuth {azimuth:.0f}°.",
            rate=1000 * np.hypot(*rise),
            azimuth=_azimuth(*rise),
        )
        return f"{tilt} {spread}"
    known = np.isfinite(places.height)
    if part.step == steps.ELEVATION and known.any() and np.ptp(places.height[known]):
        rate = 100 * np.polyfit(places.height[known], error[known], 1)[0]
        return tr("The error changed by {rate:+.2f} m per 100 m of height.", rate=rate) + " " + spread
    return spread
