"""Vertical datums, and what a CRS declares about heights."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from osgeo import osr

from ...core.errors import AltiDemError
from ...core.progress import warn
from ...core.text import tr
from .crs import horizontal, spatial_reference, to_wkt

_VERTICAL_CODES = {"egm96": 5773, "egm2008": 3855}
# PROJ's confidence, in per cent, when both the definition and the name agree.
_EXACT_MATCH = 100
_NAMES = {"egm96": "egm96", "egm2008": "egm2008", "egm08": "egm2008", "ellipsoid": "ellipsoid"}


@dataclass(frozen=True)
class Datum:
    """What heights are measured from.

    ``kind`` is unknown, ellipsoid, egm96, egm2008, grid (the geoid in the file ``grid``) or named (another vertical
    CRS, whose WKT is in ``vertical``). For egm2008 and named, ``grid`` is the user's file, if they gave one.
    """

    kind: str = "unknown"
    grid: str = ""
    vertical: str = ""

    @property
    def known(self) -> bool:
        return self.kind != "unknown"

    @property
    def label(self) -> str:
        if self.kind == "grid":
            return os.path.basename(self.grid)
        if self.kind == "named":
            return str(spatial_reference(self.vertical).GetAttrValue("VERT_DATUM"))
        words = {"unknown": tr("unknown"), "ellipsoid": tr("ellipsoid"), "dem": tr("the same as the DEM")}
        return words.get(self.kind, self.kind.upper())

    def same_as(self, other: Datum) -> bool:
        return self.kind == other.kind and self.label == other.label

    def otherwise(self, declared: Datum) -> Datum:
        """This datum if the user chose one, else the declared one, with the user's geoid file at hand."""
        if self.known:
            return self
        # A file of another name is another geoid, so it cannot stand in for the one that the data name.
        foreign = declared.kind == "grid" and os.path.basename(self.grid) != declared.label
        return declared if foreign or not self.grid else replace(declared, grid=self.grid)

    @property
    def note(self) -> str:
        """The datum as a raster's metadata records it; `noted_datum` reads it back."""
        if self.kind == "named":
            return f"named:{self.vertical}"
        return f"grid:{os.path.abspath(self.grid)}" if self.kind == "grid" else self.kind if self.known else ""


UNKNOWN = Datum()
ELLIPSOID = Datum("ellipsoid")
EGM96 = Datum("egm96")
# A choice for a reference. It gives way to the DEM's datum before any height is converted.
SAME_AS_DEM = Datum("dem")


def noted_datum(note: str | None) -> Datum:
    kind, _, grid = (note or "").partition(":")
    if kind == "grid" and grid:
        return Datum(kind, grid if os.path.isfile(grid) else re.split(r"[\\/]", grid)[-1])
    if kind == "named" and grid.startswith("COMPOUNDCRS["):
        with suppress(AltiDemError):
            return declared_datum(grid)
    return Datum(kind) if kind in ("ellipsoid", *_VERTICAL_CODES) else UNKNOWN


@lru_cache(maxsize=256)
def declared_datum(crs: str) -> Datum:
    """The datum of a compound or three-dimensional CRS; unknown for a plain horizontal one."""
    if not crs:
        return UNKNOWN
    reference = spatial_reference(crs)
    if not reference.IsCompound():
        return ELLIPSOID if reference.GetAxesCount() == 3 else UNKNOWN
    name = re.sub(r"[\W_]+", "", reference.GetAttrValue("VERT_DATUM") or "").lower()
    for mark, kind in _NAMES.items():
        if mark in name:
            return Datum(kind)
    return UNKNOWN if name in ("", "unknown") else Datum("named", vertical=crs)


@lru_cache(maxsize=256)
def declared_unit(crs: str) -> float | None:
    """Metres per height unit, if the CRS has a vertical part."""
    reference = spatial_reference(crs) if crs else None
    if reference is None or reference.GetAxesCount() < 3:
        return None
    if reference.IsCompound():
        return float(reference.GetTargetLinearUnits("VERT_CS"))
    record = json.loads(reference.ExportToPROJJSON())
    unit = record.get("source_crs", record).get("coordinate_system", {"axis": [{}]})["axis"][-1].get("unit")
    return float(unit["conversion_factor"]) if isinstance(unit, dict) else 1.0


def crs_with_datum(crs: str, datum: Datum) -> str:
    """A compound CRS for heights in metres above EGM96 or EGM2008; for any other datum, the bare horizontal one.

    That includes the ellipsoid: GeoTIFF cannot hold a three-dimensional projected CRS, and QGIS would no longer know
    its code. Such datums go into a raster's metadata.
    """
    if datum.kind not in _VERTICAL_CODES:
        return horizontal(crs)
    return _compound(crs, spatial_reference(f"EPSG:{_VERTICAL_CODES[datum.kind]}"))


def with_vertical_of(crs: str, other: str) -> str:
    """``crs`` with the vertical part of ``other``, if it has none itself. Assigning a CRS changes no height."""
    if not crs or declared_unit(crs) is not None or not other or not spatial_reference(other).IsCompound():
        return crs
    vertical = json.loads(spatial_reference(other).ExportToPROJJSON())["components"][-1]
    return _compound(crs, spatial_reference(json.dumps(vertical)))


@lru_cache(maxsize=64)
def with_coded_parts(crs: str) -> str | None:
    """The CRS as GeoTIFF can store it: by the codes of its parts. None if its vertical part has no code.

    WKT2 drops the codes of the parts where the whole has one, as EPSG:8716 has.
    """
    reference = spatial_reference(crs)
    if not reference.IsCompound() or reference.GetAuthorityCode("VERT_CS"):
        return crs
    plan, *_, vertical = (json.dumps(part) for part in json.loads(reference.ExportToPROJJSON())["components"])
    coded_vertical = _registered(vertical)
    return _compound(_registered(plan) or plan, spatial_reference(coded_vertical)) if coded_vertical else None


def _registered(crs: str) -> str:
    """The code of the EPSG entry that is exactly this CRS; empty if there is none."""
    for match, confidence in spatial_reference(crs).FindMatches():
        if confidence == _EXACT_MATCH and match.GetAuthorityName(None) == "EPSG":
            return f"EPSG:{match.GetAuthorityCode(None)}"
    return ""


def _compound(crs: str, vertical: osr.SpatialReference) -> str:
    plan = spatial_reference(horizontal(crs))
    if not (plan.IsProjected() or plan.IsGeographic()):  # GDAL joins no vertical CRS to a local one
        return to_wkt(plan)
    compound = osr.SpatialReference()
    compound.SetCompoundCS(f"{plan.GetName()} + {vertical.GetName()}", plan, vertical)
    return to_wkt(compound)


def three_dimensional(crs: str) -> str:
    """The CRS with an axis of ellipsoidal heights."""
    reference = spatial_reference(crs)
    reference.PromoteTo3D(None)
    return to_wkt(reference)


def warn_if_depths(crs: str, name: str) -> None:
    """It is no error, since many files whose vertical axis points down hold negative heights all the same."""
    if declared_unit(crs) is not None and spatial_reference(crs).GetAxisOrientation(None, 2) == osr.OAO_Down:
        warn(
            tr(
                "The CRS of {name} declares depths, which count downwards, but its values are taken as heights. If "
                "deeper places have larger values, negate them first.",
                name=name,
            )
        )
