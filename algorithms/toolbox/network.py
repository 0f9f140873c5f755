"""Downloads inside QGIS: its network manager as the transport, its settings, and its authentication store."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from qgis.core import QgsApplication, QgsAuthMethodConfig, QgsNetworkAccessManager
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QTimer, QUrl
from qgis.PyQt.QtNetwork import QNetworkReply, QNetworkRequest

from ..core.errors import AltiDemError
from ..core.text import tr
from ..io.remote.services import CACHE_FOLDER
from ..io.remote.session import SETTINGS, Session, open_session
from ..io.remote.transport import CHUNK_BYTES, LONGEST_SILENCE_SECONDS, TICK_SECONDS, Events, Head, Request
from .settings import setting

if TYPE_CHECKING:
    from .run import Run

# Qt stops reading from the socket when this much waits for us.
_BUFFER_BYTES = 16 * CHUNK_BYTES
# The keys under which the methods "Basic", "ESRI token" and "API Header" keep a secret.
_TOKEN_KEYS = ("password", "token", "authorization")  # nosec B105: names of keys


def download_session(run: Run, authentication: str = "") -> AbstractContextManager[Session]:
    """``authentication`` is the id of the entry in QGIS's store that holds the Earthdata token."""
    settings = {name: setting(name) for name in SETTINGS}
    settings[CACHE_FOLDER] = settings[CACHE_FOLDER] or profile_folder("altidem", "downloads")
    return open_session(run.job, qgis_transport, settings, stored_token(authentication) if authentication else None)


def profile_folder(*parts: str) -> str:
    return os.path.join(QgsApplication.qgisSettingsDirPath(), *parts)


def stored_token(authentication: str) -> str:
    entry = QgsAuthMethodConfig()
    store = QgsApplication.authManager()
    if authentication in store.configIds():
        store.loadAuthenticationConfig(authentication, entry, True)
    secrets = {key.lower(): value.strip() for key, value in entry.configMap().items()}
    for key in _TOKEN_KEYS:
        if secrets.get(key):
            return str(secrets[key]).removeprefix("Bearer ")
    raise AltiDemError(
        tr(
            'No token could be read from the entry under "Earthdata token" (AUTHENTICATION). Choose an entry of '
            "QGIS's authentication store that has the token as its password, and give the master password when asked."
        )
    )


def qgis_transport(request: Request) -> Events:
    """Through QGIS's proxy and certificates. It works on any thread, since each has its own network manager."""
    reply = _send(request)
    loop = QEventLoop()
    ticks = QTimer()
    for signal in (ticks.timeout, reply.readyRead, reply.finished):
        signal.connect(loop.quit)
    ticks.start(round(TICK_SECONDS * 1000))
    head = None
    try:
        while True:
            if not reply.isFinished() and not reply.bytesAvailable():
                loop.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            if head is None and (head := _head(reply)):
                yield head
            chunk = bytes(reply.read(CHUNK_BYTES) or b"") if reply.isOpen() else b""
            if not chunk and reply.isFinished():
                break
            yield chunk if head else b""
        # Qt also calls an HTTP status such as 404 an error, but that is the client's to judge.
        if head is None or (head.status < 300 and reply.error() != QNetworkReply.NetworkError.NoError):
            raise ConnectionError(reply.errorString().replace(request.url, ""))
    finally:
        ticks.stop()
        reply.abort()
        sip.delete(reply)


def _send(request: Request) -> Any:
    message = QNetworkRequest(QUrl.fromEncoded(request.url.encode()))
    for name, value in request.headers.items():
        message.setRawHeader(name.encode(), value.encode())
    attribute = QNetworkRequest.Attribute
    manual = QNetworkRequest.LoadControl.Manual
    for key, choice in (
        (attribute.RedirectPolicyAttribute, QNetworkRequest.RedirectPolicy.ManualRedirectPolicy),  # Qt forwards tokens
        (attribute.CacheLoadControlAttribute, QNetworkRequest.CacheLoadControl.AlwaysNetwork),
        (attribute.CacheSaveControlAttribute, False),
        (attribute.CookieLoadControlAttribute, manual),
        (attribute.CookieSaveControlAttribute, manual),
    ):
        message.setAttribute(key, getattr(choice, "value", choice))
    manager = QgsNetworkAccessManager.instance()
    if request.body is None:
        reply = manager.get(message)
    else:
        reply = manager.sendCustomRequest(message, request.method.encode(), request.body)
    reply.setReadBufferSize(_BUFFER_BYTES)
    # QGIS would give up after 60 s of silence, sooner than a search may answer. The client keeps its own time.
    if timeout := reply.findChild(QTimer, "timeoutTimer"):
        timeout.setInterval(round(2000 * LONGEST_SILENCE_SECONDS))
    return reply


def _head(reply: Any) -> Head | None:
    status = reply.attribute(QNetworkRequest.Attribute.HttpStatusCodeAttribute)
    if not status:
        return None
    pairs = ((bytes(name).decode("latin-1"), bytes(value).decode("latin-1")) for name, value in reply.rawHeaderPairs())
    return Head(int(status), {name.lower(): value for name, value in pairs})
