"""Placing a block of photographs on the map, by their GNSS positions and by ground control. Lengths are metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..statistics import TINY

# The standard errors of a drone's GNSS position and of a control point, and in radians that of a gimbal.
_GNSS_SIGMA = 2.0
_CONTROL_SIGMA = 0.05
_GIMBAL_SIGMA = 0.02
# Radians. Without a word from the gimbal, the photographs look down only as a guess. It holds up a single strip.
_GUESSED_NADIR_SIGMA = 0.5
# Positions that miss by this many times the median miss get half their weight. Two rounds find a blunder.
_ROBUST_RATIO = 4.0
_ROBUST_ROUNDS = 4


@dataclass(frozen=True)
class Poses:
    """Rows of the cameras' ``positions``; and their ``rotations`` from the map's axes to right, down and ahead."""

    positions: np.ndarray
    rotations: np.ndarray

    def off_axis(self) -> np.ndarray:
        """The degrees between each direction of view and their mean."""
        views = self.rotations[:, 2]
        mean = views.mean(axis=0)
        return np.degrees(np.arccos(np.clip(views @ mean / np.linalg.norm(mean), -1, 1)))

    def intersect(self, images: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """The point nearest to the rays of some ``images``, each given by its tangents to the right and down."""
        rays = np.einsum("nji,nj->ni", self.rotations[images], np.column_stack([tangents, np.ones(len(images))]))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        across = np.eye(3) - rays[:, :, None] * rays[:, None]
        return np.linalg.lstsq(across.sum(axis=0), np.einsum("nij,nj->i", across, self.positions[images]), rcond=None)[
            0
        ]


@dataclass(frozen=True)
class Similarity:
    """``map = scale · rotation · block + shift``."""

    scale: float
    rotation: np.ndarray
    shift: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.scale * points @ self.rotation.T + self.shift

    def of(self, poses: Poses) -> Poses:
        """The cameras' poses in the map's frame."""
        return Poses(self(poses.positions), poses.rotations @ self.rotation.T)


def place_block(
    poses: Poses, gnss: np.ndarray, looks_down: np.ndarray, seen: np.ndarray, surveyed: np.ndarray
) -> Similarity:
    """``gnss`` has a row for each camera, or NaN. The control is ``seen`` in the block, and ``surveyed`` on the map.

    GNSS positions share an offset, so beside control they fix only what that leaves open of the rotation and scale.
    """
    is_tagged = np.isfinite(gnss).all(axis=1)
    groups = [(poses.positions[is_tagged], gnss[is_tagged]), (seen, surveyed)][: 1 + bool(len(seen))]
    weights = [np.full(len(block), sigma**-2) for (block, _), sigma in zip(groups, (_GNSS_SIGMA, _CONTROL_SIGMA))]
    view = poses.rotations[looks_down if looks_down.any() else slice(None), 2].mean(axis=0)
    nadir_weight = (_GIMBAL_SIGMA if looks_down.any() else _GUESSED_NADIR_SIGMA) ** -2

    for _ in range(_ROBUST_ROUNDS):
        centres = [[np.average(points, 0, own) for points in group] for group, own in zip(groups, weights)]
        block, on_map = (
            np.vstack([group[side] - centre[side] for group, centre in zip(groups, centres)]) for side in (0, 1)
        )
        weight = np.concatenate(weights)
        scale = float(np.sqrt(weight @ (on_map**2).sum(axis=1) / (weight @ (block**2).sum(axis=1))))
        vectors = np.vstack([on_map, [0, 0, -1]]), np.vstack([scale * block, view])
        rotation = Rotation.align_vectors(*vectors, np.append(weight, nadir_weight))[0].as_matrix()
        misses = np.linalg.norm(scale * block @ rotation.T - on_map, axis=1)[: is_tagged.sum()]
        weights[0] = _GNSS_SIGMA**-2 / (1 + (misses / (_ROBUST_RATIO * np.median(misses) + TINY)) ** 4)
    return Similarity(scale, rotation, centres[-1][1] - scale * rotation @ centres[-1][0])
