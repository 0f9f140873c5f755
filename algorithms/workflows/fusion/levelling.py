"""Before fusion: take the height offsets out of the sources, against the reference and each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.fusion.contact import Contact
from ...core.fusion.network import GROUND, SourceTie, adjust, anchors, tied_groups
from ...core.text import tr
from ..runtime.job import Job
from .controlled import WELL_CONTROLLED, Controlled
from .sources import Source

# Metres. The error of a tie that must hold.
_RIGID = 1e-6


class Levelled(NamedTuple):
    """``anchors`` are the sources that gave their level to those tied to them."""

    sources: list[Source]
    anchors: list[Source]


def level_sources(
    sources: Sequence[Source],
    standing: Sequence[int],
    contacts: Sequence[Contact],
    controlled: Sequence[Controlled],
    job: Job,
) -> Levelled:
    """Lift all sources at once, so that their open ground meets the reference's and their neighbours'.

    ``controlled`` is empty without a reference. The best sources in ``standing`` are then the anchors.
    """
    ties = [item.tie for item in controlled if item.tie]
    ties += [SourceTie(index, GROUND, 0.0, _RIGID) for index, source in enumerate(sources) if source.correction]
    firm = {index for index, item in enumerate(controlled) if item.points >= WELL_CONTROLLED}
    ties += [SourceTie(*c.indices, c.step, c.error) for c in contacts if c.seamless or not firm >= set(c.indices)]
    labels = tied_groups(len(sources), ties)
    main = labels[GROUND if controlled else int(np.argmin(standing))]
    if adrift := [source.name for source, label in zip(sources, labels) if label != main]:
        job.warn(
            tr(
                "These DEMs meet neither enough reference points nor a levelled DEM, so their bias remains: {names}.",
                names=", ".join(adrift),
            )
        )
    lifts = adjust(standing, ties).corrections
    best = anchors(standing, labels)
    doubts = {labels[own[0]]: float(np.median(np.abs(lifts[own]))) for own in best}
    lifted = [
        source if source.correction else replace(source.lifted(lift), level_doubt=doubts.get(label, 0.0))
        for source, lift, label in zip(sources, lifts.tolist(), labels)
    ]
    return Levelled(lifted, [sources[index] for own in best for index in own])
