"""Unwrapping beside snaphu and whirlwind, heights against the Cramér–Rao bound, and a large pair end to end."""

import os

import numpy as np

from support.files import read_raster, write_raster
from support.fringes import relief_fringes, wrong_share
from support.radar import Site, allowed_error, height_errors, polar_track, simulate
from support.radar_files import write_pair
from support.scores import valid_rms

from .harness import Figure, measure, measure_command, peer_python

SIZE = int(8000 * float(os.environ.get("ALTIDEM_BENCHMARK_SCALE", "1")))
PEER = """
import json, sys, time, numpy as np
name, folder = sys.argv[1:]
signal, coherence = np.load(folder + "/signal.npy"), np.load(folder + "/coherence.npy")
peer, start = __import__(name), time.perf_counter()
unwrapped = peer.unwrap(signal, coherence, 5.0)[0]
seconds = time.perf_counter() - start
np.save(folder + "/peer.npy", unwrapped)
print(json.dumps({"seconds": seconds}), flush=True)
"""


def unwrapping(folder):
    truth, phase, coherence = relief_fringes(1000, spread=0.12)
    np.save(folder / "signal.npy", np.exp(1j * phase).astype(np.complex64))
    np.save(folder / "coherence.npy", coherence.astype(np.float32))
    python, peers = peer_python("unwrap", "snaphu==0.4.1", "whirlwind-insar==0.10.0"), {}
    for name in ("snaphu", "whirlwind"):
        cost = measure_command(python, "-c", PEER, name, folder)
        peers[name] = wrong_share(np.load(folder / "peer.npy"), truth), cost
    inputs = {"PHASE": write_raster(folder / "p.tif", phase), "COHERENCE": write_raster(folder / "c.tif", coherence)}
    ours = measure("unwrapphase", **inputs, LOOKS=5, OUTPUT=folder / "u.tif")
    wrong, (most, longest) = wrong_share(read_raster(folder / "u.tif").values, truth), peers["snaphu"]
    shares = ", ".join(f"{name} {share:.2%}" for name, (share, _) in peers.items())
    times = "; ".join(f"{name} {cost}" for name, (_, cost) in peers.items())
    yield Figure("Wrong cycles, 1000², 5 looks, γ 0.5", f"{wrong:.2%}", shares, "≤ 1.3 × snaphu", wrong <= 1.3 * most)
    yield Figure("Unwrapping", ours, times, "faster than snaphu", ours.seconds < longest.seconds)


def run_pair(folder, pair, side, **more):
    dem = pair.site.write_dem(folder / "dem.tif", side + 4000, error=lambda east, north: 5 * np.sin(east / 200))
    laser = pair.site.write_laser(folder / "laser.gpkg", side)
    done = measure("insardem", **write_pair(folder, pair), DEM=dem, POINTS=laser, OUTPUT=folder / "h.tif", **more)
    laser.unlink()
    return done, valid_rms(height_errors(folder / "h.tif", pair.site))


def accuracy(folder):
    for coherence in (0.8, 0.5):
        pair = simulate(coherence=coherence, timing_error=(1.4, -17.3), orbit_error=(1.0, 0.03), doppler=0.3)
        for label, method in (("unfiltered", 2), ("filtered", 0)):
            done, error = run_pair(folder, pair, 3000, FILTER=method)
            bound = allowed_error(pair, coherence)
            what = f"Height RMSE, γ {coherence}, {label}"
            yield Figure(what, f"{error:.2f} m", f"bound {bound:.2f} m", "≤ 1.3 × bound", error <= 1.3 * bound)
        miss = np.abs(np.subtract([done.outputs["RANGE_OFFSET"], done.outputs["AZIMUTH_OFFSET"]], pair.offset)).max()
        yield Figure(f"Offset error, γ {coherence}", f"{miss:.3f} px", "", "≤ 0.05 px", miss <= 0.05)
        yield Figure(f"Baseline error of 1 m found as, γ {coherence}", f"{-done.outputs['BASELINE_ERROR']:.2f} m")


def large_pair(folder):
    pair = simulate(site=Site(polar_track(), spacing=120), size=(SIZE, SIZE), density=1.3)
    done, error = run_pair(folder, pair, 6 * SIZE)
    yield Figure(f"{SIZE}² pair, end to end", done, "", "3 GB", done.megabytes < 3000)
    yield Figure(f"{SIZE}² pair: height RMSE", f"{error:.2f} m", f"bound {allowed_error(pair, 0.8):.2f} m")


def main(folder):
    for part in (unwrapping, accuracy, large_pair):
        yield from part(folder)
