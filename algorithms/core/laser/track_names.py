"""The ``track`` attribute, one beam of one pass: derived for tables, and kept distinct between files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..columns import first_column
from ..points import Points, factorise
from ..squares import members_by_key
from .lines import trace_lines
from .times import passes

TRACK_NAMES = ("track", "track_name", "profile", "轨道", "轨迹")
_ORBIT_NAMES = ("rgt", "track_id", "orbit", "orbit_number", "轨道号")
_BEAM_NAMES = ("beam", "gt", "beam_name", "beam_id", "ground_track", "spot", "pair", "波束")
_SLIDERULE_BEAMS = {"10": "gt1l", "20": "gt1r", "30": "gt2l", "40": "gt2r", "50": "gt3l", "60": "gt3r"}
Labelled = tuple[np.ndarray, list[str]]
# A fifth of an orbit, and so far shorter than the time to the next pass.
_LONGEST_PAUSE = np.timedelta64(20, "m")


def table_tracks(points: Points, stem: str, chosen: str = "") -> np.ndarray:
    """Track names for a table's lon/lat points: the chosen column, else what its columns, times and geometry show."""
    names = list(points.fields)
    if chosen:
        return _texts(_labelled(points, chosen), stem)
    track = first_column(names, TRACK_NAMES)
    beam = first_column(names, _BEAM_NAMES)
    when = [passes(points.fields["time"])] if "time" in names else []
    parts = [_labelled(points, name) for name in (first_column(names, _ORBIT_NAMES), "cycle") if name in names]
    if track:
        own = _labelled(points, track)
        finest = _combine([*when, own, *parts, *([_labelled(points, beam)] if beam else [])])
        return _texts(own if len(finest[1]) == len(own[1]) else finest, stem)
    if beam and (when or parts):
        return _texts(_combine([*when, *parts, _labelled(points, beam)]), stem)
    whole = np.zeros(len(points), np.intp), [stem]
    codes, labels = _combine([whole, *when, *parts, *([_labelled(points, beam)] if beam else [])])
    lines = np.zeros(len(points), np.intp)
    for rows in members_by_key(codes):
        found = trace_lines(points.x[rows], points.y[rows]) if len(rows) > 4 else lines[rows]
        lines[rows] = found if found.max() > 1 or 2 * np.count_nonzero(found) < len(rows) else 0
    return _texts(_combine([(codes, labels), (lines, ["", *(f"#{n + 1}" for n in range(lines.max()))])]), stem)


def names_tracks(names: Sequence[str]) -> bool:
    """Whether a table has a column of tracks or beams."""
    return first_column(names, (*TRACK_NAMES, *_BEAM_NAMES)) is not None


def _labelled(points: Points, name: str) -> Labelled:
    codes, labels = factorise(points.fields[name])
    labels = [label.removesuffix(".0") for label in labels] if points.fields[name].dtype.kind == "f" else labels
    return codes, [_SLIDERULE_BEAMS.get(label, label) for label in labels] if name.casefold() == "gt" else labels


def _combine(parts: Sequence[Labelled]) -> Labelled:
    codes = np.zeros(len(parts[0][0]), np.int64)
    labels = [""]
    for more, words in parts:
        pairs, codes = np.unique(codes * len(words) + more, return_inverse=True)
        labels = [f"{labels[pair // len(words)]} {words[pair % len(words)]}".strip() for pair in pairs.tolist()]
    return codes, labels


def _texts(labelled: Labelled, fallback: str) -> np.ndarray:
    return np.array([label or fallback for label in labelled[1]], object)[labelled[0]]


class TrackRegister:
    """Takes files' points in turn. Points that came before are dropped; another pass of the same name is renamed."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], list[Points]] = {}
        self.repeated = 0

    def admit(self, points: Points) -> Points:
        """Without the points that were seen before. A track that only shares its name with another is renamed."""
        keep = np.ones(len(points), bool)
        tracks = points.fields["track"].copy()
        bare = replace(points, fields={name: points.fields[name] for name in points.fields if name == "time"})
        for rows in members_by_key(factorise(tracks)[0]):
            track = bare.take(rows)
            name = tracks[rows[0]]
            earlier = self._seen.setdefault((points.fields["product"][rows[0]], name), [])
            for other in earlier:
                keep[rows] &= ~(np.isin(track.x + 1j * track.y, other.x + 1j * other.y) & np.isin(track.z, other.z))
            if earlier and keep[rows].all() and not all(_continues(track, other) for other in earlier):
                tracks[rows] = f"{name} ({len(earlier) + 1})"
            earlier.append(track)
        self.repeated += int((~keep).sum())
        points = points.with_fields(track=tracks)
        return points if keep.all() else points.take(keep)


def _continues(first: Points, second: Points) -> bool:
    """Whether two stretches follow each other within one pass, as those of neighbouring granules do."""
    if "time" not in first.fields or "time" not in second.fields:
        return False
    one = first.fields["time"]
    other = second.fields["time"]
    pause = max(one.min() - other.max(), other.min() - one.max())
    return bool(np.timedelta64(0, "m") < pause < _LONGEST_PAUSE)
