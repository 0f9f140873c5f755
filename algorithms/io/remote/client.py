"""HTTP for every service: redirects, the token, retries, size limits and Cancel, over any transport."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from email.utils import parsedate_to_datetime
from typing import Any, Callable, TypeVar
from urllib.parse import urljoin

from ...core.progress import Progress
from ...core.text import tr
from ..system.resources import version
from . import transport
from .addresses import is_login_page, may_follow, may_have_token, origin_of
from .errors import DownloadError, Interrupted, Refused, TimedOut, Unreachable, cut_short, oversized, quoted, unusable
from .services import Service
from .transport import Events, Head, Request, Transport

Value = TypeVar("Value")

# As many as SlideRule's own client makes.
ATTEMPTS = 3
# The pause before the second attempt. It doubles each time.
FIRST_WAIT_SECONDS = 1.0
# If a server asks for a longer pause, the user is told to come back later.
LONGEST_WAIT_SECONDS = 120.0
# A page of 2,000 granules from NASA's search is about 30 MB.
LARGEST_JSON_BYTES = 64 * 2**20
_LONGEST_ERROR_BYTES = 2**16
_MOST_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_REDIRECTS_THAT_REPEAT_THE_BODY = (307, 308)
_BUSY = (408, 429, 502, 503, 504)
_TIMEOUTS = (408, 504)
_INTERNAL_ERROR = 500
UNAUTHORIZED = 401
FORBIDDEN = 403
NOT_FOUND = 404
TOO_MANY_REQUESTS = 429


class Reply:
    """A reply whose body is still arriving. ``url`` is where it came from, after any redirects."""

    def __init__(self, service: Service, url: str, events: Iterator[Head | bytes]) -> None:
        head = next(events, None)
        if not isinstance(head, Head):
            raise cut_short()
        self.service = service
        self.url = url
        self.status, self.headers = head
        self._events = events

    def chunks(self, limit: int) -> Iterator[bytes]:
        """The whole body, or an error if it is longer than ``limit`` bytes or shorter than the server announced."""
        length = self.headers.get("content-length", "")
        announced = int(length) if length.isdecimal() else 0
        received = 0
        if announced > limit:
            raise oversized(self.service, limit)
        for chunk in self._events:
            received += len(chunk)
            if received > limit:
                raise oversized(self.service, limit)
            if isinstance(chunk, bytes):
                yield chunk
        if received < announced:
            raise cut_short()

    def json(self) -> Any:
        try:
            return json.loads(b"".join(self.chunks(LARGEST_JSON_BYTES)))
        except (ValueError, RecursionError):
            raise unusable(self.service, tr("it is not JSON")) from None

    def error_text(self) -> str:
        body = b""
        with suppress(Interrupted, DownloadError):
            for chunk in self.chunks(_LONGEST_ERROR_BYTES):
                body += chunk
        return body.decode(errors="replace")


@dataclass(frozen=True)
class Client:
    """``addresses`` holds the base addresses that differ from the defaults, by the names of their settings."""

    transport: Transport
    progress: Progress
    addresses: Mapping[str, str]
    token: str = field(default="", repr=False)

    def address(self, service: Service) -> str:
        address = (self.addresses.get(service.setting) or service.default_address).strip().rstrip("/")
        if origin_of(address) is None:
            raise DownloadError(
                tr(
                    "The address of {service} ({setting}) is not a plain web address. Write it like {default}, or "
                    "leave it empty.",
                    service=service.title,
                    setting=service.setting,
                    default=service.default_address,
                )
            )
        return address

    def call(
        self, service: Service, request: Request, receive: Callable[[Reply], Value], with_token: bool = False
    ) -> Value:
        """What ``receive`` makes of the reply. The request is repeated if it is `Interrupted`."""

        def attempt() -> Value:
            with self.open(service, request, with_token) as reply:
                return receive(reply)

        return self.retrying(service, attempt)

    def retrying(self, service: Service, attempt: Callable[[], Value]) -> Value:
        failures = 0
        while True:
            try:
                return attempt()
            except Interrupted as interruption:
                reason = self.quoted(interruption)
                wait = interruption.wait
                kind = TimedOut if interruption.timed_out else Unreachable
            failures += 1
            wait = FIRST_WAIT_SECONDS * 2 ** (failures - 1) if wait is None else wait
            if wait > LONGEST_WAIT_SECONDS:
                raise _come_back_later(service, wait)
            if failures == ATTEMPTS:
                raise kind(_all_attempts_failed(service, self.address(service), reason))
            self.progress.info(
                tr(
                    "{service}: {reason}. The next attempt is in {seconds:.0f} s.",
                    service=service.title,
                    reason=reason,
                    seconds=wait,
                )
            )
            self.pause(wait)

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.progress.check()
            time.sleep(min(left, transport.TICK_SECONDS))

    def quoted(self, text: object) -> str:
        """A server's words for a message. Some servers repeat a token that they refuse."""
        return quoted(self._without_token(str(text)))

    def _without_token(self, text: str) -> str:
        return text.replace(self.token, "…") if self.token else text

    @contextmanager
    def open(self, service: Service, request: Request, with_token: bool = False) -> Iterator[Reply]:
        """One attempt, through its redirects, to a successful reply. The token stays with the first host."""
        with_token = with_token and may_have_token(request.url, self.address(service))
        for _ in range(_MOST_REDIRECTS + 1):
            headers = {"User-Agent": f"altidem/{version()}", "Accept-Encoding": "identity", **request.headers}
            if with_token:
                headers["Authorization"] = f"Bearer {self.token}"
            with closing(self._watched(replace(request, headers=headers))) as events:
                reply = Reply(service, request.url, events)
                if reply.status not in _REDIRECTS:
                    self._check_status(reply)
                    yield reply
                    return
            target = self.link(reply.service, reply.url, reply.headers.get("location", ""))
            if is_login_page(target):
                raise _refusal(service, UNAUTHORIZED, "")
            with_token = with_token and origin_of(target) == origin_of(request.url)
            request = _redirected(request, target, reply.status)
        raise unusable(service, tr("it redirects too many times"))

    def link(self, service: Service, source: str, reference: object) -> str:
        """The address that a server at ``source`` refers us to, if it is safe to go there."""
        with suppress(ValueError):
            target = urljoin(source, str(reference).replace(" ", "%20"))
            if may_follow(source, target):
                return target
        raise unusable(service, tr("it points to an address that is not a secure web address"))

    def _watched(self, request: Request) -> Events:
        """The transport's events without its idle ticks, at each of which Cancel and the silence are checked."""
        self.progress.check()
        last_heard = time.monotonic()
        with closing(self.transport(request)) as events:
            try:
                for event in events:
                    self.progress.check()
                    if event:
                        yield event
                        last_heard = time.monotonic()
                    elif time.monotonic() - last_heard > transport.LONGEST_SILENCE_SECONDS:
                        raise Interrupted(tr("the server did not answer in time"))
            except ConnectionError as error:
                raise Interrupted(tr("the connection failed ({reason})", reason=self.quoted(error))) from None

    def _check_status(self, reply: Reply) -> None:
        if 200 <= reply.status < 300:
            return
        wait = seconds_to_wait(reply.headers.get("retry-after", ""), time.time())
        if reply.status == TOO_MANY_REQUESTS and wait is None:
            raise _come_back_later(reply.service, 600)  # how long SlideRule, which names no time, stays shut
        if reply.status in _BUSY:
            busy = tr("the server is busy (HTTP {status})", status=reply.status)
            raise Interrupted(busy, wait, timed_out=reply.status in _TIMEOUTS)
        body = self._without_token(reply.error_text())
        is_lasting = reply.service.lasting_error and re.search(reply.service.lasting_error, body)
        if reply.status == _INTERNAL_ERROR and not is_lasting:
            reason = quoted(_explanation(body)) or tr("no reason was given")
            raise Interrupted(tr("the server had an error (HTTP 500: {reason})", reason=reason), wait)
        raise _refusal(reply.service, reply.status, body)


