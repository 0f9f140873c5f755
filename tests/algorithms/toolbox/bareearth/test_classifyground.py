import numpy as np
import pytest

from support.bareearth import Scan, hills, scores, town
from support.files import ORIGIN, UTM, read_features, read_raster, reference, reproject, write_features, write_points
from support.scores import rms


def plain(x, y):
    return 100 + 0.02 * x


@pytest.fixture
def classes(run, tmp_path):
    def classify(path, **parameters):
        out = run("classifyground", FILE=path, OUTPUT=tmp_path / "classes.las", **parameters)
        return np.array(laspy.read(out["OUTPUT"]).classification)

    laspy = pytest.importorskip("laspy")
    return classify


def test_the_isprs_samples_with_one_setting(classes, data):
    samples = sorted((data / "ground").glob("samp*.txt"))
    results = [scores(classes(path) == 2, np.loadtxt(path)[:, 3] == 0) for path in samples]
    assert len(results) == 8
    assert np.mean(results, axis=0)[2] < 4.5
    assert np.mean(results, axis=0)[3] > 83


def test_a_real_laz_keeps_every_attribute_and_its_ground(run, data, tmp_path):
    laspy = pytest.importorskip("laspy")
    source = data / "ground" / "Topography.laz"
    out = run(
        "classifyground",
        FILE=source,
        LAS_OUTPUT=tmp_path / "点 云.laz",
        DTM=tmp_path / "d.tif",
        REPORT=tmp_path / "r.html",
    )
    before, after = laspy.read(source), laspy.read(out["LAS_OUTPUT"])
    for name in set(before.point_format.dimension_names) - {"classification"}:
        assert np.array_equal(before[name], after[name])
    ground = np.array(before.classification) == 2
    assert (np.array(after.classification)[ground] == 2).mean() > 0.99
    dtm = read_raster(out["DTM"])
    assert "MTM zone 7" in dtm.crs
    assert np.nanstd((dtm.at(np.array(before.x), np.array(before.y)) - np.array(before.z))[ground]) < 0.15


def test_a_las_file_in_feet_keeps_its_extra_records(run, tmp_path):
    laspy = pytest.importorskip("laspy")
    scan = town(70)
    cloud = laspy.create(point_format=7, file_version="1.4")
    cloud.add_extra_dim(laspy.ExtraBytesParams("width", np.float32))
    cloud.header.offsets = [6e6, 2e6, 0]
    cloud.x, cloud.y, cloud.z = (scan.xyz / 0.3048 + [6e6, 2e6, 0]).T
    cloud.width, cloud.red = scan.x, np.arange(len(scan.x))
    wkt = laspy.vlrs.known.WktCoordinateSystemVlr(reference("EPSG:2227+6360").ExportToWkt())
    cloud.evlrs = laspy.vlrs.vlrlist.VLRList([wkt])
    cloud.write(tmp_path / "feet.las")
    out = run("classifyground", FILE=tmp_path / "feet.las", OUTPUT=tmp_path / "out.las", DTM=tmp_path / "dtm.tif")
    after, dtm = laspy.read(out["OUTPUT"]), read_raster(out["DTM"])
    assert np.array_equal(after.width, cloud.width)
    assert np.array_equal(after.red, cloud.red)
    assert after.evlrs[0].string == wkt.string
    assert dtm.transform[1] == pytest.approx(1 / 0.3048, rel=1e-4)
    assert np.nanmedian(np.abs(dtm.at(np.array(cloud.x), np.array(cloud.y)) * 0.3048 - scan.floor)) < 0.05
    assert not out.warnings


def test_a_wide_hall_a_bridge_and_noise(classes, tmp_path):
    scan = Scan.of(lambda x, y: 100 - np.clip(0.4 * (45 - np.abs(x - 230)), 0, 7), side=300, density=0.5)
    hall, deck = scan.build(30, 80, 150, 220, 7), scan.within(205, 110, 255, 124)
    scan.z[deck] = 100
    random = np.random.default_rng(3)
    clump = scan.within(60, 25, 76, 40) & (random.random(len(scan.x)) < 0.5)
    low, high = np.flatnonzero(~hall)[:20], np.flatnonzero(~hall)[20:30]
    scan.z[clump] -= random.normal(20, 2, clump.sum())
    scan.z[low] -= random.uniform(8, 40, 20)
    scan.z[high] += random.uniform(40, 300, 10)
    found = classes(scan.save(tmp_path / "scan.xyz"))
    assert (found[hall] == 1).all()
    assert (found[deck] == 1).mean() > 0.95
    assert (found[[*low, *high, *np.flatnonzero(clump)]] == 7).all()
    assert (found[scan.ground] == 2).mean() > 0.99


