"""The names of the components, for callers that choose among them or report on them."""

from __future__ import annotations

from . import components
from .components import COMPONENTS
from .model import Model
from .places import EAST

OFFSET = components.Offset.step
SHIFT = components.Translation.step
ROTATION = components.Rotation.step
ZONES = components.ZoneShifts.step
VARYING_SHIFT = components.Warp.step
ZONE_OFFSETS = components.ZoneOffsets.step
TILT = components.Tilt.step
DOME = components.Dome.step
ELEVATION = components.HeightBias.step
COVARIATES = components.Covariates.step
UNDULATION = components.Jitter.step
STRIPES = components.Stripes.step
BROAD_KRIGING = components.BroadErrors.step
LOCAL_KRIGING = components.LocalErrors.step
RESOLUTION = components.Resolution.step
COVER = components.LearntCover.step
CONTROL = components.ControlErrors.step
# Named last in STEPS when trees and buildings are removed. It is no part of a model.
BARE_EARTH = "bare earth"

# The offset and the errors of the control are always fitted, and only bare earth learns a cover.
ALL = tuple(step for step in COMPONENTS if step not in (OFFSET, CONTROL, COVER))
HORIZONTAL = tuple(step for step in ALL if EAST in COMPONENTS[step].axes)
# A step that is not named where the model has the other.
_INCLUDED_IN = {OFFSET: SHIFT, TILT: DOME}


def automatic(resolution: bool = True) -> tuple[str, ...]:
    """The steps of Correct DEM. It has no covariates, so that its result can be applied to other tiles."""
    return tuple(step for step in ALL if step != COVARIATES and (resolution or step != RESOLUTION))


def named(model: Model) -> dict[str, Model]:
    """The model's steps as users are told them, each with its parts."""
    found: dict[str, Model] = {}
    for part in model.parts:
        name = _INCLUDED_IN[part.step] if model.has(_INCLUDED_IN.get(part.step, "")) else part.step
        found[name] = Model((*found[name].parts, part) if name in found else (part,))
    return found


def label(step: str) -> str:
    """The step's name for users."""
    return COMPONENTS[COVER if step == BARE_EARTH else step].label()
