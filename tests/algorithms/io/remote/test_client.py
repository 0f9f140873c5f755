"""The client over both transports, between servers of our own on loopback."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from altidem.algorithms.core.errors import Cancelled
from altidem.algorithms.core.progress import Progress
from altidem.algorithms.io.remote import client as client_module
from altidem.algorithms.io.remote.addresses import may_follow, may_have_token
from altidem.algorithms.io.remote.client import Client
from altidem.algorithms.io.remote.errors import DownloadError, Refused, Unreachable
from altidem.algorithms.io.remote.files import download_file
from altidem.algorithms.io.remote.services import HARMONY, SERVICES
from altidem.algorithms.io.remote.session import open_session
from altidem.algorithms.io.remote.transport import Request, standard_transport
from support.offline import NOWHERE
from support.services import TOKEN
from support.services.buckets import Bucket, s3_error
from support.services.server import Answer, Server, redirect

CONTENT = bytes(range(256)) * 4000


@pytest.fixture
def server():
    with Bucket() as bucket:
        bucket.files["file"] = CONTENT
        yield bucket


@pytest.fixture
def other():
    with Server() as running:
        running.fail(Answer(200, b"elsewhere"))
        yield running


@pytest.fixture(params=["standard library", "QGIS"])
def client(request, server, monkeypatch):
    monkeypatch.setattr(client_module, "FIRST_WAIT_SECONDS", 0.01)
    transport = standard_transport
    if request.param == "QGIS":
        request.getfixturevalue("qgis")
        from altidem.algorithms.toolbox.network import qgis_transport as transport
    return Client(transport, Progress(), {HARMONY.setting: server.url}, TOKEN)


def get(client, url, with_token=False, limit=10**7, **details):
    return client.call(HARMONY, Request(url, **details), lambda reply: b"".join(reply.chunks(limit)), with_token)


def test_tests_cannot_reach_a_real_service():
    with open_session(Progress()) as session:
        (address,) = {session.client.address(service) for service in SERVICES}
    assert address.startswith("http://127.0.0.1:")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://harmony.earthdata.nasa.gov/jobs/1", True),
        ("https://DATA.nsidc.earthdatacloud.nasa.gov/file.h5", True),
        ("http://harmony.earthdata.nasa.gov/jobs/1", False),
        ("https://harmony.earthdata.nasa.gov.example.org/", False),
        ("https://notearthdata.nasa.gov/", False),
        ("https://harmony.earthdata.nasa.gov@example.org/", False),
        ("https://example.org\\.earthdata.nasa.gov/", False),
        ("https://example.org/harmony.earthdata.nasa.gov", False),
        ("https://example.org#.earthdata.nasa.gov", False),
        ("https://mirror.example.org/jobs", False),
        ("http://127.0.0.1:8000/jobs", False),
    ],
)
def test_only_nasa_over_https_may_have_the_token(url, allowed):
    """A rule about names: nothing is contacted."""
    assert may_have_token(url, "https://mirror.example.org") is allowed


def test_only_web_addresses_are_followed_and_never_down_from_https():
    assert may_follow("https://a.example/", "https://b.example/")
    targets = ["http://b.example/", "file:///data.tif", "ftp://b.example/", "https://b.example:port/", "https:///"]
    assert not any(may_follow("https://a.example/", target) for target in targets)


def test_bodies_arrive_whole_on_any_thread(client, server, other):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(get, client, f"{server.url}/file").result() == CONTENT
    server.fail(Answer(200, [CONTENT[:7], CONTENT[7:]]))
    assert get(client, f"{server.url}/chunked?a=%2F%2B+b") == CONTENT
    assert server.calls[-1].target == "/chunked?a=%2F%2B+b", "a signed address must not be encoded again"
    get(client, other.url, method="GET", body=b"{}", headers={"Content-Type": "application/json"})
    assert (other.calls[0].method, other.calls[0].body) == ("GET", b"{}")


def test_the_token_stays_with_its_host_across_redirects(client, server, other):
    server.fail(redirect("/second", 302), path="first")
    server.fail(redirect(f"{other.url}/away"), path="second")
    other.mend()
    other.fail(redirect(f"{server.url}/file", 307))
    assert get(client, f"{server.url}/first", with_token=True) == CONTENT
    assert [call.headers["Authorization"] for call in server.calls] == [f"Bearer {TOKEN}"] * 2 + [None]
    assert [call.headers["Authorization"] for call in other.calls] == [None]


def test_a_link_to_another_host_gets_no_token(client, other):
    assert get(client, other.url, with_token=True) == b"elsewhere"
    assert TOKEN not in str(other.calls[0].headers) + repr(client)


def test_the_login_page_is_not_visited(client, server, other):
    server.fail(redirect(f"{other.url}/oauth/authorize?client_id=1", 302))
    with pytest.raises(Refused) as refusal:
        get(client, server.url)
    assert (refusal.value.status, other.calls) == (401, [])


def test_bad_redirects_are_refused(client, server, tmp_path):
    server.fail(redirect("/loop"), path="loop")
    server.fail(redirect((tmp_path / "file").as_uri()), path="local")
    for path, reason in (("loop", "too many times"), ("local", "not a secure web address")):
        with pytest.raises(DownloadError, match=reason):
            get(client, f"{server.url}/{path}")


def test_retries_wait_as_long_as_the_server_asks(client, server):
    server.fail(Answer(429, headers={"retry-after": "0.3"}), times=1)
    server.fail(Answer(503), times=1)
    assert get(client, f"{server.url}/file") == CONTENT
    assert len(server.calls) == 3 and server.calls[1].time - server.calls[0].time >= 0.3


@pytest.mark.parametrize(
    ("fault", "attempts", "message"),
    [
        (Answer(504), 3, "failed 3 times: the server is busy"),
        (Answer(200, CONTENT, cut_at=1000), 3, "failed 3 times"),
        (Answer(200, [CONTENT], cut_at=1000), 3, "failed 3 times"),
        (Answer(429), 1, "Try again in 10 minutes"),
        (Answer(503, headers={"Retry-After": "3600"}), 1, "Try again in 60 minutes"),
        (Answer(400, json.dumps({"errors": ["No such", "thing"]}).encode()), 1, "HTTP 400: No such; thing."),
        (Answer(500, f"<script>x</script>\n<b>Bad</b> {TOKEN}".encode()), 3, "HTTP 500: x Bad …"),
        (Answer(200, CONTENT * 3), 1, "too large"),
        (Answer(200, [CONTENT] * 3), 1, "too large"),
    ],
)
def test_faults_end_in_a_message_after_few_attempts(client, server, fault, attempts, message):
    server.fail(fault)
    with pytest.raises(DownloadError, match=message):
        get(client, server.url, limit=2 * len(CONTENT))
    assert len(server.calls) == attempts


def test_no_network_and_silence_are_reported(client, server, monkeypatch):
    with pytest.raises(Unreachable, match="Check the internet connection"):
        get(client, NOWHERE)
    monkeypatch.setattr("altidem.algorithms.io.remote.transport.LONGEST_SILENCE_SECONDS", 0.05)
    server.fail(server.silence)
    with pytest.raises(Unreachable, match=r"in time|timed out"):
        get(client, server.url)


@pytest.mark.parametrize("during", ["silence", "the body", "a pause"])
def test_cancel_does_not_wait_for_the_server(client, server, during):
    def stalled():
        yield b"the start"
        server.closing.wait(60)

    faults = {"silence": server.silence, "the body": Answer(200, stalled())}
    server.fail(faults.get(during, Answer(503, headers={"Retry-After": "60"})))
    waiting = Progress(is_cancelled=lambda: bool(server.calls) and time.monotonic() > server.calls[0].time + 0.2)
    with pytest.raises(Cancelled):
        get(replace(client, progress=waiting), server.url)
    assert time.monotonic() < server.calls[0].time + 50 and len(server.calls) == 1


@pytest.mark.parametrize("serves_ranges", [True, False])
def test_a_file_is_resumed_under_a_new_signature(client, server, tmp_path, serves_ranges):
    server.serves_ranges = serves_ranges
    server.fail(lambda answer: replace(answer, cut_at=300_000), times=1)
    server.fail(s3_error(403, "AccessDenied"), times=1)
    download_file(client, SERVICES[-1], f"{server.url}/file", tmp_path / "file", 10**7, Progress())
    assert (tmp_path / "file").read_bytes() == CONTENT
    assert server.calls[-1].headers["Range"] == "bytes=300000-"


def test_the_proxy_that_is_set_in_qgis_is_used(qgis, other):
    from qgis.core import QgsNetworkAccessManager
    from qgis.PyQt.QtNetwork import QNetworkProxy

    from altidem.algorithms.toolbox.network import qgis_transport

    manager = QgsNetworkAccessManager.instance()
    before = QNetworkProxy(manager.fallbackProxy())
    manager.setFallbackProxyAndExcludes(
        QNetworkProxy(QNetworkProxy.ProxyType.HttpProxy, "127.0.0.1", other.port), [], []
    )
    try:
        assert get(Client(qgis_transport, Progress(), {HARMONY.setting: NOWHERE}), f"{NOWHERE}/file") == b"elsewhere"
    finally:
        manager.setFallbackProxyAndExcludes(before, [], [])
    assert other.calls[0].target == f"{NOWHERE}/file"
