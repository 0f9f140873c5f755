"""The CRS of a LAS file: from its WKT record, or from GeoTIFF keys (OGC GeoTIFF 1.1, and 1.0's vertical codes)."""

from __future__ import annotations

import secrets
import struct
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from osgeo import gdal, osr

from ...core.errors import AltiDemError
from ...core.text import tr
from ...core.units import FOOT, METRE, US_FOOT, same_unit, unit_named
from ..geodesy.crs import horizontal, spatial_reference, to_wkt
from ..geodesy.datums import declared_unit
from ..geodesy.units import UnitClaim
from ..system.gdal_errors import quiet

# LAS numbers its records as TIFF numbers these tags.
_WKT = 2112
_KEYS = 34735
_DOUBLES = 34736
_TEXTS = 34737
_MODEL_TYPE = 1024
_GEOGRAPHIC_CRS = 2048
_PROJECTED_CRS = 3072
_PROJECTION_METHOD = 3075
_VERTICAL_CRS = 4096
_VERTICAL_DATUM = 4098
_VERTICAL_UNIT = 4099
_MODEL_PROJECTED = 1
_MODEL_GEOGRAPHIC = 2
_UNDEFINED = (0, 32767)
# GeoTIFF 1.0 gave ellipsoids codes of its own, and put the codes of datums in place of vertical CRSs.
_ELLIPSOIDAL_CODES = (*range(5001, 5034), 4979)
_CRS_OF_DATUM = {5101: 5701, 5102: 7968, 5103: 5703, 5104: 5736, 5105: 5705, 5106: 5706, 5171: 5773, 1027: 3855}
# The registered twins in feet of NAVD88 and NGVD29 in metres.
_IN_FEET = {(5703, US_FOOT): 6360, (5703, FOOT): 8228, (7968, US_FOOT): 5702}
# TIFF's types
_ASCII = 2
_SHORT = 3
_DOUBLE = 12
_TYPE_BYTES = {_ASCII: 1, _SHORT: 2, _DOUBLE: 8}


def las_crs(records: Mapping[int, bytes]) -> tuple[str, UnitClaim]:
    """The CRS, empty if there is none, and what the file says of its height unit.

    Keys complete a WKT without a vertical part. Their unit overrules that of their vertical CRS, since heights in feet
    are commonly given with the code of NAVD88 in metres.
    """
    crs = ""
    with suppress(AltiDemError):
        crs = to_wkt(spatial_reference(records.get(_WKT, b"").decode(errors="replace").strip("\0 ")))
    if declared_unit(crs) is not None:
        return crs, UnitClaim.of_crs(crs)
    entries = _key_entries(records.get(_KEYS, b""))
    crs = crs or _horizontal_crs(entries, records)
    keys = {key: value for key, place, _, value in entries if not place and value not in _UNDEFINED}
    source = tr("the GeoTIFF keys of the LAS file")
    stated = UnitClaim.named(f"EPSG:{keys[_VERTICAL_UNIT]}" if _VERTICAL_UNIT in keys else "", source)
    vertical = _vertical_crs(keys, stated.unit)
    if vertical is None:
        return crs, stated
    claim = stated if stated.text else UnitClaim(float(vertical.GetTargetLinearUnits("VERT_CS")), source)
    if not crs:
        return crs, claim
    plan = spatial_reference(crs)
    compound = osr.SpatialReference()
    compound.SetCompoundCS(f"{plan.GetName()} + {vertical.GetName()}", plan, vertical)
    return to_wkt(compound), claim


