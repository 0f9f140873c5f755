"""Corrections that release f598b24 stored still give its heights, over the area that they were fitted on."""

import json
import shutil

import numpy as np
import pytest

from support import ROOT
from support.files import read_raster

KEPT = ROOT / "tests" / "version_1_parts"
RESULTS = sorted(KEPT.glob("*.json"))


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_stored_correction_gives_the_same_heights(run, tmp_path, path):
    dem = shutil.copy(KEPT / "dem.tif", tmp_path)
    out = run("applyshift", INPUT=dem, SHIFT=path, OUTPUT=tmp_path / "out.tif")
    image, answers = read_raster(out["OUTPUT"]), np.load(KEPT / "answers.npz")
    assert image.transform == pytest.approx(answers[f"{path.stem} grid"], abs=1e-6)
    assert image.values[::3, ::3] == pytest.approx(answers[path.stem], abs=1e-3, nan_ok=True)
    assert not out.warnings


def test_the_files_hold_every_step_of_that_release():
    steps = {step for path in RESULTS for step in json.loads(path.read_text("utf-8"))["figures"]["STEPS"].split(", ")}
    assert len(steps) == 11
