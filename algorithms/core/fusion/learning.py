"""The error models of two or three DEMs that overlap.

Their differences give the size, the spectrum and the tails of their errors together. Whose errors those are is told by
reference points, else by triple collocation, else by what was given or assumed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..correction.noise import Noise
from ..statistics import LEAST_SCALE, TINY
from .bands import first_resolved
from .error_model import ErrorModel, resolved_weights, usual_spectrum
from .overlap import AtPoints, Overlap, band_covariances
from .witnesses import LEAST_POINTS, Witnesses, best_shares

# Where a sigma came from.
GIVEN = "given"
RASTER = "raster"
LEARNT = "learnt"
COLLOCATED = "collocated"
ASSUMED = "assumed"

# No band has less of the variance, and no DEM less of the weight in a band that it shows. Chance could make them zero.
_LEAST_BAND = 0.001
_LEAST_SHARE = 0.005
# The variance of white noise in the first bands. Each further one has a quarter of the one before.
_WHITE_SPECTRUM = (0.75, 0.19)
# A coarser DEM is the more accurate if it has under this share of the variance.
_MORE_ACCURATE = 0.9
# Weights by band must lower the variance by this share to be worth their time.
_WORTH_BANDS = 0.03
# A collocated variance that is this many standard errors below zero shows that two DEMs share an error. It must also
# be this share of the variance of their difference.
_NEGATIVE = 4.0
_NOTABLY_NEGATIVE = 0.05
# They are then taken to share half of what the third is blamed for, but at most this many times that variance.
_MOST_SHARED = 6.0
# If the third is blamed for over this many times that variance, the two are either much better or related.
_SUSPICIOUS = 4.0
# Two DEMs are one vote if their difference has less than this share of the variance that their errors would give it.
_RELATED = 0.5
# Normal errors may seem to have this kurtosis by chance. No local variance is taken as wholly known.
_CHANCE_KURTOSIS = 0.1
_MOST_UNEVENNESS = 0.8
# Cubic interpolation between cells is wrong by about this share of the variance of its bulge.
_OF_BULGE = 0.5


@dataclass(frozen=True)
class Member:
    """What is known of a DEM beforehand. ``noise`` is that at its reference points; for the rest, see `Role`."""

    model: ErrorModel
    basis: str
    blur: int
    is_comparable: bool
    noise: Noise | None = None

    @property
    def is_stated(self) -> bool:
        """Whether the user gave its sigma, as a number or as a raster."""
        return self.basis in (GIVEN, RASTER)


@dataclass(frozen=True)
class LearntErrors:
    """``related`` are the pairs of members that share their errors. Of a ``suspected`` pair, that cannot be known."""

    members: list[Member]
    related: list[tuple[int, int]]
    suspected: tuple[int, int] | None = None


@dataclass(frozen=True)
class _Split:
    """Each DEM's best ``shares`` and ``own`` variances, shaped (bands, DEMs), and the variance ``shared`` by all."""

    shares: np.ndarray
    own: np.ndarray
    shared: np.ndarray
    basis: str = ""
    suspected: tuple[int, int] | None = None

    @property
    def of_mean(self) -> np.ndarray:
        """The variance of the weighted mean in each band, but for what is shared."""
        return np.sum(self.shares**2 * self.own, axis=1)


