"""The 13,002 real ATL08 segments of Reynolds Creek, in EPSG:32611 with ellipsoidal heights."""

import numpy as np

from .files import write_points


def _table(data):
    return np.genfromtxt(data / "reynolds-creek" / "RCEW-ICESat2-ATL08-params.csv", delimiter=",", names=True)


def reynolds_points(data):
    table = _table(data)
    return table["Easting"], table["Northing"], table["Elevation_bestfit"]


def reynolds_passes(data, folder, keep):
    """The passes that ``keep`` picks by number: a file, and x, y and height."""
    passes = np.unique(_table(data)["date"], return_inverse=True)[1]
    x, y, z = (values[keep(passes)] for values in reynolds_points(data))
    path = folder / f"atl08 {len(list(folder.iterdir()))}.gpkg"
    return write_points(path, x, y, z, "EPSG:32611", track=passes[keep(passes)]), x, y, z
