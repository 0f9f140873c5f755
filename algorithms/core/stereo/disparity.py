"""Dense disparities of a rectified pair: guided matching, least-squares refinement, and tests of the matches."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..progress import checkpoint
from . import sgm
from .filters import (
    along_rows,
    blur,
    blur_known,
    bridged,
    contrast,
    enlarged,
    filled,
    median_of_neighbours,
    patches,
    spread,
    without_specks,
)

# The correlation that a match needs among matched neighbours, and what it needs on top of that among none.
_LEAST_CORRELATION = 0.03
_RAGGED_CORRELATION = 1.0
# Above what a wide window of pure noise reaches, where each pixel has taken its best of many offsets.
_CHANCE_CORRELATION = 0.5
# Pixels. Only coarse matches that are this precise fill holes.
_SURE_SIGMA = 0.45
# Pixels. Smaller patches of like disparity arise by chance.
_SMALLEST_PATCH = 60
# Even a perfect match is this uncertain, in pixels: resampling, and relief inside the window.
_LEAST_SIGMA = 0.03
# The independent samples in a refining window, and how much of the detail that their misfit could explain is smoothed.
_FREEDOM = 28
_NOISE_WEIGHT = 2.5
# The sides in pixels of the tents over which misfits and correlations, trends, and the share of matches are averaged.
_LOCAL = 5
_TREND = 7
_SUPPORT = 9
# Offsets that range over more pixels nearby lie at a jump, and are not smoothed before refining.
_JUMP = 2.5
# The weight of the semi-global offset beside the squared gradients, and the most pixels that refining may move it.
_PRIOR_WEIGHT = 0.05
_LARGEST_MOVE = 0.6
# The drift is measured where the misfit has less than this variance, if there are this many such pixels.
_GOOD_VARIANCE = 0.8
_LEAST_FOR_DRIFT = 500
# A patch's mean correlation and share of matches must add up to this. The smallest patch needs this much more.
_SOUND_SUM = 1.05
_SMALL_PATCH_MARGIN = 0.7
# Ground is not trusted within a square of this many coarse pixels about a gap.
_DISTRUSTED = 11
# Off trusted ground, a pixel's own correlation may fall this far short of what its surroundings need.
_OWN_SLACK = 0.15
# The coarse share is raised by this factor, so that it is whole before a hole begins.
_FADE_GAIN = 1.5
# The tents that are tried for the guide.
_GUIDE_SIDES = (21, 11, 5)
# Slight tilts do no harm, and counting them would favour a guide that follows the noise. Walls count only so far.
_HARMLESS_TILT = 0.2
_LARGEST_TILT = 0.5
# These keep quotients defined where an image or the offsets have no detail.
_NO_GRADIENT = 1e-9
_NO_CONTRAST = 1e-4
_NO_DETAIL = 1e-6


@dataclass(frozen=True)
class Disparities:
    """``right[row, column + offset]`` shows what ``left[row, column]`` does; NaN where nothing was found.

    ``sigma`` is each offset's standard error and ``drift`` the rows by which the right image lies lower, in pixels.
    """

    offset: np.ndarray
    sigma: np.ndarray
    correlation: np.ndarray
    drift: float


def find_disparities(
    left: np.ndarray, right: np.ndarray, low: int, high: int, guide: np.ndarray | None = None, coarse: bool = False
) -> Disparities:
    """Match with offsets from ``low`` to ``high``, counted from the smooth offsets in ``guide`` if there are any.

    Warping the right image by the guide takes the terrain's slope out of the matching window and its relief out of the
    search. The guide has the left image's shape. In ``coarse`` images a house is a few pixels, so small patches stay.
    """
    width = left.shape[1]
    columns = np.arange(width, dtype=np.float32)
    reach = np.arange(low, width + high)
    if guide is None:
        searched = np.where((reach >= 0) & (reach < right.shape[1]), right.take(reach, axis=1, mode="clip"), np.nan)
        offset = sgm.match(left, searched) + np.float32(low)
    else:
        wide = guide.take(reach, axis=1, mode="clip")
        offset = sgm.match(left, along_rows(right, wide + reach.astype(np.float32)))
        offset += along_rows(wide, offset + columns) + np.float32(low)
    smallest = _SMALLEST_PATCH // (3 if coarse else 1)
    trend = np.zeros_like(offset) if guide is None else guide
    rest = without_specks(median_of_neighbours(offset - trend), smallest // 2)
    if not np.isfinite(rest).any():
        return Disparities(rest, rest, rest, 0.0)
    fit = _refined(contrast(left), contrast(right), trend + columns, rest)
    smooth = _denoised(np.where(np.isnan(rest), rest, fit.rest), fit.sigma)
    # Tested before smoothing, chance matches would pass: each was chosen for how well it fits.
    correlation = _fine_correlation(
        left, along_rows(right, np.where(np.isnan(smooth), fit.rest, smooth) + trend + columns)
    )
    rest = np.where(_believable(smooth, correlation, smallest), smooth, np.float32(np.nan))
    # Beside jumps and voids a matching window holds more than one surface.
    edge = np.maximum(spread(rest) - 2, 0) / 4 + 2 * (1 - blur(np.isfinite(rest).astype(np.float32), 4))
    return Disparities(rest + trend, np.sqrt(fit.sigma**2 + edge**2 + _LEAST_SIGMA**2), correlation, fit.drift)


@dataclass(frozen=True)
class _DisparityFit:
    rest: np.ndarray
    sigma: np.ndarray
    drift: float


def _refined(left: np.ndarray, right: np.ndarray, columns: np.ndarray, first: np.ndarray) -> _DisparityFit:
    """Least-squares matching of the offsets from ``columns``, which frees them from their pull towards whole pixels.

    Each pixel's brightness gives the offset ``d + (left − right(d)) / gradient``. A window's estimate is the mean of
    these, weighted by the squared gradient, with the semi-global offset as a weak prior.
    """
    zero = np.float32(0)
    start = filled(first)
    rest = start = np.where(spread(start) > _JUMP, start, blur(start, 3))
    for _ in range(2):
        checkpoint()
        warped = along_rows(right, rest + columns)
        down, across = np.gradient((left + warped) / 2)
        used = np.isfinite(first + left + warped + down + across)
        across = np.where(used, across, zero)
        misfit = np.where(used, left - warped, zero)
        strength = blur(across * across, 3) + np.float32(_PRIOR_WEIGHT)
        move = blur(across * (misfit + across * (rest - start)), 3) / strength
        rest = start + np.clip(move, -_LARGEST_MOVE, _LARGEST_MOVE)
    variance = blur(misfit * misfit, _LOCAL)
    good = used & (variance < _GOOD_VARIANCE)
    down = down[good].astype(np.float64)
    misfit = misfit[good]
    drift = np.sum(down * misfit) / max(np.sum(down * down), _NO_GRADIENT) if len(down) > _LEAST_FOR_DRIFT else 0.0
    return _DisparityFit(rest, np.sqrt(variance / (_FREEDOM * strength)), float(drift))


def _fine_correlation(left: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """The local correlation of the finest detail; NaN off either image.

    Coarser detail would let a bright shore or a cloud's edge vouch for chance matches far from it.
    """
    shown = np.isfinite(left + warped)
    ours, theirs = (np.nan_to_num(contrast(np.where(shown, image, np.float32(np.nan)), 2)) for image in (left, warped))
    variances = blur(ours * ours, _LOCAL) * blur(theirs * theirs, _LOCAL)
    correlation = blur(ours * theirs, _LOCAL) / np.sqrt(variances + np.float32(_NO_CONTRAST))
    return np.where(shown, correlation, np.float32(np.nan))


def _believable(rest: np.ndarray, correlation: np.ndarray, smallest: int) -> np.ndarray:
    """Which matches are ground. On water, cloud and noise, and past the overlap, there are chance matches too.

    Those correlate weakly, or form ragged scraps among pixels that failed the left–right check.
    """
    shown = np.isfinite(correlation)
    support = blur_known(np.where(shown, np.isfinite(rest), np.float32(np.nan)), _SUPPORT)
    kept = np.isfinite(rest) & (correlation > _LEAST_CORRELATION + _RAGGED_CORRELATION * (1 - support))
    labels = patches(np.where(kept, rest, np.float32(np.nan)), 1.0).ravel()
    size = np.maximum(np.bincount(labels), 1)
    likeness, backing = (np.bincount(labels, values.ravel()) / size for values in (correlation, support))
    # A small patch can look good by chance, so it must show more.
    sound = (size >= smallest) & (likeness + backing > _SOUND_SUM + _SMALL_PATCH_MARGIN * np.sqrt(smallest / size))
    return kept & sound[labels].reshape(rest.shape)


def _denoised(rest: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Wiener's filter: detail is kept in so far as it exceeds the matching noise, so edges stay and flats smooth."""
    detail = np.nan_to_num(rest - blur_known(rest, _TREND))
    noise = blur(sigma * sigma, _LOCAL) * np.float32(_NOISE_WEIGHT)
    return rest - detail * np.minimum(noise / (blur(detail * detail, _LOCAL) + np.float32(_NO_DETAIL)), 1)


