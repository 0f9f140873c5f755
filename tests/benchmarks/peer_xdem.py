"""xDEM as a peer. Runs in its own environment: ``peer_xdem.py accuracy|chains|real|speed FOLDER``."""

import json
import math
import sys
import time
import warnings
from pathlib import Path

import geopandas
import xdem

warnings.simplefilter("ignore")
METHODS = {"Nuth-Kääb": xdem.coreg.NuthKaab, "LZD": xdem.coreg.LZD, "dh minimisation": xdem.coreg.DhMinimize}


def fit(method, folder):
    dem, points = xdem.DEM(str(folder / "dem.tif")), geopandas.read_file(folder / "points.gpkg")
    return dem, method.fit(points, dem, z_name="height", random_state=0)


def shifts(folder):
    found = {}
    for name, method in METHODS.items():
        dem, fitted = fit(method(only_translation=True) if name == "LZD" else method(), folder)
        east, north, _ = fitted.to_translations()
        # xDEM takes a cell's value to lie at its corner, and so reports half a cell more east and less north.
        found[name] = [float(east) - dem.res[0] / 2, float(north) + dem.res[1] / 2]
    return found


def centred(path):
    """The DEM moved so that xDEM, which takes a cell's value to lie at its corner, finds the value where it belongs."""
    dem = xdem.DEM(str(path))
    return dem.translate(dem.res[0] / 2, -dem.res[1] / 2)


def write_corrected(name, pipeline, folder):
    dem = centred(folder / "dem.tif")
    pipeline.fit(geopandas.read_file(folder / "points.gpkg"), dem, z_name="height", random_state=0)
    corrected = pipeline.apply(dem)
    corrected.translate(-dem.res[0] / 2, dem.res[1] / 2).save(str(folder / f"xdem {name}.tif"))


def real_chains(folder):
    """For errors that nobody knows beforehand. A chain that fails on these points writes nothing."""
    coreg = xdem.coreg
    pipelines = {
        "LZD": coreg.LZD(),
        "Nuth-Kääb": coreg.NuthKaab(),
        "Nuth-Kääb, plane": coreg.NuthKaab() + coreg.Deramp(1),
        "Nuth-Kääb, quadratic": coreg.NuthKaab() + coreg.Deramp(2),
        "LZD, quadratic": coreg.LZD() + coreg.Deramp(2),
        "Nuth-Kääb, elevation": coreg.NuthKaab() + coreg.TerrainBias("elevation", fit_or_bin="bin", bin_sizes=10),
        "Nuth-Kääb, curvature": coreg.NuthKaab() + coreg.TerrainBias("max_curvature", fit_or_bin="bin", bin_sizes=10),
    }
    for name, pipeline in pipelines.items():
        try:
            write_corrected(name, pipeline, folder)
        except (ValueError, RuntimeError, IndexError) as error:
            print(f"xDEM's chain {name} failed: {error}", file=sys.stderr)


def chains(folder):
    """Write the DEM as each chain corrects it.

    xDEM is told the direction of the jitter. Its blockwise fit takes no points, so that gets the whole true terrain.
    """
    coreg = xdem.coreg
    waves = {"angle": 90 - math.degrees(0.44), "fit_or_bin": "bin", "bin_sizes": 60}
    pipelines = {
        "LZD": coreg.LZD(),
        "Nuth-Kääb": coreg.NuthKaab(),
        "Nuth-Kääb, TerrainBias": coreg.NuthKaab() + coreg.TerrainBias("elevation", fit_or_bin="bin", bin_sizes=30),
        "Nuth-Kääb, Deramp, DirectionalBias": coreg.NuthKaab() + coreg.Deramp(2) + coreg.DirectionalBias(**waves),
    }
    for name, pipeline in pipelines.items():
        write_corrected(name, pipeline, folder)
    blockwise = coreg.BlockwiseCoreg(coreg.NuthKaab(), block_size_fit=60, parent_path=str(folder / "blocks"))
    blockwise.fit(xdem.DEM(str(folder / "truth.tif")), xdem.DEM(str(folder / "dem.tif")))
    blockwise.apply()
    (folder / "blocks" / "aligned_dem.tif").rename(folder / "xdem blockwise.tif")


if __name__ == "__main__":
    job, folder = sys.argv[1], Path(sys.argv[2])
    if job == "accuracy":
        print(json.dumps({case.name: shifts(case) for case in sorted(folder.iterdir())}))
    elif job in ("chains", "real"):
        for case in sorted(folder.iterdir()):
            (chains if job == "chains" else real_chains)(case)
    else:
        start = time.perf_counter()
        dem, fitted = fit(xdem.coreg.NuthKaab(), folder)
        fitted.apply(dem).save(str(folder / "xdem.tif"), co_opts={"COMPRESS": "NONE", "TILED": "YES"})
        print(json.dumps({"seconds": time.perf_counter() - start}))
