"""Complex radar images: where their spectrum lies, band-limited resampling, and offsets by correlation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from .neighbourhood import CYCLE, box_mean, phasors

# The length of the sinc kernel, the fractions of a pixel that it is tabulated for, and its Kaiser window's β.
TAPS = 12
_FRACTIONS = 1024
_KAISER_BETA = 2.5
# Pixels up to which neighbours are correlated, and lines over which a change of the band's centre is measured.
_LAGS = 4
_SWEEP_LAG = 8
# The centre is swept if its change is this many times what chance gives, and over these radians.
_SWEEP_SIGMAS = 6
_LEAST_SWEEP = 0.1
# The steps of the table from which a correlation is read.
_CORRELATIONS = np.linspace(0, 1, 101)
# The weight that keeps the plane of centres level, unless the patches are far enough apart to show a tilt.
_LEVEL_WEIGHT = 2000
# Lines that are interpolated at once, which stay in the processor's cache.
_LINES = 16
# A peak is refined twice, in steps of these pixels, with this many steps each way.
_PEAK_STEPS = (1 / 6, 1 / 48)
_PEAK_TRIALS = 6
# Amplitudes are divided by their mean over this many pixels, unless that is under this share of the patch's mean.
_TEXTURE_WINDOW = 15
_DARK = 1e-3
# These keep quotients defined where an image is blank.
_NO_AMPLITUDE = 1e-30
_NO_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class ImageSpectrum:
    """An image's band, measured on patches. Frequencies are in cycles per pixel, (across, down).

    ``centres`` are planes in (1, column, row). ``swept`` means that the azimuth centre runs through the band along
    the image, as in TOPS and spotlight modes. ``correlation`` is |ρ| between pixels 1, 2, … apart on each axis.
    """

    centres: np.ndarray
    swept: bool
    correlation: np.ndarray

    def centre(self, column: float, row: float) -> np.ndarray:
        """The middle of the band at a pixel, in cycles per pixel (across, down)."""
        return self.centres @ [1, column, row]

    def independent(self, across: int, down: int) -> float:
        """How many independent looks a block of pixels holds: on each axis ``n / Σ (1 − |k|/n)·|ρ(k)|²``."""
        sizes = np.array([across, down])
        overlap = np.maximum(1 - np.arange(1, _LAGS + 1) / sizes[:, None], 0)
        return float(np.prod(sizes / (1 + 2 * (overlap * self.correlation**2).sum(axis=1))))


def measure_spectrum(patches: Sequence[np.ndarray], places: np.ndarray, nominal: float) -> ImageSpectrum:
    """From patches of one size at ``places`` (column, row). ``nominal`` is the azimuth centre that the product states.

    It settles the whole cycles, and stands in where the band is so full that it has no centre.
    """
    signal = np.stack(patches)
    # Amplitudes are dropped, or a few bright targets would speak for the whole image.
    signal = signal / np.maximum(np.abs(signal), _NO_AMPLITUDE)
    across, down = (_lag_products(lines) for lines in (signal.transpose(0, 2, 1), signal))
    sweep = (down[0][0][:, _SWEEP_LAG:] * down[0][0][:, :-_SWEEP_LAG].conj()).ravel()
    distinct = abs(sweep.sum()) > _SWEEP_SIGMAS * np.sqrt(np.sum(np.abs(sweep) ** 2))
    turns = abs(sweep.sum().imag) > _SWEEP_SIGMAS * np.linalg.norm(sweep.imag)
    return ImageSpectrum(
        np.array([_centre_plane(across[0][0], places, 0.0), _centre_plane(down[0][0], places, nominal)]),
        bool(distinct and turns and abs(np.angle(sweep.sum())) > _LEAST_SWEEP),
        np.array([[_correlation(*lag) for lag in axis] for axis in (across, down)]),
    )


def _lag_products(lines: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each lag, sums along each pair of lines, and how many terms each sum has."""
    products = (lines[:, lag:] * lines[:, :-lag].conj() for lag in range(1, _LAGS + 1))
    return [(product.sum(axis=2), np.count_nonzero(product, axis=2).astype(float)) for product in products]


def _correlation(sums: np.ndarray, counts: np.ndarray) -> float:
    """|ρ| of Gaussian echoes from that of their phases, ``(π/4)·ρ·₂F₁(½, ½; 2; ρ²)``, whatever each line's carrier."""
    squared = (np.sum(np.abs(sums) ** 2) - counts.sum()) / max(np.sum(counts * (counts - 1)), 1)
    of_phases = np.pi / 4 * _CORRELATIONS * special.hyp2f1(0.5, 0.5, 2, _CORRELATIONS**2)
    return float(np.interp(max(squared, 0) ** 0.5, of_phases, _CORRELATIONS))