def trusted_ground(coarse: Disparities) -> np.ndarray:
    """Where much reduced images matched without a gap. Shadowed ground does; water and cloud do not."""
    failed = blur((np.isnan(coarse.offset) & np.isfinite(coarse.correlation)).astype(np.float32), 3) > 0.5
    return ~ndimage.maximum_filter(failed, _DISTRUSTED) & ndimage.maximum_filter(np.isfinite(coarse.offset), 3)


def screened(found: Disparities, trusted: np.ndarray) -> Disparities:
    """Off trusted ground, only the matches that correlate far better than chance."""
    if trusted.all():
        return found
    strong = np.minimum(blur_known(found.correlation, _TREND), found.correlation + _OWN_SLACK) > _CHANCE_CORRELATION
    return replace(
        found, offset=without_specks(np.where(trusted | strong, found.offset, np.float32(np.nan)), _SMALLEST_PATCH)
    )


def completed(
    fine: Disparities, half: Disparities, trusted: np.ndarray, places: tuple[np.ndarray, np.ndarray]
) -> Disparities:
    """With holes in trusted ground filled from half the resolution: in shadow, noise hides the finest detail.

    ``places`` are the columns and rows of the fine pixels among the coarse ones.
    """
    sure = ndimage.minimum_filter(np.isfinite(half.offset) & (half.sigma < _SURE_SIGMA), 3)
    offset, sigma = (2 * enlarged(np.where(sure, v, np.float32(np.nan)), *places) for v in (half.offset, half.sigma))
    usable = trusted & np.isfinite(offset + fine.correlation)
    known = np.isfinite(fine.offset)
    # The coarse share fades in around holes and weak matches, so that no step marks where it starts.
    weak = np.where(fine.correlation < _CHANCE_CORRELATION, fine.sigma**2 / (fine.sigma**2 + sigma**2), np.float32(0))
    share = np.where(known, blur(np.where(usable, np.where(known, weak, np.float32(1)), np.float32(0)), 3), 1)
    share = np.where(usable, np.minimum(_FADE_GAIN * share, 1), np.float32(0))
    blended = [
        np.where(share > 0, coarse + np.where(known, (1 - share) * (own - coarse), 0), own)
        for own, coarse in ((fine.offset, offset), (fine.sigma, sigma))
    ]
    return replace(fine, offset=blended[0], sigma=blended[1])


def smooth_guide(offset: np.ndarray) -> np.ndarray:
    """The smoothing of coarse offsets that leaves most ground level once it is taken off.

    Hills are best followed closely. Among buildings a close guide would tilt the streets and the roofs.
    """
    whole = bridged(offset)
    steady = median_of_neighbours(median_of_neighbours(whole))
    candidates = [np.full_like(whole, np.nanmedian(offset)), *(blur(steady, side) for side in _GUIDE_SIDES)]

    def tilt(guide: np.ndarray) -> float:
        rest = offset - guide
        steps = np.concatenate([(rest[2:] - rest[:-2]).ravel(), (rest[:, 2:] - rest[:, :-2]).ravel()])
        return float(np.nansum(np.clip(np.abs(steps) - _HARMLESS_TILT, 0, _LARGEST_TILT)))

    return min(candidates, key=tilt)
