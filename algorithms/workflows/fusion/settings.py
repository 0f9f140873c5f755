"""What the user may choose of a fusion, and where its outputs go."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...io.system.files import PathLike
from ..runtime.job import Records
from .frame import GridChoice

NO_BIAS = "none"
CONSTANT = "constant"
AUTOMATIC = "automatic"
# Which kind of model is used where both have data. The last also brings the surface models to bare earth.
TERRAIN = "terrain"
SURFACE = "surface"
BARE_EARTH = "bare earth"


@dataclass(frozen=True)
class FusionSettings:
    """``tolerance`` is in sigmas, ``feather`` in cells (None to suit the cell sizes), ``reference_sigma`` in metres."""

    by_priority: bool = False
    register: bool = True
    bias: str = AUTOMATIC
    tolerance: float = 2.58
    feather: int | None = None
    reference_sigma: float = 0.3
    grid: GridChoice = field(default_factory=GridChoice)
    surface: str = TERRAIN


@dataclass(frozen=True)
class Destinations:
    heights: PathLike
    sigma: PathLike | None = None
    sources: PathLike | None = None
    conflicts: PathLike | None = None
    records: Records = field(default_factory=Records)