def _centre_plane(sums: np.ndarray, places: np.ndarray, nominal: float) -> np.ndarray:
    each = sums.sum(axis=1)
    noise = np.sqrt(np.sum(np.abs(sums) ** 2, axis=1))
    if abs(each.sum()) <= 4 * np.linalg.norm(noise):
        return np.array([nominal, 0.0, 0.0])
    mean = np.angle(each.sum()) / CYCLE
    departure = np.angle(each * each.sum().conj()) / CYCLE
    weight = np.abs(each) / np.maximum(noise, _NO_NOISE)
    middle = places.mean(axis=0)
    design = np.vstack([(places - middle) * weight[:, None], _LEVEL_WEIGHT * np.eye(2)])
    tilt = np.linalg.lstsq(design, np.append(departure * weight, [0, 0]), rcond=None)[0]
    return np.array([mean + round(nominal - mean) - tilt @ middle, *tilt])


@lru_cache(maxsize=1)
def _kernels() -> np.ndarray:
    """A Kaiser-windowed sinc for each fraction of a pixel."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
    kernels = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (2 * distance / TAPS) ** 2, 0)))
    return (kernels / np.linalg.norm(kernels, axis=1, keepdims=True)).astype(np.float32)


def _interpolate_lines(lines: np.ndarray, positions: np.ndarray, centre: float) -> np.ndarray:
    """Each line at its own positions, with the kernel moved to the centre of the band."""
    whole, fraction = np.divmod(np.rint(positions * _FRACTIONS).astype(np.int32), _FRACTIONS)
    distance = np.arange(_FRACTIONS)[:, None] / _FRACTIONS + (TAPS // 2 - 1) - np.arange(TAPS)
    kernels = _kernels() * phasors(CYCLE * centre * distance)
    starts = np.clip(whole - (TAPS // 2 - 1), 0, lines.shape[1] - TAPS)
    starts += lines.shape[1] * np.arange(len(lines), dtype=np.int32)[:, None]
    taps = sliding_window_view(lines.ravel(), TAPS)
    result = np.empty(positions.shape, np.complex64)
    for top in range(0, len(lines), _LINES):
        part = slice(top, top + _LINES)
        np.einsum("ijk,ijk->ij", taps[starts[part]], kernels.take(fraction[part], axis=0), out=result[part])
    return result


def resample(image: np.ndarray, column: np.ndarray, row: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Band-limited values at a lattice of positions that lie at least `TAPS` / 2 inside the image.

    Rows are interpolated first, then columns. That is exact as long as ``row`` changes linearly along each line.
    """
    slope = (row[:, -1] - row[:, 0]) / np.maximum(column[:, -1] - column[:, 0], 1)
    rows = row[:, 0] + slope * (np.arange(image.shape[1])[:, None] - column[:, 0])
    return _interpolate_lines(_interpolate_lines(image.T, rows, centre[1]).T, column, centre[0])


def detect(patch: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Amplitudes at twice the sampling rate, which taking the modulus needs if it is not to alias."""
    spectrum = fft.fft2(patch)
    for axis, frequency in zip((1, 0), centre):
        spectrum = np.roll(spectrum, patch.shape[axis] // 2 - round(frequency * patch.shape[axis]), axis)
    return np.abs(fft.ifft2(spectrum, (2 * patch.shape[0], 2 * patch.shape[1])))


def correlate(first: np.ndarray, second: np.ndarray, reach: int) -> tuple[float, float, float]:
    """How far the amplitudes of ``second`` lie from those of ``first``, in columns and rows, up to ``reach``.

    The third value is the height of the peak over the scatter of the surface: below about 6 it may be chance.
    """
    spectra = [fft.fft2(_texture(amplitude)) for amplitude in (first, second)]
    cross = spectra[1] * spectra[0].conj()
    surface = fft.ifft2(cross).real
    lags = [np.arange(-min(reach, size // 3), min(reach, size // 3) + 1) for size in surface.shape]
    near = surface[np.ix_(*lags)]
    peak = [float(axis[index]) for axis, index in zip(lags, np.unravel_index(near.argmax(), near.shape))]
    for step in _PEAK_STEPS:
        trials = [place + step * np.arange(-_PEAK_TRIALS, _PEAK_TRIALS + 1) for place in peak]
        down, across = (np.exp(1j * CYCLE * np.outer(t, fft.fftfreq(n))) for t, n in zip(trials, surface.shape))
        fine = (down @ cross @ across.T).real
        peak = [float(axis[index]) for axis, index in zip(trials, np.unravel_index(fine.argmax(), fine.shape))]
    return peak[1], peak[0], float(near.max() / max(surface.std(), _NO_AMPLITUDE))


def _texture(amplitude: np.ndarray) -> np.ndarray:
    """Amplitudes relative to their neighbourhood's, so that speckle counts and bright slopes do not."""
    level = box_mean(amplitude, _TEXTURE_WINDOW) / box_mean(np.ones_like(amplitude), _TEXTURE_WINDOW)
    usable = (amplitude > 0) & (level > _DARK * level.mean())
    return np.where(usable, amplitude / np.where(usable, level, 1) - 1, 0)


def block_sums(values: np.ndarray, across: int, down: int) -> np.ndarray:
    """Multilooking: the sums of blocks of this many pixels."""
    rows = values.reshape(-1, down, values.shape[1]).sum(axis=1)
    return rows.reshape(len(rows), -1, across).sum(axis=2)
