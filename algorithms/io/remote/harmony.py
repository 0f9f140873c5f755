"""Jobs on NASA's Harmony, which cuts granules down to a box. It needs an Earthdata token."""

from __future__ import annotations

import re
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote

from ...core.errors import Cancelled
from ...core.progress import Progress
from ...core.text import tr
from .addresses import may_have_token
from .cache import Notes
from .client import FORBIDDEN, UNAUTHORIZED, Client, Reply
from .errors import DownloadError, Interrupted, Refused, quoted, unusable
from .files import download_file
from .queries import Query
from .services import HARMONY
from .transport import Request

# As Harmony's own client does.
POLL_SECONDS = 3.0
# Jobs take minutes. One that has made no progress for an hour is stuck in the queue.
LONGEST_STALL_SECONDS = 3600.0
# Above the size of a whole GEDI granule.
LARGEST_GRANULE_BYTES = 2**32
# Telling Harmony to drop a job must not hold up Cancel.
_FAREWELL_SECONDS = 1.0
_MOST_PAGES = 100
_FINISHED = ("successful", "complete_with_errors")
_STOPPED = ("failed", "canceled", "paused")
# A granule that the search found need not have points in the box, and Harmony may list that among the errors.
_NO_DATA = re.compile(r"no ?data (?:found|in|for|was|within)|nodata|no matching granules", re.IGNORECASE)
_TOKEN = re.compile(r"[\w.~+/=-]+", re.ASCII)
# Of a job's time, about this share passes before its files can be downloaded.
_WORK_SHARE = 0.7


@dataclass(frozen=True)
class _Status:
    """One page of a job's status. ``errors`` holds the reason for each granule that failed, by its address."""

    job_id: str
    state: str
    message: str
    percent: float
    files: list[str]
    next_page: str
    errors: dict[str, str]


def fetch_granules(client: Client, query: Query, progress: Progress, folder: Path) -> Notes:
    """Write the query's granules, cut to its box, to the folder. The note ``failed`` has the reason, by granule."""
    _check_token(client)
    try:
        status = _wait(client, _status(client, _order(client, query)), progress.part(0, _WORK_SHARE))
        files = _all_files(client, status)
        for index, url in enumerate(files):
            share = progress.part(_WORK_SHARE, 1).part(index / len(files), (index + 1) / len(files))
            download_file(client, HARMONY, url, folder / f"{index:04}.h5", LARGEST_GRANULE_BYTES, share)
    except Refused as refusal:
        if _NO_DATA.search(refusal.body):
            return {"failed": {}}
        raise _explained(refusal) from None
    return {"failed": {name: reason for name, reason in status.errors.items() if not _NO_DATA.search(reason)}}


def _check_token(client: Client) -> None:
    if not _TOKEN.fullmatch(client.token):
        raise DownloadError(tr("Earthdata needs a valid token, and none was given.") + " " + _how_to_log_in())
    address = client.address(HARMONY)
    if not may_have_token(address, address):
        raise DownloadError(
            tr(
                "The Earthdata token is sent only to NASA's hosts over HTTPS, and {address} is not one of them. Clear "
                "the address of Harmony ({setting}) in the Processing settings.",
                address=address,
                setting=HARMONY.setting,
            )
        )


def _how_to_log_in() -> str:
    return tr(
        'Generate a token at urs.earthdata.nasa.gov, and store it as the password under "Earthdata token" '
        "(AUTHENTICATION). SlideRule needs no token."
    )


def _explained(refusal: Refused) -> DownloadError:
    """The download servers answer QGIS with a web page in place of JSON, so the text is searched."""
    if "EULA" in refusal.body:
        page = re.search(r"https?://[^\s\"'<>]*(?:approve_app|eula)[^\s\"'<>]*", refusal.body, re.IGNORECASE)
        return DownloadError(
            tr(
                "Your Earthdata account has not accepted the licence (EULA) of these data. Accept it at {address} and "
                "run again.",
                address=quoted(page[0]) if page else "https://urs.earthdata.nasa.gov",
            )
        )
    if refusal.status in (UNAUTHORIZED, FORBIDDEN):
        return DownloadError(tr("Earthdata refused the token. It may have expired.") + " " + _how_to_log_in())
    return refusal


