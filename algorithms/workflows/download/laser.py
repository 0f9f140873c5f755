"""Laser points for an extent, from a download service."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from ...core.calendar import SECONDS_PER_DAY
from ...core.credits import DATASET_FIELD, laser_credits
from ...core.errors import AltiDemError
from ...core.grid import Grid
from ...core.laser.products import constant_text
from ...core.laser.times import passes
from ...core.points import Points
from ...core.text import tr
from ...io.remote.cache import Entry, Notes
from ...io.remote.errors import DownloadError, TimedOut, quoted, unusable
from ...io.remote.queries import EARLIEST_DAY, Granule, Mission, Query
from ...io.remote.session import Session
from ...io.system.patience import delete
from ..runtime.job import Job
from .area import box_of, check_tile_count
from .passes import Pass, spread_in_time, spread_passes
from .routes import SLIDERULE_ROUTE, DownloadRoute
from .store import PointStore

# Enough for a tile. Each pass has its own pointing error, which twenty average down to under a quarter; and of 50,000
# points (1,000 km of ICESat-2 track) some thousands remain after the filters for cloud, snow and trees.
ENOUGH_PASSES = 20
ENOUGH_POINTS = 50_000
# A pass has at most two granules in a tile, so this is far below SlideRule's limit of 300.
PASSES_AT_ONCE = 25
# New granules are published every few weeks.
_LISTING_FRESH_SECONDS = 7 * SECONDS_PER_DAY
# Reading a batch takes about this share of the time that it takes to get it.
_READING_SHARE = 0.15
# ICESat-2 flies each of its tracks once in this time.
_REPEAT_DAYS = 91
_YEAR_DAYS = 365
# A server that runs out of time on so many single granules in a row is not just slow on one.
_MOST_TIMEOUTS = 3


@dataclass(frozen=True)
class LaserOrder:
    """Days are in ISO 8601, or empty for no limit.

    ``most_passes`` counts the passes with points in each tile: None stops at enough, and 0 takes all.
    """

    mission: Mission = Mission.ICESAT2
    route: DownloadRoute = SLIDERULE_ROUTE
    first_day: str = ""
    last_day: str = ""
    most_passes: int | None = None


@dataclass
class _TakenTile:
    """What has been taken in one tile so far. ``places`` holds longitude + i·latitude of each point."""

    query: Query
    places: np.ndarray = field(default_factory=lambda: np.empty(0, complex))
    minutes: np.ndarray = field(default_factory=lambda: np.empty(0, "datetime64[m]"))

    @property
    def pass_count(self) -> int:
        return len(passes(self.minutes)[1]) - 1


def fetch_laser(extent: Grid, order: LaserOrder, session: Session, job: Job) -> PointStore:
    """The points inside the extent, unfiltered, in EPSG:4326. They can be read as long as the session lasts."""
    first_day, last_day = (date.fromisoformat(day) if day else None for day in (order.first_day, order.last_day))
    whole = Query(order.mission, box_of(extent), first_day or EARLIEST_DAY, last_day)
    if whole.start > whole.end:
        raise AltiDemError(
            tr('"First day" (START_DATE) lies after "Last day" (END_DATE), or in the future. Correct the dates.')
        )
    tiles = whole.box.tiles()
    check_tile_count(len(tiles))
    download = _Download(extent, order, session)
    for index, box in enumerate(tiles):
        download.take_tile(_TakenTile(replace(whole, box=box)), job.part(index / len(tiles), (index + 1) / len(tiles)))
    download.conclude(whole, job)
    return download.store


class _Download:
    def __init__(self, extent: Grid, order: LaserOrder, session: Session) -> None:
        self._extent = extent
        self._order = order
        self._route = order.route
        self._session = session
        self._timeouts_in_a_row = 0
        self.store = PointStore(session.cache.new_folder(), f"{order.mission.value} ({order.route.title})")
        self._failed: dict[str, str] = {}  # the server's reason, by granule
        # passes, counted in each tile
        self._asked = 0
        self._left_out = 0

    def take_tile(self, tile: _TakenTile, job: Job) -> None:
        job.step(0)
        granules = self._list(tile.query, job)
        if granules is None:
            self._take_by_period(tile, job)
            return
        waiting = spread_passes(granules)
        done = 0.0
        while waiting and (count := self._passes_to_ask(tile)):
            batch = waiting[:count]
            waiting = waiting[count:]
            # Unless all are wanted, any batch may be the last, so each gets at least half of the rest of the bar.
            share = max(len(batch) / (len(batch) + len(waiting)), 0 if self._order.most_passes == 0 else 0.5)
            start = done
            done = done + share * (1 - done)
            self._take(tile, _in_passes(tile.query, batch), job.part(start, done))
            self._asked += len(batch)
        self._left_out += len(waiting)

    def _take_by_period(self, tile: _TakenTile, job: Job) -> None:
        """Without a list of granules, short periods keep the download near the limit on passes."""
        most = self._order.most_passes
        periods = [tile.query] if most == 0 else tile.query.periods(_REPEAT_DAYS if most else _YEAR_DAYS)
        for index, period in enumerate(spread_in_time(periods)):
            if not self._passes_to_ask(tile):
                break
            self._take(tile, period, job.part(index / len(periods), (index + 1) / len(periods)))

    def _passes_to_ask(self, tile: _TakenTile) -> int:
        most = self._order.most_passes
        if most is None:
            return 0 if tile.pass_count >= ENOUGH_PASSES and len(tile.places) >= ENOUGH_POINTS else PASSES_AT_ONCE
        return min(max(most - tile.pass_count, 0), PASSES_AT_ONCE) if most else PASSES_AT_ONCE

    def _list(self, query: Query, job: Job) -> list[Granule] | None:
        """None if the listing fails, and the source can do without it."""
        client = self._session.client
        try:
            entry = self._session.cache.get(
                ["granules", client.address(self._route.catalogue), self._dataset, query.key],
                lambda folder: {"granules": self._route.list_granules(client, query)},
                _LISTING_FRESH_SECONDS,
            )
        except DownloadError:
            if not self._route.searches:
                raise
            job.info(tr("The list of granules is not available, so the points are requested period by period."))
            return None
        granules = entry.notes["granules"]  # version 0.2 stored a failed listing as None
        return None if granules is None else [Granule(*granule) for granule in granules]

    @property
    def _dataset(self) -> str:
        return self._route.datasets[self._order.mission]

    def _take(self, tile: _TakenTile, query: Query, job: Job) -> None:
        client = self._session.client
        cache = self._session.cache
        entry = cache.get(
            ["points", client.address(self._route.source), self._dataset, query.key],
            partial(self._fetch, query, job.part(0, 1 - _READING_SHARE)),
            math.inf if query.granules else _LISTING_FRESH_SECONDS,
        )
        if entry.notes.get("too_many"):
            halves = query.halves()
            if not halves:
                raise unusable(self._route.source, tr("it finds too many granules even for a single day"))
            for index, half in enumerate(halves):
                self._take(tile, half, job.part(index / 2, (index + 1) / 2))
            return
        self._failed.update(entry.notes["failed"])
        before = len(self.store)
        self._admit(tile, self._read(entry, job.part(1 - _READING_SHARE, 1)))
        if len(self.store) > before:
            cache.keep()
        self._mend(tile, query, entry.notes.get("incomplete", {}), job.part(1, 1))

    def _fetch(self, query: Query, job: Job, folder: Path) -> Notes:
        """The route's notes. Failures of only some granules go to ``incomplete``, so that the cache keeps the rest."""
        try:
            notes = self._route.fetch(self._session.client, query, job, folder)
        except TimedOut as error:
            for part in folder.iterdir():
                delete(part)
            if query.halves():
                return {"too_many": True}
            self._timeouts_in_a_row += 1
            if self._timeouts_in_a_row == _MOST_TIMEOUTS:
                raise
            return {"failed": {str(query.key): quoted(str(error).split(". ")[0])}}
        self._timeouts_in_a_row = 0
        incomplete = _by_granule(notes.get("failed", {}), query.granules)
        return {"failed": {}, "incomplete": incomplete} if 0 < len(incomplete) < len(query.granules) else notes

    def _mend(self, tile: _TakenTile, query: Query, incomplete: dict[str, str], job: Job) -> None:
        """Ask again for the granules that failed in a reply. If that fails too, the good part still stands."""
        granules = tuple(granule for granule in query.granules if granule.name in incomplete)
        try:
            if granules:
                self._take(tile, replace(query, granules=granules), job)
        except DownloadError:
            self._failed.update(incomplete)

    def _read(self, entry: Entry, job: Job) -> Iterator[Points]:
        """The readers would warn of every beam that misses the box, and name working files in the log."""
        for index, path in enumerate(entry.files):
            job.step(index / len(entry.files))
            quiet = replace(job.silenced(), on_progress=lambda fraction: None)
            try:
                with quiet.active():
                    yield from self._route.read(path, self._extent, quiet)
            except AltiDemError as error:
                raise unusable(self._route.source, quoted(str(error).split(". ")[0])) from error

    def _admit(self, tile: _TakenTile, pieces: Iterator[Points]) -> None:
        """Services send a little more than the box and the period, and two requests may both hold one granule."""
        query = tile.query
        places = [tile.places]
        for piece in pieces:
            wanted = query.box.holds(piece.x, piece.y) & ~np.isin(piece.x + 1j * piece.y, tile.places)
            if "time" in piece.fields:
                seconds = piece.fields["time"].astype("datetime64[s]")
                wanted &= ~((seconds < np.datetime64(query.start)) | (seconds > np.datetime64(query.end)))
                tile.minutes = np.union1d(tile.minutes, seconds[wanted].astype("datetime64[m]"))
            if wanted.any():
                piece = piece.take(wanted)
                self.store.append(piece.with_fields(**{DATASET_FIELD: constant_text(self._dataset, len(piece))}))
                places.append(piece.x + 1j * piece.y)
        tile.places = np.concatenate(places)

    def conclude(self, query: Query, job: Job) -> None:
        """Say how complete the points are, or why there are none."""
        failure = tr(
            "{service} failed on {count:,} of the granules, so their points are missing. Its first message was: "
            "{reason}. Run again later to get them.",
            service=self._route.title,
            count=len(self._failed),
            reason=next(iter(self._failed.values()), ""),
        )
        if not len(self.store):
            raise DownloadError(failure) if self._failed else _no_points(query, self._route)
        if self._failed:
            job.warn(failure)
        job.credit(*laser_credits([self._dataset]))
        job.info(
            tr("{count:,} points were downloaded from {service}.", count=len(self.store), service=self._route.title)
        )
        if self._left_out:
            job.info(
                tr(
                    "The download stopped at enough passes, spread over the tracks and the years: it took {asked:,} "
                    'of {listed:,} passes. To get all, set "Maximum passes" (MAX_PASSES) to 0 in Download laser '
                    "points.",
                    asked=self._asked,
                    listed=self._asked + self._left_out,
                )
            )


def _by_granule(failed: dict[str, str], granules: tuple[Granule, ...]) -> dict[str, str]:
    """Reasons by the granule's name; none if one of them is about no granule.

    A service names a granule by a part of its name, or by its address.
    """
    reasons = {}
    for label, reason in failed.items():
        names = [granule.name for granule in granules if label in granule.name or granule.name in label]
        if not names:
            return {}
        reasons.update(dict.fromkeys(names, reason))
    return reasons


def _in_passes(query: Query, chosen: list[Pass]) -> Query:
    return replace(query, granules=tuple(granule for each in chosen for granule in each))


def _no_points(query: Query, route: DownloadRoute) -> DownloadError:
    return DownloadError(
        tr(
            "{service} has no {mission} points in this extent (longitude {west:.3f} to {east:.3f}, latitude "
            "{south:.3f} to {north:.3f}) from {start} to {end}. Use a larger extent or a longer period. ICESat-2 "
            "began in October 2018; GEDI began in April 2019 and stays within 51.6° of the equator.",
            service=route.title,
            mission=query.mission.value,
            start=query.start.date(),
            end=query.end.date(),
            **query.box._asdict(),
        )
    )
