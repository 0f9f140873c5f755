"""Volumes of random zones on real ground that has not changed, over their standard errors."""

import numpy as np
from scipy import ndimage

from .files import box, read_features, read_raster, write_features

SITES = {
    "Hooker Island": ("hooker-island", "*13APR*.tif"),
    "Mount St Helens": ("st-helens", "dem_*.tif"),
}
# Cells: the crater and its outflow, as (top, bottom, left, right).
CRATER = (0, 450, 225, 470)
ZONES_A_RUN = 8


def scores_of_random_zones(run, data, site, folder, runs, seed=0):
    before, after = sorted((data / SITES[site][0]).glob(SITES[site][1]))
    dem, random, scores = read_raster(before), np.random.default_rng(seed), []
    is_free, excluded = np.isfinite(dem.values + read_raster(after).values), {}

    def outline(top, bottom, left, right):
        west, cell, _, north, _, _ = dem.transform
        return box(west + left * cell, north - bottom * cell, west + right * cell, north - top * cell)

    if site == "Mount St Helens":
        is_free[CRATER[0] : CRATER[1], CRATER[2] : CRATER[3]] = False
        excluded["EXCLUDE"] = write_features(folder / "crater.gpkg", [outline(*CRATER)], dem.crs)
    for number in range(runs):
        left_over, zones = is_free.copy(), []
        while len(zones) < ZONES_A_RUN:
            side = round(min(is_free.shape) * np.exp(random.uniform(np.log(0.03), np.log(0.14))))
            fits = np.argwhere(ndimage.minimum_filter(left_over, side + 2, mode="constant"))
            top, left = fits[random.integers(len(fits))] - side // 2
            left_over[top : top + side, left : left + side] = False
            zones.append(outline(top, top + side, left, left + side))
        given = {"BEFORE": before, "AFTER": after, "ZONES": write_features(folder / f"{number}.gpkg", zones, dem.crs)}
        out = run("elevationchange", **given, **excluded, OUTPUT=folder / "dh.tif", VOLUMES=folder / "volumes.gpkg")
        volumes = read_features(out["VOLUMES"])
        scores += list(volumes["volume"] / volumes["sigma"])
    return np.array(scores)
