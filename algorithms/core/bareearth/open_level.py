"""How far a DSM lies from the reference on open ground. That offset belongs to the datum or the DSM, not to trees.

The estimator finds open ground as the lowest peak of the differences. Where low plants join that peak to the trees, it
is fitted again among the most open points. A closed forest shows no peak, but its differences end sharply.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..correction import steps
from ..correction.estimate import Choice, Estimate
from ..correction.places import UP
from ..correction.starts import HIDING_NOISE
from ..open_ground import LEAST_COVER
from .evidence import GroundEvidence

_TRENDS = Choice((steps.TILT, steps.DOME))
# The most open points are also those where the DSM's noise is low, so their peak must be this much sharper.
_SHARPER = 0.8
# The floor of the differences is this quantile, which leaves room for blunders and for the noise of the ground.
_FLOOR = 0.02
# Their lower end is measured at the first quantile, in units of the distance from the median to the second.
_END = 0.005
_BODY = 0.16
# The errors of a DEM reach at least as far as normal ones. A sharp end falls this short, or this over √points.
_SHORTFALL = 0.25
_CHANCE = 15.0
# A floor is where open ground is expected if it lies this near, as a share of its distance to the median.
_NEAR_SHARE = 0.25
# Grass and mixed cells lift a peak by up to so many times its width, and so many metres. Such an offset is none.
_LIFT_SCATTERS = 1.5
_TALLEST_GRASS = 1.5


@dataclass(frozen=True)
class OpenLevel:
    """``DSM − reference`` on open ground and its scatter, in metres; and whether other points stand above it.

    ``trend`` is a tilt or dome of the DSM at each point, about its mean, and ``of_control`` the error of its pass.
    """

    offset: float
    scatter: float
    raised: bool
    trend: np.ndarray
    of_control: np.ndarray

    @classmethod
    def of(cls, estimate: Estimate, evidence: GroundEvidence) -> OpenLevel:
        """From the estimator's fit to the ground points."""
        places = evidence.places
        offset = -estimate.shift.dz
        zeros = np.zeros(len(evidence.samples))
        trend = zeros - estimate.model.along(UP, places) - offset
        of_control = zeros - estimate.of_control.along(UP, places)
        return cls(offset, estimate.noise.sigma, estimate.covered >= LEAST_COVER, trend, of_control)

    def at(self, offset: float) -> OpenLevel:
        """Under cover at this offset, which the points cannot tell from a trend of the cover itself."""
        return replace(self, offset=offset, raised=True, trend=np.zeros_like(self.trend))


def level_of_all(evidence: GroundEvidence) -> OpenLevel:
    """The lowest peak if something stands above it, and else the middle of all the differences."""
    return OpenLevel.of(evidence.estimate(_TRENDS), evidence)


def level_under_cover(
    evidence: GroundEvidence, overall: OpenLevel, most_open: np.ndarray, expected: float
) -> OpenLevel:
    """From the `level_of_all` and the ``most_open`` points. ``expected`` is the offset in metres of a flawless DSM."""
    level = replace(OpenLevel.of(evidence.estimate(_TRENDS, most_open), evidence), raised=True)
    if overall.raised and (overall.offset < level.offset or level.scatter > _SHARPER * overall.scatter):
        level = overall
    most_lifted = min(_LIFT_SCATTERS * level.scatter, _TALLEST_GRASS)
    if not overall.raised and overall.scatter > HIDING_NOISE and has_floor(evidence, overall, expected):
        level, most_lifted = level.at(float(np.quantile(evidence.samples.dh, _FLOOR))), level.scatter
    is_expected = -level.scatter / 2 < level.offset - expected < most_lifted
    return replace(level, offset=expected) if is_expected else level


def has_floor(evidence: GroundEvidence, overall: OpenLevel, expected: float) -> bool:
    """Whether differences without a peak of open ground end sharply, or just where that ground is ``expected``."""
    end, body, middle = np.quantile(evidence.samples.dh - overall.trend, [_END, _BODY, 0.5])
    shortfall = max(_SHORTFALL, _CHANCE / np.sqrt(len(evidence.samples)))
    floor = float(np.quantile(evidence.samples.dh, _FLOOR))
    is_sharp = middle - end < (ndtri(_END) / ndtri(_BODY) - shortfall) * (middle - body)
    is_expected = middle - expected > HIDING_NOISE and abs(floor - expected) < _NEAR_SHARE * (middle - expected)
    return bool(is_sharp or is_expected)
