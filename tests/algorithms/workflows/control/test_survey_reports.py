"""What a surveyor hands to a client: a row for each point, a labelled map and a certificate."""

import datetime
import json
import re

import numpy as np
import pytest

from support.drone_site import DroneSite, report_facts, report_rows, report_text

LASER_WORDS = re.compile(r"\b(GEDI|ICESat|laser|tracks?|pass(es)?|canopy|clouds?)\b", re.IGNORECASE)
ROLES = ["control"] * 14 + ["check"] * 5 + ["off"] + ["control"] * 8


@pytest.mark.parametrize("name", ["correctdem", "correctbias", "aligndem", "registerlzd", "assessaccuracy"])
def test_every_point_has_its_row_and_nothing_is_said_of_lasers(run, tmp_path, name):
    site = DroneSite(tmp_path, len(ROLES), offset=0.1)
    site.names[:2] = ["<b>A&B", "控制点一"]
    site.z[16] += 1.0
    outputs = {} if name == "assessaccuracy" else {"OUTPUT": tmp_path / "out.tif"}
    run(name, **site.inputs(role=ROLES), **outputs, REPORT=tmp_path / "r.html")
    rows = report_rows(tmp_path / "r.html")
    cells = np.array([rows[point] for point in site.names])
    assert cells[[0, 15, 16, 19], 0].tolist() == ["Control", "Check", "Check, blunder", "Switched off"]
    expected = np.column_stack([site.x, site.y, site.z, site.z + site.dh, site.dh])
    assert cells[:, 1:6].astype(float) == pytest.approx(expected, abs=0.002)
    if outputs:
        assert np.abs(np.delete(cells[:, 6].astype(float), 16)).max() < 0.07
        assert (rows["Check points, after"][0], rows["Control points (cross-validation), after"][0]) == ("5", "22")
    assert "<b>" not in (tmp_path / "r.html").read_text("utf-8")
    assert not LASER_WORDS.search(report_text(tmp_path / "r.html"))


def test_the_certificate_of_a_test(run, tmp_path):
    site = DroneSite(tmp_path, 8)
    site.x[7] += 1000  # off the DEM
    block = {"PROJECT": "Pit <2> & dump", "AUTHOR": "Müller", "DATE": "4 May 2026"}
    out = run("assessaccuracy", **site.inputs(), **block, REPORT=tmp_path / "r.html", RESULT=tmp_path / "r.json")
    site.x[7] -= 1000
    dh, facts, text = site.dh[:7], report_facts(tmp_path / "r.html"), report_text(tmp_path / "r.html")
    assert [facts[key] for key in ("Project", "Author", "Date")] == list(block.values())
    assert facts["CRS"].endswith("(EPSG:32616)")
    assert facts["Vertical datum"].startswith("Not declared")
    assert facts["Check points"] == "7 from survey"
    assert facts["Largest residual"].startswith(site.names[np.abs(dh).argmax()])
    assert facts["Verdict"].startswith("No verdict")
    assert text.index("No verdict") > text.index("Accuracy certificate")
    rmse = np.sqrt(np.mean(dh**2))
    figures = [float(cell) for cell in report_rows(tmp_path / "r.html")["Check points"]]
    assert [*figures[:3], figures[-1]] == pytest.approx([7, dh.mean(), rmse, 1.96 * rmse], abs=0.001)
    assert not out.warnings
    details = json.loads((tmp_path / "r.json").read_text("utf-8"))["details"]
    assert details["title_block"]["project"] == block["PROJECT"]
    assert "No verdict" in details["verdict"]


@pytest.mark.parametrize(
    ("count", "limit", "passed", "verdict"),
    [(10, "0.05", True, "at all points together"), (10, "0.005", False, "does not meet"), (9, "0.05", False, "No ver")],
)
def test_one_limit_is_judged_on_all_points_if_no_terrain_class_has_enough(run, tmp_path, count, limit, passed, verdict):
    inputs = DroneSite(tmp_path, count).inputs()
    out = run("assessaccuracy", **inputs, LIMITS=limit, TERRAIN_CLASSES="8, 11, 14", REPORT=tmp_path / "r.html")
    assert out["PASSED"] is passed
    assert verdict in report_facts(tmp_path / "r.html")["Verdict"]


