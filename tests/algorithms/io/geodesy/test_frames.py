import numpy as np
import pytest
from osgeo import gdal

from altidem.algorithms.core.errors import AltiDemError
from altidem.algorithms.core.grid import Grid
from altidem.algorithms.core.points import Points, concatenate
from altidem.algorithms.core.progress import Progress
from altidem.algorithms.io.geodesy.conversion import datum_offset
from altidem.algorithms.io.geodesy.crs import (
    WGS84,
    check_fits_crs,
    nominal_lonlat,
    to_grid,
    transform,
)
from altidem.algorithms.io.geodesy.datums import EGM96, ELLIPSOID, Datum, declared_datum
from altidem.algorithms.io.geodesy.definitions import geographic
from altidem.algorithms.io.geodesy.drift import unmodelled_drift
from altidem.algorithms.io.geodesy.epochs import epochs_of, move_points
from altidem.algorithms.io.geodesy.frames import frame_of
from altidem.algorithms.io.geodesy.geoid_catalogue import models_of
from altidem.algorithms.io.geodesy.noted_frames import imported_lonlat, in_labelled_frame, with_frame_noted
from altidem.algorithms.io.geodesy.operations import Operation, using_operations
from support.files import reference, reproject
from support.frames import in_itrf
from support.geoid import system_pyproj, write_geoid

# In degrees.
CENTIMETRE = 1e-7
FLORIDA = (-82.0, 28.0)


def shifting(metres, ellipsoid):
    """From WGS 84 to a datum whose origin lies that far along the Earth's axis."""
    return (
        "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=cart +ellps=WGS84 "
        f"+step +proj=helmert +z={metres} +step +inv +proj=cart +ellps={ellipsoid} "
        "+step +proj=unitconvert +xy_in=rad +xy_out=deg"
    )


def warnings_of(source, target, x, y):
    with Progress(on_warning=lambda message: None).active() as progress:
        to_grid(Grid(1, 1, (x, 1, 0, y, 0, -1), target), 0.0, 0.0, source)
    return progress.warnings


@pytest.mark.parametrize(
    ("crs", "realization", "place"),
    [
        ("EPSG:6318", "EPSG:6319", (-117, 38)),
        ("EPSG:4269", "EPSG:6319", FLORIDA),
        ("EPSG:4152", "EPSG:6319", (-150, 63)),  # NAD83(HARN)
        ("EPSG:4269", "EPSG:6321", (-156, 20)),  # Hawaii lies on the Pacific plate
        ("EPSG:4617", "EPSG:8254", (-100, 55)),  # NAD83(CSRS)
        ("EPSG:4258", "EPSG:7931", (9, 47)),
        ("EPSG:4619", "EPSG:7931", (19, 64)),  # SWEREF99
        ("EPSG:4283", "EPSG:4939", (147, -36)),
        ("EPSG:7844", "EPSG:7843", (116, -31)),
    ],
)
def test_points_reach_a_plate_fixed_frame_at_their_own_epochs(crs, realization, place):
    times = np.array(["2004-01-01", "2019-07-02T12", "2025-01-01"], "datetime64[ms]")
    laser = Points(*in_itrf(*place, 500, realization, [2004, 2019.5, 2025]), WGS84, {"time": times})
    moved = move_points(laser, crs, ELLIPSOID)
    assert moved.x == pytest.approx(place[0], abs=CENTIMETRE)
    assert moved.y == pytest.approx(place[1], abs=CENTIMETRE)
    assert moved.z == pytest.approx(500, abs=0.01)
    assert np.array_equal(move_points(laser, crs, EGM96).z, laser.z)
    back = move_points(moved, WGS84, ELLIPSOID)
    assert np.array([back.x, back.y]) == pytest.approx(np.array([laser.x, laser.y]), abs=1e-10)
    assert back.z == pytest.approx(laser.z, abs=1e-5)


