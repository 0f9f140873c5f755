"""The volume of a zone, of its elevation bands, and of its erosion and deposition. From rates, volumes are per year."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import AltiDemError
from ..progress import checkpoint
from ..statistics import TINY, Z95
from ..text import tr
from . import bins as layers
from .bands import BandSums
from .bins import AREA, CHANGE, GAIN, VOID, SquareSums
from .estimates import Measurement
from .propagation import VolumeErrors
from .voids import fill_voids

# More bands in one zone are a mistake in their height, and would take minutes.
_MOST_BANDS = 1000
_BANDS_AT_ONCE = 32
# Sigmas. On unchanged ground, noise alone adds this mean to erosion and to deposition; and to what is detected of them.
_NOISE_COUNTED = 0.399
_NOISE_DETECTED = 0.058


@dataclass(frozen=True)
class ElevationBand:
    """A zone's part between two heights in metres. Its voids take the mean change of its measured cells."""

    low: float
    high: float
    area: float
    coverage: float
    volume: Measurement


@dataclass(frozen=True)
class Budget:
    """Of the measured cells, in m³. ``erosion`` is negative. The areas are in m²."""

    erosion: Measurement = field(default_factory=Measurement)
    deposition: Measurement = field(default_factory=Measurement)
    net: Measurement = field(default_factory=Measurement)
    erosion_area: float = math.nan
    deposition_area: float = math.nan


@dataclass(frozen=True)
class Volume:
    """Areas in m² and volumes in m³. ``gain`` and ``loss`` are over measured cells; ``filled`` is for the voids.

    ``budgets`` are those of all cells, and of the cells that pass the level of detection.
    """

    area: float
    coverage: float = 0.0
    volume: Measurement = field(default_factory=Measurement)
    gain: float = math.nan
    loss: float = math.nan
    filled: Measurement = field(default_factory=Measurement)
    bands: tuple[ElevationBand, ...] = ()
    budgets: tuple[Budget, ...] = ()


def zone_volume(
    bins: SquareSums, errors: VolumeErrors, bands: BandSums | None, members: Sequence[Volume] | None, with_budgets: bool
) -> Volume:
    """The voids of a union are filled as in its ``members``, and members without any measured cell are left out."""
    measured, void, change = map(bins.total, (AREA, VOID, CHANGE))
    if not measured:
        return Volume(void)
    if members is None:
        filled, fill_variance = fill_voids(bins)
    else:
        filled = sum(member.filled.value for member in members if member.coverage)
        fill_variance = sum(member.filled.sigma**2 for member in members if member.coverage)
        void = max(void - sum(member.area for member in members if not member.coverage), 0.0)
    variance = float(errors.variances(bins, np.ones((1, *bins.sums.shape[1:])))[0])
    return Volume(
        area=measured + void,
        coverage=measured / (measured + void),
        volume=Measurement(change + filled, math.sqrt(variance + fill_variance)),
        gain=bins.total(GAIN),
        loss=change - bins.total(GAIN),
        filled=Measurement(filled, math.sqrt(fill_variance)),
        bands=_bands(bands, bins, errors) if bands else (),
        budgets=_budgets(bins, errors) if with_budgets else (),
    )


def _budgets(bins: SquareSums, errors: VolumeErrors) -> tuple[Budget, Budget]:
    sums = bins.sums
    quiet = bins.total(layers.QUIET)
    of_all = _budget(
        bins,
        errors,
        (sums[AREA] - sums[layers.GAIN_AREA], sums[layers.GAIN_AREA]),
        (bins.total(CHANGE) - bins.total(GAIN), bins.total(GAIN)),
        _NOISE_COUNTED * quiet,
    )
    detected = _budget(
        bins,
        errors,
        (sums[layers.DETECTED_LOSS_AREA], sums[layers.DETECTED_GAIN_AREA]),
        (bins.total(layers.DETECTED_LOSS), bins.total(layers.DETECTED_GAIN)),
        _NOISE_DETECTED * quiet,
    )
    return of_all, detected


def _budget(
    bins: SquareSums, errors: VolumeErrors, areas: Sequence[np.ndarray], volumes: Sequence[float], of_noise: float
) -> Budget:
    """From the areas per bin and the volumes of what fell and what rose. Each volume holds ``of_noise`` m³ of noise."""
    shares = np.array([*areas, sum(areas)]) / np.maximum(bins.sums[AREA] + bins.sums[VOID], TINY)
    erosion, deposition, net = np.sqrt(errors.variances(bins, shares)).tolist()
    return Budget(
        Measurement(volumes[0], erosion + of_noise / Z95),
        Measurement(volumes[1], deposition + of_noise / Z95),
        Measurement(sum(volumes), net),
        float(areas[0].sum()),
        float(areas[1].sum()),
    )


def _bands(sums: BandSums, bins: SquareSums, errors: VolumeErrors) -> tuple[ElevationBand, ...]:
    if len(sums.number) > _MOST_BANDS:
        raise AltiDemError(
            tr(
                'A zone would have {count:,} elevation bands, over the limit of {most:,}. Choose a larger "Height of '
                'the elevation bands" (BAND_HEIGHT).',
                count=len(sums.number),
                most=_MOST_BANDS,
            )
        )
    measured = np.where(sums.measured > 0, sums.measured, np.nan)
    mean = sums.change / measured
    # A void may differ from the rest of its band by as much as the band's cells do from each other.
    of_voids = np.maximum(sums.squares / measured - mean**2, 0) * (sums.area - measured) ** 2
    sigma = np.sqrt(_variances_of_means(sums, bins, errors) * sums.area**2 + of_voids)
    columns = sums.number * sums.height, sums.area, sums.measured / sums.area, mean * sums.area, sigma
    return tuple(
        ElevationBand(low, low + sums.height, area, coverage, Measurement(volume, error))
        for low, area, coverage, volume, error in zip(*(column.tolist() for column in columns))
    )


def _variances_of_means(sums: BandSums, bins: SquareSums, errors: VolumeErrors) -> np.ndarray:
    """Of each band's mean change. A band stands for the bins whose mean height lies in it, or else nearest to it."""
    in_bands = np.nan_to_num(bins.mean_heights / sums.height, nan=np.inf)
    found = []
    for start in range(0, len(sums.number), _BANDS_AT_ONCE):
        checkpoint()
        distance = np.abs(in_bands - (sums.number[start : start + _BANDS_AT_ONCE, None, None] + 0.5))
        parts = distance <= np.maximum(distance.min(axis=(1, 2), keepdims=True), 0.5)
        area = np.tensordot(parts, bins.sums[AREA] + bins.sums[VOID], 2)
        # A band with fewer cells than its bins averages less of the error away.
        fewer = np.maximum(area / sums.area[start : start + _BANDS_AT_ONCE], 1)
        found.append(errors.variances(bins, parts) / area**2 * fewer)
    return np.concatenate(found)
