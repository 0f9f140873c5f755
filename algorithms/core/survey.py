"""Surveyed points: their names and roles, heights that are placeholders, repeated measurements and blunders."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .columns import chosen_column, first_column
from .errors import AltiDemError
from .laser.overpasses import has_beam_names
from .laser.products import TABLE, product_named_by
from .points import Points, as_list, factorise
from .statistics import BLUNDER_SIGMAS, inliers, rms
from .text import tr

# The attributes that a survey's points are given. `SURVEYED` is the height as its file has it, in that file's unit.
NAME = "point_name"
ROLE = "point_role"
SURVEYED = "surveyed"
REPEATS = "repeats"
BLUNDER = "blunder"
CONTROL = "control"
CHECK = "check"
OFF = "off"

# In order of preference.
NAME_COLUMNS = (
    *(NAME, "name", "point", "pointid", "ptid", "ptname", "pointno", "pointnumber", "pt", "pnt", "label", "gcp"),
    *("gcpname", "gcplabel", "gcpid", "marker", "mark", "station", "punkt", "punktnummer", "nombre", "punto"),
    *("点名", "点号", "名称", "编号", "id", "no", "nr", "number"),
)
ROLE_COLUMNS = (ROLE, "role", "use", "usage", "status", "type", "pointtype", "gcptype", "类型", "用途", "角色")
_ROLE_WORDS = {
    CONTROL: r"(3d)?gcp|(ground)?control(point)?|ctrl|控制点?|像控点",
    CHECK: r"(3d)?check(point)?|chk|validation|verification|icp|检[查核]点?",
    OFF: r"off|unused|disabled?|ignored?|excluded?|rejected|停用|不用|禁用|关闭",
}
# "CP" is a control point to some surveyors and a check point to others. Beside "GCP" it can only be the latter.
_AMBIGUOUS_WORD = "cp"
# Tracks with this many points each are profiles from a laser, whatever their columns are called.
_LEAST_ON_A_TRACK = 20

# Metres. Measurements this close are of one mark, and so are those of one name within the larger distance.
_SAME_PLACE = 0.1
_SAME_NAME = 2.0
# Within this share of a cell the DEM has one error, so a second point says nothing new about it.
_SAME_CELL = 0.1
# Repeats disagree if their heights span more than this many metres, and this many times the usual span.
_LEAST_DISCORD = 0.1
_DISCORD_RATIO = 5.0

# Chance gives a blunder in this share of clean surveys.
_FALSE_ALARMS = 0.002
# A larger share of outliers is no slip of the surveyor: the DEM shows trees there, or the model does not fit.
_MOST_BLUNDERS = 0.2
# Metres. No height is surveyed, or read from a DEM, better than this.
_BEST_SIGMA = 0.005
# With fewer other points than this, their scatter says nothing.
_LEAST_WITNESSES = 4


@dataclass(frozen=True)
class Naming:
    """What the user says about a survey. Empty columns are recognised, and the names in ``roles`` overrule a column.

    ``is_height_chosen`` says that the user named the column of heights.
    """

    name_field: str = ""
    role_field: str = ""
    roles: Mapping[str, Sequence[str]] = field(default_factory=dict)
    is_height_chosen: bool = False

    @property
    def is_given(self) -> bool:
        """Whether the user has named a column or a point."""
        return bool(self.name_field or self.role_field or any(self.roles.values()))


def role_labels() -> dict[str, str]:
    """Each role's name for users."""
    return {CONTROL: tr("Control point"), CHECK: tr("Check point"), OFF: tr("Switched off")}


