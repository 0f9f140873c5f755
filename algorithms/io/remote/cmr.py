"""Searching NASA's Common Metadata Repository for granules. It needs no login."""

from __future__ import annotations

from typing import NamedTuple
from urllib.parse import urlencode

from ...core.text import tr
from .client import Client, Reply
from .errors import Interrupted, cut_short, unusable
from .queries import Granule, Mission, Query
from .services import CMR
from .transport import Request

# The most that the service allows.
PAGE_SIZE = 2000
# More than any tile has had passes, even beside a pole.
_MOST_GRANULES = 100_000


class Collection(NamedTuple):
    """The fields are the search's own parameters."""

    short_name: str
    version: str
    provider: str


COLLECTIONS = {
    Mission.ICESAT2: Collection("ATL08", "007", "NSIDC_CPRD"),
    Mission.GEDI: Collection("GEDI02_A", "003", "LPCLOUD"),
}


class _ResultPage(NamedTuple):
    granules: list[Granule]
    hits: int
    search_after: str


def list_granules(client: Client, query: Query) -> list[Granule]:
    """The granules that may cross the box."""
    fields = {
        **COLLECTIONS[query.mission]._asdict(),
        "bounding_box": ",".join(map(str, query.box)),
        "temporal": f"{query.start.isoformat()}Z,{query.end.isoformat()}Z",
        "sort_key": "start_date",
        "page_size": PAGE_SIZE,
    }
    url = f"{client.address(CMR)}/search/granules.json?{urlencode(fields)}"
    granules: list[Granule] = []
    headers = {"Client-Id": "altidem"}
    while len(granules) < _MOST_GRANULES:
        page = client.call(CMR, Request(url, headers=headers), _read_page)
        granules += page.granules
        if len(granules) >= page.hits:
            return granules
        if not page.granules or not page.search_after:
            raise unusable(CMR, str(cut_short()))
        headers = {**headers, "CMR-Search-After": page.search_after}
    raise unusable(CMR, tr("it does not come to an end"))


def _read_page(reply: Reply) -> _ResultPage:
    # The service's manual spells this header in both ways.
    if "true" in (reply.headers.get("cmr-timed-out"), reply.headers.get("cmr-time-out")):
        raise Interrupted(tr("the search ran out of time and found only some granules"))
    try:
        granules = [
            Granule(
                str(entry.get("producer_granule_id") or entry["title"]), entry["id"], entry["collection_concept_id"]
            )
            for entry in reply.json()["feed"]["entry"]
        ]
        return _ResultPage(granules, int(reply.headers["cmr-hits"]), reply.headers.get("cmr-search-after", ""))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise unusable(CMR, tr("it is not a list of granules")) from None
