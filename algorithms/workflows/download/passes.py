"""The order in which to take a tile's passes, so that any first few are spread over its area and over time."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import zip_longest
from typing import TypeVar

from ...core.statistics import GOLDEN_RATIO
from ...io.remote.queries import Granule

Pass = tuple[Granule, ...]
Item = TypeVar("Item")

# A pass is a cycle of a reference ground track, and may come in several parts. GEDI's orbits follow no such tracks.
_ICESAT2_NAME = re.compile(r"ATL\d\d_\d{14}_(?P<track>\d{4})(?P<orbit>\d\d)(?P<part>\d\d)_")
_GEDI_NAME = re.compile(r"GEDI\w+?_\d{13}_(?P<track>)O(?P<orbit>\d{5})_(?P<part>\w\w)")


def spread_passes(granules: Iterable[Granule]) -> list[Pass]:
    """One pass of each reference ground track in turn, and each track's passes from all over the period.

    >>> names = ["ATL03_20190101000000_01000102_007_01.h5", "ATL03_20190401000000_01000202_007_01.h5",
    ...          "ATL03_20190115000000_03000102_007_01.h5"]
    >>> [granules[0].name[6:14] for granules in spread_passes(map(Granule, names))]
    ['20190401', '20190115', '20190101']
    """
    tracks: dict[str, dict[str, dict[str, Granule]]] = {}
    for granule in sorted(granules):
        named = _ICESAT2_NAME.search(granule.name) or _GEDI_NAME.search(granule.name)
        track, orbit, part = named.group("track", "orbit", "part") if named else ("", granule.name, "")
        # A later revision of a granule sorts after the earlier one, and replaces it.
        tracks.setdefault(track, {}).setdefault(orbit, {})[part] = granule
    queues = [
        spread_in_time([tuple(parts.values()) for parts in orbits.values()], start=index / len(tracks))
        for index, orbits in enumerate(tracks.values())
    ]
    return [each for turn in zip_longest(*queues) for each in turn if each]


def spread_in_time(passes: list[Item], start: float = 0.0) -> list[Item]:
    """Of passes or periods in order of time, the one at ``start`` (0 is the newest), then always one far from those."""
    newest_first = passes[::-1]
    steps = (int((start + step * GOLDEN_RATIO) % 1 * len(passes)) for step in range(len(passes)))
    return [newest_first[index] for index in dict.fromkeys([*steps, *range(len(passes))])]
