"""Write the files in this folder with release f598b24, from simulated inputs: ``make.py CHECKOUT_OF_f598b24``.

They stand for what users keep, so they are never made again with newer code.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE, CHECKOUT = Path(__file__).resolve().parent, Path(sys.argv[1]).resolve()
sys.path.insert(0, str(CHECKOUT / "tests"))

from support import distortions, headless  # noqa: E402
from support.files import ORIGIN, read_raster, write_points  # noqa: E402

GRID = {"size": 100, "cell": 60.0}
distortions.ERRORS["ripples"] = lambda u, v, z: (0, 0, 2 * np.sin(u / 90 + np.sin(v / 300)) * np.cos(v / 110 + u / 900))
# Together they hold every step of that release.
SURVEYS = {
    "shift": distortions.Survey(("shift",), **GRID),
    "rotation_dome_wave": distortions.Survey(("shift", "rotation", "dome", "jitter"), **GRID),
    "warps": distortions.Survey(("varying shift", "warp"), **GRID),
    "zones": distortions.Survey(("two scenes",), **GRID),
    "height": distortions.Survey(("shift", "height", "warp"), **GRID),
    "one_sided": distortions.Survey(("shift", "tilt"), tracks=30, **GRID),
    "local": distortions.Survey(("ripples",), tracks=150, spacing=50.0, **GRID),
}


def points(name, survey, folder):
    x, y, z, track = survey.laser
    kept = x < ORIGIN[0] + (1500 if name == "one_sided" else np.inf)
    return write_points(folder / f"{name}.gpkg", x[kept], y[kept], z[kept], track=track[kept])


with tempfile.TemporaryDirectory() as temporary:
    folder, answers = Path(temporary), {}
    shutil.copy(SURVEYS["shift"].dem(folder), HERE / "dem.tif")
    for name, survey in SURVEYS.items():
        result = HERE / f"{name}.json"
        given = {"INPUT": survey.dem(folder), "POINTS": points(name, survey, folder), "RESULT": result}
        zones = {"ZONES": survey.scenes(folder)} if name == "zones" else {}
        print(headless.run("correctdem", **given, **zones, OUTPUT=folder / f"{name}.tif")["STEPS"], flush=True)
        result.write_text(result.read_text("utf-8").replace(f"{folder}{os.sep}", ""), "utf-8")
        replayed = headless.run("applyshift", INPUT=HERE / "dem.tif", SHIFT=result, OUTPUT=folder / "replayed.tif")
        image = read_raster(replayed["OUTPUT"])
        answers[name] = image.values[::3, ::3].astype(np.float32)
        answers[f"{name} grid"] = image.transform
    np.savez_compressed(HERE / "answers.npz", **answers)
for statistics in HERE.glob("*.aux.xml"):
    statistics.unlink()
os._exit(0)