@pytest.mark.parametrize(
    ("crs", "place"), [("EPSG:28992", (4.4, 52)), ("EPSG:2056", (8, 47)), ("EPSG:27700", (-2, 53))]
)
def test_an_older_european_datum_is_reached_through_etrs89(crs, place):
    longitude, latitude, _ = in_itrf(*place, 0, "EPSG:7931", 2022)
    expected = np.ravel(reproject(*place, "EPSG:4258", crs))
    assert np.ravel(transform(longitude, latitude, WGS84, crs)) == pytest.approx(expected, abs=0.01)


def test_a_datum_whose_tie_to_a_plate_needs_a_missing_grid_keeps_its_shift():
    expected = reproject(-66.5, 18.2, WGS84, "EPSG:4139")  # Puerto Rico, 220 m from WGS 84
    assert transform(-66.5, 18.2, WGS84, "EPSG:4139") == pytest.approx(expected, abs=300 * CENTIMETRE)


def test_a_frame_is_known_in_older_spellings_of_its_crs():
    expected = transform(-117, 38, WGS84, "EPSG:26911")
    spellings = [reference("EPSG:26911").ExportToWkt([f"FORMAT={form}"]) for form in ("WKT1", "WKT1_ESRI")]
    for crs in (*spellings, "+proj=utm +zone=11 +datum=NAD83", "EPSG:26911+5703"):
        assert transform(-117, 38, WGS84, crs) == pytest.approx(expected, abs=0.001)
    assert abs(expected[0] - 500_000) > 1


@pytest.mark.parametrize("itrf", ["EPSG:7912", "EPSG:9000", "EPSG:8999", "EPSG:9057"])
@pytest.mark.parametrize("exceptions", [False, True])
def test_itrf_is_wgs84_even_in_the_usa(itrf, exceptions):
    before = gdal.GetUseExceptions()
    (gdal.UseExceptions if exceptions else gdal.DontUseExceptions)()
    try:
        found = transform(-117, 38, itrf, "EPSG:32611")
    finally:
        (gdal.UseExceptions if before else gdal.DontUseExceptions)()
    assert found == pytest.approx(reproject(-117, 38, WGS84, "EPSG:32611"), abs=1e-6)


def test_times_that_are_missing_or_no_dates_take_the_default_epoch():
    def epochs(*values, kind=object):
        return epochs_of(Points(*np.zeros((3, len(values))), WGS84, {"TIME": np.array(values, kind)}))

    assert epochs("2019-01-01", None) == pytest.approx([2019, 2022], abs=0.01)
    assert epochs(2005.5, np.nan, kind=float) == pytest.approx([2005.5, 2022], abs=0.01)
    assert epochs("morning", "night") == pytest.approx([2022, 2022])
    assert epochs("1970-01-01", "NaT", kind="datetime64[ms]") == pytest.approx([2022, 2022])


def test_each_geoid_is_measured_from_its_own_ellipsoid(tmp_path):
    rise = in_itrf(*FLORIDA, 0, "EPSG:6319", 2022)[2, 0]
    assert rise < -1.4

    def geoid(crs, datum):
        return datum_offset(*FLORIDA, crs, datum, ELLIPSOID)

    tagged = str(write_geoid(tmp_path / "tagged.tif", *FLORIDA, lambda x, y: -26 + 0 * x, "EPSG:6318"))
    untagged = str(write_geoid(tmp_path / "untagged.tif", *FLORIDA, lambda x, y: -26 + 0 * x))
    for name in ("g2018u0.gtx", "mine.gtx"):
        gdal.Translate(str(tmp_path / name), untagged, format="GTX").FlushCache()
    navd88 = Datum("unknown", untagged).otherwise(declared_datum("EPSG:6318+5703"))
    for datum in (Datum("grid", tagged), Datum("grid", str(tmp_path / "g2018u0.gtx")), navd88):
        assert geoid("EPSG:6318", datum) == pytest.approx(-26, abs=1e-3)
        assert geoid(WGS84, datum) == pytest.approx(-26 + rise, abs=1e-3)
    assert geoid("EPSG:6318", Datum("grid", str(tmp_path / "mine.gtx"))) == pytest.approx(-26, abs=1e-3)
    assert geoid("EPSG:6318", EGM96) == pytest.approx(geoid(WGS84, EGM96) - rise, abs=1e-3)
    # Between two geoids, the frame that the places are given in drops out.
    between = [datum_offset(*FLORIDA, crs, navd88, EGM96) for crs in (WGS84, "EPSG:6318")]
    assert between[0] == pytest.approx(between[1], abs=1e-3)
    assert datum_offset(*FLORIDA, WGS84, ELLIPSOID, ELLIPSOID, source_crs="EPSG:6346") == pytest.approx(rise, abs=1e-3)


