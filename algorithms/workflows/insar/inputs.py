"""A phase raster with its coherence, checked against each other."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Window
from ...core.insar.neighbourhood import CYCLE
from ...core.text import tr
from ...io.insar.scene import Scene, read_scene
from ...io.insar.snap_interferogram import open_interferogram, product_of
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import RasterSpec, values_on
from ...io.rasters.regrid import cell_offset
from ...io.system.files import PathLike

# For rasters that do not say; phase is seldom unwrapped with fewer.
ASSUMED_LOOKS = 5.0


@dataclass(frozen=True, eq=False)
class Fringes:
    """``looks`` are those of the coherence. Cells under ``least_coherence``, or zero in ``mask``, are voids."""

    phase: Raster
    coherence: Raster
    scene: Scene | None
    looks: float
    mask: Raster | None = None
    least_coherence: float = 0.0

    def masked(self, mask: Raster | None, least_coherence: float) -> Fringes:
        if mask and not _same_grid(self.phase, mask):
            raise AltiDemError(tr("The mask {name} is not on the grid of the phase. Resample it.", name=mask.name))
        return replace(self, mask=mask, least_coherence=least_coherence)

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Phase and coherence, both NaN where either is."""
        phase = self.phase.read(window)
        coherence = self.coherence.read(window)
        if (np.abs(coherence - 0.5) > 0.51).any():
            raise AltiDemError(
                tr(
                    "{name} holds values outside 0 to 1, so it is not coherence. Rescale it, or check that PHASE and "
                    "COHERENCE are not swapped.",
                    name=self.coherence.name,
                )
            )
        void = np.isnan(phase) | ~(coherence >= (self.least_coherence or -1))
        if self.mask:
            void |= np.nan_to_num(self.mask.read(window)) == 0
        phase[void] = coherence[void] = np.nan
        return phase, np.clip(coherence, 0, 1)

    def read_wrapped(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        phase, coherence = self.read(window)
        if (np.abs(phase) > 1.001 * CYCLE).any():
            raise AltiDemError(
                tr(
                    "{name} holds values beyond ±2π, so it is not wrapped phase in radians. Convert degrees or "
                    "0–255 to radians first.",
                    name=self.phase.name,
                )
            )
        return phase, coherence

    def output(self, path: PathLike) -> RasterSpec:
        """Another phase raster on our grid, with our geometry."""
        metadata = self.scene.metadata() if self.scene else None
        return values_on(path, self.phase.grid, bands=["phase (radians)"], metadata=metadata)


def load_fringes(phase: Raster, coherence: Raster, looks: float | None = None) -> Fringes:
    """The geometry may come from either raster, so phase that another program has unwrapped keeps it."""
    first, second = read_scene(phase), read_scene(coherence)
    if first and first.coherence:
        raise AltiDemError(tr("{name} is coherence, not phase. Swap PHASE and COHERENCE.", name=phase.name))
    if not _same_grid(phase, coherence) or (first and second and not first.same_pair(second)):
        raise AltiDemError(
            tr(
                "{phase} and {coherence} are not on the same grid. Give the phase and the coherence of one "
                "interferogram.",
                phase=phase.name,
                coherence=coherence.name,
            )
        )
    scene = first or (second.as_phase() if second else None)
    if not scene and (saved := fringes_of_snap(phase.path)):
        return replace(saved, coherence=coherence, looks=looks or saved.looks)
    return Fringes(phase, coherence, scene, looks or (scene.samples if scene else ASSUMED_LOOKS))


def fringes_of_snap(path: str) -> Fringes | None:
    """If this is an interferogram that SNAP has saved, or one of its bands."""
    product = product_of(path)
    if product is None:
        return None
    phase, coherence, scene = open_interferogram(product, os.path.basename(path))
    return Fringes(phase, coherence, scene, scene.samples)


def _same_grid(first: Raster, second: Raster) -> bool:
    placed = first.grid.crs and second.grid.crs
    return first.grid.window == second.grid.window and (not placed or cell_offset(first.grid, second.grid) == (0, 0))