def learn_errors(members: Sequence[Member], overlap: Overlap, witnesses: Witnesses | None) -> LearntErrors:
    """The members come finest first."""
    pairs = list(combinations(range(len(members)), 2))
    copies = [pair for pair in pairs if overlap.apart(*pair).sum() < LEAST_SCALE**2]
    split = _by_sigmas(members, overlap)
    if len(members) == 3 and not copies:
        split = _by_collocation(members, overlap)
    if witnesses is not None and len(copies) < len(pairs):
        split = _by_witnesses(members, overlap, witnesses, split)

    flat = _normalised(1 / np.sum(split.of_mean[:, None] / split.shares, axis=0))
    lost = np.einsum("i,kij,j->", flat, _about(overlap.covariances, split.shares), flat)
    is_banded = len({member.blur for member in members}) > 1 or lost > _WORTH_BANDS * split.of_mean.sum()
    weights = (split.shares if is_banded else flat) / split.of_mean[:, None]

    learnt = []
    for index, member in enumerate(members):
        own = split.own[:, index]
        shared = float(split.shared[index])
        model = ErrorModel.of(own, weights[:, index], shared, is_banded)
        if member.is_stated:
            factor = member.model.variance / model.variance
            model = ErrorModel.of(own * factor, weights[:, index] / factor, 0.0, is_banded)
        else:
            model = model.following(member.noise or _noise_of(overlap, index))
        basis = member.basis if member.is_stated else split.basis or member.basis
        learnt.append(replace(member, model=model, basis=basis))
    models = [member.model for member in learnt]
    learnt = [replace(member, model=_with_tails(models, overlap, index)) for index, member in enumerate(learnt)]

    related = [pair for pair in pairs if overlap.apart(*pair).sum() < _RELATED * split.own[:, pair].sum()]
    return LearntErrors(learnt, related if split.basis else copies, split.suspected)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)


def _resolved(members: Sequence[Member], levels: int) -> np.ndarray:
    """Shaped (bands, DEMs), and 1 for the finest DEM of each band."""
    weights = np.column_stack([resolved_weights(member.blur, levels) for member in members])
    return weights / weights.max(axis=1, keepdims=True)


def _by_sigmas(members: Sequence[Member], overlap: Overlap) -> _Split:
    """All errors are taken to have the spectrum of their differences."""
    power = np.trace(overlap.covariances, axis1=1, axis2=2)
    levels = len(power) - 1
    spectrum = np.maximum(power / power.sum(), _LEAST_BAND) if power.sum() > LEAST_SCALE**2 else usual_spectrum(levels)
    variances = np.array([member.model.variance for member in members])
    own = np.outer(_normalised(spectrum), variances)
    shares = _normalised(_resolved(members, levels) / own)

    # The finest DEM's detail is all kept, unless it is the less accurate and the detail is no more than its noise.
    white = _WHITE_SPECTRUM[1] / 4.0 ** (np.arange(levels + 1) - 1.0)
    white[0] = _WHITE_SPECTRUM[0]
    for index in np.flatnonzero(variances < _MORE_ACCURATE * variances[0]):
        is_noise = np.minimum(variances[0] * white / np.maximum(overlap.apart(0, index), TINY), 1) ** 2
        most = variances[0] / (variances[0] + variances[index])
        share = np.minimum(is_noise, most)
        shares[:, index] = np.maximum(shares[:, index], shares[:, 0] * share / (1 - share))
    return _Split(_normalised(shares), own, np.array([member.model.shared for member in members]))


def _by_collocation(members: Sequence[Member], overlap: Overlap) -> _Split:
    own, error = np.array([overlap.collocated(index) for index in range(3)]).transpose(1, 2, 0)
    first, second = min(combinations(range(3), 2), key=lambda pair: overlap.apart(*pair).sum())
    pair = [first, second]
    third = 3 - first - second
    apart = overlap.apart(first, second)

    # In a band that only some of them show, their differences are terrain. Its errors are taken to be like the next.
    known = first_resolved(members[-1].blur) if members[-1].blur > members[0].blur else 0
    resolved = _resolved(members, len(own) - 1)
    own[:known] = own[known] * resolved[:known]
    error[:known] = error[known] * resolved[:known]
    apart[:known] = 0

    is_negative = own[:, pair] < -np.maximum(_NEGATIVE * error[:, pair], _NOTABLY_NEGATIVE * apart[:, None])
    is_related = bool(is_negative[known:].any())
    is_suspected = not is_related and own[known:, third].sum() > _SUSPICIOUS * apart.sum()

    # No variance is taken as smaller than its standard error, so that no DEM takes all the weight by chance.
    own = np.maximum(np.maximum(own, error), LEAST_SCALE**2 * _LEAST_BAND)
    common = np.minimum(own[:, third] / 2, _MOST_SHARED * apart) * is_related
    own[:, third] -= common
    weights = resolved**2 / own
    weights[:, pair] /= 1 + common[:, None] * weights[:, pair].sum(axis=1, keepdims=True)
    shares = _normalised(weights)
    if is_related:
        # They count as two DEMs that nothing tells apart, which may also share an error.
        return replace(_with_shares(overlap, shares), basis=ASSUMED, shared=np.full(3, 2 * common.sum()))
    return _Split(shares, own, np.zeros(3), COLLOCATED, (first, second) if is_suspected else None)