def _order(client: Client, query: Query) -> Request:
    box = query.box
    fields = [
        ("forceAsync", "true"),
        ("subset", f"lat({box.south}:{box.north})"),
        ("subset", f"lon({box.west}:{box.east})"),
        ("subset", f'time("{query.start.isoformat()}Z":"{query.end.isoformat()}Z")'),
        ("label", "altidem"),
        ("granuleId", ",".join(str(granule.concept_id) for granule in query.granules)),
        ("skipPreview", "true"),  # else a large job pauses
        ("ignoreErrors", "true"),  # else one granule's failure ends the job
        ("variable", "all"),
    ]
    boundary = secrets.token_hex(16)
    parts = [
        f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{text}\r\n' for name, text in fields
    ]
    collection = quote(str(query.granules[0].collection_id), safe="")
    url = f"{client.address(HARMONY)}/{collection}/ogc-api-coverages/1.0.0/collections/parameter_vars/coverage/rangeset"
    headers = {"Content-Type": f"multipart/form-data; boundary={boundary}"}
    return Request(url, "POST", headers, "".join([*parts, f"--{boundary}--\r\n"]).encode())


def _status(client: Client, request: Request) -> _Status:
    def read(reply: Reply) -> _Status:
        job = reply.json()

        def links(relation: str) -> list[str]:
            chosen = (link for link in job.get("links", []) if link.get("rel") == relation)
            return [client.link(HARMONY, reply.url, link["href"]) for link in chosen]

        try:
            errors = {
                client.quoted(error.get("url") or index): client.quoted(error.get("message"))
                for index, error in enumerate(job.get("errors", []))
            }
            state = client.quoted(job["status"])
            message = client.quoted(job.get("message", ""))
            percent = float(job.get("progress", 0))
            next_page = "".join(links("next")[:1])
            return _Status(str(job["jobID"]), state, message, percent, links("data"), next_page, errors)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise unusable(HARMONY, tr("it is not the status of a job")) from None

    return client.call(HARMONY, request, read, with_token=True)


def _wait(client: Client, status: _Status, progress: Progress) -> _Status:
    """The job's status once it has finished. A job that we give up on is cancelled on the server too."""
    url = f"{client.address(HARMONY)}/jobs/{quote(status.job_id, safe='')}"
    last_advance = time.monotonic()
    try:
        while status.state not in (*_FINISHED, *_STOPPED):
            if time.monotonic() - last_advance > LONGEST_STALL_SECONDS:
                raise unusable(HARMONY, tr("it does not come to an end"))
            progress.step(status.percent / 100)
            client.pause(POLL_SECONDS)
            earlier = status
            status = _status(client, Request(url))
            if status.percent > earlier.percent:
                last_advance = time.monotonic()
    finally:
        if status.state not in (*_FINISHED, "failed", "canceled"):
            _cancel(client, url)
    reasons = list(status.errors.values()) or [status.message]
    if status.state in _STOPPED and not (status.state == "failed" and all(map(_NO_DATA.search, reasons))):
        raise DownloadError(
            tr(
                "Harmony stopped the job ({state}): {reason}. Try again later, or choose SlideRule under "
                '"Service" (SERVICE).',
                state=status.state,
                reason=status.message,
            )
        )
    return status


def _cancel(client: Client, job_url: str) -> None:
    deadline = time.monotonic() + _FAREWELL_SECONDS
    hurried = replace(client, progress=Progress(is_cancelled=lambda: time.monotonic() > deadline))
    with suppress(Cancelled, Interrupted, DownloadError), hurried.open(HARMONY, Request(f"{job_url}/cancel"), True):
        pass


def _all_files(client: Client, status: _Status) -> list[str]:
    files: list[str] = []
    for _ in range(_MOST_PAGES):
        files += status.files
        if not status.next_page:
            return list(dict.fromkeys(files))
        status = _status(client, Request(status.next_page))
    raise unusable(HARMONY, tr("it does not come to an end"))