def seconds_to_wait(retry_after: str, now: float) -> float | None:
    """What a Retry-After header asks for, whether it gives seconds or a date.

    >>> seconds_to_wait("7", 0), seconds_to_wait("Thu, 01 Jan 1970 00:01:00 GMT", 15), seconds_to_wait("", 0)
    (7.0, 45.0, None)
    """
    if retry_after.strip().replace(".", "", 1).isdecimal():
        return float(retry_after)
    try:
        return max(parsedate_to_datetime(retry_after).timestamp() - now, 0.0)
    except (TypeError, ValueError):
        return None


def _redirected(request: Request, target: str, status: int) -> Request:
    if status in _REDIRECTS_THAT_REPEAT_THE_BODY or request.method == "GET":
        return replace(request, url=target)
    return Request(target)


def _refusal(service: Service, status: int, body: str) -> Refused:
    message = tr(
        "{service} refused the request with HTTP {status}: {reason}. Try again later. If this happens again, check "
        "the service's address ({setting}) in the Processing settings.",
        service=service.title,
        status=status,
        reason=quoted(_explanation(body)) or tr("no reason was given"),
        setting=service.setting,
    )
    return Refused(message, status, body)


def _explanation(body: str) -> str:
    """Each service has its own key for the text of an error."""
    with suppress(ValueError, TypeError, RecursionError):
        record = json.loads(body)
        for key in ("description", "error_description", "errors", "error"):
            if key in record:
                return "; ".join(record[key]) if isinstance(record[key], list) else str(record[key])
    return body


def _come_back_later(service: Service, seconds: float) -> Unreachable:
    return Unreachable(
        tr(
            "{service} accepts no more requests at the moment. Try again in {minutes:.0f} minutes.",
            service=service.title,
            minutes=seconds / 60,
        )
    )


def _all_attempts_failed(service: Service, address: str, reason: str) -> str:
    return tr(
        "The download from {service} ({address}) failed {count} times: {reason}. Check the internet connection "
        "and the proxy under Settings > Options > Network, or try again later.",
        service=service.title,
        address=address,
        count=ATTEMPTS,
        reason=reason,
    )
