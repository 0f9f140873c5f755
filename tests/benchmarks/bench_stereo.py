"""Stereo: Réunion beside CARS, the matcher beside OpenCV, and time and memory on large rendered pairs.

``ALTIDEM_STEREO_SIDE`` sets the side of the large pair, 10,000 pixels by default.
"""

import json
import os

import numpy as np
from benchmarks.harness import Figure, measure, measure_call, measure_command, peer_python
from osgeo import gdal

from altidem.algorithms.core.stereo import disparity, sgm
from support import DATA, files, stereo
from support.terrain import Relief

OPENCV = """
import json, sys, time, cv2, numpy as np
left, right = np.load(sys.argv[1])
matcher = cv2.StereoSGBM_create(0, 64, 5, P1=200, P2=800, disp12MaxDiff=1, mode=cv2.STEREO_SGBM_MODE_HH)
times = []
for _ in range(3):
    start = time.perf_counter()
    matcher.compute(left, right)
    times.append(time.perf_counter() - start)
print(json.dumps({"seconds": min(times)}))
"""


def main(folder):
    if DATA.is_dir():
        yield from matching(folder)
        yield from reunion(folder)
    yield from large_pairs(folder, int(os.environ.get("ALTIDEM_STEREO_SIDE", 10_000)))


def matching(folder):
    left, right, truth, visible = (
        gdal.Open(str(DATA / "stereo" / "cones" / name)).ReadAsArray()
        for name in ("left.png", "right.png", "disp_left.tif", "occlusion.png")
    )
    found = disparity.find_disparities(left.astype("f4"), right.astype("f4"), -64, 0).offset
    wrong = 100 * np.mean(~(np.abs(found + truth) <= 1)[(visible == 1) & (truth > 0)])
    yield Figure("Cones: wrong by over 1 px, holes counted", f"{wrong:.2f} %", "", "5.2 %", wrong <= 5.2)
    pair = np.array([np.tile(image, (3, 3))[:1000, :1000] for image in (left, right)])
    np.save(folder / "pair.npy", pair)
    python = peer_python("opencv", "opencv-python-headless")
    peer = measure_command(python, "-c", OPENCV, folder / "pair.npy")
    ours = measure_call(lambda: sgm.match(pair[0], np.pad(pair[1], ((0, 0), (63, 0)))))
    yield Figure("8-path matching, 1000² × 64", ours, f"OpenCV {peer}", "4 times", ours.seconds <= 4 * peer.seconds)


def against_s2p(path):
    """The percentage of s2p's cells that have a height, and the NMAD of the difference."""
    reference = files.read_raster(DATA / "stereo" / "reunion" / "dsm.tif")
    difference = files.read_raster(path).at(*reference.centres(), order=0) - reference.values
    known = difference[np.isfinite(difference)]
    return 100 * known.size / np.isfinite(reference.values).sum(), 1.4826 * np.median(np.abs(known - np.median(known)))


def reunion(folder):
    images = [DATA / "stereo" / "reunion" / f"img_0{number}.tif" for number in (1, 2)]
    ours = measure("stereodsm", IMAGES=images, OUTPUT=folder / "reunion.tif")
    # CARS finds no overlap unless it is told the rough height; ours is told nothing.
    level = files.write_raster(
        folder / "level.tif", np.full((60, 60), 2320.0), (55.62, 1e-3, 0, -21.2, 0, -1e-3), "EPSG:4326"
    )
    sensors = {image.stem: {"image": str(image)} for image in images}
    settings = {
        "input": {"sensors": sensors, "initial_elevation": str(level)},
        "orchestrator": {"mode": "multiprocessing", "nb_workers": len(os.sched_getaffinity(0))},
        "output": {"directory": str(folder / "cars"), "geoid": False, "resolution": 0.5},
    }
    (folder / "cars.json").write_text(json.dumps(settings))
    peer = measure_command(peer_python("cars", "cars==1.3.0").with_name("cars"), folder / "cars.json")
    fast = 8 * ours.seconds <= peer.seconds
    yield Figure("Réunion, whole run", ours, f"CARS {peer}", "8 times faster", fast)
    (share, nmad), (peer_share, peer_nmad) = map(against_s2p, (folder / "reunion.tif", folder / "cars/dsm/dsm.tif"))
    yield Figure("Réunion: s2p's cells covered", f"{share:.1f} %", f"CARS {peer_share:.1f} %", "95 %", share >= 95)
    yield Figure("Réunion: NMAD against s2p", f"{nmad:.2f} m", f"CARS {peer_nmad:.2f} m", "0.5 m", nmad <= 0.5)


def large_pairs(folder, largest):
    ground, rates = Relief(), []
    for side in (largest // 2, largest):
        target, images = stereo.centre_of(ground, side * 0.7), [folder / "forward.tif", folder / "backward.tif"]
        for path, pitch, bias in zip(images, (15, -12), ((8, -5), (-8, -5))):
            camera = stereo.Pushbroom(target, pitch, side, 0.7)
            stereo.render(path, camera, ground, stereo.Texture(0.6), (200, 1100), bias, thin=16)
        run = measure("stereodsm", IMAGES=images, OUTPUT=folder / "large.tif")
        rates.append(run.seconds / side**2)
        what = f"{side:,}² pair, {run.outputs['COVERAGE']:.0f} % matched"
        yield Figure(what, run, "", "2 GB", run.megabytes < 2000)
    ratio = rates[1] / rates[0]
    yield Figure("Time per pixel at four times the area", f"{ratio:.2f} times", "", "linear", ratio < 1.25)
