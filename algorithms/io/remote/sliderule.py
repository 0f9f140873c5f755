"""Requests to SlideRule, which cuts laser points out of NASA's archive and needs no login."""

from __future__ import annotations

import json
import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.progress import Progress
from ...core.text import tr
from ..system.patience import delete
from ..system.resources import version
from .cache import Notes
from .client import Client, Reply
from .errors import DownloadError, Refused, TimedOut, cut_short, unusable
from .queries import Box, Granule, Mission, Query
from .services import LISTING_TOO_LONG, SLIDERULE
from .sliderule_stream import Alert, Severity, read_stream
from .transport import Request

_FILE_NAME = "points.csv"
_ASSETS = {Mission.ICESAT2: "icesat2", Mission.GEDI: "gedil2a"}
# ATL08's own endpoint cannot write CSV, so ICESat-2 heights are line fits to the photons that ATL08 calls ground.
_ENDPOINTS = {Mission.ICESAT2: "atl03x", Mission.GEDI: "gedi02ax"}
_PARAMETERS: dict[Mission, dict[str, Any]] = {
    Mission.ICESAT2: {
        "srt": -1,  # the server chooses the surface type
        "cnf": 2,  # photons of low confidence or better
        "atl08_class": ["atl08_ground"],
        "len": 40,  # metres in a segment
        "res": 20,  # metres between segments
        "cnt": 5,  # the fewest photons in a segment
        "ats": 20,  # the least spread of those along the track, in metres
        "fit": {},
        "atl08_fields": ["canopy/h_canopy", "msw_flag", "layer_flag", "segment_snowcover", "segment_watermask"],
    },
    Mission.GEDI: {"degrade_filter": True, "l2_quality_filter": True},
}
# Beyond this latitude the server joins a polygon's vertices on a polar plane, where parallels are curved.
_POLAR_LATITUDE = 70.0
# Chords of this many degrees stay within 5 m of such a parallel.
_POLAR_STEP_DEGREES = 0.25
# Codes of alerts.
_TIMEOUT = -2
_EMPTY_SUBSET = -4
_TOO_MANY_RESOURCES = -10
_NOTHING_THERE = re.compile("no resources to process|empty dataframe|invalid dataframe")
_FAILURE = re.compile("Failed to complete|Failure on resource")
# ATL03 and ATL08 granules of one pass share this part of their names.
_GRANULE = re.compile(r"\d{14}_\d{8}|\d{13}_O\d{5}(?:_\d\d)?")


def list_granules(client: Client, query: Query) -> list[Granule]:
    """The granules that may cross the box."""
    request = _request(client, "GET", "earthdata", {"asset": _ASSETS[query.mission], **_region(query)})
    try:
        names = client.call(SLIDERULE, request, Reply.json)
    except Refused as refusal:
        if not re.search(LISTING_TOO_LONG, refusal.body) or not query.halves():
            raise
        return [granule for half in query.halves() for granule in list_granules(client, half)]
    # The server's JSON library cannot tell an empty list from an empty object.
    if names != {} and not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise unusable(SLIDERULE, tr("it is not a list of granules"))
    return [Granule(name) for name in names]


def fetch_points(client: Client, query: Query, progress: Progress, folder: Path) -> Notes:
    """Write one CSV file to the folder, or none if there are no points.

    The notes are ``failed`` (the server's reason, by granule) or ``too_many`` (nothing was done: split the query).
    """
    parameters = {**_region(query), **_PARAMETERS[query.mission]}
    if query.granules:
        parameters["resources"] = [granule.name for granule in query.granules]
    parameters["output"] = {"format": "csv", "path": _FILE_NAME, "with_checksum": True}
    request = _request(client, "POST", _ENDPOINTS[query.mission], {"parms": parameters})
    return client.call(SLIDERULE, request, partial(_receive, client, folder / _FILE_NAME, progress))


def _request(client: Client, method: str, endpoint: str, body: dict[str, Any]) -> Request:
    headers = {"Content-Type": "application/json", "x-sliderule-client": f"altidem-{version()}"}
    return Request(f"{client.address(SLIDERULE)}/source/{endpoint}", method, headers, json.dumps(body).encode())


def _region(query: Query) -> dict[str, Any]:
    """The server ignores the dates unless it gets both."""
    return {"poly": polygon(query.box), "t0": f"{query.start.isoformat()}Z", "t1": f"{query.end.isoformat()}Z"}


def polygon(box: Box) -> list[dict[str, float]]:
    """The box as a closed, counter-clockwise ring."""
    polar = max(abs(box.south), abs(box.north)) > _POLAR_LATITUDE
    steps = math.ceil((box.east - box.west) / _POLAR_STEP_DEGREES) if polar else 1
    eastwards = np.linspace(box.west, box.east, steps + 1).tolist()
    ring = [(longitude, box.south) for longitude in eastwards]
    ring += [(longitude, box.north) for longitude in reversed(eastwards)]
    return [{"lon": longitude, "lat": latitude} for longitude, latitude in [*ring, ring[0]]]


def _receive(client: Client, path: Path, progress: Progress, reply: Reply) -> Notes:
    """The status was sent before the work began, so only the alerts tell how it went."""
    with open(path, "wb") as file:
        stream = read_stream(reply, file, progress)
    if not stream.size:
        delete(path)
    if any(alert.code == _TOO_MANY_RESOURCES for alert in stream.alerts):
        return {"too_many": True}
    faults = [alert for alert in stream.alerts if _is_fault(alert)]
    if stream.size is None and not any(_NOTHING_THERE.search(alert.text) for alert in stream.alerts):
        raise _missing_file(client, faults)
    if stream.size and not _starts_as_table(path):
        raise unusable(SLIDERULE, tr("it is not a CSV table"))
    return {"failed": {_granule_of(alert, client): client.quoted(alert.text) for alert in faults}}


def _is_fault(alert: Alert) -> bool:
    if alert.code == _EMPTY_SUBSET or _NOTHING_THERE.search(alert.text):
        return False
    return alert.level >= Severity.ERROR or _FAILURE.search(alert.text) is not None


def _granule_of(alert: Alert, client: Client) -> str:
    """So that six failed beams count as one granule."""
    named = _GRANULE.search(alert.text)
    return named[0] if named else client.quoted(alert.text)


def _missing_file(client: Client, faults: list[Alert]) -> Exception:
    """A granule's failure does not stop the file, so without another reason the stream has ended early."""
    reasons = [alert.text for alert in faults if not _FAILURE.search(alert.text)]
    if not reasons:
        return cut_short()
    timed_out = any(alert.code == _TIMEOUT or "timed out" in alert.text for alert in faults)
    return (TimedOut if timed_out else DownloadError)(
        tr(
            'SlideRule could not complete the request: {reason}. Try again later, or choose Earthdata under "Service" '
            "(SERVICE).",
            reason=client.quoted(reasons[-1]),
        )
    )


def _starts_as_table(path: Path) -> bool:
    """A server that does not know the format that was asked for sends Parquet without a word."""
    with open(path, "rb") as file:
        return b"," in (header := file.readline(2**16)) and b"\0" not in header
