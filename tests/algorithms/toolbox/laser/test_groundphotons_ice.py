"""Simulated photons over snow, ice and shallow water, where the surface is the top layer; and photons in tables."""

import numpy as np
import pytest
from scipy import ndimage

from altidem.algorithms.core.photons.ground import find_ground
from support import photons
from support.files import read_features
from support.scores import rms

# Photons a pulse, the metres of the hummocks, noise per m², and the share and the mean depth of late photons.
SURFACES = {
    "firn": (8, 0.1, 0.0005, 0.25, 1.0),
    "hummocks by day": (5, 1.2, 0.03, 0.15, 2.0),
    "weak beam": (1.8, 0.6, 0.001, 0.2, 2.0),
    "rough": (6, 3.0, 0.002, 0.15, 3.0),
    "afterpulses": (12, 0.1, 0.001, 0.08, None),
    "melt pond": (3, 0.0, 0.002, 0.35, "bed"),
}


def returns(name, seed=0):
    rate, relief, noise, late, depth = SURFACES[name]
    random, metres = np.random.default_rng(seed), np.arange(3001)
    bumps = ndimage.gaussian_filter1d(random.normal(size=len(metres)), 12)
    heights = 800 + relief * (0.01 * metres + bumps / bumps.std())
    cloud = photons.simulate(lambda at: np.interp(at, metres, heights), signal=rate, noise=noise, seed=seed)
    is_late = (cloud.label == photons.GROUND) & (random.random(len(cloud.along)) < late)
    below = {None: random.choice([2.3, 4.2], len(is_late)), "bed": 3 + 1.5 * np.sin(cloud.along / 200)}
    cloud.height[is_late] -= (below[depth] if depth in below else random.exponential(depth, len(is_late)))[is_late]
    return cloud


def errors(cloud, along, height):
    """The mean error of each 20 m."""
    bins = np.unique(along // 20, return_inverse=True)[1]
    return np.bincount(bins, height - cloud.terrain(along)) / np.bincount(bins)


@pytest.mark.parametrize("icy", [False, True])
@pytest.mark.parametrize("name", SURFACES)
def test_the_surface_is_the_top_layer_with_or_without_the_hint(name, icy):
    cloud = returns(name)
    found = find_ground(cloud.along, cloud.height, icy=icy)
    off = errors(cloud, cloud.along[found], cloud.height[found])
    assert len(off) > 0.9 * 150
    assert rms(off) < 0.3


def test_a_wrong_hint_does_not_put_the_ground_on_a_forest():
    cloud = photons.simulate(photons.hills(), cover=0.8)
    found = find_ground(cloud.along, cloud.height, icy=True)
    assert rms(errors(cloud, cloud.along[found], cloud.height[found])) < 1


@pytest.mark.parametrize("header", ["lon_ph,lat_ph,h_ph", "longitude,latitude,height"])
def test_a_table_of_photons(run, tmp_path, header):
    cloud = returns("hummocks by day")
    table = np.column_stack([*photons.position(cloud.along), cloud.height])
    np.savetxt(tmp_path / "photons.csv", table, "%.8f", ",", header=header, comments="")
    found = read_features(run("groundphotons", FILES=[tmp_path / "photons.csv"], OUTPUT=tmp_path / "g.gpkg")["OUTPUT"])
    off = errors(cloud, np.interp(found["$y"], table[:, 1], cloud.along), found["height"])
    assert len(off) > 0.9 * 150
    assert rms(off) < 0.3
    assert set(found["ground_by"]) == {"density"}
