"""Filtering a raster of wrapped phase."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core.grid import Window
from ...core.insar import filters
from ...core.insar.neighbourhood import phasors
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job
from .inputs import Fringes

MEAN = "mean"
GOLDSTEIN = "goldstein"
# Goldstein's patches are laid out from a block's corner, so blocks and halos are whole numbers of their steps.
_BLOCK = 768
_PATCH = 32


def filter_phase(fringes: Fringes, output: PathLike, method: str, strength: float | None, job: Job) -> None:
    """``strength`` is Goldstein's exponent; without one it is 1 − coherence (Baran et al. 2003)."""
    task = partial(_mean, fringes) if method == MEAN else partial(_goldstein, fringes, strength)
    blocks = list(fringes.phase.grid.window.tiles(_BLOCK, _BLOCK))
    write_blocks(task, [fringes.output(output)], job, needs_data=fringes.phase.name, windows=blocks)


def _mean(fringes: Fringes, window: Window) -> tuple[np.ndarray]:
    padded = window.padded(filters.MEAN_HALO)
    filtered = filters.mean_filter(*fringes.read_wrapped(padded), fringes.looks, keep_relief=fringes.scene is not None)
    return (filtered[window.within(padded)],)


def _goldstein(fringes: Fringes, strength: float | None, window: Window) -> tuple[np.ndarray]:
    padded = window.padded(_PATCH)
    phase, coherence = fringes.read_wrapped(padded)
    exponent = np.nan_to_num(1 - coherence, nan=0.5) if strength is None else strength
    filtered = np.angle(filters.goldstein(phasors(phase), exponent, _PATCH))
    return (np.where(np.isnan(phase), np.nan, filtered)[window.within(padded)],)
