"""Interior orientations: Orthority's YAML, OpenSfM's and OpenDroneMap's JSON, and columns of an orientation table."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.stereo.frame import Lens
from ...core.text import tr
from .text import read_text

_LARGEST_RECONSTRUCTION = 512 * 2**20
_KINDS = ("pinhole", "perspective", "brown", "opencv", "radial", "simple_radial")
_UNSUPPORTED_TERMS = ("k4", "k5", "k6", "s1", "s2", "s3", "s4", "tx", "ty")


def read_json(path: str) -> Any:
    try:
        return json.loads(read_text(path, _LARGEST_RECONSTRUCTION))
    except (ValueError, RecursionError) as error:
        raise AltiDemError(
            tr("{name} is not valid JSON: {reason}. Get the file again.", name=os.path.basename(path), reason=error)
        ) from error


def camera_key(name: object) -> str:
    """OpenDroneMap writes one camera's name with and without a version mark."""
    return re.sub(r"^v2 ", "", str(name).strip(" '\"").casefold())


def read_interiors(path: str) -> dict[str, dict[str, Any]]:
    """The entries of each camera in a file, by `camera_key`."""
    content = read_json(path) if path.lower().endswith("json") else _parse_yaml(read_text(path))
    parts = (
        [part.get("cameras") for part in content if isinstance(part, dict)] if isinstance(content, list) else [content]
    )
    cameras = (item for part in parts if isinstance(part, dict) for item in part.items())
    return {camera_key(name): entries for name, entries in cameras if isinstance(entries, dict) and _has_focal(entries)}


def _has_focal(entries: Mapping[str, Any]) -> bool:
    return any(key.startswith("focal") for key in entries)


def _parse_yaml(text: str) -> dict[str, Any]:
    """Two levels of names with numbers, words or lists, which is all that these files use. QGIS may lack PyYAML."""
    cameras: dict[str, Any] = {}
    entries: dict[str, Any] = {}
    key = ""
    for line in (re.sub(r"(^|\s)#.*", "", line).rstrip() for line in text.splitlines()):
        name, _, value = (part.strip(" \t'\"") for part in line.rpartition(":"))
        if line.lstrip().startswith("- ") and isinstance(entries.get(key), list):
            entries[key].append(line.lstrip()[2:])
        elif name and not value and not line[0].isspace():
            entries = cameras[name] = {}
        elif name:
            key = name.lower()
            entries[key] = re.findall(r"[^\s\[\],]+", value) if value[:1] in ("", "[") else value
    return cameras or {"": entries}


def make_lens(entries: Mapping[str, Any], width: int, height: int, source: str) -> Lens:
    """The lens for an image of this size, which may be a reduced copy of the calibrated one.

    Principal points are offsets from the centre, right and down, as shares of the longer side.
    """

    def refuse(reason: str) -> AltiDemError:
        return AltiDemError(
            tr("The camera in {name} cannot be used: {reason}. Correct that entry.", name=source, reason=reason)
        )

    def numbers(*keys: str, default: Any = 0.0) -> np.ndarray:
        key = next((key for key in keys if entries.get(key) is not None), "")
        try:
            values = np.broadcast_to(np.array(entries[key] if key else default, float), 2)
        except (ValueError, TypeError):
            values = np.full(2, np.nan)
        if not np.isfinite(values).all():
            raise refuse(tr("{item} is missing or cut short", item=key or keys[0]))
        return values

    kind = str(entries.get("type", entries.get("projection_type", "brown"))).lower()
    if kind not in _KINDS or any(numbers(term).any() for term in _UNSUPPORTED_TERMS):
        raise refuse(tr("only pinhole and Brown (k1, k2, k3, p1, p2) lenses are supported; undistort the images first"))
    size = np.array([width, height], float)
    calibrated = numbers("im_size", default=[numbers("width", default=width)[0], numbers("height", default=height)[0]])
    if not (calibrated > 0).all() or np.abs(calibrated * size.max() / calibrated.max() - size).max() > 1.5:
        raise refuse(tr("it is for images of another shape than {width} × {height}", width=width, height=height))
    if "focal_px" in entries:
        focal = numbers("focal_px") * size / calibrated
    elif "pixel_size" in entries or "sensor_size" in entries:
        sensor = numbers("sensor_size", default=numbers("pixel_size") * calibrated)
        focal = (
            numbers("focal_len", "focal", "focal_length", default=np.nan) * size / np.where(sensor > 0, sensor, np.nan)
        )
    else:
        along = numbers("focal_len", "focal_x", "focal", default=np.nan)
        focal = np.array([along[0], numbers("focal_y", default=along)[1]]) * size.max()
    centre = np.array([numbers("cx", "c_x")[0], numbers("cy", "c_y")[0]])
    if not ((focal > 0.1 * size.max()) & (focal < 15 * size.max())).all():
        raise refuse(tr("a focal length in millimetres needs sensor_size or pixel_size in millimetres too"))
    if np.abs(centre).max() > 0.5:
        raise refuse(tr("cx and cy must be offsets from the centre, as shares of the image's longer side"))
    k1, k2, k3, p1, p2 = (float(numbers(term)[0]) * (kind != "pinhole") for term in ("k1", "k2", "k3", "p1", "p2"))
    column, row = (size - 1) / 2 + centre * size.max()
    return Lens((focal[0], focal[1]), (column, row), (k1, k2, k3), (p1, p2))
