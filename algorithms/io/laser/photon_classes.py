"""ATL08's classes of photons, linked to the rows of an ATL03 beam."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.errors import AltiDemError
from ...core.text import tr
from ..system.hdf5 import Hdf5
from .atl03 import PhotonBeam

_GROUND = 1
_LINK = ("ph_segment_id", "classed_pc_indx", "classed_pc_flag", "delta_time")
_HALF_PULSE = 5e-5
_LEAST_AGREEMENT = 0.9


@dataclass(frozen=True)
class GroundClass:
    """The sorted ATL03 rows that ATL08 calls ground, the times that it gives them, and which it puts on water."""

    source: str
    rows: np.ndarray
    delta_time: np.ndarray
    water: np.ndarray

    def within(self, rows: slice, delta_time: np.ndarray, water: bool) -> np.ndarray:
        """Which of these rows are ground, or also ``water``. A photon counts only if both files give it one time."""
        own = slice(*np.searchsorted(self.rows, [rows.start, rows.stop]))
        index = self.rows[own] - rows.start
        agrees = np.abs(delta_time[index] - self.delta_time[own]) < _HALF_PULSE
        if agrees.sum() < _LEAST_AGREEMENT * len(agrees):
            raise AltiDemError(
                tr(
                    "The photon classes of {name} do not fit the ATL03 file: only {share:.0%} of their times agree. "
                    "Use both products from one release, or leave ATL08 empty.",
                    name=self.source,
                    share=agrees.mean(),
                )
            )
        ground = np.zeros(rows.stop - rows.start, bool)
        ground[index[agrees & (water | ~self.water[own])]] = True
        return ground


def ground_class(atl08: Hdf5, beam: PhotonBeam) -> GroundClass | None:
    """None unless the file classes this beam at the same time, and both have what the link needs."""
    root = f"{beam.name}/signal_photons/"
    segments = beam.segment_starts()
    if segments is None or not beam.count or "delta_time" in beam.lacking:
        return None
    if not all(atl08.exists(root + name) for name in _LINK) or len({atl08.shape(root + name) for name in _LINK}) > 1:
        return None
    if not atl08.shape(root + "delta_time")[0]:
        return None
    theirs, ours = (
        [float(file.read(path + "delta_time", row)) for row in (0, -1)]
        for file, path in ((atl08, root), (beam.file, beam.root))
    )
    if theirs[0] > ours[1] or theirs[1] < ours[0]:
        return None
    ground = atl08.read(root + "classed_pc_flag") == _GROUND
    segment, position, times = (atl08.read(root + name)[ground] for name in (*_LINK[:2], "delta_time"))
    ids, starts = segments
    index = np.minimum(np.searchsorted(ids, segment), len(ids) - 1)
    rows = starts[index] + position.astype(np.int64) - 1
    kept = np.flatnonzero((ids[index] == segment) & (rows >= 0) & (rows < beam.count))
    kept = kept[np.argsort(rows[kept], kind="stable")]
    return GroundClass(atl08.name, rows[kept], times[kept], _masked_as_water(atl08, beam.name, segment[kept]))


def _masked_as_water(atl08: Hdf5, beam: str, segment: np.ndarray) -> np.ndarray:
    paths = [f"{beam}/land_segments/{name}" for name in ("segment_id_beg", "segment_watermask")]
    if not all(map(atl08.exists, paths)) or atl08.shape(paths[0]) != atl08.shape(paths[1]):
        return np.zeros(len(segment), bool)
    first, mask = map(atl08.read, paths)
    return np.isin(segment, first[mask == 1, None] + np.arange(5))
