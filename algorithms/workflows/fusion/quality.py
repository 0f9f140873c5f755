"""Sigma rasters from coherence, image texture or matching confidence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.errors import AltiDemError
from ...core.fusion.quality import coherence_sigma, confidence_sigma, entropy_sigma, local_entropy
from ...core.grid import Window
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.raster_writer import values_on
from ...io.system.files import PathLike
from ..runtime.blocks import write_blocks
from ..runtime.job import Job
from .sources import scattered_values

COHERENCE = "coherence"
ENTROPY = "entropy"
KINDS = (COHERENCE, ENTROPY, "confidence")
_FULL_SCALES = (1.0, 100.0, 255.0)
_ROUNDING = 0.01


@dataclass(frozen=True)
class Quality:
    """``ambiguity`` and ``best`` are in metres, ``threshold`` in bits and ``window`` in cells.

    ``full_scale`` is the value of perfect coherence or confidence, and None to tell it from the data.
    """

    kind: str = COHERENCE
    looks: float = 16.0
    ambiguity: float = 50.0
    cutoff: float = 0.3
    best: float = 1.0
    threshold: float = 2.5
    window: int = 9
    full_scale: float | None = None


def quality_sigma(raster: Raster, quality: Quality, output: PathLike, job: Job) -> None:
    """Write sigmas in metres; cells below the cut-off have no data."""
    values = scattered_values(raster, patches=64)
    if quality.kind == ENTROPY:
        low, high = np.percentile(values, [1, 99]).tolist() if len(values) else (0.0, 255.0)
        if high == low:
            low, high = float(values.min()), float(values.max())
        task = partial(_from_texture, raster, quality, low, high)
    else:
        task = partial(_from_share, raster, quality, quality.full_scale or _full_scale(raster, values, job))
    if quality.kind == COHERENCE:
        job.info(
            tr(
                "The sigmas are for {looks:g} looks and a height of ambiguity of {ambiguity:g} m; set LOOKS and "
                "AMBIGUITY to those of your pair.",
                looks=quality.looks,
                ambiguity=quality.ambiguity,
            )
        )
    counts = write_blocks(task, [values_on(output, raster.grid, unit=1.0)], job, like=raster)
    valid, usable = np.sum(counts, axis=0).tolist()
    if not valid:
        raise AltiDemError(tr("{name} has no valid cells. Check its NoData value.", name=raster.name))
    if not usable:
        raise AltiDemError(
            tr(
                "Every cell of {name} is below the cut-off of {cutoff:g}. Lower CUTOFF.",
                name=raster.name,
                cutoff=quality.cutoff,
            )
        )
    job.info(tr("{share:.1%} of the valid cells have a sigma.", share=usable / valid))


def _full_scale(raster: Raster, values: np.ndarray, job: Job) -> float:
    """1, unless the values are whole numbers, as percentages and bytes are."""
    if not len(values) or values.max() <= 1 or (values % 1).any():
        return 1.0
    scale = next((scale for scale in _FULL_SCALES if values.max() <= scale), 1.0)
    if scale > 1:
        job.warn(
            tr(
                "{name} holds whole numbers, and is taken to run from 0 to {scale:g}. If not, set FULL_SCALE.",
                name=raster.name,
                scale=scale,
            )
        )
    return scale


def _from_share(raster: Raster, quality: Quality, scale: float, window: Window) -> tuple[np.ndarray, tuple[int, int]]:
    share = raster.read(window) / np.float32(scale)
    if (outside := (share < -_ROUNDING) | (share > 1 + _ROUNDING)).any():
        raise AltiDemError(
            tr(
                "{name} holds the value {value:g}, but coherence and confidence lie between 0 and {scale:g}. Check "
                "KIND and the NoData value, or set FULL_SCALE.",
                name=raster.name,
                value=float(share[outside][0]) * scale,
                scale=scale,
            )
        )
    if quality.kind == COHERENCE:
        return _counted(share, coherence_sigma(share, quality.looks, quality.ambiguity, quality.cutoff))
    return _counted(share, confidence_sigma(share, quality.best, quality.cutoff))


def _from_texture(
    raster: Raster, quality: Quality, low: float, high: float, window: Window
) -> tuple[np.ndarray, tuple[int, int]]:
    padded = window.padded(quality.window // 2)
    entropy = local_entropy(raster.read(padded), low, high, quality.window)[window.within(padded)]
    return _counted(entropy, entropy_sigma(entropy, quality.best, quality.threshold))


def _counted(given: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    return sigma.astype(np.float32), (int(np.isfinite(given).sum()), int(np.isfinite(sigma).sum()))
