"""Filling an empty SQLite R*Tree of points in bulk, which is ten times faster than row by row.

The points are packed by Sort-Tile-Recursive (Leutenegger et al. 1997), and the nodes are written straight to the tree's
tables ``_node``, ``_parent`` and ``_rowid``, as GDAL does from version 3.8. SQLite's rtree.c describes their format.
"""

from __future__ import annotations

import math
import sqlite3

import numpy as np

from ...core.progress import checkpoint
from .sql import insert_columns, quoted

# An entry of a node: the key of a feature or the number of a child node, and minimum and maximum x, then y.
_ENTRY = np.dtype([("key", ">i8"), ("box", ">f4", 4)])
# A node starts with the depth of the tree, which only the root holds, and with its number of entries.
_HEADER = np.dtype([("depth", ">u2"), ("count", ">u2")])
_ROOT = 1
_ROWS_AT_ONCE = 50_000


def index_entries(keys: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each point's box in single precision, rounded outwards."""
    entries = np.empty(len(keys), _ENTRY)
    entries["key"] = keys
    for axis, exact in enumerate((x, y)):
        near = exact.astype(np.float32)
        entries["box"][:, 2 * axis] = np.where(near > exact, np.nextafter(near, np.float32(-np.inf)), near)
        entries["box"][:, 2 * axis + 1] = np.where(near < exact, np.nextafter(near, np.float32(np.inf)), near)
    return entries


def fill_index(database: sqlite3.Connection, tree: str, parts: list[np.ndarray]) -> None:
    """``parts`` are the `index_entries` of all points, in the order of their keys."""
    if not sum(map(len, parts)):
        return
    entries = np.concatenate(parts, dtype=_ENTRY)
    nodes = quoted(f"{tree}_node")
    (node_bytes,) = database.execute(f"SELECT length(data) FROM {nodes}").fetchone()  # nosec B608
    try:
        database.execute(f"DELETE FROM {nodes}")  # nosec B608
    except sqlite3.OperationalError:  # SQLite's defensive mode, as in macOS, guards these tables
        _insert(database, tree, entries["key"], *entries["box"].T)
        return
    depth = 0
    first_number = _ROOT + 1
    while depth == 0 or len(entries) > 1:
        entries = _write_level(database, tree, entries, node_bytes, depth, first_number)
        depth = depth + 1
        first_number = first_number + len(entries)


def _write_level(
    database: sqlite3.Connection, tree: str, entries: np.ndarray, node_bytes: int, depth: int, first_number: int
) -> np.ndarray:
    """Pack the entries into nodes, and return an entry for each of those."""
    capacity = (node_bytes - _HEADER.itemsize) // _ENTRY.itemsize
    order = _tile_order(entries["box"][:, 0], entries["box"][:, 2], capacity)
    packed = entries[order]
    starts = np.arange(0, len(entries), capacity)
    is_root = len(starts) == 1
    parents = np.empty(len(starts), _ENTRY)
    parents["key"] = _ROOT if is_root else first_number + np.arange(len(starts))
    parents["box"][:, 0::2] = np.minimum.reduceat(packed["box"][:, 0::2], starts)
    parents["box"][:, 1::2] = np.maximum.reduceat(packed["box"][:, 1::2], starts)

    def node(start: int) -> bytes:
        own = packed[start : start + capacity]
        header = np.array((depth if is_root else 0, len(own)), _HEADER)
        return (header.tobytes() + own.tobytes()).ljust(node_bytes, b"\0")

    insert_columns(database, f"{tree}_node", [parents["key"].tolist(), [node(start) for start in starts.tolist()]])
    owners = np.empty(len(entries), np.int64)
    owners[order] = parents["key"][np.arange(len(entries)) // capacity]
    _insert(database, f"{tree}_parent" if depth else f"{tree}_rowid", entries["key"], owners)
    return parents


def _tile_order(x: np.ndarray, y: np.ndarray, capacity: int) -> np.ndarray:
    """By strips of x that each fill a whole number of nodes, and within a strip by y."""
    strip_size = capacity * math.ceil(math.sqrt(len(x) / capacity))
    strips = np.empty(len(x), np.intp)
    strips[np.argsort(x)] = np.arange(len(x)) // strip_size
    return np.lexsort((y, strips))


def _insert(database: sqlite3.Connection, table: str, *columns: np.ndarray) -> None:
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        checkpoint()
        insert_columns(database, table, [column[start : start + _ROWS_AT_ONCE].tolist() for column in columns])
