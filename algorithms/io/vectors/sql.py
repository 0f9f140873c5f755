"""Rows into an SQLite table in bulk."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from typing import Any

# SQLite before 3.32 takes no more values in one statement.
_MOST_VALUES = 999


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def insert_columns(database: sqlite3.Connection, table: str, columns: Sequence[Sequence[Any]]) -> None:
    """Append rows, given as one list for each of the table's columns.

    Each statement takes many rows, which is twice as fast as one statement a row.
    """
    width = len(columns)
    values: list[Any] = [None] * (width * len(columns[0]))
    for place, column in enumerate(columns):
        values[place::width] = column
    row = f"({','.join('?' * width)})"
    step = max(_MOST_VALUES // width, 1) * width
    for start in range(0, len(values), step):
        batch = values[start : start + step]
        rows = ",".join([row] * (len(batch) // width))
        database.execute(f"INSERT INTO {quoted(table)} VALUES {rows}", batch)  # nosec B608: the name is quoted