def _by_witnesses(members: Sequence[Member], overlap: Overlap, witnesses: Witnesses, expected: _Split) -> _Split:
    found = overlap.at_points
    can_judge = np.isfinite(witnesses.optimism[:, found.points]).all(axis=0)
    if can_judge.sum() < LEAST_POINTS:
        return expected
    found = AtPoints(*(values[..., can_judge] for values in vars(found).values()))
    shares, bands, variance = best_shares(found, witnesses, expected.shares)
    shares = _normalised(np.maximum(shares, np.minimum(expected.shares, _LEAST_SHARE)))
    split = _with_shares(overlap, shares)

    # Interpolation averages noise, so what the mean owes to the DEMs' own errors is taken at the points too.
    own = _own_variances(band_covariances(bands), shares)
    explained = np.sum(shares**2 * own) + witnesses.sigma**2 + _OF_BULGE * np.mean(found.bulge**2)
    return replace(split, shared=np.full(len(members), max(variance - explained, 0.0)), basis=LEARNT)


def _with_shares(overlap: Overlap, shares: np.ndarray) -> _Split:
    return _Split(shares, _own_variances(overlap.covariances, shares), np.zeros(shares.shape[1]))


def _about(covariances: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The covariances of the DEMs' deviations from their weighted mean."""
    centring = np.eye(shares.shape[1]) - shares[:, None, :]
    return centring @ covariances @ centring.transpose(0, 2, 1)


def _own_variances(covariances: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Under the best shares w, a DEM of the variance v deviates from the mean by the variance ``v·(1 − w)``."""
    deviations = np.diagonal(_about(covariances, shares), axis1=1, axis2=2)
    own = np.maximum(deviations / np.maximum(1 - shares, TINY), LEAST_SCALE**2 * _LEAST_BAND)
    # A DEM that takes a band alone has still an error in it.
    return np.maximum(own, _LEAST_SHARE * own.max(axis=1, keepdims=True))


def _noise_of(overlap: Overlap, index: int) -> Noise | None:
    known = np.isfinite(overlap.squared_tangent)
    return (
        Noise.learnt(overlap.deviations[index, known], np.sqrt(overlap.squared_tangent[known])) if known.any() else None
    )


def _with_tails(models: Sequence[ErrorModel], overlap: Overlap, index: int) -> ErrorModel:
    """If the local variance is s times the typical one, the fourth moment of the errors is ``3·(1 + var(s))``."""
    model = models[index]
    in_deviation = np.eye(len(models))[index] - 1 / len(models)
    variances = [each.variance * each.scale(overlap.squared_tangent) for each in models]
    scale = sum(factor**2 * variance for factor, variance in zip(in_deviation, variances))
    scale = scale / np.mean(scale)
    squares = overlap.deviations[index] ** 2 / scale
    power = overlap.local_power[index] / scale
    if squares.mean() < LEAST_SCALE**2:
        return model
    kurtosis = max(float(np.mean(squares**2) / squares.mean() ** 2) / 3 - 1 - _CHANCE_KURTOSIS, 0.0)
    unevenness = min(kurtosis / max(float(np.var(power / power.mean())), TINY), _MOST_UNEVENNESS)
    return replace(model, kurtosis=kurtosis, unevenness=unevenness)
