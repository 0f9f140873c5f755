"""OpenDroneMap's files of cameras: reconstruction.json, which AltiDEM also writes, and shots.geojson."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.errors import AltiDemError
from ...core.text import tr
from ..geodesy.crs import WGS84, transform, utm_crs
from ..system.files import PathLike, write_text
from .lenses import camera_key, read_json
from .text import stem

if TYPE_CHECKING:
    from ...core.stereo.block import Poses
    from .colmap import Reconstruction

# Metres. A ``translation`` that lies further from its shot's place is not in the UTM zone.
_SAME_PLACE = 1.0


@dataclass(frozen=True)
class Shot:
    """One exposure, in the units of the CRS. ``entries`` is an interior orientation given along with it.

    ``rough`` is one without the lens's distortion, which serves only if there is no other.
    """

    position: np.ndarray
    rotation: np.ndarray
    camera: str
    entries: dict[str, Any] = field(default_factory=dict)
    rough: dict[str, Any] | None = None


def read_shots(path: str) -> tuple[dict[str, Shot], str]:
    """By the image's name, and their CRS. A file of interior orientations has none."""
    content = read_json(path)
    try:
        shots, crs = _of_reconstruction(content) if isinstance(content, list) else _of_features(content)
        for name, shot in shots.items():
            if not np.isfinite(shot.position).all():
                raise ValueError(name)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise AltiDemError(
            tr(
                "{name} is not a georeferenced reconstruction: {reason} is missing or damaged. Choose OpenDroneMap's "
                "opensfm/reconstruction.json.",
                name=os.path.basename(path),
                reason=error,
            )
        ) from error
    return {stem(name).casefold(): shot for name, shot in shots.items()}, crs


def _rotation(shot: dict[str, Any]) -> np.ndarray:
    return np.asarray(Rotation.from_rotvec(np.array(shot["rotation"], float).reshape(3)).as_matrix())


def _of_reconstruction(parts: list[Any]) -> tuple[dict[str, Shot], str]:
    """Its coordinates are UTM metres from a reference point, and a shot maps them to its camera's axes."""
    shots = {}
    crs = ""
    for part in parts:
        longitude, latitude, altitude = (float(part["reference_lla"][k]) for k in ("longitude", "latitude", "altitude"))
        crs = crs or utm_crs(longitude, latitude)
        origin = np.array([*transform(longitude, latitude, WGS84, crs), altitude])
        for name, shot in part["shots"].items():
            position = origin - _rotation(shot).T @ np.array(shot["translation"], float).reshape(3)
            shots[name] = Shot(position, _rotation(shot), camera_key(shot["camera"]))
    return shots, crs


def _of_features(content: Any) -> tuple[dict[str, Shot], str]:
    """Here a shot's ``translation`` is the camera's position in UTM."""
    features = content.get("features", []) if isinstance(content, dict) else []
    if not features:
        return {}, ""
    places = np.array([feature["geometry"]["coordinates"] for feature in features], float)
    said = [feature["properties"] for feature in features]
    positions = np.array([each["translation"] for each in said], float).reshape(-1, 3)
    # A flight across the edge of a zone is wholly in one of the two.
    for crs in dict.fromkeys(utm_crs(*place[:2]) for place in places):
        if (
            np.abs(np.transpose(transform(places[:, 0], places[:, 1], WGS84, crs)) - positions[:, :2]).max()
            < _SAME_PLACE
        ):
            break
    else:
        raise ValueError("translation")
    lenses = ({key: each[key] for key in ("focal", "width", "height") if key in each} for each in said)
    return {
        each["filename"]: Shot(position, _rotation(each), camera_key(each.get("camera", "")), rough=lens or None)
        for each, position, lens in zip(said, positions, lenses)
    }, crs


def write_reconstruction(
    path: PathLike, block: Reconstruction, poses: Poses, near: tuple[float, float], crs: str
) -> None:
    """The ``poses`` are in the UTM zone ``crs`` of the longitude and latitude ``near``."""
    origin = np.array([*transform(*near, WGS84, crs), 0.0])
    shots = {
        os.path.basename(image): {
            "camera": camera,
            "rotation": Rotation.from_matrix(rotation).as_rotvec().tolist(),
            "translation": (rotation @ (origin - position)).tolist(),
        }
        for image, camera, position, rotation in zip(block.paths, block.camera_keys, poses.positions, poses.rotations)
    }
    reference = {"longitude": near[0], "latitude": near[1], "altitude": 0.0}
    write_text(path, json.dumps([{"cameras": block.cameras, "shots": shots, "reference_lla": reference}], indent=1))
