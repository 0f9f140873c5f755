import numpy as np
import pytest

from altidem.algorithms.core.errors import AltiDemError
from altidem.algorithms.io.geodesy.crs import to_grid
from altidem.algorithms.io.rasters.raster import open_raster
from altidem.algorithms.workflows.control.filters import PlacedPoints, filter_control
from altidem.algorithms.workflows.control.sampling import sample
from altidem.algorithms.workflows.laser.control import read_near
from altidem.algorithms.workflows.laser.importing import LaserOptions
from altidem.algorithms.workflows.runtime.job import Job
from support import photons
from support.files import write_raster
from support.laser import northward, write_atl08, write_gedi

# 0.001° cells whose centres are the segments of `northward`, from latitude 45.000 to 45.039.
TRANSFORM = (9.9895, 0.001, 0, 45.0395, 0, -0.001)


def dem_of(tmp_path, northwards):
    heights = np.tile(np.asarray(northwards, float)[::-1, None], (1, 21))
    return open_raster(write_raster(tmp_path / "dem.tif", heights, TRANSFORM, "EPSG:4326"))


def screened(files, dem, metres=0.0):
    """The points within so many metres of the DEM, what the filters find, and what they removed."""
    margin = metres / np.linalg.norm(dem.scale.matrix, axis=0).min()
    options = LaserOptions()
    points = read_near(files, dem, options, margin, Job())
    column, row = to_grid(dem.grid, points.x, points.y, points.crs)
    placed = PlacedPoints(dem, column, row, sample(dem, column, row, Job()), margin)
    return points, *filter_control(points, options.filters, placed, Job())


def kept(files, dem, metres=0.0):
    points, screening, _ = screened(files, dem, metres)
    return points.take(screening.kept)


def test_the_filters_act_on_every_product_that_has_their_attributes(tmp_path):
    canopy, snow = np.full(60, np.nan), np.ones(60)
    canopy[[3, 4]], snow[4] = 12, 2
    beam = northward(60, h_canopy=canopy, segment_snowcover=snow)
    beam["h_te_best_fit"][9] += 900
    shots = {"lon_lowestmode": 10.002, "lat_lowestmode": [45.0, 45.001], "elev_lowestmode": 500, "quality_flag": [1, 0]}
    tables = {
        "survey.csv": "lon,lat,h,canopy\n10.003,45,500,30\n10.003,45.001,500,2\n",
        "atl06.csv": "lon,lat,h_li,atl06_quality_summary\n10.004,45,500,0\n10.004,45.001,500,1\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    write_atl08(tmp_path / "a.h5", {"gt1l": beam})
    write_gedi(tmp_path / "g.h5", {"BEAM0101": shots})
    points, screening, control = screened([tmp_path], dem_of(tmp_path, 560 + np.arange(40)), 200.0)
    products = points.fields["product"][screening.kept].tolist()
    assert {name: products.count(name) for name in products} == {
        "ATL08": 40,
        "ATL06": 1,
        "table": 1,
    }
    assert points.z[screening.failing_only("MAX_CANOPY")].tolist() == [503, 500, 500]
    assert [(r.parameter, r.removed) for r in control.removals if r.removed] == [
        ("MAX_CANOPY", 5),
        ("DROP_POOR_QUALITY", 1),
        ("MAX_DEM_DISTANCE", 1),
    ]
    assert len(points) - 7 == control.removals[-1].left == screening.kept.sum()


@pytest.mark.parametrize("form", ["granule", "table"])
def test_of_photons_only_the_ground_is_control(tmp_path, form):
    cloud = photons.simulate(lambda along: 500 + 0 * along, length=1000.0, cover=0.5)
    if form == "granule":
        photons.write_atl03(tmp_path / "a.h5", {"gt1l": cloud})
    else:
        rows = np.column_stack([*photons.position(cloud.along), cloud.height])
        np.savetxt(tmp_path / "a.csv", rows, "%.8f", ",", header="longitude,latitude,photon height")
    points = kept([tmp_path], dem_of(tmp_path, np.full(40, 500)), 100.0)
    assert len(points) in (range(45, 52) if form == "granule" else range(1000, 2000))
    assert np.percentile(np.abs(points.z - 500), 99) < 1


def test_a_cliff_that_the_dem_misplaces_is_not_taken_for_cloud(tmp_path):
    granule = write_atl08(tmp_path / "a.h5", {"gt1l": northward(40, h_te_best_fit=np.repeat([0.0, 300.0], 20))})
    dem = dem_of(tmp_path, np.repeat([0, 300], [22, 18]))
    assert len(kept([granule], dem, 300.0)) == 40
    assert len(kept([granule], dem, 0.0)) == 38


def test_no_overlap_and_nothing_left_are_explained(tmp_path):
    dem = dem_of(tmp_path, np.zeros(40))
    with pytest.raises(AltiDemError, match=r"far\.h5 and dem\.tif do not overlap"):
        kept([write_atl08(tmp_path / "far.h5", {"gt1l": northward(5, 12.0)})], dem)
    with pytest.raises(AltiDemError, match="MAX_CANOPY"):
        kept([write_atl08(tmp_path / "a.h5", {"gt1l": northward(5, h_canopy=20)})], dem)