def test_only_a_datum_without_a_transformation_is_warned_of():
    assert "Xian 1980" in warnings_of(WGS84, "EPSG:2383", 5e5, 4e6)[0]
    assert not warnings_of("EPSG:4610", "EPSG:2383", 5e5, 4e6)
    for crs in ("EPSG:26911", "EPSG:25832", "EPSG:2193", "EPSG:28992", "EPSG:3857", "+proj=utm +zone=11 +ellps=WGS84"):
        assert not warnings_of("EPSG:7912", crs, 5e5, 4e6)
    assert not warnings_of("EPSG:6319", "EPSG:26911", 5e5, 4e6)


def test_web_mercator_on_an_unnamed_sphere_is_wgs84():
    sphere = "+proj=merc +R=6378137"
    assert not warnings_of(WGS84, sphere, 5e5, 4e6)
    assert transform(-105, 40, WGS84, sphere) == pytest.approx(np.ravel(reproject(-105, 40, WGS84, "EPSG:3857")))
    shifted = "+proj=merc +ellps=WGS84 +towgs84=0,0,100"
    assert transform(0, 0, WGS84, shifted) == pytest.approx((0, -100), abs=0.01)


def test_a_chosen_transformation_serves_its_datums_in_any_projection_and_both_ways():
    xian, beijing = Operation(WGS84, "EPSG:4610", shifting(100, "IAU76")), "EPSG:4214"
    with using_operations([xian]):
        x, y = transform(114, 0, "EPSG:7912", "EPSG:2383")
        assert (x, y) == pytest.approx((500_000, 100), abs=0.01)
        assert transform(x, y, "EPSG:2383", "EPSG:32650") == pytest.approx(
            np.ravel(reproject(114, 0, WGS84, "EPSG:32650")), abs=0.01
        )
        assert not warnings_of(WGS84, "EPSG:2383", 5e5, 4e6)
        assert transform(114, 0, "EPSG:4610", "EPSG:2383") == pytest.approx((500_000, 0), abs=0.01)
    with using_operations([xian, Operation(WGS84, beijing, shifting(30, "krass"))]):
        assert transform(114, 0, beijing, "EPSG:2383") == pytest.approx((500_000, 70), abs=0.01)
    assert transform(114, 0, WGS84, "EPSG:2383") == pytest.approx((500_000, 0), abs=0.01)


def test_a_chosen_transformation_that_cannot_run_is_refused():
    broken = Operation(WGS84, "EPSG:4610", "+proj=hgridshift +grids=absent.gsb")
    with using_operations([broken]), pytest.raises(AltiDemError, match=r"project's transformation.*Xian 1980"):
        transform(114, 38, WGS84, "EPSG:2383")


@pytest.mark.parametrize(
    ("crs", "x", "y"),
    [
        ("EPSG:4548", 39_450_000, 4_400_000),
        ("EPSG:4527", 450_000, 4_400_000),
        ("EPSG:4502", 13_500_000, 4_400_000),
        ("EPSG:25832", 32_500_000, 5_400_000),
        ("EPSG:32611", 4_200_000, 500_000),
    ],
)
def test_eastings_that_a_zone_cannot_hold_are_refused(crs, x, y):
    with pytest.raises(AltiDemError, match=r"The CRS of dem does not fit.*zone number"):
        check_fits_crs(x, y, crs, "dem")


