"""fetchlaser through QGIS, against the stand-ins, by both routes."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from altidem.algorithms.workflows.download import laser, routes
from support.files import read_features, reproject, write_raster
from support.services import TOKEN
from support.services.archive import planted_passes, slope
from support.services.server import Answer, as_json
from support.services.sliderule import CRITICAL, ERROR, INFO, WARNING, alert, file_records, record, stream

BOX = (10.0, 45.0, 10.2, 45.1)
SLIDERULE, EARTHDATA = 0, 1
both_routes = pytest.mark.parametrize("service", [SLIDERULE, EARTHDATA], ids=["SlideRule", "Earthdata"])
TABLE = b'"time_ns","longitude","latitude","h_mean","h_sigma"\n2021-12-01 13:58:07.641599488,10.1,45.05,33.4,0.1\n'


def extent(west, south, east, north, crs="EPSG:4326"):
    return f"{west},{east},{south},{north} [{crs}]"


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("EARTHDATA_TOKEN", TOKEN)


@pytest.fixture
def fetch(run, services, tmp_path):
    def fetched(box=BOX, **parameters):
        out = run("fetchlaser", **{"EXTENT": extent(*box), "OUTPUT": tmp_path / "激光 points.gpkg", **parameters})
        return out, read_features(out["OUTPUT"])

    return fetched


@pytest.fixture
def fails(refused, services, tmp_path, download_cache):
    """Expects our message, no output and no cache entry."""

    def check(pattern, **parameters):
        message = refused(
            pattern, "fetchlaser", **{"EXTENT": extent(*BOX), "OUTPUT": tmp_path / "o.gpkg", **parameters}
        )
        assert not list(download_cache.iterdir())
        assert TOKEN not in message and "<" not in message
        assert re.search(r"\. [A-Z].*\.$", message), f"a cause without a cure: {message}"
        return message

    return check


@both_routes
@pytest.mark.parametrize("gedi", [False, True], ids=["ICESat-2", "GEDI"])
def test_planted_points_arrive_as_laser_points(fetch, run, services, tmp_path, monkeypatch, service, gedi):
    monkeypatch.setattr(routes, "ROWS_AT_ONCE", 430)  # tracks straddle the pieces, and the last holds one beam
    services.passes += (
        planted_passes(BOX, gedi=True) + planted_passes(BOX) + planted_passes((10.21, 45, 10.22, 45.1), 1)
    )
    out, points = fetch(PRODUCT=int(gedi), SERVICE=service)
    assert out["COUNT"] == len(points["height"]) == 6 * 3 * 50 and not out.warnings
    assert points["height"] == pytest.approx(slope(points["$x"], points["$y"]), abs=0.02)
    assert points["$z"] == pytest.approx(points["height"])
    assert sorted(np.unique(points["track"], return_counts=True)[1]) == [50] * 18
    assert min(points["time"]).startswith("2019/05/01 06:30:00")
    assert "stopped" not in out.log and "doi:10.5067" in out.log
    if not gedi:
        assert (points["canopy"] == 12).sum() == 90
    kept = run("filtergedi" if gedi else "filteratl08", INPUT=out["OUTPUT"], OUTPUT=tmp_path / "kept.gpkg")
    assert kept["COUNT"] == (900 if gedi else 810)
    assert all(not call.headers["Authorization"] for call in services.calls if call not in services.harmony.calls)


@both_routes
def test_a_rerun_needs_no_network(fetch, services, monkeypatch, service):
    services.passes += planted_passes(BOX, 2)
    first, asked = fetch(SERVICE=service)[1], len(services.calls)
    assert "reused from the cache" in fetch(SERVICE=service)[0].log and len(services.calls) == asked
    services.unplug()
    monkeypatch.setattr(laser, "_LISTING_FRESH_SECONDS", 0)
    assert fetch(SERVICE=service)[1]["height"].tolist() == first["height"].tolist()


@both_routes
def test_dates_and_a_projected_extent_limit_the_points(fetch, services, service):
    services.passes += planted_passes(BOX)
    corners = (582_000, 4_985_000, 592_000, 4_992_000, "EPSG:32632")
    _, points = fetch(corners, SERVICE=service, START_DATE="2019-05-30", END_DATE="2019-07-27")
    assert {time[:10] for time in points["time"]} == {"2019/05/30", "2019/06/28", "2019/07/27"}
    beams = [beam for each in services.passes[1:4] for beam in each.beams.values()]
    x, y = np.hstack([reproject(beam.longitude, beam.latitude, "EPSG:4326", "EPSG:32632") for beam in beams])
    assert len(points["time"]) == ((abs(x - 587_000) < 5000) & (abs(y - 4_988_500) < 3500)).sum()


@both_routes
@pytest.mark.parametrize(
    "box", [(179.7, -17.0, 180.3, -16.8), (9.0, 44.0, 11.5, 45.5), (100.0, -86.0, 120.0, -85.5)], ids=str
)
def test_the_antimeridian_large_areas_and_poles_lose_and_repeat_no_point(fetch, services, service, box):
    services.passes += planted_passes(box, 3, 400)
    out, points = fetch(box, SERVICE=service)
    assert out["COUNT"] == len(set(zip(points["$x"], points["$y"]))) == 3 * 3 * 400
    assert len(set(points["track"])) == 9 and not out.warnings
    assert len(services.sliderule.asked("earthdata") + services.cmr.calls) > 1


@pytest.mark.parametrize("lists_granules", [True, False])
def test_long_periods_are_split_under_the_limit_of_granules(fetch, services, lists_granules):
    services.passes += planted_passes(BOX, 30, 4)
    services.sliderule.most_resources = 8
    if not lists_granules:
        services.sliderule.fail(Answer(500, b"no such endpoint"), path="earthdata")
    assert fetch()[0]["COUNT"] == 30 * 3 * 4
    assert not any("max_resources" in call.body.decode() for call in services.calls)


@pytest.mark.parametrize("failures", [1, 99])
def test_a_failed_listing_keeps_the_limit_on_passes_and_is_not_remembered(fetch, services, failures):
    services.passes += planted_passes(BOX, 60, 4)
    services.sliderule.fail(
        Answer(500, b'{"error": "no answer", "code": -1}'), times=min(failures, 3), path="earthdata"
    )
    assert 5 <= fetch(MAX_PASSES=5)[0]["COUNT"] / 12 <= (5 if failures == 1 else 8)
    assert fetch(MAX_PASSES=5)[0]["COUNT"] == 5 * 12


@pytest.mark.parametrize("timeout", [stream(alert(-2, ERROR, "gt1l timed out")), Answer(504)], ids=["alert", "gateway"])
def test_a_request_that_times_out_is_split(fetch, services, timeout):
    services.passes += planted_passes(BOX, 8, 4)
    services.sliderule.fail(timeout, times=3, path="atl03x")
    out, _ = fetch()
    assert out["COUNT"] == 8 * 12 and not out.warnings
    services.unplug()
    assert fetch()[0]["COUNT"] == 8 * 12


def test_a_server_that_always_times_out_is_given_up(refused, services, tmp_path):
    services.passes += planted_passes(BOX, 25, 4)
    services.sliderule.fail(stream(alert(-2, ERROR, "gt1l timed out")), path="atl03x")
    refused("timed out", "fetchlaser", EXTENT=extent(*BOX), OUTPUT=tmp_path / "o.gpkg")
    assert len(services.calls) < 12


def test_only_the_faulty_granule_of_a_reply_is_asked_for_again(fetch, services):
    services.passes += planted_passes(BOX)
    services.sliderule.failing = {4: "beam"}
    first = fetch()[0]["COUNT"]
    asked = len(services.calls)
    assert fetch()[0]["COUNT"] == first == 800
    assert [len(call.json["parms"]["resources"]) for call in services.calls[asked:]] == [1]
    services.sliderule.failing = {}
    out, _ = fetch()
    assert out["COUNT"] == 900 and not out.warnings


def test_the_search_is_paged(fetch, services, monkeypatch):
    monkeypatch.setattr("altidem.algorithms.io.remote.cmr.PAGE_SIZE", 3)
    services.passes += planted_passes(BOX, 6, 4)
    assert fetch(SERVICE=EARTHDATA)[0]["COUNT"] == 6 * 3 * 4 and len(services.cmr.calls) == 2


def test_the_default_stops_at_enough_well_spread_passes_and_says_so(fetch, services, monkeypatch):
    services.passes += planted_passes(BOX, 80, 4, tracks=4)
    assert fetch()[0]["COUNT"] == 80 * 12, "so few points are not enough"
    monkeypatch.setattr(laser, "ENOUGH_POINTS", 200)
    out, points = fetch()
    assert out["COUNT"] == 25 * 12 and "25 of 80 passes" in out.log
    assert min(np.unique(points["rgt"], return_counts=True)[1]) >= 6 * 12
    assert {time[:4] for time in points["time"]} == {str(year) for year in range(2019, 2026)}
    assert [fetch(MAX_PASSES=most)[0]["COUNT"] for most in (0, 7)] == [80 * 12, 7 * 12]


@both_routes
def test_failed_granules_are_counted_and_asked_for_again(fetch, services, service):
    services.passes += planted_passes(BOX)
    services.sliderule.failing, services.harmony.failing = {1: "granule", 4: "beam"}, {1, 4}
    out, _ = fetch(SERVICE=service)
    assert out["COUNT"] == (600 if service == EARTHDATA else 650)
    assert len(out.warnings) == 1 and "failed on 2 of the granules" in out.warnings[0]
    services.sliderule.failing, services.harmony.failing = {1: "granule"}, {1}
    assert fetch(SERVICE=service)[0]["COUNT"] == 750
    services.unplug()
    assert "failed on 1 of the granules" in fetch(SERVICE=service)[0].warnings[0]


@both_routes
def test_no_data_and_no_network_are_told_apart(fails, services, service):
    fails("has no ICESat-2 points in this extent", SERVICE=service)
    services.passes += planted_passes((10.21, 45, 10.22, 45.1), 1)  # the catalogue finds it, but it misses the box
    fails("has no ICESat-2 points in this extent", SERVICE=service)
    services.unplug()
    fails("Check the internet connection", SERVICE=service)


META, DATA, END = file_records(TABLE)
STREAM_FAULTS = {
    "no granules": (stream(alert(-1, CRITICAL, "<q> has no resources to process")), "has no ICESat-2 points"),
    "an empty file": (stream(alert(0, WARNING, "empty dataframe"), *file_records(b"")), "has no ICESat-2 points"),
    "only a header": (stream(*file_records(TABLE.splitlines(True)[0])), "has no ICESat-2 points"),
    "always too many": (stream(alert(-10, CRITICAL, "hits <900>")), "too many granules"),
    "the search fails": (stream(alert(-1, CRITICAL, "<q> failed query: <b>timeout</b>")), "failed query: timeout"),
    "no file is written": (stream(alert(-1, ERROR, "<q> failed to write dataframe")), "failed to write dataframe"),
    "all granules fail": (
        stream(alert(-1, ERROR, "Failed to complete x"), alert(0, WARNING, "invalid dataframe")),
        "failed on 1 of the granules",
    ),
    "it ends before the file": (stream(alert(0, INFO, "retrieved 1 resources")), "cut short"),
    "it ends between records": (stream(META), "cut short"),
    "it ends inside a record": (stream(META, DATA[:-9]), "cut short"),
    "the line breaks": (replace(stream(META, DATA, END), cut_at=300), "failed 3 times"),
    "a wrong checksum": (stream(*file_records(TABLE, checksum=7)), "wrong checksum"),
    "more than announced": (stream(*file_records(TABLE, size=50)), "larger than the server announced"),
    "a huge file": (stream(*file_records(TABLE, size=2**40)), "too large"),
    "a huge record": (stream(b"\0\2\0\2\x7f\0\0\0x\0"), "too large"),
    "a short record": (stream(record("exceptrec", b"\0")), "not a SlideRule record stream"),
    "a hotel's login page": (Answer(200, b"<html>Welcome</html>"), "not a SlideRule record stream"),
    "Parquet": (stream(*file_records(b"PAR1\x15\0\x15,")), "not a CSV table"),
    "another table": (stream(*file_records(b"a,b\nx,y\n")), "cannot be used"),
    "bad request": (Answer(500, b"Failed to execute"), "HTTP 500: Failed to execute"),
    "short of memory": (Answer(503, b"Server memory"), "busy"),
    "the weekly limit": (Answer(429), "10 minutes"),
}


@pytest.mark.parametrize("fault", STREAM_FAULTS)
def test_each_fault_of_sliderule_gets_a_message_and_leaves_nothing(fails, services, fault):
    services.passes += planted_passes(BOX, 1)
    services.sliderule.fail(STREAM_FAULTS[fault][0], path="atl03x")
    fails(STREAM_FAULTS[fault][1])
    assert len(services.calls) <= 4


def test_a_cut_stream_is_asked_for_again_and_nothing_is_doubled(fetch, services):
    services.passes += planted_passes(BOX)
    services.sliderule.fail(lambda answer: replace(answer, cut_at=70_000), times=2, path="atl03x")
    assert fetch()[0]["COUNT"] == 900


def test_the_recorded_replies_of_the_real_services_are_read(fetch, fails, services, data):
    folder = data / "services"
    services.cmr.fail(
        as_json(json.loads((folder / "cmr/exchange_empty.json").read_text())["body"], CMR_Hits=0), times=1
    )
    fails("has no ICESat-2 points", SERVICE=EARTHDATA)
    feed = json.loads((folder / "cmr/atl08_v005_granules.json").read_text())
    services.cmr.fail(as_json(feed, CMR_Hits=len(feed["feed"]["entry"])))
    services.harmony.fail(as_json(json.loads((folder / "earthdata/exchange_login_401.json").read_text())["body"], 401))
    fails("refused the token", SERVICE=EARTHDATA)
    order = services.harmony.calls[0]
    assert order.path.startswith("/C2144424132-NSIDC_ECS/") and b"G2160242605-NSIDC_ECS" in order.body

    services.sliderule.fail(as_json(["ATL03_20211201135000_10711302_006_01.h5"]), path="earthdata")
    services.sliderule.fail(stream(*file_records((folder / "sliderule/atl03x_fit_471.derived.csv").read_bytes())))
    out, points = fetch((-77, 38.9, -76.7, 39.1))
    assert out["COUNT"] == 471 and points["height"][0] == pytest.approx(33.419056)


def _changed(**changes):
    return lambda answer: replace(answer, **changes)


def _with_header(name, value):
    return lambda answer: replace(answer, headers={**answer.headers, name: value})


EARTHDATA_FAULTS = {
    "bad search": (lambda s: s.cmr.fail(as_json({"errors": ["Bad box"]}, 400)), "HTTP 400: Bad box"),
    "search too slow": (lambda s: s.cmr.fail(Answer(504)), "busy"),
    "partial search": (lambda s: s.cmr.fail(_with_header("CMR-Timed-Out", "true")), "only some granules"),
    "partial search, as spelt": (lambda s: s.cmr.fail(_with_header("CMR-Time-Out", "true")), "only some granules"),
    "pages are missing": (lambda s: s.cmr.fail(_with_header("CMR-Hits", "9")), "cut short"),
    "not a search": (lambda s: s.cmr.fail(as_json([1])), "not a list of granules"),
    "not a job": (lambda s: s.harmony.fail(as_json({"links": 3})), "not the status of a job"),
    "bad order": (lambda s: s.harmony.fail(as_json({"description": "No service"}, 422)), "HTTP 422: No service"),
    "licence": (lambda s: setattr(s.harmony, "licence_accepted", False), r"\(EULA\).* http://127.*approve_app"),
    "all granules fail": (lambda s: s.harmony.failing.add(0), r"stopped the job \(failed\)"),
    "paused": (lambda s: setattr(s.harmony, "ending", "paused"), r"stopped the job \(paused\)"),
    "cancelled by NASA": (lambda s: setattr(s.harmony, "ending", "canceled"), r"stopped the job \(canceled\)"),
    "no granule": (lambda s: s.storage.fail(_changed(body=b"<html>Sorry</html>")), "Harmony cannot be used"),
    "half a granule": (lambda s: s.storage.fail(_changed(cut_at=100)), "failed 3 times"),
}


@pytest.mark.parametrize("fault", EARTHDATA_FAULTS)
def test_each_fault_of_earthdata_gets_a_message_and_leaves_nothing(fails, services, fault):
    services.passes += planted_passes(BOX, 1)
    EARTHDATA_FAULTS[fault][0](services)
    fails(EARTHDATA_FAULTS[fault][1], SERVICE=EARTHDATA)


def test_a_missing_or_wrong_token_is_explained(fails, services, monkeypatch):
    services.passes += planted_passes(BOX, 1)
    monkeypatch.setenv("EARTHDATA_TOKEN", "an-old-one")
    assert "an-old-one" not in fails("refused the token", SERVICE=EARTHDATA)
    monkeypatch.delenv("EARTHDATA_TOKEN")
    fails("needs a valid token", SERVICE=EARTHDATA)
    fails("No token could be read", SERVICE=EARTHDATA, AUTHENTICATION="abcdefg")
    assert len(services.harmony.calls) == 1 and not services.login.calls


def test_the_token_comes_from_the_store_and_is_written_nowhere(qgis, fetch, services, download_cache, monkeypatch):
    from qgis.core import QgsAuthMethodConfig, QgsProcessingContext

    monkeypatch.delenv("EARTHDATA_TOKEN")
    store, entry = qgis.authManager(), QgsAuthMethodConfig("Basic")
    assert store.setMasterPassword("for the tests", True)
    entry.setName("Earthdata")
    entry.setConfigMap({"username": "me", "password": f" {TOKEN}\n"})
    assert store.storeAuthenticationConfig(entry)[0]
    services.passes += planted_passes(BOX, 1)
    parameters = {"SERVICE": EARTHDATA, "AUTHENTICATION": entry.id()}
    out, _ = fetch(**parameters)
    assert out["COUNT"] == 150
    script = (
        qgis.processingRegistry()
        .algorithmById("altidem:fetchlaser")
        .asPythonCommand(parameters, QgsProcessingContext())
    )
    files = [out["OUTPUT"], *download_cache.glob("*/*")]
    assert entry.id() in script and TOKEN not in script + out.log
    for path in files:
        with open(path, "rb") as file:
            assert TOKEN.encode() not in file.read()


@both_routes
def test_the_names_that_a_server_gives_its_files_are_not_used(fetch, services, download_cache, service):
    services.passes += planted_passes(BOX, 1)
    services.sliderule.file_name = services.harmony.file_name = "chosen-by-the-server.h5"
    out, _ = fetch(SERVICE=service)
    assert out["COUNT"] == 150 and "chosen" not in out.log and not list(download_cache.rglob("*chosen*"))


def test_cancel_stops_the_job_on_harmony_too(fails, services):
    from qgis.core import QgsProcessingFeedback

    class Impatient(QgsProcessingFeedback):
        def isCanceled(self):
            return len(services.harmony.asked("/jobs/")) >= 2

    services.passes += planted_passes(BOX, 1)
    services.harmony.ending = "running"
    fails("Cancelled", SERVICE=EARTHDATA, feedback=Impatient())
    assert [job["status"] for job in services.harmony.jobs.values()] == ["canceled"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"START_DATE": "2021-01-01", "END_DATE": "2020-01-01"}, "lies after"),
        ({"EXTENT": "-180,180,-90,90"}, "Use a smaller extent"),
        ({"EXTENT": "500000,510000,4000000,4010000"}, "does not lie on the Earth"),
    ],
)
def test_a_senseless_order_contacts_nobody(fails, services, parameters, message):
    fails(message, **parameters)
    assert not services.calls


def test_the_address_is_a_setting_that_the_environment_overrules(fetch, fails, services, monkeypatch):
    from qgis.core import QgsSettings

    from support.offline import NOWHERE

    services.passes += planted_passes(BOX, 1)
    QgsSettings().setValue("Processing/Configuration/ALTIDEM_SLIDERULE_URL", services.sliderule.url + "/")
    monkeypatch.setattr(
        "altidem.algorithms.io.remote.sliderule.SLIDERULE", routes.SLIDERULE._replace(default_address=NOWHERE)
    )
    try:
        for value, message in ((NOWHERE, "Check the internet"), ("localhost", "not a plain web address")):
            monkeypatch.setenv("ALTIDEM_SLIDERULE_URL", value)
            fails(message)
        monkeypatch.delenv("ALTIDEM_SLIDERULE_URL")
        assert fetch()[0]["COUNT"] == 150
    finally:
        QgsSettings().remove("Processing/Configuration/ALTIDEM_SLIDERULE_URL")


@pytest.mark.parametrize("output", ["memory:", "points.shp"])
def test_the_credit_reaches_the_report_of_a_later_run(run, services, tmp_path, output):
    services.passes += planted_passes(BOX)
    x, y = np.meshgrid(10.0005 + np.arange(200) / 1000, 45.0995 - np.arange(100) / 1000)
    dem = write_raster(tmp_path / "dem.tif", slope(x, y), (10, 0.001, 0, 45.1, 0, -0.001), "EPSG:4326")
    points = run("fetchlaser", EXTENT=dem, OUTPUT=output if ":" in output else tmp_path / output)["OUTPUT"]
    kept = run("filteratl08", INPUT=points, OUTPUT=tmp_path / "kept.gpkg")["OUTPUT"]
    out = run("assessaccuracy", INPUT=dem, POINTS=kept, REPORT=tmp_path / "report.html", RESULT=tmp_path / "r.json")
    assert out["RMSE"] < 0.05
    page, credits = (tmp_path / "report.html").read_text("utf-8"), json.loads((tmp_path / "r.json").read_bytes())
    for doi in ("10.5067/ATLAS/ATL03.007", "10.5067/ATLAS/ATL08.007", "10.21105/joss.04982"):
        assert doi in page and doi in str(credits["details"]["credits"])
