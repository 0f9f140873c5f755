"""The one model of a source's error: its size, its wavelengths, its tails, and what it shares with other sources."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..correction.noise import Noise
from .bands import FIRST_LONG, first_resolved

# A source keeps this share of its weight in a band that it cannot show, so that it still serves where it is alone.
UNRESOLVED_WEIGHT = 1e-4
# Over all wavelengths, a source has at least this share of the weight that its own variance gives it.
_LEAST_VOTE = 0.1
# A variance that changes by a smaller share from level ground to a typical slope is taken as uniform.
_NEARLY_UNIFORM = 0.15


def usual_spectrum(levels: int) -> np.ndarray:
    """The share of the variance in each band, where nothing shows it: half as much in each longer one.

    >>> usual_spectrum(2).tolist()
    [0.5, 0.25, 0.25]
    """
    return 0.5 ** np.minimum(np.arange(levels + 1) + 1, levels)


def resolved_weights(blur: int, levels: int) -> np.ndarray:
    """1 for each band that cells of this size show. Of two sources that do not show a band, the finer leads."""
    return UNRESOLVED_WEIGHT ** np.clip(first_resolved(blur) - np.arange(levels + 1), 0, 2).astype(float)


@dataclass(frozen=True)
class ErrorModel:
    """Variances in m² on typical terrain. Averaging reduces the ``own`` one of each band, but not the ``shared`` one.

    ``weights`` are ``1/own``, or less for a source that repeats another or cannot show the band. They differ from
    those of other sources by band only if it ``is_banded``. The variances grow with the slope as ``by_slope`` does.
    Errors with heavy tails are large in patches: ``kurtosis`` is the variance of their local variance, and
    ``unevenness`` the share of a local disagreement that is such a patch and not chance.
    """

    own: tuple[float, ...]
    weights: tuple[float, ...]
    shared: float = 0.0
    is_banded: bool = False
    by_slope: tuple[float, float] | None = None
    kurtosis: float = 0.0
    unevenness: float = 0.0
    long_share: float = float(usual_spectrum(FIRST_LONG)[-1])

    @classmethod
    def of(cls, own: np.ndarray, weights: np.ndarray, shared: float, is_banded: bool) -> ErrorModel:
        """From arrays with a value for each band. Variances are in m²."""
        long_share = float(own[FIRST_LONG:].sum() / own.sum())
        return cls(tuple(own.tolist()), tuple(weights.tolist()), shared, is_banded, long_share=long_share)

    @classmethod
    def from_sigma(cls, sigma: float, blur: int, levels: int, shared: float = 0.0) -> ErrorModel:
        """For a source of which only an own sigma in metres and its cell size are known."""
        own = sigma**2 * usual_spectrum(levels)
        return cls.of(own, resolved_weights(blur, levels) / own, shared, is_banded=blur > 0)

    @property
    def variance(self) -> float:
        """The source's own variance over all bands, in m²."""
        return sum(self.own)

    @property
    def sigma(self) -> float:
        """Of its whole error, in metres."""
        return float(np.sqrt(self.variance + self.shared))

    @property
    def overall_weight(self) -> float:
        """Over all wavelengths."""
        return 1 / sum(min(1 / weight, own / _LEAST_VOTE) for weight, own in zip(self.weights, self.own))

    def following(self, noise: Noise | None) -> ErrorModel:
        """With variances that grow with the slope as this noise does, if it does."""
        if noise is None or noise.level > (1 - _NEARLY_UNIFORM) * noise.typical:
            return self
        return replace(self, by_slope=(noise.level / noise.typical, noise.steep / noise.typical))

    def scale(self, squared_tangent: Any) -> Any:
        """The local variance over the typical one; 1 where the slope is not known."""
        if self.by_slope is None:
            return 1.0
        level, steep = self.by_slope
        return np.nan_to_num(level + steep * squared_tangent, copy=False, nan=1.0)

    def in_one_band(self) -> ErrorModel:
        """The same error, not split by wavelength."""
        return replace(self, own=(self.variance,), weights=(self.overall_weight,))
