import json
import shutil

import numpy as np
import pytest
from osgeo import gdal
from pyproj import Geod
from scipy.optimize import least_squares

from support import stereo
from support.files import reproject


@pytest.fixture
def zy3(data, tmp_path):
    """Blank images under the real models, and the real tables."""
    source, images = data / "stereo" / "zy3", []
    for name in ("zy301a_fwd_381_6138", "zy301a_bwd_381_6138"):
        images.append(tmp_path / f"{name}.tif")
        gdal.GetDriverByName("GTiff").Create(str(images[-1]), 16300, 16300, options=["SPARSE_OK=YES"]).FlushCache()
        shutil.copy(source / f"{name}_rpc.txt", tmp_path)
    tables = {"TIES": "多同名点.txt", "CONTROL": "控制点.txt", "CHECK": "检核点.txt"}
    return {"IMAGES": images, **{key: source / "ControlPoints7" / name for key, name in tables.items()}}


def gdal_projector(path):
    dataset = gdal.Open(str(path))
    transformer = gdal.Transformer(dataset, None, ["METHOD=RPC"])
    return lambda point: np.array(transformer.TransformPoint(1, *map(float, point))[1][:2]) - 0.5


def test_zy3_check_points_through_gdal(run, zy3, tmp_path, figure):
    outputs = run("adjustrpc", **zy3, OUTPUT=tmp_path / "新 模型", REPORT=tmp_path / "新 模型" / "report.html")
    # The first image is read through its VRT, the second through the text file beside a new image.
    first, second = (tmp_path / "新 模型" / image.name for image in zy3["IMAGES"])
    gdal.GetDriverByName("GTiff").Create(str(second), 9, 9).FlushCache()
    views = [gdal_projector(first.with_suffix(".vrt")), gdal_projector(second)]
    ties, control, check = ({r[0]: r[1:] for r in np.loadtxt(zy3[k], skiprows=1)} for k in ("TIES", "CONTROL", "CHECK"))
    errors = []
    for name in set(check) - set(control):
        truth, pixels = check[name][[1, 0, 2]], ties[name][[1, 0, 3, 2]]

        def miss(step, truth=truth, pixels=pixels):
            return np.ravel([view(truth + step * (1e-5, 1e-5, 1)) for view in views]) - pixels

        found = truth + least_squares(miss, np.ones(3), diff_step=1e-3).x * (1e-5, 1e-5, 1)
        errors.append((Geod(ellps="WGS84").inv(*truth[:2], *found[:2])[2], found[2] - truth[2]))
    plan, height = np.sqrt(np.mean(np.square(errors), axis=0))
    figure("ZY-3 check points: RMSE in plan", plan, "{:.2f} m", "5.5 m")
    figure("ZY-3 check points: RMSE in height", height, "{:.2f} m", "4.0 m")
    assert len(errors) == 35 and plan <= 5.5 and height <= 4.0
    assert (outputs["RMSE_PLAN"], outputs["RMSE_HEIGHT"]) == pytest.approx((plan, height), abs=0.03)
    assert outputs["RMSE_AFTER"] < outputs["RMSE_BEFORE"] / 8 and not outputs.warnings
    assert "Check points, adjusted" in (tmp_path / "新 模型" / "report.html").read_text(encoding="utf-8")


def test_models_alone_and_other_table_layouts_give_the_same(run, zy3, tmp_path):
    plain = run("adjustrpc", **{**zy3, "CHECK": None}, OUTPUT=tmp_path / "a")
    ties, control = (np.loadtxt(zy3[key], skiprows=1) for key in ("TIES", "CONTROL"))
    rows = [f"{r[0]:03.0f};{i + 1};{r[2 + 2 * i]};{r[1 + 2 * i]}".replace(".", ",") for r in ties for i in (1, 0)]
    (tmp_path / "ties.csv").write_text("\n".join(["Point;Image;Sample;Line", *rows]), "utf-16")
    x, y = reproject(control[:, 2], control[:, 1], "EPSG:4326", "EPSG:32649")
    np.savetxt(
        tmp_path / "gcp.csv", np.c_[control[:, 0], control[:, 3], x, y], "%.4f", ",", header="id,Z,X,Y", comments=""
    )
    tables = {"TIES": tmp_path / "ties.csv", "CONTROL": tmp_path / "gcp.csv", "CONTROL_CRS": "EPSG:32649"}
    models = [tmp_path / f"{image.stem}_rpc.txt" for image in zy3["IMAGES"]]
    other = run("adjustrpc", IMAGES=models, **tables, OUTPUT=tmp_path / "b")
    assert other["RMSE_PLAN"] == pytest.approx(plain["RMSE_PLAN"], abs=0.05)
    assert sorted(path.name[-8:] for path in (tmp_path / "b").iterdir()) == ["_RPC.TXT"] * 2


