"""The kinds of error that the estimator knows. To add one, write its file and put it in this list."""

from .base import Component
from .control import ControlErrors
from .covariates import Covariates
from .cover import LearntCover
from .height import HeightBias
from .jitter import Jitter
from .resolution import Resolution
from .rotation import Rotation
from .shift import Offset, Translation
from .smooth import BroadErrors, LocalErrors
from .stripes import Stripes
from .trend import Dome, Tilt
from .warp import Warp
from .zones import ZoneOffsets, ZoneShifts

# In the order of STEPS and of the report.
COMPONENTS: dict[str, Component] = {
    component.step: component
    for component in (
        Offset(),
        Translation(),
        Rotation(),
        ZoneShifts(),
        Warp(),
        ZoneOffsets(),
        Tilt(),
        Dome(),
        HeightBias(),
        Covariates(),
        Jitter(),
        Stripes(),
        BroadErrors(),
        LocalErrors(),
        Resolution(),
        LearntCover(),
        ControlErrors(),
    )
}
