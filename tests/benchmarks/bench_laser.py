"""importlaser: a window of a long GEDI granule beside h5py reading it whole, and a large table beside ogr2ogr."""

import sys

import numpy as np
from benchmarks.harness import Figure, fastest, measure, measure_command

from support.laser import write_gedi

SHOTS, ROWS = 150_000, 300_000
BEAMS = ("BEAM0000", "BEAM0001", "BEAM0101", "BEAM0110")
READ_ALL = "import h5py, sys; [v[()] for beam in h5py.File(sys.argv[1]).values() for v in beam.values()]"


def main(folder):
    random, share = np.random.default_rng(0), np.linspace(0, 1, SHOTS)
    course = {"lon_lowestmode": 70 * share, "elev_lowestmode": random.normal(500, 50, SHOTS)}
    beams = {beam: {**course, "lat_lowestmode": 45 * share + index / 200} for index, beam in enumerate(BEAMS)}
    granule = write_gedi(folder / "gedi.h5", beams)
    ours = fastest(measure, "importlaser", FILES=[granule], EXTENT="35,35.2,22.4,22.7", OUTPUT=folder / "window.gpkg")
    peer = fastest(measure_command, sys.executable, "-c", READ_ALL, granule)
    what = f"A 20 km window ({ours.outputs['COUNT']:,} shots) of {SHOTS * len(BEAMS):,} GEDI shots"
    yield Figure(what, ours, f"h5py, whole granule: {peer}")

    table, track, along = folder / "points.csv", np.arange(ROWS) % 30, np.arange(ROWS) // 30
    columns = [10 + track / 100 + along / 60_000, 45 + along / 5600, random.normal(500, 50, ROWS), random.random(ROWS)]
    np.savetxt(table, np.column_stack(columns), "%.7f", ",", header="lon,lat,h_mean,h_sigma", comments="")
    ours = fastest(measure, "importlaser", FILES=[table], OUTPUT=folder / "table.gpkg")
    options = ("X_POSSIBLE_NAMES=lon", "Y_POSSIBLE_NAMES=lat", "AUTODETECT_TYPE=YES")
    peer = fastest(
        measure_command,
        "ogr2ogr",
        "-overwrite",
        folder / "peer.gpkg",
        table,
        *(word for o in options for word in ("-oo", o)),
    )
    what = f"A CSV of {ROWS:,} rows to GeoPackage, tracks derived"
    yield Figure(what, ours, f"ogr2ogr: {peer}", "no slower", ours.seconds <= peer.seconds)