def test_blunders_in_ties_and_control_are_named_and_left_out(run, zy3, tmp_path):
    ties, control = (np.loadtxt(zy3[key], skiprows=1) for key in ("TIES", "CONTROL"))
    ties[20, 2] += 40
    control[1, 1] += 0.003
    np.savetxt(tmp_path / "ties.txt", ties, "%.10g")
    np.savetxt(tmp_path / "control.txt", control, "%.12g")
    spoilt = {**zy3, "TIES": tmp_path / "ties.txt", "CONTROL": tmp_path / "control.txt"}
    outputs = run("adjustrpc", **spoilt, OUTPUT=tmp_path / "out")
    assert "control point 11 is" in outputs.log and f"left out: {ties[20, 0]:.0f}." in outputs.log
    np.savetxt(tmp_path / "ties.txt", np.delete(ties, 20, axis=0), "%.10g")
    np.savetxt(tmp_path / "control.txt", np.delete(control, 1, axis=0), "%.12g")
    assert outputs["RMSE_AFTER"] == pytest.approx(
        run("adjustrpc", **spoilt, OUTPUT=tmp_path / "b")["RMSE_AFTER"], abs=0.01
    )


def test_bad_tables_and_folders_are_refused(refused, zy3, tmp_path):
    out, ties = tmp_path / "out", np.loadtxt(zy3["TIES"], skiprows=1)
    np.savetxt(tmp_path / "swapped.txt", ties[:, [0, 2, 1, 4, 3]], "%.10g")
    np.savetxt(tmp_path / "short.txt", ties[:, :3], "%.10g")
    (tmp_path / "far.csv").write_text("id,lat,lon,h\n1,10.5,20.5,3\n")
    (tmp_path / "strangers.csv").write_text("id,lat,lon,h\nA,34.7,113.0,3\n")
    refused("row before the column", "adjustrpc", **{**zy3, "TIES": tmp_path / "swapped.txt"}, OUTPUT=out)
    refused("a row and a column for each", "adjustrpc", **{**zy3, "TIES": tmp_path / "short.txt"}, OUTPUT=out)
    refused("far from the images", "adjustrpc", **{**zy3, "CONTROL": tmp_path / "far.csv"}, OUTPUT=out)
    refused("is measured in the images", "adjustrpc", **{**zy3, "CONTROL": tmp_path / "strangers.csv"}, OUTPUT=out)
    refused("own folder", "adjustrpc", **zy3, OUTPUT=tmp_path)


def test_ventoux_with_its_biased_model(run, data, tmp_path, figure):
    folder = data / "stereo" / "ventoux"
    images = [folder / "left_image.tif", folder / "right_image.tif"]
    models = [folder / "left_image.geom", folder / "right_image_bias.geom"]
    run("adjustrpc", IMAGES=images, CAMERAS=models, OUTPUT=tmp_path / "a", RESULT=tmp_path / "a.json")
    # Ties found afresh under the written models show what is left.
    run("adjustrpc", IMAGES=sorted((tmp_path / "a").glob("*.vrt")), OUTPUT=tmp_path / "b", RESULT=tmp_path / "b.json")
    again = run("adjustrpc", IMAGES=images, CAMERAS=sorted((tmp_path / "a").glob("*.TXT")), OUTPUT=tmp_path / "c")
    assert again["RMSE_BEFORE"] < 0.25
    first, second = (json.loads((tmp_path / f"{name}.json").read_text())["details"]["pairs"][0] for name in "ab")
    figure("Ventoux: epipolar error after adjusting", first["epipolar_after"], "{:.2f} px", "0.5 px")
    assert first["epipolar_before"] > 5
    assert max(first["epipolar_after"], second["epipolar_before"]) < 0.5


def test_automatic_ties_and_one_control_point_remove_a_large_bias(run, relief, tmp_path):
    target = stereo.centre_of(relief, 1000)
    cameras = [stereo.Pushbroom(target, pitch, 260, 2.5) for pitch in (20, -10)]
    images = [tmp_path / "a.tif", tmp_path / "b.tif"]
    for path, camera, bias in zip(images, cameras, [(70, -25), (-45, 30)]):
        stereo.render(path, camera, relief, stereo.Texture(2.0), (200, 1100), bias)
    x, y = target[0] + np.array([0, 200]), target[1] + np.array([0, -150])
    ground = np.column_stack([*reproject(x, y, stereo.UTM, "EPSG:4326"), relief(x, y)])
    pixels = np.array([camera.pixels(x, y, ground[:, 2]) for camera in cameras])
    row = ",".join(map(str, [*ground[0], *pixels[..., 0].ravel()]))
    (tmp_path / "gcp.csv").write_text(f"name,lon,lat,height,a_col,a_row,b_col,b_row\nP,{row}\n")
    outputs = run("adjustrpc", IMAGES=images, CONTROL=tmp_path / "gcp.csv", OUTPUT=tmp_path / "out")
    assert outputs["COUNT"] > 50 and outputs["RMSE_AFTER"] < 0.1
    for name, true in zip("ab", pixels[..., 1]):
        np.testing.assert_allclose(gdal_projector(tmp_path / "out" / f"{name}.vrt")(ground[1]), true, atol=0.2)
