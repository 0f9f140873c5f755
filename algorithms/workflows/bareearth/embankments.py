"""Putting back the long, narrow ground that was removed with the trees and buildings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.bareearth.crests import Crests, crest_halo, find_crests
from ...core.bareearth.embankments import Embankments, Votes, doubt, judge
from ...core.grid import Window
from ...core.text import tr
from ...io.rasters.raster import Raster
from ..runtime.blocks import run_blocks
from ..runtime.job import Job
from ..runtime.scratch import Scratch
from .cover import PlacedCover
from .thinning import FILTER_CELL, thinned

_TILE = 1024
# A form is in doubt if its standard error is this share of its height, and so many metres of such are worth naming.
_DOUBTFUL = 0.85
_NOTABLE_LENGTH = 500.0


@dataclass(frozen=True)
class Restored:
    """The ``forms``, on cells of ``cell`` metres that are ``factor`` times as large as the DSM's."""

    forms: Embankments
    factor: int
    cell: float

    @property
    def kept_metres(self) -> float:
        return self.cell * self.forms.length(self.forms.odds > 0)

    @property
    def doubtful_metres(self) -> float:
        return self.cell * self.forms.length(doubt(self.forms.odds) > _DOUBTFUL)

    def mend(self, window: Window, surface: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ground of a window with the forms put back, and the standard error in metres that doubt adds."""
        corners = np.array([window[:2], np.add(window[:2], window[2:])]) / self.factor
        forms = self.forms.near(*corners.ravel())
        mended = ground.copy()
        sigma = np.zeros(window.shape, np.float32)
        if len(forms):
            cells = np.nonzero(ground < surface)
            place = (np.column_stack(cells[::-1]) + window[:2] + 0.5) / self.factor - 0.5
            mended[cells], sigma[cells] = forms.mend(place, surface[cells], ground[cells])
        return mended, sigma


def find_embankments(
    land: Raster, ground: Raster, cover: PlacedCover, votes: Votes | None, scratch: Scratch, job: Job
) -> Restored | None:
    """The forms that the ``land`` has and the ``ground`` has lost. The ``votes`` lie on the land's own cells."""
    surface, factor = thinned(land, FILTER_CELL, scratch, job.part(0, 0.1))
    ground = thinned(ground, FILTER_CELL, scratch, job.part(0.1, 0.2))[0]
    task = partial(_crests, surface, ground, cover, factor)
    tiles = surface.grid.window.tiles(_TILE, _TILE)
    found = [crests for _, crests in run_blocks(task, tiles, job.part(0.2, 0.9)) if crests]
    if not found:
        return None
    if votes is not None:
        votes = replace(votes, place=(votes.place + 0.5) / factor - 0.5)
    cell = surface.scale.cell_size
    restored = Restored(judge(Crests.joined(found), cell, votes), factor, cell)
    if restored.doubtful_metres > _NOTABLE_LENGTH:
        job.info(
            tr(
                "About {length:,.0f} m of long, narrow forms may be embankments, or may be hedges or rows of houses. "
                "The standard error (SIGMA) shows them. Mark those that are ground (KEEP), or add points on them.",
                length=round(restored.doubtful_metres, -2),
            )
        )
    return restored if len(restored.forms) else None


def _crests(surface: Raster, ground: Raster, cover: PlacedCover, factor: int, window: Window) -> Crests | None:
    cell = surface.scale.cell_size
    outer = window.padded(crest_halo(cell)).intersection(surface.grid.window)
    heights = surface.read(outer)
    removed = heights - ground.read(outer)
    if not (removed > 0).any() or min(outer.shape) < crest_halo(cell) // 2:
        return None
    marks = cover.keep.lines(outer, factor).astype(np.float32)
    crests = find_crests(heights, removed, marks, cell).moved(outer.column, outer.row)
    column, row = np.round(crests.place - window[:2]).T
    crests = crests.take((column >= 0) & (column < window.width) & (row >= 0) & (row < window.height))
    is_built = cover.buildings.label_points(*((crests.place + 0.5) * factor - 0.5).T) >= 0
    return crests.take(crests.marked | ~is_built)
