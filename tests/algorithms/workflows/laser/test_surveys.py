"""A survey's files as a Reference: however they were written, they give the same points on the DEM."""

import re
import shutil
import zipfile

import numpy as np
import pytest
from osgeo import gdal, ogr

from altidem.algorithms.core.errors import AltiDemError
from altidem.algorithms.io.geodesy.crs import same_horizontal
from altidem.algorithms.io.geodesy.datums import ELLIPSOID, Datum, declared_datum
from altidem.algorithms.io.laser import cloud_ground
from altidem.algorithms.io.laser.table_points import TableOptions
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.workflows.laser.control import read_near
from altidem.algorithms.workflows.laser.importing import LaserOptions
from altidem.algorithms.workflows.runtime.job import Job
from support.files import reference, reproject, write_features, write_raster
from support.las import write_las
from support.laser import northward, write_atl08

UTM, LOCAL = "EPSG:32611", 'LOCAL_CS["Site",UNIT["metre",1]]'
WEST, TOP = 500_000, 4_200_000
_RANDOM = np.random.default_rng(1)
EAST, NORTH = (WEST + _RANDOM.uniform(20, 280, 8)).round(3), (TOP - _RANDOM.uniform(20, 280, 8)).round(3)
HEIGHT = (100 + _RANDOM.uniform(0, 3, 8)).round(3)
LON, LAT = reproject(EAST, NORTH, UTM, "EPSG:4326")
NAMES = [str(number) for number in range(101, 109)]
NOTES = ["", "nail in kerb 2", "GCP", "", "iron pin", "GCP", "old mark", ""]


