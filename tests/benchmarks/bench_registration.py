"""Registration's accuracy and speed beside xDEM, and slope and aspect beside gdaldem."""

from pathlib import Path

import numpy as np
from osgeo import gdal

from support import DATA, headless
from support.files import UTM, north_up, reference, write_points
from support.registration import planted, rough_sigma
from support.reynolds import reynolds_points
from support.terrain import ORIGIN, Relief, tracks

from .harness import Figure, fastest, measure, measure_command, xdem_python

PEER = Path(__file__).with_name("peer_xdem.py")
SEEDS, SIZE = 40, 10_000


def main(folder):
    xdem = xdem_python()
    yield from accuracy(folder, xdem)
    yield from speed(folder, xdem)
    yield from cost_of_the_report(folder)


def rms(errors):
    return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=1))))


def least_possible(relief):
    """The Cramér–Rao bound of the rough kind, for a fit that is told each point's noise and which points are wrong."""
    variances = []
    for seed in range(SEEDS):
        case = planted(relief, seed, "rough")
        x, y = (axis[case.z == relief(case.x, case.y)] for axis in (case.x, case.y))
        east, north = relief(x + 0.5, y) - relief(x - 0.5, y), relief(x, y + 0.5) - relief(x, y - 0.5)
        design = np.array([east, north, np.ones(len(x))]) / rough_sigma(np.hypot(east, north))
        variances.append(np.diag(np.linalg.inv(design @ design.T))[:2].sum())
    return np.sqrt(np.mean(variances))


def accuracy(folder, xdem):
    relief = Relief.to_scale()
    for kind in ("clean", "rough", "undulating"):
        truths, ours = {}, {0: [], 1: [], 2: []}
        for seed in range(SEEDS):
            case, place = planted(relief, seed, kind), folder / kind / str(seed)
            place.mkdir(parents=True)
            truths[place.name], inputs = case.correction[:2], case.write(place)
            for method, errors in ours.items():
                found = headless.run("aligndem", METHOD=method, OUTPUT=folder / "aligned.tif", **inputs)
                errors.append(np.array([found["DX"], found["DY"]]) - truths[place.name])
        theirs = measure_command(xdem, PEER, "accuracy", folder / kind).outputs
        peers = {name: rms([theirs[seed][name] - truths[seed] for seed in truths]) for name in theirs["0"]}
        best, error = min(peers, key=peers.get), rms(ours[0])
        limit = {"clean": 0.11, "rough": peers[best] / 3}.get(kind)
        yield Figure(
            f"Horizontal RMS error, {kind} (simulated)",
            f"{error:.3f} m (slope-weighted {rms(ours[1]):.2f}, Nuth–Kääb {rms(ours[2]):.2f})",
            f"xDEM {peers[best]:.3f} m ({best})",
            f"≤ {limit:.2f} m" if limit else "",
            error <= limit if limit else None,
        )
    yield Figure("Cramér–Rao bound of the rough kind", f"{least_possible(relief):.3f} m")
    if DATA.is_dir():
        points = write_points(folder / "reynolds.gpkg", *reynolds_points(DATA), "EPSG:32611")
        dem = DATA / "reynolds-creek" / "rcew_srtm_50m.tif"
        for name in ("registerlzd", "registerslopeweighted", "registernuthkaab"):
            found = headless.run(name, INPUT=dem, POINTS=points, OUTPUT=folder / "aligned.tif")
            nmad = headless.run("assessaccuracy", INPUT=found["OUTPUT"], POINTS=points)["NMAD"]
            met = np.hypot(found["DX"] - 24.2, found["DY"] - 15.9) < 2 and nmad <= 2.76
            text = f"{found['DX']:+.1f}, {found['DY']:+.1f} m; NMAD {nmad:.2f} m"
            yield Figure(f"Reynolds Creek SRTM, `{name}`", text, "", "+24.2, +15.9 ± 2 m; ≤ 2.76 m", met)


def large_case(folder, size=SIZE):
    """Real relief mirrored over 100 km, off by (12, −7, 3) m, and 100,000 points."""
    relief = Relief.to_scale()
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(folder / "dem.tif"), size, size, 1, gdal.GDT_Float32, ["TILED=YES"]
    )
    dataset.SetGeoTransform(north_up(10.0))
    dataset.SetSpatialRef(reference(UTM))
    dataset.GetRasterBand(1).SetNoDataValue(-9999)
    steps = (np.arange(size) + 0.5) * 10
    for row in range(0, size, 1024):
        dataset.GetRasterBand(1).WriteArray(
            relief.grid(ORIGIN[0] + steps + 12, ORIGIN[1] - steps[row : row + 1024] - 7) - 3, 0, row
        )
    dataset = None
    x, y, track = (values[:100_000] for values in tracks(size * 10.0, 114, size / 100))
    write_points(
        folder / "points.gpkg", x, y, relief(x, y) + np.random.default_rng(0).normal(0, 0.5, len(x)), track=track
    )


def cost_of_the_report(folder):
    (folder / "points.gpkg").unlink()
    large_case(folder, 5000)
    given = {"INPUT": folder / "dem.tif", "POINTS": folder / "points.gpkg"}
    plain = fastest(measure, "aligndem", **given, OUTPUT=folder / "plain.tif")
    records = {"REPORT": folder / "report.html", "RESIDUALS": folder / "residuals.gpkg"}
    ours = fastest(measure, "aligndem", **given, **records, OUTPUT=folder / "reported.tif")
    met = ours.seconds <= 1.7 * plain.seconds
    yield Figure("Align 5,000² cells with report and residuals", ours, f"without them: {plain}", "1.7 ×", met)


def speed(folder, xdem):
    large_case(folder)
    dem = folder / "dem.tif"
    copy = fastest(measure_command, "gdal_translate", "-q", "-co", "TILED=YES", dem, folder / "copy.tif")
    ours = fastest(measure, "aligndem", INPUT=dem, POINTS=folder / "points.gpkg", OUTPUT=folder / "large.tif")
    assert np.hypot(ours.outputs["DX"] - 12, ours.outputs["DY"] + 7) < 0.1
    peer = measure_command(xdem, PEER, "speed", folder)
    what = "Align and write 10,000² cells, 100,000 points"
    met = 10 * ours.seconds <= peer.seconds and ours.megabytes < 600
    yield Figure(what, ours, f"xDEM {peer}", "10 × faster, 600 MB", met)
    yield Figure(what, ours, f"gdal_translate {copy}", "4 ×", ours.seconds <= 4 * copy.seconds)
    for name in ("copy", "large", "xdem"):
        (folder / f"{name}.tif").unlink()
    ours = fastest(measure, "slopeaspect", INPUT=dem, SLOPE=folder / "slope.tif", ASPECT=folder / "aspect.tif")
    seconds = sum(
        fastest(measure_command, "gdaldem", name, "-q", dem, folder / f"{name}2.tif").seconds
        for name in ("slope", "aspect")
    )
    yield Figure(
        "Slope and aspect, 10,000² cells", ours, f"gdaldem {seconds:.1f} s", "6 × faster", 6 * ours.seconds <= seconds
    )
