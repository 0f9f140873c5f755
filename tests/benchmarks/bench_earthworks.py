"""Many piles on a large DEM beside a copy of it, and a large cloud beside laspy."""

import sys

import numpy as np
from osgeo import gdal

from support import headless
from support.drone_site import DroneSite
from support.files import ORIGIN, UTM, north_up, reference, write_features, write_points
from support.las import write_las
from support.piles import Stockyard, polygon

from .harness import Figure, fastest, measure, measure_command

LASPY = "import laspy, sys; laspy.read(sys.argv[1]).write(sys.argv[2])"


def main(folder):
    yield piles(folder)
    yield cloud(folder)


def piles(folder, size=10_000, count=200):
    """One simulated pile, repeated all over a DEM of 10 cm cells."""
    yard = Stockyard(folder, cell=0.1)
    repeats = -(-size // len(yard.heights))
    dem = gdal.GetDriverByName("GTiff").Create(str(folder / "yard.tif"), size, size, 1, gdal.GDT_Float32, ["TILED=YES"])
    dem.SetGeoTransform(north_up(yard.cell))
    dem.SetSpatialRef(reference(UTM))
    dem.WriteArray(np.tile(yard.heights.astype(np.float32), (repeats, repeats))[:size, :size])
    del dem
    x, y = yard.outlines[0]
    corners = yard.SIDE * np.column_stack(np.divmod(np.arange(count), repeats - 1))
    outlines = [polygon(ORIGIN[0] + x + east, ORIGIN[1] + y - south) for south, east in corners]
    zones = write_features(folder / "zones.gpkg", outlines)
    ours = fastest(measure, "measurevolume", INPUT=folder / "yard.tif", ZONES=zones, OUTPUT=folder / "volumes.gpkg")
    peer = fastest(
        measure_command, "gdal_translate", "-q", "-co", "TILED=YES", folder / "yard.tif", folder / "copy.tif"
    )
    met = ours.seconds <= 3 * peer.seconds
    return Figure(f"{count} piles on {size:,}² cells", ours, f"gdal_translate: {peer}", "3 ×", met)


def cloud(folder, count=10_000_000):
    site = DroneSite(folder, count=150, offset=2.0, dome=0.8)
    points = write_points(folder / "control.gpkg", site.x + 1.5, site.y - 1.0, site.z)
    files = {"OUTPUT": folder / "corrected.tif", "RESULT": folder / "result.json"}
    headless.run("correctdem", INPUT=site.dem, POINTS=points, RESOLUTION=False, **files)
    xyz = np.random.default_rng(0).uniform((500_000, 3_999_760, 95), (500_300, 4_000_000, 110), (count, 3))
    source = write_las(folder / "cloud.las", xyz, UTM)
    ours = fastest(measure, "correctcloud", FILE=source, SHIFT=files["RESULT"], OUTPUT=folder / "moved.las")
    peer = fastest(measure_command, sys.executable, "-c", LASPY, source, folder / "copy.las")
    met = ours.seconds <= 2 * peer.seconds and ours.megabytes < 500
    return Figure(
        f"{count:,} points under a shift and a dome", ours, f"laspy read and write: {peer}", "2 ×, 500 MB", met
    )
