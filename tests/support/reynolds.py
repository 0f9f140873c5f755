"""The 13,002 real ATL08 segments of Reynolds Creek, in EPSG:32611 with ellipsoidal heights."""

import numpy as np

from .files import write_points


def _columns(data):
    table = np.genfromtxt(data / "reynolds-creek" / "RCEW-ICESat2-ATL08-params.csv", delimiter=",", names=True)
    return [table[name] for name in ("Easting", "Northing", "Elevation_bestfit", "date")]


def reynolds_points(data):
    return _columns(data)[:3]


def reynolds_passes(data, folder, keep):
    """The passes that ``keep`` picks by number: a file, and x, y and height."""
    *position, dates = _columns(data)
    passes = np.unique(dates, return_inverse=True)[1]
    x, y, z, passes = (values[keep(passes)] for values in (*position, passes))
    path = folder / f"atl08 {len(list(folder.iterdir()))}.gpkg"
    return write_points(path, x, y, z, "EPSG:32611", track=passes), x, y, z