def test_a_stretched_zone_is_no_fault_but_a_place_off_the_earth_is():
    for crs, x, y in (("EPSG:25833", -70_000, 6.7e6), ("EPSG:4527", 39_450_000, 4.4e6), ("EPSG:2236", 9e5, 6e5)):
        check_fits_crs(x, y, crs, "dem")
    with pytest.raises(AltiDemError, match="no place on the Earth"):
        check_fits_crs(39_450_000, 4_400_000, "EPSG:3035", "dem")


def test_a_local_crs_in_feet_keeps_its_distances_on_the_equator():
    x, y = np.array([9e6, 9e6 + 3000]), np.array([5e6, 5e6 + 4000])
    longitude, latitude = nominal_lonlat(x, y, 'LOCAL_CS["Site",UNIT["foot",0.3048]]')
    length = system_pyproj().Geod(ellps="WGS84").line_length(longitude, latitude)
    assert length == pytest.approx(5000 * 0.3048, abs=0.001)


def test_an_attribute_keeps_imported_points_in_their_frame():
    itrf = in_itrf(*FLORIDA, 10, "EPSG:6319", 2019)[:, 0]
    x, y = imported_lonlat(*reproject([FLORIDA[0]], [FLORIDA[1]], "EPSG:4269", "EPSG:2236"), "EPSG:2236")
    time = {"time": np.array([2019.0])}
    table = with_frame_noted(Points(x, y, np.array([10.0]), WGS84, time), "EPSG:2236")
    assert (*table.x, *table.y, *table.fields["reference_frame"]) == pytest.approx((*FLORIDA, "EPSG:4269"))
    laser = with_frame_noted(Points(*itrf[:, None], WGS84, time), "EPSG:32617")
    foreign = laser.with_fields(reference_frame=np.array(["frame 12"], object))
    joined = in_labelled_frame(concatenate([table, laser, foreign]), ELLIPSOID)
    assert list(joined.fields) == ["time"]
    assert np.column_stack([joined.x, joined.y]) == pytest.approx(np.tile(itrf[:2], (3, 1)), abs=CENTIMETRE)
    assert joined.z == pytest.approx(itrf[2], abs=0.01)


@pytest.mark.parametrize(
    ("crs", "place"),
    [("EPSG:2154", (2, 47)), ("EPSG:3006", (16, 62)), ("EPSG:3067", (26, 63)), ("EPSG:3301", (25, 58.5))],
)
def test_a_national_realization_of_etrs89_follows_the_plate(crs, place):
    longitude, latitude, _ = in_itrf(*place, 0, "EPSG:7931", 2022)
    expected = np.ravel(reproject(*place, geographic(crs), crs))
    assert np.ravel(transform(longitude, latitude, WGS84, crs)) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("crs", "place", "metres"),
    [
        ("EPSG:2193", (175, -38), 0.9),
        ("EPSG:6677", (139.7, 36), 0.3),
        ("EPSG:5186", (127, 37), 0.6),
        ("EPSG:2048", (19, -33), 0.7),
        ("EPSG:31983", (-46, -23), 0.3),
        ("EPSG:6340", (-118.3, 34), 0.55),
        ("EPSG:6342", (-105, 40), 0),
        ("EPSG:25832", (9, 50), 0),
        ("EPSG:28355", (147, -36), 0),
        ("EPSG:32760", (175, -38), 0),
    ],
)
def test_the_drift_that_no_transformation_follows(crs, place, metres):
    assert unmodelled_drift(frame_of(crs), *place, 2022) == pytest.approx(metres, abs=0.1)


def test_the_geoid_of_jgd2011_comes_first():
    assert models_of("EPSG:6697")[0].name == "jp_gsi_gsigeo2011.tif"