def _key_entries(directory: bytes) -> list[list[int]]:
    """Each key's id, the record that holds its value (0 for none), the count, and the value or its place."""
    rows = np.frombuffer(directory[: len(directory) // 8 * 8], "<u2").reshape(-1, 4)[1:]
    return sorted(row for row in rows.tolist() if row[0])


def _horizontal_crs(entries: list[list[int]], records: Mapping[int, bytes]) -> str:
    """GDAL reads the keys from a GeoTIFF of one pixel, so that user-defined projections and units hold too."""
    entries = [entry for entry in entries if entry[0] < _VERTICAL_CRS]
    present = {key for key, _, _, value in entries if value}
    projected = bool(present & {_PROJECTED_CRS, _PROJECTION_METHOD})
    if not projected and _GEOGRAPHIC_CRS not in present:
        return ""
    if _MODEL_TYPE not in present:
        model = [_MODEL_TYPE, 0, 1, _MODEL_PROJECTED if projected else _MODEL_GEOGRAPHIC]
        entries = [model, *(entry for entry in entries if entry[0] != _MODEL_TYPE)]
    directory = np.array([[1, 1, 0, len(entries)], *entries], "<u2").tobytes()
    path = f"/vsimem/altidem-{secrets.token_hex(8)}.tif"
    gdal.FileFromMemBuffer(path, _one_pixel_tiff(directory, records.get(_DOUBLES, b""), records.get(_TEXTS, b"")))
    try:
        with quiet(), suppress(RuntimeError):
            dataset = gdal.Open(path)
            reference = dataset and dataset.GetSpatialRef()
            if reference and (reference.IsProjected() or reference.IsGeographic()):
                return horizontal(to_wkt(reference))
        return ""
    finally:
        gdal.Unlink(path)


def _one_pixel_tiff(directory: bytes, doubles: bytes, texts: bytes) -> bytes:
    """The header, the long values and the list of tags. The pixel is the file's first byte."""
    width = 256
    height = 257
    bits = 258
    photometric = 262
    strip_start = 273
    strip_bytes = 279
    image = {width: 1, height: 1, bits: 8, photometric: 1, strip_start: 1, strip_bytes: 1}
    tags = [struct.pack("<HHII", tag, _SHORT, 1, value) for tag, value in image.items()]
    # LAS ends each text with a NUL, where GeoTIFF has a bar. The padding keeps the value too long to stand in its tag.
    texts = texts.replace(b"\0", b"|") + b"||||\0"
    header_size = 8
    values = b""
    for tag, kind, content in ((_KEYS, _SHORT, directory), (_DOUBLES, _DOUBLE, doubles), (_TEXTS, _ASCII, texts)):
        if count := len(content) // _TYPE_BYTES[kind]:
            tags.append(struct.pack("<HHII", tag, kind, count, header_size + len(values)))
            values += content + bytes(len(content) % 2)
    header = struct.pack("<2sHI", b"II", 42, header_size + len(values))
    return header + values + struct.pack("<H", len(tags)) + b"".join(tags) + bytes(4)


def _vertical_crs(keys: Mapping[int, int], unit: float | None) -> osr.SpatialReference | None:
    code = keys.get(_VERTICAL_CRS, 0)
    if code in _ELLIPSOIDAL_CODES:
        return _vertical_on("Ellipsoid", unit or METRE)
    code = _CRS_OF_DATUM.get(code, code) or _CRS_OF_DATUM.get(keys.get(_VERTICAL_DATUM, 0), 0)
    code = _IN_FEET.get((code, unit or METRE), code)
    with suppress(AltiDemError):
        known = spatial_reference(f"EPSG:{code}")
        if known.IsVertical() and not known.IsCompound():
            if unit is None or same_unit(unit, known.GetTargetLinearUnits("VERT_CS")):
                return known
            return _vertical_on(known.GetAttrValue("VERT_DATUM"), unit)
    return None if unit is None else _vertical_on("unknown", unit)


def _vertical_on(datum: str, unit: float) -> osr.SpatialReference:
    name = next(name for name in ("metre", "foot", "US survey foot") if unit_named(name) == unit)
    return spatial_reference(
        f'VERT_CS["{datum} ({name})",VERT_DATUM["{datum}",2005],UNIT["{name}",{unit}],AXIS["Up",UP]]'
    )