@pytest.mark.parametrize(
    ("checks", "tested_on", "independent"),
    [(0, "15 control points (cross-validation)", "No"), (2, "15 control points (cross", "No"), (4, "4 check", "Yes")],
)
def test_the_certificate_of_a_correction_says_what_it_rests_on(run, tmp_path, checks, tested_on, independent):
    site = DroneSite(tmp_path, 16, offset=0.5, dome=0.4)
    site.z[5] += 2.0
    inputs = site.inputs(role=["control"] * (16 - checks) + ["check"] * checks)
    today = datetime.date.today().isoformat()
    out = run("correctdem", **inputs, PROJECT="Pit", OUTPUT=tmp_path / "final.tif", REPORT=tmp_path / "r.html")
    facts = report_facts(tmp_path / "r.html")
    assert (facts["Project"], facts["Author"], facts["DEM"]) == ("Pit", "", "final.tif (site, corrected)")
    assert facts["Date"] in (today, datetime.date.today().isoformat())
    assert facts["Tested on"].startswith(tested_on)
    assert facts["Independent check"].startswith(independent)
    assert facts["Left out as blunders"] == site.names[5]
    row = {0: "Control points (cross-validation)", 2: "Both together", 4: "Check points"}[checks]
    assert float(report_rows(tmp_path / "r.html")[row][2]) == pytest.approx(out["RMSE_AFTER"], abs=0.0006)


def test_bare_earth_gets_no_certificate_from_the_figures_of_its_surface(run, tmp_path):
    inputs = DroneSite(tmp_path, 16, offset=0.5).inputs()
    run("correctdem", **inputs, TARGET=1, OUTPUT=tmp_path / "out.tif", REPORT=tmp_path / "r.html")
    assert "Accuracy certificate" not in report_text(tmp_path / "r.html")


def test_a_single_point_that_was_control_ends_the_independence_of_a_check(run, tmp_path):
    site = DroneSite(tmp_path, 24, offset=0.5)
    dem = run("correctdem", **site.inputs(role=["control"] * 12 + ["off"] * 12), OUTPUT=tmp_path / "out.tif")["OUTPUT"]
    for unused, answer in ((12, "Only if"), (11, "No.")):
        inputs = {**site.inputs(role=["off"] * unused + ["check"] * (24 - unused)), "INPUT": dem}
        out = run("assessaccuracy", **inputs, REPORT=tmp_path / "r.html")
        assert report_facts(tmp_path / "r.html")["Independent check"].startswith(answer)
        assert len(out.warnings) == 12 - unused


def test_names_on_a_map_cover_neither_each_other_nor_a_point():
    from altidem.algorithms.io.reports import plots
    from altidem.algorithms.io.reports.point_labels import label_points

    places = np.random.default_rng(0).uniform(0, 1, (150, 2))
    places[:60] = 0.5 + places[:60] / 100
    figure, axes = plots.new_figure(height=7)
    axes.scatter(*places.T)
    left_out = label_points(axes, places, [f"P{number}" for number in range(150)], 7, 3)
    figure.canvas.draw()
    boxes = [text.get_window_extent().padded(-1) for text in axes.texts]
    assert (len(boxes), axes.texts[0].get_text()) == (150 - left_out, "P0")
    assert 0 < left_out < 60
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert not any(box.count_contains(axes.transData.transform(places)) for box in boxes)


@pytest.mark.parametrize(
    ("crs", "cell", "title", "tick"),
    [
        ("EPSG:32616", 1.0, "Easting (m)", "100"),
        ("EPSG:4326", 1e-5, "East (m)", "−100"),
        ("EPSG:4326", 1e-2, "Longitude (°)", "12"),
    ],
)
def test_the_axes_of_a_small_site_are_in_metres(crs, cell, title, tick):
    from altidem.algorithms.core.grid import Grid
    from altidem.algorithms.io.reports import plots

    figure, axes = plots.new_figure(height=7)
    plots.draw_raster(axes, np.zeros((300, 300)), Grid(300, 300, (10.0, cell, 0.0, 20.0, 0.0, -cell), crs))
    figure.canvas.draw()
    assert axes.get_xlabel() == title
    assert tick in [label.get_text() for label in axes.get_xticklabels()]
