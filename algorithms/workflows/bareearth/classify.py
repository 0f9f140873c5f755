"""The ground filter over a cloud of any extent, in tiles that depend on the data alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.bareearth import noise
from ...core.bareearth.densify import NOISE, OTHER, classify, densify
from ...core.bareearth.lattice import Lattice, cell_extremes
from ...core.bareearth.seeds import WALL_REACH, GroundFilterSettings, find_seeds
from ...core.bareearth.tiles import Cloud, CloudTiles
from ...core.errors import AltiDemError
from ...core.points import Points, are_heights
from ...core.text import tr
from ...io.bareearth.clouds import withheld
from ..runtime.blocks import run_blocks, worker_count
from ..runtime.job import Job

TILE_CELLS = 384
_TIN_HALO_CELLS = 24
_MOST_WORKERS = 4
_LEAST_POINTS = 3


@dataclass(frozen=True)
class Classified:
    """A class per point, the points' spacing in metres, and the settings with the cell that was used."""

    classes: np.ndarray
    spacing: float
    settings: GroundFilterSettings


@dataclass(frozen=True)
class _LowestPoints:
    """The lowest point of each cell, with the height in metres of the cell's highest."""

    cloud: Cloud
    tops: np.ndarray
    spacing: float
    settings: GroundFilterSettings


def classify_cloud(
    points: Points, cloud: Cloud, settings: GroundFilterSettings, job: Job, tile_cells: int = TILE_CELLS
) -> Classified:
    """Seeds need a wide view and are cheap, so they are found in large tiles; the TIN is built in small ones."""
    usable = _usable(points, cloud, job)
    spacing = cloud.spacing(usable)
    settings = replace(settings, cell=settings.cell or max(1.0, round(spacing / 2, 1)))
    side = tile_cells * settings.cell
    # A tile at work takes some hundreds of megabytes, and the cloud is in this process's memory, not a cluster's.
    job = replace(job, local=True, workers=min(worker_count(job), _MOST_WORKERS))
    tiles = CloudTiles(cloud, usable, side)
    del usable
    nodes = _lowest_nodes(tiles, spacing, settings, job.part(0, 0.05))

    count = len(nodes.tops)
    kept = np.zeros(count, bool)
    seeds = np.zeros(count, bool)
    ceilings = np.full(count, np.inf, np.float32)
    wide = CloudTiles(nodes.cloud, np.arange(count), 2 * side)
    for key, found in run_blocks(partial(_seed_tile, nodes, wide), list(wide.members), job.part(0.05, 0.35)):
        own = wide.members[key]
        kept[own], seeds[own], ceilings[own] = found
    del wide

    classes = np.full(len(points), NOISE, np.uint8)
    task = partial(_classify_tile, nodes, CloudTiles(nodes.cloud, np.flatnonzero(kept), side), seeds, ceilings, tiles)
    for key, tile_classes in run_blocks(task, list(tiles.members), job.part(0.35, 1)):
        classes[tiles.members[key]] = tile_classes
    return Classified(classes, spacing, settings)


def _usable(points: Points, cloud: Cloud, job: Job) -> np.ndarray:
    deleted = withheld(points)
    measured = are_heights(cloud.z, cloud.scale[2])
    usable = np.flatnonzero(measured & ~deleted)
    missing = np.count_nonzero(~measured & ~deleted)
    if deleted.any():
        job.info(
            tr(
                "{name}: {count:,} points are flagged as withheld. They are not used, and are classed as noise.",
                name=points.name,
                count=np.count_nonzero(deleted),
            )
        )
    if len(usable) < _LEAST_POINTS:
        raise AltiDemError(
            tr(
                "Too few points: {name} has {count} with a height, and a surface needs at least 3. Check its "
                "selection, its filter and HEIGHT_FIELD.",
                name=points.name,
                count=len(usable),
            )
        )
    if missing:
        job.warn(
            tr("{name}: {count:,} points have no height and are classed as noise.", name=points.name, count=missing)
        )
    return usable


def _lowest_nodes(tiles: CloudTiles, spacing: float, settings: GroundFilterSettings, job: Job) -> _LowestPoints:
    found = [pair for _, pair in run_blocks(partial(_extremes, tiles, settings.cell), list(tiles.members), job)]
    lowest, highest = (np.concatenate(indices) for indices in zip(*found))
    cloud = tiles.cloud
    nodes = replace(cloud, x=cloud.x[lowest], y=cloud.y[lowest], z=cloud.z[lowest])
    return _LowestPoints(nodes, (cloud.z[highest] * cloud.scale[2]).astype(np.float32), spacing, settings)


def _extremes(tiles: CloudTiles, cell: float, key: int) -> tuple[np.ndarray, np.ndarray]:
    own = tiles.members[key]
    lowest, highest = cell_extremes(tiles.cloud.metres(own), cell)
    return own[lowest], own[highest]


def _seed_tile(nodes: _LowestPoints, tiles: CloudTiles, key: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the tile's nodes: whether each is kept, whether it is a seed, and the ceiling over it."""
    settings = nodes.settings
    near, own = tiles.around(key, max(WALL_REACH, 3 * settings.radius) + 16 * settings.cell)
    positions = nodes.cloud.metres(near)
    kept = ~noise.low_noise(positions, nodes.spacing)
    seeds = np.zeros(len(near), bool)
    if kept.any():
        seeds[kept] = find_seeds(Lattice(positions[kept], settings.cell, nodes.spacing), settings)
    return kept[own], seeds[own], noise.ceiling(positions, nodes.tops[near], nodes.spacing)[own]


def _classify_tile(
    nodes: _LowestPoints, kept: CloudTiles, seeds: np.ndarray, ceilings: np.ndarray, tiles: CloudTiles, key: int
) -> np.ndarray:
    settings = nodes.settings
    points = tiles.cloud.metres(tiles.members[key])
    near = kept.within(kept.box(key, _TIN_HALO_CELLS * settings.cell + settings.radius))
    if not seeds[near].any():
        return np.full(len(points), OTHER, np.uint8)
    lattice = Lattice(nodes.cloud.metres(near), settings.cell, nodes.spacing)
    ground = densify(lattice, seeds[near], settings)
    classes = classify(lattice, ground, points, settings.tolerance)
    classes[points[:, 2] > ceilings[near][lattice.node_at(points)]] = NOISE
    return classes
