"""Oriented frame cameras, from a table of positions and angles or from OpenDroneMap's files."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.columns import plain_name
from ...core.errors import AltiDemError
from ...core.meaning import Answer, assumed, chosen_by_user
from ...core.progress import declare, warn
from ...core.stereo.frame import AngleSystem, FrameCamera, rotation_from_angles
from ...core.text import tr
from ...core.units import METRE
from ..geodesy.crs import is_geographic, spatial_reference
from ..geodesy.datums import UNKNOWN, Datum, declared_unit
from ..geodesy.units import settle_unit
from ..tables.axes import to_crs_unit, x_is_northing
from ..tables.heights import unit_claims
from ..tables.table_layout import open_table
from ..tables.tables import Table
from .lenses import camera_key, make_lens, read_interiors
from .odm import Shot, read_shots
from .text import files_beside, read_text, stem

_POSE_COLUMNS = {
    "name": (
        *("filename", "file", "name", "image", "imagename", "label", "photo", "photoid", "id"),
        *("影像", "文件名", "像片号", "片号", "影像名"),
    ),
    "x": ("x", "easting", "east", "e", "x0", "xs"),
    "y": ("y", "northing", "north", "n", "y0", "ys"),
    "z": ("z", "altitude", "alt", "height", "h", "elevation", "z0", "zs"),
    "omega": ("omega", "ω"),
    "phi": ("phi", "φ"),
    "kappa": ("kappa", "κ"),
}
_LENS_COLUMNS = (
    "focal",
    "focal_len",
    "focal_length",
    "focal_px",
    "pixel_size",
    "cx",
    "cy",
    "k1",
    "k2",
    "k3",
    "p1",
    "p2",
)
# Xs, Ys, Zs, or Chinese words, are how Chinese textbooks and programs head an orientation table.
_CHINESE_HEADING = re.compile(r"^xs$|[\u4e00-\u9fff]")
_ANGLE_UNIT = re.compile(r"[\s_(\[]+(rad|gon|grad)\w*[)\]]?\s*$", re.IGNORECASE)


@dataclass(frozen=True)
class CameraOptions:
    """What the user says about an orientation table. ``unit`` is that of its heights, in metres."""

    crs: str = ""
    datum: Datum = UNKNOWN
    unit: float | None = None
    angles: AngleSystem | None = None


@dataclass(frozen=True)
class Orientations:
    """The shots by image name, and the cameras that they name. ``files`` are all that were read.

    ``columns`` are the headings of x, y and z, if there is a table. ``height_unit`` is in metres, once it is settled.
    """

    name: str
    shots: dict[str, Shot]
    interiors: dict[str, dict[str, Any]]
    crs: str
    files: tuple[str, ...]
    columns: tuple[str, ...] = ()
    height_unit: float | None = None

    @property
    def height_column(self) -> str:
        return self.columns[2] if self.columns else ""

    def settled(self, crs: str, chosen_unit: float | None) -> Orientations:
        """With the easting first, in the unit of ``crs``, and with the unit of the heights on record."""
        if not crs or is_geographic(crs):  # `camera` refuses these
            return self
        positions = np.array([shot.position for shot in self.shots.values()])
        if self.columns:
            positions[:, :2] *= [to_crs_unit(column, crs) for column in self.columns[:2]]
            if x_is_northing(self.name, self.columns, positions[:, 0], positions[:, 1], crs):
                positions = positions[:, [1, 0, 2]]
        shots = {name: replace(shot, position=at) for (name, shot), at in zip(self.shots.items(), positions)}
        unit = settle_unit(self.name, unit_claims(self.height_column, crs), crs, chosen_unit)
        return replace(self, shots=shots, height_unit=unit or METRE)

    def camera(self, image: str, width: int, height: int, crs: str) -> FrameCamera:
        shot = self.shots.get(stem(image).casefold())
        if shot is None:
            raise AltiDemError(
                tr(
                    "{name} has no orientation for the image {image}. Name the images as it does, such as {example}.",
                    name=self.name,
                    image=os.path.basename(image),
                    example=next(iter(self.shots), "–"),
                )
            )
        only = next(iter(self.interiors.values())) if len(self.interiors) == 1 else None
        entries = shot.entries or self.interiors.get(shot.camera, only)
        if entries is None and shot.rough:
            warn(
                tr(
                    "{name} does not give the distortion of the lens, so the DSM may be bent. "
                    "Add OpenDroneMap's cameras.json to CAMERAS.",
                    name=self.name,
                )
            )
            entries = shot.rough
        if entries is None:
            raise AltiDemError(
                tr(
                    "There is no interior orientation for {image}. Add a YAML or JSON camera file to CAMERAS, or give "
                    "{name} the columns focal and pixel_size; with several cameras it needs a column camera.",
                    name=self.name,
                    image=os.path.basename(image),
                )
            )
        reference = spatial_reference(crs) if crs else None
        if reference is None or not reference.IsProjected():
            raise AltiDemError(
                tr(
                    "The positions in {name} need a projected CRS. Set CAMERA_CRS, or put a .prj file of the same "
                    "name beside it.",
                    name=self.name,
                )
            )
        unit = reference.GetLinearUnits()
        position = shot.position * (unit, unit, self.height_unit or declared_unit(crs) or unit)
        return FrameCamera(make_lens(entries, width, height, self.name), position, shot.rotation, unit)


def read_orientations(paths: Sequence[str], angles: AngleSystem | None = None) -> Orientations:
    """From a table or a reconstruction, and camera files. Without the latter, those in the table's folder are used."""
    described = [path for path in paths if path.lower().endswith((".yaml", ".yml", ".json", ".geojson"))]
    projections = [path for path in paths if path.lower().endswith(".prj")]
    tables = [path for path in paths if path not in described + projections]
    shots: dict[str, Shot] = {}
    columns: tuple[str, ...] = ()
    for path in tables:
        poses, columns = _poses(open_table(path), angles)
        shots.update(poses)
    if tables:
        beside = files_beside(tables[0])
        projections += filter(None, [beside.get(f"{stem(tables[0]).lower()}.prj")])
        if not described and not all(shot.entries for shot in shots.values()):
            likely = (".yaml", ".yml", "reconstruction.json", "cameras.json")
            described = [path for name, path in beside.items() if name.endswith(likely)]
    for path in [each for each in described if each.lower().endswith(".geojson")]:
        # OpenDroneMap puts the shots into the folder of its report, and the lenses beside that folder.
        beside = {**files_beside(os.path.dirname(os.path.abspath(path))), **files_beside(path)}
        described += filter(None, [beside.get("cameras.json")])
    crs = read_text(projections[0]).strip() if projections else ""
    interiors: dict[str, dict[str, Any]] = {}
    for path in described:
        interiors = {**read_interiors(path), **interiors}
        if path.lower().endswith("json"):
            reconstructed, zone = read_shots(path)
            shots, crs = (shots, crs or zone) if tables else ({**reconstructed, **shots}, zone or crs)
    name = os.path.basename((tables or paths)[0])
    if not shots:
        raise AltiDemError(
            tr("{name} holds no camera positions. Add the omega, phi, kappa table to CAMERAS.", name=name)
        )
    return Orientations(name, shots, interiors, crs, (*tables, *described, *projections), columns)


