"""The two routes to laser points: how each lists granules, fetches them, and reads what it fetched."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Callable

from ...core.grid import Grid
from ...core.points import Points
from ...core.progress import Progress
from ...io.laser.granules import granule_product, read_granule
from ...io.laser.selection import Selection
from ...io.laser.table_points import TableOptions, read_table_points
from ...io.remote import cmr, harmony, sliderule
from ...io.remote.cache import Notes
from ...io.remote.client import Client
from ...io.remote.queries import Granule, Mission, Query
from ...io.remote.services import CMR, HARMONY, SLIDERULE, Service
from ...io.system.hdf5 import Hdf5
from ...io.tables.table_layout import open_table

# A table is read this many rows at a time, which take about 60 MB.
ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class DownloadRoute:
    """``datasets`` holds the value of the points' attribute ``dataset``, from which their credit follows.

    A source that ``searches`` also takes a query without granules.
    """

    title: str
    datasets: Mapping[Mission, str]
    catalogue: Service
    list_granules: Callable[[Client, Query], list[Granule]]
    source: Service
    fetch: Callable[[Client, Query, Progress, Path], Notes]
    read: Callable[[Path, Grid, Progress], Iterator[Points]]
    searches: bool = False


def _read_table(path: Path, extent: Grid, progress: Progress) -> Iterator[Points]:
    part = path.with_suffix(".part")
    with open(path, "rb") as table:
        # GEDI's "track" is a number that all eight beams share, while ours names one beam of one pass.
        header = table.readline().replace(b'"track"', b'"gedi_track"')
        while rows := b"".join(islice(table, ROWS_AT_ONCE)):
            part.write_bytes(header + rows)
            yield from read_table_points(open_table(part, "SlideRule.csv"), TableOptions(), Selection(extent), progress)


def _read_granule(path: Path, extent: Grid, progress: Progress) -> Iterator[Points]:
    with Hdf5(str(path), f"Harmony {path.name}") as file:
        yield from read_granule(file, granule_product(file), Selection(extent), False, progress)


SLIDERULE_ROUTE = DownloadRoute(
    title="SlideRule",
    datasets={Mission.ICESAT2: "ATL03+ATL08.007 SlideRule", Mission.GEDI: "GEDI02_A.002 SlideRule"},
    catalogue=SLIDERULE,
    list_granules=sliderule.list_granules,
    source=SLIDERULE,
    fetch=sliderule.fetch_points,
    read=_read_table,
    searches=True,
)
EARTHDATA_ROUTE = DownloadRoute(
    title="Earthdata",
    datasets={mission: f"{each.short_name}.{each.version} Earthdata" for mission, each in cmr.COLLECTIONS.items()},
    catalogue=CMR,
    list_granules=cmr.list_granules,
    source=HARMONY,
    fetch=harmony.fetch_granules,
    read=_read_granule,
)
