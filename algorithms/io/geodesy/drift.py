"""How far the ground has moved against a national frame, beyond what the frame's tie to ITRF follows.

The plates' outlines are rough and the ground deforms near their edges. So this gives a size to tell the user, and is
never applied as a correction.
"""

from __future__ import annotations

import math

import numpy as np

from ...core.earth import SEMI_MAJOR_AXIS
from ...core.helmert import Displacement, Helmert, HelmertParameters
from .frames import AreaOfUse, Frame

_MILLIARCSECOND = math.radians(1 / 3_600_000)
# Rotations about X, Y and Z in milliarcseconds a year. Source: the ITRF2014 plate motion model (Altamimi et al. 2017).
_ANTARCTIC = (-0.248, -0.324, 0.675)
_ARABIAN = (1.154, -0.136, 1.444)
_AUSTRALIAN = (1.510, 1.182, 1.215)
_EURASIAN = (-0.085, -0.531, 0.770)
_INDIAN = (1.154, -0.005, 1.454)
_NORTH_AMERICAN = (0.024, -0.694, -0.063)
_NUBIAN = (0.099, -0.614, 0.733)
_PACIFIC = (-0.409, 1.047, -2.169)
_SOUTH_AMERICAN = (-0.270, -0.301, -0.140)
# The first area that holds a place names its plate. All other land is taken as Eurasian.
_PLATES = (
    (AreaOfUse(-180, -90, 180, -60), _ANTARCTIC),
    (AreaOfUse(-124.5, 36, -121.3, 39), _PACIFIC),  # California along the San Andreas fault, in three steps
    (AreaOfUse(-122, 34.5, -119, 36), _PACIFIC),
    (AreaOfUse(-121, 32.4, -116, 34.5), _PACIFIC),
    (AreaOfUse(150, 0, -120, 30), _PACIFIC),
    (AreaOfUse(-180, -50, -120, 0), _PACIFIC),
    (AreaOfUse(110, -60, 180, -8), _AUSTRALIAN),
    (AreaOfUse(-170, 12, -35, 90), _NORTH_AMERICAN),
    (AreaOfUse(-95, -60, -30, 12), _SOUTH_AMERICAN),
    (AreaOfUse(68, 5, 93, 28), _INDIAN),
    (AreaOfUse(38, 15, 60, 33), _ARABIAN),
    (AreaOfUse(-26, -36, 58, 34), _NUBIAN),
)


def unmodelled_drift(frame: Frame, longitude: float, latitude: float, epoch: float) -> float:
    """Metres between the place of the ground at ``epoch``, converted to the frame, and its official coordinates."""
    if frame.fixed_at is None:
        return 0.0
    rotation = next((rotation for area, rotation in _PLATES if area.holds(longitude, latitude)), _EURASIAN)
    rates = HelmertParameters(0, 0, 0, *(_MILLIARCSECOND * rate for rate in rotation))
    place = np.array([longitude]), np.array([latitude])
    ground = _metres(Helmert(HelmertParameters(), rates, frame.fixed_at).displacement(*place, epoch), latitude)
    now, then = (_metres(frame.displacement(*place, year), latitude) for year in (epoch, frame.fixed_at))
    return float(np.hypot(*(ground + now - then)))


def _metres(displacement: Displacement, latitude: float) -> np.ndarray:
    east = displacement.longitude[0] * math.cos(math.radians(latitude))
    return SEMI_MAJOR_AXIS * np.radians([east, displacement.latitude[0]])