def dms(angle, form, sides):
    minutes, seconds = divmod(abs(angle) * 3600, 60)
    side, sign = sides[int(angle < 0)], "-" * int(angle < 0)
    return form.format(d=int(minutes // 60), m=int(minutes % 60), s=f"{seconds:08.5f}", side=side, sign=sign)


def rows(form, angle="{d}°{m:02}'{s}\"{side}", east=EAST, north=NORTH):
    lines = []
    for i, name in enumerate(NAMES):
        numbers = {"e": east[i], "n": north[i], "z": HEIGHT[i], "h": HEIGHT[i] - 26}
        degrees = {"lon": f"{LON[i]:.9f}", "lat": f"{LAT[i]:.9f}"}
        angles = {"L": dms(LON[i], angle, "EW"), "B": dms(LAT[i], angle, "NS")}
        cells = {key: f"{value:.3f}" for key, value in numbers.items()} | degrees | angles
        lines.append(form.format(p=name, d=NOTES[i], **cells).rstrip(", "))
    return "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    """``read(text or paths)`` gives the points, and leaves the warnings and the log on itself."""

    def read(*files, dem_crs=UTM, origin=(WEST, TOP), level=101.0, **options):
        heights, transform = np.full((30, 30), level), (origin[0], 10, 0, origin[1], 0, -10)
        dem = open_raster(write_raster(tmp_path / "dem.tif", heights, transform, dem_crs))
        if isinstance(files[0], str) and "\n" in files[0]:
            (tmp_path / "points.txt").write_text(files[0], encoding="utf-8")
            files = [tmp_path / "points.txt"]
        read.log = []
        job = Job(on_info=read.log.append)
        read.warnings, read.meanings = job.warnings, job.meanings
        return read_near(files, dem, LaserOptions(TableOptions(**options)), 0, job)

    return read


def assert_survey(points, read, name="", heights=HEIGHT):
    np.testing.assert_allclose(reproject(points.x, points.y, points.crs, UTM), [EAST, NORTH], atol=2e-3, rtol=0)
    np.testing.assert_allclose([points.z, points.fields["surveyed"]], [heights, heights], atol=1e-6, rtol=0)
    assert not name or [str(value) for value in points.column(name)] == NAMES
    assert not read.warnings


TABLES = {
    "PENZD": rows("{p},{e},{n},{z},{d}"),
    "PNEZD": rows("{p},{n},{e},{z},{d}"),
    "PNEZD with blanks": rows("{p} {n} {e} {z} {d}"),
    "PENZD with a comma in a description": rows("{p},{e},{n},{z},{d}").replace("iron pin", "pin, iron"),
    "PNEZD with decimal commas": rows("{p};{n};{e};{z};{d}").replace(".", ","),
    "PENZ": rows("{p}\t{e}\t{n}\t{z}"),
    "PNEZ under a title": "Site 4, May 2024\n\n" + rows("{p},{n},{e},{z}"),
    "PNEZ under a padded title": "Control,,,\n" + rows("{p},{n},{e},{z}"),
    "PNEZ under a title of four words": "Control of the quarry\n" + rows("{p} {n} {e} {z}"),
    "ENZ and a name": rows("{e} {n} {z} {p}"),
    "CASS": "8\n" + rows("{p},,{e},{n},{z}"),
    "CASS with codes": rows("{p},7,{e},{n},{z}"),
    "Pix4D": rows("{p},{lat},{lon},{z},0.02,0.02"),
    "longitude first": rows("{p},{lon},{lat},{z}"),
    "angles": rows("{p},{B},{L},{z},{d}"),
    "angles among blanks": rows("{p} {B} {L} {z}", "{d} {m:02} {s} {side}"),
    "angles with signs among blanks": rows("{p} {B} {L} {z}", "{side} {d}° {m:02}' {s}\""),
    "angles packed before the point": rows("{p},{B},{L},{z}", "{sign}{d}{m:02}{s}"),
    "angles packed behind the point": re.sub(r"(\.\d{4})\.", r"\1", rows("{p},{B},{L},{z}", "{sign}{d}.{m:02}{s}")),
    "angles with a minus": rows("{p};{L};{B};{z}", "{sign}{d} {m:02} {s}").replace(".", ","),
}
HEADED = {
    "Metashape": f"# CoordinateSystem: {reference(UTM).ExportToWkt()}\n"
    "#Name,X/Easting,Y/Northing,Z/Altitude,Accuracy_X/Y/Z_(m),X_est,Y_est,Z_est\n"
    + rows("{p},{e},{n},{z},0.005,{n},{e},{h}")
    + "#Total error,,,,,0.01,0.01,0.02\n",
    "Trimble": "Name,Local Northing,Local Easting,RL,Code\n" + rows("{p},{n},{e},{z},{d}"),
    "Leica": "Name\tEasting [m]\tNorthing [m]\tOrtho. Height [m]\tGeoid Sep.\n" + rows("{p}\t{e}\t{n}\t{z}\t-26.0"),
    "X is north": "name,X,Y,H\n" + rows("{p},{n},{e},{z}"),
    "Chinese": "控制点成果表\nname,纵坐标X(m),横坐标Y(m),正常高\n" + rows("{p},{n},{e},{z}"),
    "B and L": "name,B,L,H\n" + rows("{p},{B},{L},{z}", "{d}度{m}分{s}秒{side}"),
    "descriptions among blanks": "name E N Z note\n" + rows("{p} {e} {n} {z} {d}"),
}


@pytest.mark.parametrize("kind", [*TABLES, *HEADED])
def test_a_table_gives_the_survey_without_any_setting(read, kind):
    points = read((TABLES | HEADED)[kind])
    assert_survey(points, read, "name")
    assert not declared_datum(points.crs).known and "datum" not in read.meanings["points.txt"]
    assert "track" not in points.fields


@pytest.mark.parametrize("form", ["{e} {n} {z}", "{n},{e},{z}", "{lat},{lon},{z}", "{e},{n},{z},GCP"])
def test_points_without_names(read, form):
    points = read(rows(form))
    assert_survey(points, read)
    assert "name" not in points.fields


def test_descriptions_are_kept_whole(read):
    assert read(TABLES["PNEZD with blanks"]).fields["description"].tolist() == [note or None for note in NOTES]


def test_numbers_with_decimals_are_names_as_they_stand(read):
    points = read(rows("1.{p},{e},{n},{z}").replace("1.101", "1.10").replace("1.102", "1.1"))
    assert points.fields["name"].tolist()[:2] == ["1.10", "1.1"]


def test_a_point_beside_the_dem_keeps_its_place(read):
    points = read("100,499000.000,4199900.000,99.000\n" + rows("{p},{e},{n},{z}"))
    assert points.fields["name"].tolist() == list(range(100, 109))


@pytest.mark.parametrize(
    "crs", ["WGS84 UTM 11N", "EPSG:32611", "+proj=utm +zone=11 +ellps=WGS84 +datum=WGS84 +units=m"]
)
@pytest.mark.parametrize("name", ["", " {p}", "\t{p} extra"])
def test_a_gcp_list_has_one_point_for_all_its_photographs(read, crs, name):
    sightings = "".join(rows(f"{{e}} {{n}} {{z}} 10{k}.5 2000 DJI_{k}.JPG{name}") for k in range(3))
    corner = [float(value) for value in reproject(WEST - 20, TOP + 20, UTM, "EPSG:3857")]
    assert_survey(read(f"{crs}\n{sightings}", dem_crs="EPSG:3857", origin=corner), read, name and "name")


def test_a_local_grid(read):
    east, north = EAST - WEST, NORTH - TOP + 1300
    for text in (rows("{p},{n},{e},{z}", east=east, north=north), rows("{e},{n},{z}", east=east, north=north)):
        points = read(text, dem_crs=LOCAL, origin=(0, 1300))
        np.testing.assert_allclose([points.x, points.y, points.z], [east, north, HEIGHT], atol=1e-6)
        assert not read.warnings
    with pytest.raises(AltiDemError, match="same local coordinates"):
        read("x,y,z\n" + rows("{e},{n},{z}"), dem_crs=LOCAL, origin=(0, 1300))


@pytest.mark.parametrize("header", ["", "点号,X坐标,Y坐标,高程\n"])
def test_where_both_orders_fall_on_the_dem_the_user_is_asked(read, header):
    east, north = EAST - WEST, NORTH - TOP + 300
    text = header + rows("{p},{n},{e},{z}", east=east, north=north)
    with pytest.raises(AltiDemError, match=r"X_FIELD.*Y_FIELD"):
        read(text, dem_crs=LOCAL, origin=(0, 300))
    points = read(text, dem_crs=LOCAL, origin=(0, 300), x_field="3", y_field="2")
    np.testing.assert_allclose([points.x, points.y, points.z], [east, north, HEIGHT], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{p},{e},{n},{z}", east=EAST + 9000), "no order of its columns.*CRS"),
        ("e,n,z\n" + rows("{e},{n},{z}", east=EAST + 9000), "Set CRS"),
        (rows("{p},{e},{n},7,{z}"), "HEIGHT_FIELD"),
        (rows("{p},{e},{n},{z},GCP").replace(f"{HEIGHT[3]:.3f}", "101,5"), "line 4"),
        (rows("{p},{e},{n},{z}").replace(f"{EAST[3]:.3f}", "5OO100.1"), "line 4"),
        ("EPSG:32611\n" + rows("{e} {n} {z} 1 2 a.jpg") + "1.5 2.5 3.5\n", "line 10"),
    ],
    ids=["elsewhere", "no CRS", "code or height", "decimal comma", "letter O", "GCP list"],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(AltiDemError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("column", "crs", "datum", "unit"),
    [
        ("Ellipsoidal height", "", "ellipsoid", 1),
        ("H_EGM96", UTM, "egm96", 1),
        ("z", "EPSG:32611+5703", "named", 1),
        ("z_m", "EPSG:32611+8228", "named", 0.3048),
    ],
)
def test_a_declared_datum_is_in_the_crs_and_nothing_is_converted(read, column, crs, datum, unit):
    points = read(f"e,n,{column}\n" + rows("{e},{n},{z}"), crs=crs)
    assert declared_datum(points.crs).kind == datum and same_horizontal(points.crs, UTM)
    np.testing.assert_allclose([points.z * unit, points.fields["surveyed"]], [HEIGHT, HEIGHT])


def test_feet_become_metres_and_stay_on_record(read):
    points = read("e,n,z_ft\n" + rows("{e},{n},{z}"))
    np.testing.assert_allclose([points.z / 0.3048, points.fields["surveyed"]], [HEIGHT, HEIGHT])


def test_of_a_receivers_two_heights_the_dem_or_the_datum_picks_one(read):
    header = "Name,Easting,Northing,Elevation,Longitude,Latitude,Ellipsoidal height,Elevation RMS,Antenna height\n"
    text = header + rows("{p},{e},{n},{z},{lon},{lat},{h},0.01,1.8")
    points = read(text)
    assert_survey(points, read, "name")
    assert same_horizontal(points.crs, UTM) and not declared_datum(points.crs).known
    for points in (
        read(text, level=75),
        read(text, datum=ELLIPSOID),
        read(header + rows("{p},,,,{lon},{lat},{h},0,2")),
    ):
        assert_survey(points, read, "name", HEIGHT - 26)
        assert declared_datum(points.crs) == ELLIPSOID
    assert_survey(read(text, level=75, datum=Datum("egm96"), keeps_datum=True), read)


def halves(tmp_path, first, second):
    paths = tmp_path / "a.csv", tmp_path / "b.csv"
    for path, (header, form), part in zip(paths, (first, second), (slice(4), slice(4, None))):
        path.write_text("\n".join([header, *rows(form).splitlines()[part], ""]))
    return paths


def test_surveys_in_two_crss_keep_their_heights(read, tmp_path):
    points = read(*halves(tmp_path, ("name,e,n,z", "{p},{e},{n},{z}"), ("Name,lon,lat,z", "{p},{lon},{lat},{z}")))
    assert_survey(points, read, "name")
    assert not declared_datum(points.crs).known


def test_surveys_in_two_datums_meet_on_the_ellipsoid(read, tmp_path):
    files = halves(tmp_path, ("e,n,h_egm96", "{e},{n},{z}"), ("e,n,ellipsoidal height", "{e},{n},{z}"))
    points = read(*files)
    assert declared_datum(points.crs) == ELLIPSOID
    assert (points.z - HEIGHT).tolist() == pytest.approx([-24] * 4 + [0] * 4, abs=2)
    np.testing.assert_allclose(read(*files, datum=Datum("dem"), keeps_datum=True).z, HEIGHT)


def test_beside_a_granule_a_survey_becomes_laser_points(read, tmp_path):
    beam = {**northward(2), "longitude": LON[:2], "latitude": LAT[:2]}
    (tmp_path / "a.csv").write_text(rows("{p},{e},{n},{z}"))
    points = read(tmp_path / "a.csv", write_atl08(tmp_path / "b.h5", {"gt1l": beam}))
    assert points.crs == "EPSG:4326" and points.fields["product"].tolist() == ["table"] * 8 + ["ATL08"] * 2
    np.testing.assert_allclose([points.x[:8], points.z[:8]], [LON, HEIGHT], atol=1e-8)


def write_book(path, **sheets):
    book = ogr.GetDriverByName(path.suffix[1:].upper()).CreateDataSource(str(path))
    for name, (title, text) in sheets.items():
        lines = [line.split(",") for line in text.splitlines()]
        sheet = book.CreateLayer(name)
        for place in range(max(map(len, lines))):
            sheet.CreateField(ogr.FieldDefn(" " * place if place else title, ogr.OFTString))
        for cells in lines:
            row = ogr.Feature(sheet.GetLayerDefn())
            for place, cell in enumerate(cells):
                row.SetField(place, cell)
            sheet.CreateFeature(row)
    return path


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook_with_titles_and_several_sheets(read, tmp_path, suffix):
    lines = rows("{p},{n},{e},{z},{d}").splitlines(keepends=True)
    header = "Name,Northing,Easting,Elevation,Code\n"
    control, check = ("Quarry", header + "".join(lines[:5])), ("Check", header + "".join(lines[5:]))
    book = write_book(tmp_path / f"survey.{suffix}", notes=("Notes", "Made in May"), control=control, check=check)
    points = read(book)
    assert_survey(points, read, "name")
    assert points.name == book.name and points.fields["layer"].tolist() == ["control"] * 5 + ["check"] * 3
    assert read(f"{book}|layername=check").z.tolist() == HEIGHT[5:].tolist()
    with pytest.raises(AltiDemError, match="notes, control, check"):
        read(f"{book}|layername=other")


@pytest.mark.parametrize(
    ("driver", "name"),
    [
        *(("LIBKML", "a.kmz"), ("KML", "a.kml"), ("GPX", "a.gpx"), ("GML", "a.gml"), ("MapInfo File", "a.tab")),
        *(("MapInfo File", "a.mif"), ("OpenFileGDB", "a.gdb"), ("GeoJSON", "a.json"), ("SQLite", "a.sqlite")),
    ],
)
def test_point_formats_alone_and_in_an_archive(read, tmp_path, driver, name):
    if not (gdal.GetDriverByName(driver) and gdal.GetDriverByName(driver).GetMetadataItem(gdal.DCAP_CREATE)):
        pytest.skip(f"this GDAL cannot write {driver}")
    shapes = [f"POINT Z ({x:.10f} {y:.10f} {z})" for x, y, z in zip(LON, LAT, HEIGHT)]
    columns = {"name": np.array(NAMES, object), **({"ele": HEIGHT} if driver in ("GPX", "MapInfo File") else {})}
    source, folder = write_features(tmp_path / "source.gpkg", shapes, "EPSG:4326", **columns), tmp_path / "files"
    folder.mkdir()
    bounds = ["BOUNDS=-118,37,-116,39"] if "MapInfo" in driver else []
    gdal.VectorTranslate(str(folder / name), str(source), format=driver, layerCreationOptions=bounds)
    before = set(folder.iterdir())
    assert_survey(read(folder / name), read, "name")
    assert set(folder.iterdir()) == before
    if name != "a.json":  # in a folder that is mostly metadata
        assert_survey(read(tmp_path / shutil.make_archive(str(folder), "zip", folder)), read, "name")


def test_a_drawing_gives_its_points_and_symbols_with_the_names_beside_them(read, tmp_path):
    def entity(kind, x, y, z, *more):
        return [0, kind, 8, "CONTROL", 10, x, 20, y, 30, z, *more]

    line = [*entity("LINE", 0, 0, 0), 11, 1, 21, 1, 31, 0]
    codes = [0, "SECTION", 2, "HEADER", 0, "ENDSEC"]
    codes += [0, "SECTION", 2, "BLOCKS", *entity("BLOCK", 0, 0, 0, 2, "MARK"), *line, 0, "ENDBLK", 0, "ENDSEC"]
    codes += [0, "SECTION", 2, "ENTITIES", *line]
    for index, (name, x, y, z) in enumerate(zip(NAMES, EAST, NORTH, HEIGHT)):
        codes += entity("POINT", x, y, z) if index % 2 else entity("INSERT", x, y, z, 2, "MARK")
        codes += entity("TEXT", x + 1, y + 1, z, 40, 1, 1, name) + entity("TEXT", x + 0.5, y, 0, 40, 1, 1, f"{z:.2f}")
    (tmp_path / "plan.dxf").write_text("".join(f"{code}\n" for code in [*codes, 0, "ENDSEC", 0, "EOF"]))
    assert_survey(read(tmp_path / "plan.dxf"), read, "name")


def cloud(path, classes, crs=UTM):
    xyz = np.column_stack([EAST, NORTH, HEIGHT])
    return write_las(path, np.vstack([xyz, xyz + np.array([0, 0, 9])]), crs, classes=np.repeat(classes, len(xyz)))


def test_of_a_cloud_the_ground_class_is_control(read, tmp_path):
    points = read(cloud(tmp_path / "a.las", [2, 5], "EPSG:32611+5703"))
    assert_survey(points, read)
    assert declared_datum(points.crs).kind == "named"
    assert_survey(read(cloud(tmp_path / "b.las", [2, 1], crs="")), read)
    with pytest.raises(AltiDemError, match=r"class 2.*classifyground"):
        read(cloud(tmp_path / "c.las", [1, 1]))


def test_a_packed_cloud(read, tmp_path):
    pytest.importorskip("lazrs")
    pytest.importorskip("laspy").read(cloud(tmp_path / "a.las", [2, 5])).write(tmp_path / "a.laz")
    assert_survey(read(tmp_path / "a.laz"), read)


def test_a_large_cloud_is_thinned_evenly(read, tmp_path):
    east = WEST + np.linspace(0, 299, 700_000)
    xyz = np.column_stack([east, np.full_like(east, TOP - 50), np.full_like(east, 100)])
    points = read(write_las(tmp_path / "a.las", xyz, UTM, classes=2))
    assert len(points) == cloud_ground.MOST_POINTS
    assert np.histogram(points.x, 5)[0] / len(points) == pytest.approx([0.2] * 5, abs=0.01)


def test_a_cloud_beside_a_table_is_not_taken_for_control(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "project.zip", "w") as archive:
        archive.write(cloud(tmp_path / "a.las", [2, 2]), "a.las")
        archive.writestr("gcps.csv", rows("{p},{e},{n},{z}"))
    assert_survey(read(tmp_path / "project.zip"), read, "name")
