"""Telling the atmosphere and the noise in radar heights from the errors of a DEM, by the bands of their difference.

Turbulent delay has Kolmogorov's spectrum (Hanssen 2001), so one number gives its variance in every band. No band can
hold less than that. What a band holds beyond it and the phase noise is an error of the DEM, or ground that has changed.
Each band is then shared between the two by their variances, as in a Wiener filter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..fusion.bands import smoothed, split
from ..squares import members_by_key, square_keys
from ..statistics import TINY, huber, nmad, scale_about_zero

# The variance of turbulent delay grows with this power of the distance, up to about so many metres.
_KOLMOGOROV = 5 / 3
_LONGEST_TURBULENCE = 2000.0
# Neighbouring bands overlap, so each adds this many times its own variance to their sum.
_OVERLAP = 1.8
# A band has about one independent value in a square of this many times its scale. It needs so many to be measured.
_SCALES_PER_VALUE = 4.0
_LEAST_VALUES = 1
# Each band holds about this share of the phase noise of the one before it.
_NOISE_FALL = 0.28
# Real turbulence departs from that law by up to this factor. To leave it in would cost more than to follow the DEM.
_UNEVEN = 1.5
# A band that is this many times stronger in one place than expected holds a real feature there.
_FEATURE_RATIO = 3.0
# The DEM is taken to cause at least this share of the finest bands' variance, however well the noise explains it.
_LEAST_DEM_SHARE = 0.1
_FINEST_BANDS = 3
# Errors of the DEM that are under this share of the atmosphere go unseen. A global DEM has these m² in each band.
_HIDDEN_SHARE = 0.6
_USUAL_DEM = 1.0
# In bands that are finer than its cells, the DEM causes at least this share of the difference.
_LACKING_SHARE = 0.8
# Rounds of reweighting, after which changed ground no longer tilts a plane.
_PLANE_ROUNDS = 5
# Squares of this side average out the phase noise, and keep most of the atmosphere. So many show its size.
_SQUARE_METRES = 300.0
_LEAST_SQUARES = 10
# Each round halves what is left of a cell's move, and damps it on steep flanks.
_SIGHT_ROUNDS = 8


@dataclass(frozen=True)
class ErrorSpectrum:
    """Per band: the variances in m² of the ``atmosphere`` and the ``dem``, and the share of the phase ``noise``."""

    atmosphere: np.ndarray
    dem: np.ndarray
    noise: np.ndarray

    def __getitem__(self, bands: slice) -> ErrorSpectrum:
        return ErrorSpectrum(self.atmosphere[bands], self.dem[bands], self.noise[bands])

    def errors(self, bands: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The radar's own error in these bands of radar − DEM, in metres; the variance that is left without it; and
        the radar's share of the first band. ``noise`` is the variance of each cell's height from its phase noise.
        """
        error, variance = np.zeros((2, *noise.shape), np.float32)
        for level, band in reversed(list(enumerate(bands))):
            of_radar = self.atmosphere[level] + self.noise[level] * noise
            nearby = _OVERLAP * smoothed(band**2, min(level + 2, len(bands)))
            of_dem = np.maximum(self.dem[level], nearby - _FEATURE_RATIO * (of_radar + self.dem[level]))
            share = of_radar / (of_radar + of_dem + TINY)
            error += share * band
            variance += share * of_dem
        return np.array([error, variance, share], np.float32)


def band_variances(bands: np.ndarray) -> np.ndarray:
    """What each band adds to the variance of their sum, in m², without blunders and small features."""
    known = np.isfinite(bands[0])
    return _OVERLAP * np.array([scale_about_zero(band[known]) for band in bands]) ** 2


def long_bands(values: np.ndarray) -> np.ndarray:
    """All bands up to the size of the array. They add up to the values."""
    levels = max(int(np.log2(max(values.shape))) - 1, 1)
    return split(values, levels)


def plane_through(nodes: np.ndarray) -> np.ndarray:
    """The robust plane of an array with NaN: its value at the first node, and its rise per column and per row."""
    row, column = np.nonzero(np.isfinite(nodes))
    design = np.column_stack([np.ones(len(row)), column, row])
    values = nodes[row, column]
    weights = np.ones(len(values))
    for _ in range(_PLANE_ROUNDS):
        plane = np.linalg.lstsq(design * weights[:, None], values * weights, rcond=None)[0]
        residuals = values - design @ plane
        weights = np.sqrt(huber(residuals / (scale_about_zero(residuals) + TINY)))
    return plane


