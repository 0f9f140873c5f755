"""Distance along a ground track, and bins along it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .earth import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS

# Metres. Over this length a ground track is as long as its chord.
_KNOT = 20_000.0
# No footprint strays this far from its track, and ICESat-2's closest beams are three times as far apart.
_ACROSS_GAP = 30.0
# So many points give a track's direction.
_AXIS_SAMPLE = 20_000
# Bins. A point exactly on a limit falls in the later bin, however its distance was rounded.
_ROUNDING = 1e-6


def on_ellipsoid(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Earth-centred positions in metres on WGS 84, shaped (points, 3)."""
    east = np.radians(longitude)
    sine = np.sin(np.radians(latitude))
    normal = SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    ring = normal * np.sqrt(1 - sine**2)
    return np.column_stack([ring * np.cos(east), ring * np.sin(east), normal * (1 - ECCENTRICITY_SQUARED) * sine])


def along_track(places: np.ndarray) -> np.ndarray:
    """Ground distance from one end of a track, for rows of metric coordinates in any order.

    It starts at the end nearer the first row. Summing the steps between points would count their sideways scatter, so
    points are projected on the track's chord, and the chord is stretched to follow its curve every 20 km.

    >>> along_track(np.array([[0.0, 0.0], [6.0, 8.0], [3.0, 4.0]])).round(6)
    array([ 0., 10.,  5.])
    """
    places = places - places[0]
    chord = places @ _axes(places)[-1]
    chord = chord if chord.max() >= -chord.min() else -chord
    chord -= chord.min()
    if chord.max() < 2 * _KNOT:
        return chord
    knot = (chord / _KNOT).astype(np.intp)
    counts = np.bincount(knot)
    at, *centres = (np.bincount(knot, values)[counts > 0] / counts[counts > 0] for values in (chord, *places.T))
    stretch = np.linalg.norm(np.diff(centres, axis=1), axis=0) / np.diff(at)
    at = np.concatenate([[0], at[1:-1], [chord.max()]])
    return np.interp(chord, at, np.concatenate([[0], np.cumsum(stretch * np.diff(at))]))


def _axes(places: np.ndarray) -> np.ndarray:
    """The principal directions as rows, the longest last."""
    sample = places[:: len(places) // _AXIS_SAMPLE + 1]
    sample = sample - sample.mean(axis=0)
    return np.linalg.eigh(sample.T @ sample)[1].T


@dataclass(frozen=True)
class Bins:
    """``index`` is each point's bin, numbered along the track with none empty."""

    index: np.ndarray
    counts: np.ndarray

    @property
    def first(self) -> np.ndarray:
        """The row of each bin's first point."""
        rows = np.empty(len(self.counts), np.intp)
        rows[self.index[::-1]] = np.arange(len(self.index))[::-1]
        return rows

    def mean(self, values: np.ndarray) -> np.ndarray:
        """NaNs are skipped."""
        known = np.isfinite(values)
        counts = np.bincount(self.index, known)
        return np.where(counts > 0, np.bincount(self.index, np.where(known, values, 0)) / np.maximum(counts, 1), np.nan)


def bins_along(distance: np.ndarray, spacing: float, places: np.ndarray | None = None) -> Bins:
    """Bins of ``spacing`` metres from the track's start.

    With ``places``, points of a bin that lie far apart sideways get bins of their own: they are on different lines
    under one name, and their mean would be on neither.
    """
    labels = np.floor(distance / spacing + _ROUNDING)
    if places is not None:
        for axis in _axes(places)[:-1]:
            across = places @ axis
            order = np.lexsort((across, labels))
            starts = (np.diff(labels[order]) != 0) | (np.diff(across[order]) > max(_ACROSS_GAP, spacing / 4))
            labels[order] = np.concatenate([[0], np.cumsum(starts)])
    _, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return Bins(index, counts)
