"""Which sources are surface models, and which are terrain models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.fusion.contact import Contact
from .sources import Source


def classified(sources: Sequence[Source], contacts: Sequence[Contact]) -> list[Source]:
    """The sources with ``shows_trees`` set. It is False only if some are terrain models and some surface models.

    A terrain model lies below another's trees, and shows none itself, neither against a third nor against the
    reference. A source that gave no such sign is like the neighbour that it agrees with best.
    """
    wooded = [contact for contact in contacts if contact.upper is not None]
    kinds = {sum(contact.indices) - (contact.upper or 0): False for contact in wooded}
    kinds.update({index: True for index, source in enumerate(sources) if source.shows_trees})
    kinds.update({contact.upper: True for contact in wooded if contact.upper is not None})
    if all(kinds.values()):
        return [replace(source, shows_trees=kinds.get(index)) for index, source in enumerate(sources)]
    closest_first = sorted(contacts, key=lambda contact: (not contact.seamless, not contact.overlaps, contact.scatter))
    while link := next((c.indices for c in closest_first if (c.indices[0] in kinds) != (c.indices[1] in kinds)), None):
        kinds.update(dict.fromkeys(link, kinds.get(link[0], kinds.get(link[1], True))))
    tree_rms = float(np.median([contact.tree_rms for contact in wooded]))
    return [
        replace(source, shows_trees=kinds.get(index, True), tree_rms=tree_rms * kinds.get(index, True))
        for index, source in enumerate(sources)
    ]


def are_mixed(sources: Sequence[Source]) -> bool:
    return {True, False} <= {source.shows_trees for source in sources}
