"""Each source's accuracy (given, learnt, collocated or assumed) and its role in the blend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import AltiDemError
from ...core.fusion.bands import LEVELS, first_resolved
from ...core.fusion.contact import SIGMA_PER_CELL, assumed_errors
from ...core.fusion.error_model import ErrorModel
from ...core.fusion.layer import Role
from ...core.fusion.learning import ASSUMED, GIVEN, LEARNT, RASTER, Member
from ...core.grid import Grid
from ...core.text import tr
from ...io.geodesy.crs import ground_scale
from .learning import ErrorEvidence, SourceStudy
from .settings import SURFACE, FusionSettings
from .sources import Source, scattered_values
from .surfaces import are_mixed

# Of the variance at the reference points, at least this share is the DEM's.
_LEAST_OWN = 0.5
# Sigmas or cell sizes within the first factor do not say which DEM is better. From the second on, a DEM is coarser.
_ALIKE = 1.1
_COARSER = 1.5
# Cells. A coarser DEM only fills voids, since its bands would need too wide a halo.
_MOST_BLUR = 32


def stated(source: Source) -> Source:
    """The source with the basis of its accuracy; with a sigma raster, ``sigma`` becomes a typical value."""
    if source.sigma_raster is None:
        return replace(source, basis=GIVEN if source.sigma else "")
    values = scattered_values(source.sigma_raster)
    if len(values) and values.max() <= 0:
        raise AltiDemError(
            tr(
                "The sigma raster {name} holds only zero or negative values; a sigma must be positive. Check that it "
                "is the right layer.",
                name=source.sigma_raster.name,
            )
        )
    typical = float(np.median(values[values > 0])) if len(values) else source.sigma or source.cell * SIGMA_PER_CELL
    return replace(source, sigma=typical, basis=RASTER)


def standings(sources: Sequence[Source]) -> list[int]:
    """0 for the best sources. Sources that nothing tells apart have the same standing.

    Priority comes first, then sigma, then terrain models, then cell size, and last a known datum.
    """
    sigmas = _classes([source.sigma if source.sigma and source.basis != ASSUMED else math.inf for source in sources])
    cells = _classes([source.cell for source in sources])
    keys = [
        (_priority(source), sigma, bool(source.shows_trees), cell, not source.dem.datum.known)
        for source, sigma, cell in zip(sources, sigmas, cells)
    ]
    return [sorted(set(keys)).index(key) for key in keys]


def _classes(values: Sequence[float], factor: float = _ALIKE) -> list[float]:
    """For each value, the least of those that are alike."""
    least = 0.0
    found = {}
    for value in sorted(values):
        least = found[value] = least if value < factor * least else value
    return [found[value] for value in values]


def _priority(source: Source) -> float:
    return math.inf if source.priority is None else source.priority


def first_members(sources: Sequence[Source], evidence: ErrorEvidence) -> list[Member]:
    """What is known of each source by itself. One without any sigma gets one from the scatter in its overlaps."""
    sources = [_at_points(source, evidence.reference_sigma) for source in sources]
    errors = assumed_errors(evidence.contacts, [source.sigma for source in sources], [s.cell for s in sources])
    blurs = _blurs(sources, evidence.grid)
    levels = max(LEVELS, first_resolved(max(blur for blur in blurs if blur <= _MOST_BLUR)))
    members = []
    for source, (sigma, shared), blur in zip(sources, errors, blurs):
        is_comparable = blur <= _MOST_BLUR
        model = ErrorModel.from_sigma(sigma, blur * is_comparable, levels, shared)
        model = model.following(source.noise) if source.basis == LEARNT else model
        members.append(Member(model, source.basis or ASSUMED, blur * is_comparable, is_comparable, source.noise))
    return members


def _at_points(source: Source, reference_sigma: float) -> Source:
    if source.basis or source.noise is None:
        return source
    variance = source.noise.sigma**2
    return replace(source, sigma=math.sqrt(max(variance - reference_sigma**2, _LEAST_OWN * variance)), basis=LEARNT)


def _blurs(sources: Sequence[Source], grid: Grid) -> list[int]:
    """Each source's cell size in output cells, or 0 for the finest. Sizes within `_COARSER` count as alike."""
    cell = ground_scale(grid).cell_size
    sizes = _classes([max(source.cell / cell, 1.0) for source in sources], _COARSER * (1 - 1e-9))
    return [round(size) if size > min(sizes) else 0 for size in sizes]


def with_sigmas(sources: Sequence[Source], found: SourceStudy) -> list[Source]:
    return [
        source if member.is_stated else replace(source, sigma=member.model.sigma, basis=member.basis)
        for source, member in zip(sources, found.members)
    ]


def roles(sources: Sequence[Source], found: SourceStudy, settings: FusionSettings) -> list[Role]:
    priorities = sorted({_priority(source) for source in sources})
    mixed = are_mixed(sources)
    tree_rms = max(source.tree_rms for source in sources)
    is_banded = any(member.model.is_banded for member in found.members)
    result = []
    standing = []
    for source, member, family in zip(sources, found.members, found.families.tolist()):
        place = priorities.index(_priority(source))
        shows_trees = mixed and bool(source.shows_trees)
        other_surface = mixed and shows_trees != (settings.surface == SURFACE)
        errors = member.model if is_banded else member.model.in_one_band()
        further = other_surface * tree_rms**2 + source.level_doubt**2
        result.append(Role(errors, family, 0, place, member.blur, member.is_comparable, shows_trees, further))
        standing.append((place * settings.by_priority, not member.is_comparable, other_surface))
    ranks = sorted(set(standing))
    return [replace(role, rank=ranks.index(own)) for role, own in zip(result, standing)]
