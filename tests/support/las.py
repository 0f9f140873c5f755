"""LAS files written byte by byte from the ASPRS specification, for a QGIS without laspy."""

import struct

import numpy as np

from .files import reference

_POINT_1 = [
    ("xyz", "<i4", 3),
    ("intensity", "<u2"),
    ("returns", "u1"),
    ("class", "u1"),
    ("rest", "V4"),
    ("time", "<f8"),
]
_POINT_6 = [*_POINT_1[:3], ("flags", "u1"), ("class", "u1"), ("rest", "V5"), ("time", "<f8")]


def _record(identifier, content):
    return struct.pack("<H16sHH32s", 0, b"LASF_Projection", identifier, len(content), b"") + content


def write_las(path, xyz, crs="", keys=None, withheld=False, classes=0):
    """Version 1.4 with WKT, or version 1.2 with GeoTIFF ``keys``. Intensity and GPS time number the points."""
    old, count, offsets = keys is not None, len(xyz), np.floor(xyz.min(axis=0))
    points = np.zeros(count, _POINT_1 if old else _POINT_6)
    points["xyz"], points["returns"] = np.round((xyz - offsets) * 1000), 0b001001 if old else 0x11
    points["intensity"] = points["time"] = np.arange(count)
    points["class"] = classes
    points["class" if old else "flags"] |= np.where(withheld, 128 if old else 4, 0).astype(np.uint8)
    if old:
        doubles = [value for value in keys.values() if isinstance(value, float)]
        entries = [
            (key, 34736, 1, doubles.index(value)) if isinstance(value, float) else (key, 0, 1, value)
            for key, value in keys.items()
        ]
        records = [_record(34735, np.array([(1, 1, 0, len(keys)), *entries], "<u2").tobytes())]
        records += [_record(34736, np.array(doubles, "<f8").tobytes())] if doubles else []
    else:
        records = [_record(2112, reference(crs).ExportToWkt().encode() + b"\0")] if crs else []
    size, box = 227 if old else 375, np.column_stack([xyz.max(axis=0), xyz.min(axis=0)]).ravel()
    header = b"LASF" + struct.pack("<HH16xBB64xHH", 0, 0 if old else 16, 1, 2 if old else 4, 1, 2020)
    header += struct.pack("<HII", size, size + sum(map(len, records)), len(records))
    header += struct.pack("<BH2I16x", 1 if old else 6, points.itemsize, *[count if old else 0] * 2)
    header += struct.pack("<12d", 0.001, 0.001, 0.001, *offsets, *box)
    header += b"" if old else struct.pack("<QQIQQ112x", 0, 0, 0, count, count)
    path.write_bytes(header + b"".join(records) + points.tobytes())
    return path


def read_las_points(path):
    """The points of a file in format 1 or 6, as stored."""
    content = path.read_bytes()
    start, _, kind = struct.unpack_from("<IIB", content, 96)
    (count,) = struct.unpack_from("<I", content, 107) if kind == 1 else struct.unpack_from("<Q", content, 247)
    return np.frombuffer(content, _POINT_1 if kind == 1 else _POINT_6, count, start)