def shared_error(east: np.ndarray, north: np.ndarray, differences: np.ndarray) -> float:
    """The RMS of the part of radar − control that neighbouring points share, which is all that can be atmosphere.

    All are in metres. Points that lie far apart show no less than their whole scatter. NaN without differences.

    >>> east, noise = np.arange(0, 30_000, 10.0), np.random.default_rng(0).normal(0, 3, 3000)
    >>> shared_error(east, 0 * east, noise) < 0.6, round(shared_error(east, 0 * east, noise + np.sin(east / 500)))
    (True, 1)
    """
    known = np.isfinite(differences)
    if not known.any():
        return np.nan
    squares = [differences[known][rows] for rows in members_by_key(square_keys(east, north, _SQUARE_METRES)[known])]
    medians = np.array([np.median(square) for square in squares])
    if len(medians) < _LEAST_SQUARES:
        return nmad(differences)
    scatter = nmad(np.concatenate([square - middle for square, middle in zip(squares, medians)]))
    of_noise = scatter**2 / np.median([len(square) for square in squares])
    return float(np.sqrt(max(nmad(medians) ** 2 - of_noise, of_noise / np.sqrt(len(medians)))))


def separate(
    variances: np.ndarray, noise: float, cell: float, area: float, most: float, blur: float = 0.0
) -> ErrorSpectrum:
    """From the `band_variances` of radar − DEM, on cells of so many metres that cover so many m².

    ``noise`` is the typical variance of a cell's height from its phase noise. Other knowledge may limit the
    atmosphere to at ``most`` so many metres RMS. The DEM's own cells are ``blur`` metres wide.

    >>> turbulent = 4.0 ** (np.arange(8) * 5 / 6)
    >>> found = separate(turbulent + 30 * (np.arange(8) == 1), 0.0, 20.0, 1e9, np.inf)
    >>> (found.atmosphere / turbulent).round(1)[3:].tolist(), int(found.dem.argmax())
    ([1.0, 1.0, 1.0, 1.0, 1.0], 1)
    """
    # In cells: the standard deviation of the smoothing that lies below and above each band.
    scales = np.sqrt((4.0 ** np.arange(len(variances) + 1) - 1) / 6)
    shares = (1 - _NOISE_FALL) * _NOISE_FALL ** np.arange(len(variances))
    shares *= min(variances[0] / (noise * shares[0] + TINY), 1)  # the finest band cannot hold less than the noise
    turbulence = np.diff(scales**_KOLMOGOROV)
    values = area / (_SCALES_PER_VALUE * cell * scales[1:]) ** 2
    doubt = np.sqrt(2 / np.maximum(values, 1))

    beyond_noise = np.maximum(variances - noise * shares, 0)
    is_measured = (values >= _LEAST_VALUES) & (2 * np.pi * cell * scales[:-1] < _LONGEST_TURBULENCE)
    is_measured[0] = True
    ceilings = ((beyond_noise + doubt * variances) * np.exp(doubt) / turbulence)[is_measured]
    # The noise of the finest band is too uncertain to show that there is no atmosphere.
    ceiling = float(ceilings[min(1, len(ceilings) - 1) :].min())
    atmosphere = turbulence * min(ceiling, _UNEVEN * most**2 / turbulence[is_measured].sum())

    dem = np.maximum(beyond_noise - atmosphere * (_UNEVEN + 2 * doubt), 0)
    finest = np.maximum(dem, _LEAST_DEM_SHARE * variances)[:_FINEST_BANDS]
    dem[: len(finest)] = finest
    # The relief that a coarse DEM lacks has much the same spectrum as the atmosphere.
    is_lacking = cell * 2.0 ** np.arange(len(variances)) < blur
    atmosphere = np.where(is_lacking, np.minimum(atmosphere, (1 - _LACKING_SHARE) * beyond_noise), atmosphere)
    dem = np.maximum(dem, is_lacking * _LACKING_SHARE * beyond_noise)
    atmosphere = np.minimum(atmosphere, variances * (1 + 4 * doubt))
    return ErrorSpectrum(atmosphere, np.maximum(dem, np.minimum(_HIDDEN_SHARE * atmosphere, _USUAL_DEM)), shares)


def along_the_sight(rise: np.ndarray, per_metre: tuple[float, float]) -> np.ndarray:
    """The rows and columns from which each cell takes its values, once its ground has risen by so many metres.

    A radar knows a point's range, so a point that is higher lies further from it: by ``per_metre`` columns and rows.
    """
    rise = np.nan_to_num(rise)
    cells = np.indices(rise.shape, np.float32)
    direction = np.array(per_metre[::-1], np.float32)[:, None, None]
    source = cells
    for _ in range(_SIGHT_ROUNDS):
        moved = cells - direction * ndimage.map_coordinates(rise, source, order=1, mode="nearest")
        source = (source + moved) / 2
    return source