def _angle_system(table: Table, omega: str, phi: str, chosen: AngleSystem | None) -> AngleSystem:
    """The order of the columns names the system, but φ first is also how some list the usual system's angles."""
    labels = {
        AngleSystem.OMEGA_PHI_KAPPA: "ω-φ-κ",
        AngleSystem.CHINESE_PHI_OMEGA_KAPPA: tr("φ-ω-κ as in China"),
        AngleSystem.PHI_OMEGA_KAPPA: tr("φ-ω-κ, right-handed"),
    }
    phi_first = table.names.index(phi) < table.names.index(omega)
    if chosen:
        system = chosen
        source = chosen_by_user()
    elif phi_first and any(_CHINESE_HEADING.search(plain_name(name)) for name in table.names):
        system = AngleSystem.CHINESE_PHI_OMEGA_KAPPA
        source = tr("the column names")
    elif phi_first and "φ" in plain_name(phi):
        system = AngleSystem.CHINESE_PHI_OMEGA_KAPPA
        source = assumed()
    elif phi_first or not table.has_header:
        system = AngleSystem.OMEGA_PHI_KAPPA
        source = assumed()
    else:
        system = AngleSystem.OMEGA_PHI_KAPPA
        source = tr("the column names")
    declare(tr("{name}, angles", name=table.name), axes=Answer(labels[system], source))
    if phi_first and source == assumed():
        warn(
            tr(
                "{name} lists phi before omega, which leaves its angle system open. It is taken as {system}. If that "
                'is wrong, the heights are off by many metres: choose one under "Angle system" (ANGLES).',
                name=table.name,
                system=labels[system],
            )
        )
    return system


def _poses(table: Table, chosen: AngleSystem | None) -> tuple[dict[str, Shot], tuple[str, ...]]:
    """The shots, and the headings of their x, y and z."""
    named = {plain_name(_ANGLE_UNIT.sub("", name)): name for name in reversed(table.names)}
    found = {key: next((named[name] for name in names if name in named), "") for key, names in _POSE_COLUMNS.items()}
    columns = list(found.values()) if table.has_header else list(table.names[:7])
    if len(columns) < 7 or not all(columns):
        raise AltiDemError(
            tr(
                "{name} is neither an RPC nor an orientation table. It needs the columns filename, x, y, z, omega, "
                "phi and kappa; it has {names}.",
                name=table.name,
                names=", ".join(table.names)[:200],
            )
        )
    if not table.has_header and chosen not in (None, AngleSystem.OMEGA_PHI_KAPPA):
        columns[4], columns[5] = columns[5], columns[4]
    system = _angle_system(table, columns[4], columns[5], chosen)
    lens = {key: named[plain_name(key)] for key in _LENS_COLUMNS if plain_name(key) in named}
    camera = [named["camera"]] if "camera" in named else []
    values = table.read(numbers=[*columns[1:], *lens.values()], texts=[columns[0], *camera])
    poses = np.column_stack([values[name] for name in columns[1:]])
    for index, unit in enumerate(map(_ANGLE_UNIT.search, columns[4:]), 3):
        poses[:, index] *= 1 if unit is None else 180 / np.pi if unit[1].lower() == "rad" else 0.9
    shots: dict[str, Shot] = {}
    for row in np.flatnonzero(np.isfinite(poses).all(axis=1) & values[columns[0]].astype(bool)):
        name = stem(values[columns[0]][row] or "").casefold()
        entries = {key: values[column][row] for key, column in lens.items() if np.isfinite(values[column][row])}
        if name in shots and not np.array_equal(shots[name].position, poses[row, :3]):
            raise AltiDemError(tr("{name} lists {item} twice. Remove one of the rows.", name=table.name, item=name))
        key = camera_key(values[camera[0]][row]) if camera else ""
        omega, phi, kappa = poses[row, 3:]
        shots[name] = Shot(poses[row, :3], rotation_from_angles(omega, phi, kappa, system), key, entries)
    return shots, tuple(columns[1:4])
