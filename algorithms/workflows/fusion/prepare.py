"""All that comes before the weights: the sources are corrected, co-registered, levelled and told apart."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.correction import steps
from ...core.fusion.contact import Contact
from ...core.grid import Grid
from ...core.text import tr
from ...io.geodesy.crs import same_horizontal
from ...io.geodesy.datums import UNKNOWN, Datum
from ..control.reference import Reference
from ..runtime.job import Job
from . import surfaces, weights
from .align import measure_network
from .checkpoints import Optimism, PointPool, gather, reference_datum, settled_reference
from .controlled import Controlled, correct_sources
from .frame import GridChoice, common_datum, output_grid, registered_grid
from .learning import ErrorEvidence, SourceStudy, study
from .levelling import level_sources
from .pairs import ComparisonGround, SourcePair, survey, touching
from .settings import AUTOMATIC, NO_BIAS, FusionSettings
from .sources import Source, listed_names, no_overlap


@dataclass(frozen=True)
class Prepared:
    """Sources before and after alignment. They are compared in ``datum``; ``label`` is what is known of the result's.

    ``optimism`` has an entry for each source, and is empty without a reference. ``crack`` is the width in metres of
    the widest gap that co-registration may have opened between sources that met. ``grid`` is the output's.
    """

    given: list[Source]
    aligned: list[Source]
    contacts: list[Contact]
    pool: PointPool | None
    optimism: list[Optimism]
    stability: ComparisonGround
    label: Datum
    crack: float
    grid: Grid

    @property
    def datum(self) -> Datum:
        return self.stability.datum

    def studied(self, settings: FusionSettings, job: Job) -> SourceStudy:
        """The error models of the aligned sources."""
        evidence = ErrorEvidence(
            self.contacts, self.stability, self.grid, self.pool, self.optimism, settings.reference_sigma
        )
        return study(self.aligned, weights.first_members(self.aligned, evidence), evidence, job)


def prepare(
    sources: list[Source], reference: Reference, settings: FusionSettings, job: Job
) -> tuple[Prepared, SourceStudy]:
    """Correct each source against its points, adjust all to each other, and learn their errors."""
    span = output_grid(sources, GridChoice(settings.grid.crs, max(source.cell for source in sources)))
    grid = output_grid(sources, settings.grid)
    pairs = touching(sources, span)
    if not pairs:
        raise no_overlap()
    sources = [weights.stated(source) for source in sources]
    reference = settled_reference(sources, reference, span, job.part(0, 0))
    levelled = settings.bias != NO_BIAS
    on_reference = reference_datum(reference) if levelled and reference.given else None
    best_first = np.argsort(weights.standings(sources), kind="stable")
    datum = common_datum([sources[index] for index in best_first], on_reference)
    stability = ComparisonGround(datum, reference.polygons, reference.mask)
    surveyor = _Surveyor(sources, pairs, span, stability, job.part(0.7, 0.7))

    pool = None
    given = sources
    controlled: list[Controlled] = []
    if reference.given:
        given, pool = gather(sources, reference, span, datum, job.part(0, 0.15))
        tiles = surveyor.contacts(given, [pair.indices for pair in pairs if _may_be_tiles(pair)])
        controlled = correct_sources(given, tiles, pool, _allowed_steps(settings, reference), job.part(0.15, 0.7))
        level_datum = on_reference or UNKNOWN
        sources = [replace(item.source, level_datum=level_datum) if item.points else item.source for item in controlled]

    network = None
    if settings.register:
        network = measure_network(sources, surveyor.contacts(sources), span, job.part(0.7, 0.85))
    # Other anchors move all sources alike, so their contacts stay as they are.
    contacts = surveyor.contacts(network.adjusted(weights.standings(sources)) if network else sources)

    def anchored(standing: Sequence[int], job: Job) -> Prepared:
        placed = network.with_notes(network.adjusted(standing), standing, pool is not None, job) if network else sources
        placed = anchors = surfaces.classified(placed, contacts)
        if levelled:
            placed, anchors = level_sources(placed, standing, contacts, controlled, job)
        label = datum if all(source.dem.datum.known for source in anchors) else UNKNOWN
        if datum.known and not label.known:
            job.warn(_unknown_datum([source for source in anchors if not source.dem.datum.known]))
        optimism = [item.optimism for item in controlled]
        crack = _widest_crack(placed, pairs, contacts)
        cells = registered_grid(grid, placed, settings.grid)
        return Prepared(given, placed, contacts, pool, optimism, stability, label, crack, cells)

    # Which source is best shows only once they are aligned, and then decides where they are aligned to.
    first = anchored(weights.standings(surfaces.classified(sources, contacts)), job.silenced())
    found = first.studied(settings, job.part(0.85, 0.95))
    prepared = anchored(weights.standings(weights.with_sigmas(first.aligned, found)), job)
    has_moved = [source.dem.grid for source in prepared.aligned] != [source.dem.grid for source in first.aligned]
    return prepared, prepared.studied(settings, job.part(0.95, 1)) if has_moved else found


def _widest_crack(sources: Sequence[Source], pairs: Sequence[SourcePair], contacts: Sequence[Contact]) -> float:
    """``pairs`` are those that met before the sources were moved."""
    parted = {pair.indices for pair in pairs} - {contact.indices for contact in contacts if contact.overlaps}
    shifts = [(sources[first].shift, sources[second].shift) for first, second in parted]
    return max((math.hypot(one.dx - other.dx, one.dy - other.dy) for one, other in shifts), default=0.0)


def _allowed_steps(settings: FusionSettings, reference: Reference) -> Collection[str]:
    allowed = set(steps.automatic(resolution=False) if settings.bias == AUTOMATIC else [steps.SHIFT])
    if not settings.register:
        allowed -= set(steps.HORIZONTAL)
    # Kriging a raster's cells would only turn each DEM into the reference.
    return allowed - {steps.LOCAL_KRIGING} if reference.raster is not None else allowed


def _may_be_tiles(pair: SourcePair) -> bool:
    first, second = pair.first.dem.grid, pair.second.dem.grid
    return same_horizontal(first.crs, second.crs) and np.allclose(first.matrix, second.matrix, rtol=0.01, atol=0)


def _unknown_datum(sources: Sequence[Source]) -> str:
    return tr(
        "The vertical datum of the result is unknown, because it takes its level from DEMs that declare none: {names}. "
        'Name their datum under "Vertical datum of each DEM" (DATUMS), or give a reference.',
        names=listed_names(sources),
    )


class _Surveyor:
    """Surveys the contacts between sources, and again only where one of the two has changed."""

    def __init__(
        self, sources: Sequence[Source], pairs: list[SourcePair], span: Grid, stability: ComparisonGround, job: Job
    ) -> None:
        self._sources = sources
        self._pairs = pairs
        self._span = span
        self._stability = stability
        self._job = job
        self._known: dict[tuple[int, int], Contact | None] = {}

    def contacts(self, sources: Sequence[Source], only: Collection[tuple[int, int]] | None = None) -> list[Contact]:
        changed = {index for index, (old, new) in enumerate(zip(self._sources, sources)) if _differ(old, new)}
        if changed:
            self._sources, self._pairs = sources, touching(sources, self._span)
            self._known = {indices: known for indices, known in self._known.items() if not changed & set(indices)}
        pairs = [pair for pair in self._pairs if only is None or pair.indices in only]
        new = [pair for pair in pairs if pair.indices not in self._known]
        self._known.update(dict.fromkeys(pair.indices for pair in new))
        self._known.update((contact.indices, contact) for contact in survey(new, self._stability, self._job))
        return [contact for pair in pairs if (contact := self._known[pair.indices])]


def _differ(old: Source, new: Source) -> bool:
    return old.dem != new.dem or old.datum != new.datum or old.correction is not new.correction