@pytest.mark.parametrize(("density", "penetration"), [(1.0, 0.04), (0.17, 0.3)])
def test_sparse_returns_under_a_steep_forest_are_ground(classes, tmp_path, density, penetration):
    scan = Scan.of(lambda x, y: 2 * hills(x, y), side=150, density=density)
    scan.plant(scan.x > 0, penetration)
    first, second, *_ = scores(classes(scan.save(tmp_path / "scan.xyz")) == 2, scan.ground)
    assert first < 6
    assert second < 3


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:4326", 1), ("+proj=utm +zone=16 +datum=WGS84 +units=ft", 0.3048)])
def test_a_layer_in_degrees_or_feet_keeps_its_order_and_gives_a_dtm(run, tmp_path, crs, unit):
    scan = town(110, 0.5)
    x, y = reproject(scan.x + ORIGIN[0], scan.y + ORIGIN[1], UTM, crs)
    layer = write_points(tmp_path / "in.gpkg", x, y, scan.z / unit, crs, Class=np.arange(len(x)))
    out = run("classifyground", INPUT=layer, OUTPUT=tmp_path / "out.gpkg", DTM=tmp_path / "dtm.tif")
    table = read_features(out["OUTPUT"])
    assert np.array_equal(table["class_in"], np.arange(len(x)))
    assert scores(table["class"] == 2, scan.ground)[2] < 1
    errors = read_raster(out["DTM"]).at(x, y) * unit - scan.floor
    assert np.nanmedian(np.abs(errors)) < 0.05
    assert np.isfinite(errors).mean() > 0.9


def test_the_dtm_honours_breaklines_and_control(run, tmp_path):
    east, north = ORIGIN
    line = write_features(
        tmp_path / "l.gpkg", [f"LINESTRING Z ({east + 10} {north + 20.5} 104, {east + 50} {north + 20.5} 106)"]
    )
    x, y = reproject(np.array([east + 30.3]), np.array([north + 45.8]), UTM, "EPSG:4326")
    control = write_points(tmp_path / "c.gpkg", x, y, np.array([98.0]), "EPSG:4326")
    path = Scan.of(plain, 60).save(tmp_path / "scan.xyz")
    dtm = read_raster(
        run("classifyground", FILE=path, CRS=UTM, BREAKLINES=line, CONTROL=control, DTM=tmp_path / "d.tif")["DTM"]
    )
    along = np.arange(12.0, 48)
    assert dtm.at(east + along, north + 20.5 + 0 * along) == pytest.approx(104 + (along - 10) / 20, abs=0.03)
    assert dtm.at(np.array([east + 30.3]), np.array([north + 45.8])) == pytest.approx(98, abs=0.001)
    assert rms(dtm.at(east + along, north + 32 + 0 * along) - plain(along, 0)) < 0.05


def test_text_with_a_header_keeps_its_columns_and_rows(run, tmp_path):
    rows = [f"p{i};{100 + i % 7 * (i == 45)},5;{ORIGIN[1] + i // 10};{ORIGIN[0] + i % 10}" for i in range(100)]
    rows[7] = rows[7].replace("100,5", "")
    (tmp_path / "a.csv").write_text("\n".join(["名称;Z;Y;X", *rows]), encoding="utf-16")
    out = run("classifyground", FILE=tmp_path / "a.csv", OUTPUT=tmp_path / "out.gpkg")
    table = read_features(out["OUTPUT"])
    assert table["名称"].tolist() == [f"p{i}" for i in range(100)]
    assert table["$x"][13] == ORIGIN[0] + 3
    assert table["class"].tolist() == [{7: 7, 45: 1}.get(i, 2) for i in range(100)]
    assert any("no CRS" in warning for warning in out.warnings)


@pytest.mark.parametrize("rows", [["5 5 1"] * 30, [f"{i} {2 * i} {i / 10}" for i in range(50)]])
def test_points_at_one_place_or_on_a_line_are_classified_but_give_no_dtm(run, refused, tmp_path, rows):
    (tmp_path / "a.xyz").write_text("\n".join(rows))
    assert run("classifyground", FILE=tmp_path / "a.xyz", OUTPUT="TEMPORARY_OUTPUT")["GROUND_COUNT"] == len(rows)
    refused("one line", "classifyground", FILE=tmp_path / "a.xyz", OUTPUT=tmp_path / "o.gpkg", DTM=tmp_path / "d.tif")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1 2 3\n4 5 6\n", {}, "Too few points"),
        ("1 2\n4 5\n6 7\n", {}, "three columns"),
        ("500000 4000000 3\n" * 4, {"CRS": "EPSG:4326"}, "not such degrees"),
        ("LASF and then nothing", {}, "cannot be read"),
    ],
)
def test_bad_clouds_are_refused(refused, tmp_path, text, options, message):
    (tmp_path / "a.xyz").write_text(text)
    refused(message, "classifyground", FILE=tmp_path / "a.xyz", OUTPUT=tmp_path / "o.gpkg", **options)


def test_a_cut_las_file_and_a_missing_cloud_are_explained(classes, refused, tmp_path):
    classes(Scan.of(plain, 30).save(tmp_path / "scan.xyz"))
    (tmp_path / "cut.las").write_bytes((tmp_path / "classes.las").read_bytes()[:-3000])
    refused("is whole", "classifyground", FILE=tmp_path / "cut.las", OUTPUT=tmp_path / "o.gpkg")
    refused("Give one cloud", "classifyground", OUTPUT=tmp_path / "o.gpkg")