def is_laser(points: Points) -> bool:
    """Whether any of the points are of a laser product, by its name, its attributes or its beams."""
    products = points.column("product")
    if products is not None and set(products[:: len(points) // 1000 + 1].tolist()) - {TABLE, None}:
        return True
    return product_named_by(list(points.fields)) != TABLE or has_beam_names(points)


def is_survey(points: Points) -> bool:
    """Whether the points are single marks: no laser product, and no profiles."""
    tracks = points.column("track")
    count = 1 if tracks is None else len(set(tracks.tolist()))
    return not is_laser(points) and not 1 < count <= len(points) / _LEAST_ON_A_TRACK


def named(points: Points, naming: Naming) -> Points:
    """The points with `NAME`, and with the `ROLE` that a column gives. A point without a name takes its number."""
    column = _column(points, naming.name_field, "NAME_FIELD") or first_column(list(points.fields), NAME_COLUMNS)
    values = as_list(points.fields[column]) if column else [None] * len(points)
    names = [_as_name(value) or str(number) for number, value in enumerate(values, 1)]
    return points.with_fields(**{NAME: np.array(names, object), ROLE: _roles(points, naming.role_field)})


def _column(points: Points, chosen: str, parameter: str) -> str:
    return chosen_column(list(points.fields), chosen, points.name, parameter) if chosen else ""


def _as_name(value: object) -> str:
    """A table's reader may have taken the point number 101 for 101.0."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()


def _roles(points: Points, chosen: str) -> np.ndarray:
    """A chosen column must hold nothing but roles. Another counts if it names any check point, or any that is off."""
    if chosen:
        values = points.fields[_column(points, chosen, "ROLE_FIELD")]
        roles = roles_in(values)
        if (roles == "").any():
            raise AltiDemError(
                tr(
                    "{name}: '{value}' in the column {column} is no role. Write control, check or off.",
                    name=points.name,
                    value=values[roles == ""][0],
                    column=chosen,
                )
            )
        return roles
    for column in filter(None, (first_column(list(points.fields), [name]) for name in ROLE_COLUMNS)):
        roles = roles_in(points.fields[column])
        if np.isin(roles, (CHECK, OFF)).any():
            return np.where(roles == "", CONTROL, roles).astype(object)
    return np.full(len(points), CONTROL, object)


def roles_in(values: np.ndarray) -> np.ndarray:
    """The role that each text names: control for an empty one, and '' for an unknown one.

    >>> roles_in(np.array(["GCP", "Check point", "CP", None, "tree"], object)).tolist()
    ['control', 'check', 'check', 'control', '']
    """
    codes, labels = factorise(values)
    words = [re.sub(r"[\W_]+", "", label.casefold()) for label in labels]
    roles = [next((role for role, known in _ROLE_WORDS.items() if re.fullmatch(known, word)), "") for word in words]
    meanings = {"": CONTROL, _AMBIGUOUS_WORD: CHECK if CONTROL in roles else CONTROL}
    return np.array([meanings.get(word, role) for word, role in zip(words, roles)], object)[codes]


def are_placeholders(heights: np.ndarray, dh: np.ndarray) -> np.ndarray:
    """Which heights are a 0 that means "no height". A true 0 differs from the DEM (``dh``) as the others do.

    >>> are_placeholders(np.array([0.0, 0.0, 0.4, 1.2, 2.1]), np.array([0.3, 1.7, 0.31, 0.28, 0.3])).tolist()
    [False, True, False, False, False]
    """
    is_zero = heights == 0
    others = dh[~is_zero & np.isfinite(dh)]
    if not len(others) or not is_zero.any():
        return is_zero
    usual = others[inliers(others)]
    reach = 3 * max(float(usual.std()), _BEST_SIGMA)
    return is_zero & ~(np.abs(dh - usual.mean()) <= reach)


def same_marks(east: np.ndarray, north: np.ndarray, names: np.ndarray, cell: float) -> np.ndarray:
    """For each measurement, the index of the first one of its mark. Positions and the DEM's ``cell`` are in metres.

    >>> same_marks(np.array([0, 0.02, 50, 51, 52.5]), np.zeros(5), np.array(list("abccd")), 0.5).tolist()
    [0, 0, 2, 2, 4]
    """
    from scipy.spatial import cKDTree

    places = np.column_stack([east, north])
    close = max(_SAME_PLACE, _SAME_CELL * cell)
    placed = np.flatnonzero(np.isfinite(east + north))
    first = np.arange(len(places))
    first[placed] = -1
    tree = cKDTree(places[placed])
    for index in placed:
        if first[index] < 0:
            near = placed[tree.query_ball_point(places[index], max(close, _SAME_NAME))]
            is_same = (np.hypot(*(places[near] - places[index]).T) <= close) | (names[near] == names[index])
            first[near[is_same & (first[near] < 0)]] = index
    return first


def merged(points: Points, first: np.ndarray) -> tuple[Points, np.ndarray]:
    """One point for each mark of `same_marks`, and the span of its heights where they disagree (else 0).

    A mark has the attributes of its first measurement, and the mean of all; the median, if they disagree.
    """
    rows, mark, counts = np.unique(first, return_index=True, return_inverse=True, return_counts=True)[1:]
    marks = points.take(rows)
    repeated = np.flatnonzero(counts > 1)
    spans = np.zeros(len(rows))
    spans[repeated] = [np.ptp(points.z[mark == number]) for number in repeated]
    usual = np.median(spans[repeated]) if len(repeated) > 2 else 0.0
    discord = np.where(spans > max(_LEAST_DISCORD, _DISCORD_RATIO * usual), spans, 0.0)

    def central(values: np.ndarray) -> np.ndarray:
        means = values[rows] + np.bincount(mark, values - values[rows][mark]) / counts
        for number in np.flatnonzero(discord):
            means[number] = np.median(values[mark == number])
        return means

    marks = replace(marks, x=central(points.x), y=central(points.y), z=central(points.z))
    # A mark that is a check point once must not enter the fit through its other measurements.
    roles = np.where(np.bincount(mark, points.fields[ROLE] == CHECK) > 0, CHECK, marks.fields[ROLE]).astype(object)
    return marks.with_fields(**{SURVEYED: central(points.fields[SURVEYED]), ROLE: roles, REPEATS: counts}), discord


def blunders(residuals: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """Which of a few points lie far from a robust fit, for the scatter that the others have when they are held out.

    The point's own residual is taken under the fit to all, since a good point at the edge of a dome is far from a fit
    that was made without it. The limit is Student's t for the largest of so many values.

    >>> dh = np.array([0.02, -0.01, 0.0, 2.0, 0.03, -0.02, 0.01, -0.03])
    >>> np.flatnonzero(blunders(dh, dh)).tolist()
    [3]
    """
    from scipy.special import stdtrit

    is_known = np.isfinite(residuals + held_out)
    is_usual = is_known & inliers(np.where(is_known, residuals, np.nan), floor=_BEST_SIGMA)
    count = int(is_known.sum())
    witnesses = int(is_usual.sum())
    if witnesses < _LEAST_WITNESSES:
        return np.zeros(len(residuals), bool)
    centre = np.mean(residuals[is_usual])
    sigma = max(rms(held_out[is_usual] - centre), _BEST_SIGMA)
    limit = max(-stdtrit(witnesses - 1, _FALSE_ALARMS / (2 * count)), BLUNDER_SIGMAS)
    is_far = is_known & ~is_usual & (np.abs(residuals - centre) > limit * sigma)
    return is_far if is_far.sum() <= max(_MOST_BLUNDERS * count, 1) else np.zeros(len(residuals), bool)
