"""Longitudes and latitudes in degrees, minutes and seconds, or with the letter of their hemisphere."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_SIGNS = str.maketrans(
    dict.fromkeys("º˚度", "°") | dict.fromkeys("′’‘´`分", "'") | dict.fromkeys("″”“秒", '"') | dict.fromkeys("−–", "-")
)
_SIDE_WORDS = {"北纬": "N", "南纬": "S", "东经": "E", "西经": "W"}
_ANGLE = re.compile(
    r"""(?P<before>[NSEW])?\s*(?P<sign>[+-])?\s*(?P<degrees>\d{1,3}(?:\.\d+)?)
    (?:(?:\s*[°D:-]\s*|\s+)(?P<minutes>\d\d?(?:\.\d+)?)
        (?:(?:\s*['M:-]\s*|\s+)(?P<seconds>\d\d?(?:\.\d+)?)\s*"?|\s*['M])?
    |\s*°)?
    \s*(?P<after>[NSEW])?""",
    re.VERBOSE,
)
# In a table whose cells are parted by blanks, only its signs or its hemisphere show that an angle is one cell.
SPACED_ANGLE = re.compile(
    r"""(?<![^ \t])(?:
        (?:[NSEW]\ ?|-)?\d{1,3}°\ *\d\d?['′]\ *\d\d?(?:[.,]\d+)?(?:["″]|'')(?:\ ?[NSEW](?!\ ?\d{1,3}°)|[NSEW])?
        |\d{1,3}\ \d\d?\ \d\d?[.,]\d+\ ?[NSEW]
    )(?!\S)""",
    re.VERBOSE,
)
_PACKED_HEADING = re.compile(r"(?<![a-z])(dms|d+\.?mmss)|度\.?分秒", re.IGNORECASE)
_LATITUDE_SIDES = frozenset("NS")
# So many cells show what a column holds.
_CELLS_CHECKED = 5


class Angle(NamedTuple):
    """``side`` is N, S, E or W, or empty."""

    degrees: float
    side: str


def parse_angle(cell: str) -> Angle | None:
    """None for anything else, which includes plain numbers and names such as N12.

    >>> parse_angle("0°07'30,0''W"), parse_angle("-0:07:30"), parse_angle("N12")
    (Angle(degrees=-0.125, side='W'), Angle(degrees=-0.125, side=''), None)
    """
    match = _ANGLE.fullmatch(text := _normal(cell))
    if match is None or (match["before"] and match["after"]):
        return None
    side = match["before"] or match["after"] or ""
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    is_marked = "°" in text or (side and ("." in text or len(parts) == 3)) or (len(parts) == 3 and _has_no_dashes(text))
    values = [float(part) for part in parts]
    is_valid = values[0] <= 360 and all(value <= 60 for value in values[1:]) and "." not in "".join(parts[:-1])
    if not (is_marked and is_valid) or (match["sign"] == "-" and side in ("N", "E")):
        return None
    size = sum(value / 60**place for place, value in enumerate(values))
    return Angle(-size if match["sign"] == "-" or side in ("S", "W") else size, side)


def _has_no_dashes(text: str) -> bool:
    """12-05-20 is a date, and 12-05-20.5 is not."""
    return "-" not in text[1:] or "." in text


def _normal(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell.translate(_SIGNS)).strip().replace(",", ".").replace("''", '"')
    for word, side in _SIDE_WORDS.items():
        text = text.replace(word, side)
    text = re.sub(r'([°\'"])(\.\d+)', r"\2\1", text)  # 44".42, as astronomers write it
    return re.sub(r"(?<=\d)(m[\s\d.]+)s", r'\1"', text).upper()  # this s is for seconds, not for south


def unpacked(packed: np.ndarray) -> np.ndarray:
    """Degrees from dd.mmssss or ddmmss.ss, as calculators and receivers write them; NaN where that cannot be.

    >>> unpacked(np.array([-51.3, 51.75])).tolist(), unpacked(np.array([1163000.0])).tolist()
    ([-51.5, nan], [116.5])
    """
    digits = np.abs(packed) if (np.abs(packed) > 360).any() else np.round(np.abs(packed) * 10_000, 8)
    degrees = digits // 10_000
    minutes = digits // 100 % 100
    seconds = digits % 100
    is_valid = (degrees <= 360) & (minutes < 60) & (seconds <= 60)
    return np.where(is_valid, np.sign(packed) * (degrees + minutes / 60 + seconds / 3600), np.nan)


def can_be_packed(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether no number has 60 or more in the place of the minutes or the seconds."""
    return all(np.array_equal(np.isnan(unpacked(axis)), np.isnan(axis)) for axis in (x, y))


def is_headed_as_packed(heading: str) -> bool:
    return _PACKED_HEADING.search(heading) is not None


def holds_latitudes(cells: Iterable[str]) -> bool | None:
    """What a column's first letters of the hemisphere show; None if it has none."""
    angles = (parse_angle(cell) for cell, _ in zip(cells, range(_CELLS_CHECKED)))
    return next((angle.side in _LATITUDE_SIDES for angle in angles if angle and angle.side), None)
