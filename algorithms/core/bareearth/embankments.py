"""Which crests are ground: levees, dams, embankments, terraces and ridges, but not hedges or rows of houses.

Crests are linked into forms. Each kind of evidence adds to the logarithm of the odds that a form is ground: its
flanks, its evenness, its length, and above all the ground points on it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.special import expit

from ..progress import checkpoint
from .crests import LEAST_LOST, MIDDLE, OFFSETS, REACH, Crests, descending
from .lattice import components

# Crest cells are linked across this many strides, which bridges a tree or a junction.
_LINK_STRIDES = 12.0
# They must lie in line: the sine of the angle between each and the link, and the strides allowed beside that.
_LINK_SINE = 0.2
_LINK_SLACK = 0.4
# Their tops differ by at most this share of their height, plus the steepest gradient of a road.
_LINK_STEP = 0.25
_LINK_GRADIENT = 0.1
# A form has at least this many crest cells, and each is compared with this many of them.
_NEIGHBOURS = 11
# The DSM's noise is this quantile of the scatter along the feet, many of which have something standing on them.
_NOISE_QUANTILE = 0.3
# A section is carried on for this many strides past the last crest cell.
_CARRIED_STRIDES = 6

# Each pair of rows is a measure and the log-odds that it gives, with straight lines between.
# Fill stands at up to 1:1. Anything steeper is a wall or foliage.
_BY_SLOPE = (1.1, 1.5), (0, -9)
# The scatter of the top along the form, over its height. Fill is graded, and plants are not.
_BY_UNEVENNESS = (0.015, 0.03, 0.06), (3, 0, -8)
# A scatter of this share of the noise cannot be seen. Forms of over so many metres are graded no less evenly.
_HIDDEN_SHARE = 0.25
_GRADED_HEIGHT = 10.0
# The strides by which the crest strays from a straight line nearby. The middle of a copse winds.
_BY_WINDING = (0.25, 0.6), (0, -8)
# The length, over that which objects reach by chance.
_BY_LENGTH = (0.3, 1, 2), (-9, 0, 1)
# The area of the cross-section in m², which coarse cells do not change. Little more than a hedge has is too little.
_BY_AREA = (6, 14), (-6, 0)
# The metres of a step with only one flank. A high one is the edge of a forest.
_BY_STEP = (6, 10), (0, -8)
# A wall falls within two cells. A flank of more cells is seen to be a slope.
_FLANK_CELLS = (2.3, 3.2)
# Objects line up by chance for so many metres, or strides, if the flanks are not seen; and if they are.
_CHANCE_METRES = (300, 40)
_CHANCE_STRIDES = (35, 8)
# Without points, the log-odds are at most these, if the flanks are not seen and if they are.
_MOST_ODDS = (1.5, 5)
# A form has one flank if the other falls by less than this share of it.
_ONE_SIDED = 0.3

# A point on a form is off by this share of the form's height there, since cells and footprints blur it.
_BLUR_SHARE = 0.25
# One point adds at most this to the log-odds, since it may be wrong; and the user's line adds this.
_MOST_PER_POINT = 3.0
_MARKED_ODDS = 30.0
# Forms with lower log-odds are objects beyond doubt.
_LEAST_ODDS = -2.5
# A cell is bare if it stands less than these metres, plus this share of the form's height, above the usual section.
_BARE_METRES = 0.4
_BARE_SHARE = 0.12
# A cell is raised by at most this many times what the crest beside it has lost. More than that stood on the form.
_MOST_RAISED = 2.0
# A flank is overgrown if it varies along the form by these metres, plus this share of the form's height.
_ROUGH_METRES = 0.15
_ROUGH_SHARE = 0.02
# A flank starts at this share of the form's height.
_FLANK_SHARE = 0.3


@dataclass(frozen=True)
class Votes:
    """Ground points: their places (column, row), and in metres the DSM's height, the cover's, and its noise."""

    place: np.ndarray
    surface: np.ndarray
    cover: np.ndarray
    noise: float


@dataclass(frozen=True)
class Embankments:
    """Crest cells whose sections are the usual ones of their neighbours, each with the ``odds`` (a logarithm)."""

    crests: Crests
    odds: np.ndarray

    def __len__(self) -> int:
        return len(self.odds)

    def near(self, left: float, top: float, right: float, bottom: float) -> Embankments:
        """Those that reach into these bounds."""
        column, row = self.crests.place.T
        reach = (REACH + _CARRIED_STRIDES) * self.crests.stride
        inside = (column > left - reach) & (column < right + reach) & (row > top - reach) & (row < bottom + reach)
        return Embankments(self.crests.take(inside), self.odds[inside])

    def mend(self, place: np.ndarray, surface: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ground at places with the likely forms put back, and the standard error in metres that doubt adds."""
        mended = ground.copy()
        odds = np.full(len(ground), -np.inf)
        at_stake = np.zeros(len(ground))
        for cells, crest, offset in _on_sections(self.crests, place, _CARRIED_STRIDES):
            floor = _floor(self.crests.take(crest), offset, surface[cells])
            floor = np.minimum(floor, ground[cells] + _MOST_RAISED * self.crests.lost[crest])
            is_ground = self.odds[crest] > 0
            mended[cells] = np.maximum(mended[cells], np.where(is_ground, floor, -np.inf))
            lost = floor - ground[cells]
            odds[cells] = np.maximum(odds[cells], np.where(lost > at_stake[cells] / 2, self.odds[crest], -np.inf))
            at_stake[cells] = np.maximum(at_stake[cells], lost)
        return mended, doubt(odds) * at_stake

    def length(self, chosen: np.ndarray) -> float:
        """Of the chosen crest cells that have lost height, in cells, at the scale that shows most of it."""
        strides = self.crests.stride[chosen & (self.crests.lost > LEAST_LOST)]
        return float(np.bincount(strides, strides, minlength=1).max())


def doubt(odds: np.ndarray) -> np.ndarray:
    """1 at even odds, and 0 where there is no doubt.

    >>> doubt(np.array([0.0, 5.0])).round(2).tolist()
    [1.0, 0.16]
    """
    return 2 * np.sqrt(expit(odds) * expit(-odds))


def judge(crests: Crests, cell: float, votes: Votes | None) -> Embankments:
    """The forms that have lost height and may be ground. ``cell`` is in metres."""
    form = _linked(crests, cell)
    is_long = np.bincount(form) >= _NEIGHBOURS
    has_lost = np.bincount(form, crests.lost > LEAST_LOST) > 0
    chosen = (is_long & has_lost)[form]
    marked = Embankments(replace(crests, section=descending(crests.section)).take(crests.marked), np.zeros(0))
    odds = np.full(len(marked.crests), _MARKED_ODDS)
    if not chosen.any():
        return replace(marked, odds=odds)

    form = np.unique(form[chosen], return_inverse=True)[1]
    crests, scatter, is_overgrown = _with_usual_sections(crests.take(chosen), form)
    by_form = _odds_of_shape(crests, scatter, form, cell)
    if votes is not None:
        by_form += _odds_of_points(crests, form, votes)
    possible = by_form[form] > _LEAST_ODDS
    crests = replace(crests, section=_without_overgrown_flanks(crests.section, is_overgrown))
    return Embankments(Crests.joined([marked.crests, crests.take(possible)]), np.append(odds, by_form[form][possible]))


def _linked(crests: Crests, cell: float) -> np.ndarray:
    """A label for each crest cell, which it shares with those that go on in line with it at the same scale."""
    places = np.column_stack([crests.place / crests.stride[:, None], 2 * _LINK_STRIDES * crests.stride])
    first, second = cKDTree(places, balanced_tree=False).query_pairs(_LINK_STRIDES, output_type="ndarray").T
    checkpoint()
    link = places[second, :2] - places[first, :2]
    length = np.hypot(*link.T)
    beside = np.maximum(*(np.abs(np.sum(link * crests.normal[end], axis=1)) for end in (first, second)))
    lower = np.minimum(crests.height[first], crests.height[second])
    higher = np.maximum(crests.height[first], crests.height[second])
    climb = _LINK_STEP * lower + _LINK_GRADIENT * length * crests.stride[first] * cell
    joined = beside < _LINK_SLACK + _LINK_SINE * length
    joined &= (np.abs(crests.top[first] - crests.top[second]) < climb) & (higher < 2 * lower)
    return components(len(crests), first[joined], second[joined])


def _with_usual_sections(crests: Crests, form: np.ndarray) -> tuple[Crests, np.ndarray, np.ndarray]:
    """Each section as the median of its neighbours'; the scatter of each top, foot and line; and where plants grow."""
    places = np.column_stack([crests.place, form * (1 + 2 * np.ptp(crests.place))])
    near = cKDTree(places, balanced_tree=False).query(places, _NEIGHBOURS)[1]
    checkpoint()
    is_turned = np.einsum("nki,ni->nk", crests.normal[near], crests.normal) < 0
    sections = np.where(is_turned[..., None], crests.section[near][..., ::-1], crests.section[near])

    # The scatter about a straight line along the crest, which may rise.
    steps = crests.place[near] - crests.place[near].mean(axis=1, keepdims=True)
    along = steps[..., 0] * crests.normal[:, 1:] - steps[..., 1] * crests.normal[:, :1]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + np.finfo(float).eps
    across = np.einsum("nki,nkj->nij", steps, steps)
    winding = np.linalg.eigvalsh(across)[:, 0] / _NEIGHBOURS / crests.stride.astype(float) ** 2
    top, foot = (
        (values.var(axis=1, dtype=float) - np.sum(values * along, axis=1) ** 2 / _NEIGHBOURS)
        for values in (crests.top[near], crests.foot[near])
    )
    median = np.median(sections, axis=1)
    usual = descending(median)
    rises = np.einsum("nk,nko->no", along, sections)
    roughness = np.median(np.abs(sections - median[:, None] - along[..., None] * rises[:, None]), axis=1)
    is_rough = roughness > _ROUGH_METRES + _ROUGH_SHARE * crests.height[:, None]
    is_overgrown = is_rough | (median > usual + _BARE_METRES)
    # What was taken off a house or a tree that stands on the crest is no loss of the form.
    is_bare = crests.section[:, MIDDLE - 1 : MIDDLE + 2].max(axis=1) < usual[:, MIDDLE] + _BARE_METRES
    is_bare &= top < _BARE_METRES**2
    lost = np.maximum(is_bare * crests.lost, np.median(crests.lost[near], axis=1))
    return replace(crests, section=usual, lost=lost), np.maximum([top, foot, winding], 0), is_overgrown


def _without_overgrown_flanks(sections: np.ndarray, is_overgrown: np.ndarray) -> np.ndarray:
    """Trees all along a flank hide it, so its section drops to the foot where they begin."""
    feet = np.where(OFFSETS < 0, sections[:, :1], sections[:, -1:])
    return descending(np.where(is_overgrown & (OFFSETS != 0), feet, sections))


def _odds_of_shape(crests: Crests, scatter: np.ndarray, form: np.ndarray, cell: float) -> np.ndarray:
    forms = np.arange(form.max() + 1)

    def usual(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.median(values, form, forms), float)

    stride = usual(crests.stride) * cell
    falls = crests.section[:, MIDDLE, None] - crests.section[:, [0, -1]]
    step = usual(falls.max(axis=1))
    fall = usual(crests.fall)
    height = usual(crests.height)
    is_one_sided = usual(falls.min(axis=1)) < _ONE_SIDED * step
    seen = np.interp(step / fall, _FLANK_CELLS, (0, 1))
    above_the_foot = crests.section - crests.section.min(axis=1, keepdims=True)
    area = usual(above_the_foot.sum(axis=1)) * stride / 2
    noise = np.minimum(usual(scatter[1]), np.quantile(scatter[1], _NOISE_QUANTILE))
    beyond_noise = np.maximum(usual(scatter[0]) - noise, 0) + _HIDDEN_SHARE**2 * noise
    unevenness = np.sqrt(beyond_noise) / np.minimum(height, _GRADED_HEIGHT)
    chance = np.maximum(np.interp(seen, (0, 1), _CHANCE_METRES), np.interp(seen, (0, 1), _CHANCE_STRIDES) * stride)

    odds = np.interp(unevenness, *_BY_UNEVENNESS) + np.interp(np.bincount(form) * stride / chance, *_BY_LENGTH)
    odds = np.minimum(odds, np.interp(seen, (0, 1), _MOST_ODDS))
    odds += np.interp(np.sqrt(usual(scatter[2])), *_BY_WINDING)
    odds += np.interp(fall / cell, *_BY_SLOPE) + np.interp(area, *_BY_AREA)
    return odds + is_one_sided * (1 - seen / 2) * np.interp(step, *_BY_STEP)


def _odds_of_points(crests: Crests, form: np.ndarray, votes: Votes) -> np.ndarray:
    """Under an object, a point lies as far below the DSM as the form stands above its foot."""
    odds = np.zeros(form.max() + 1)
    for points, crest, offset in _on_sections(crests, votes.place, 1):
        sections = crests.section[crest]
        foot = sections.min(axis=1)
        rise = np.minimum(votes.surface[points] - foot, 2 * crests.height[crest])
        is_on_top = (rise > crests.height[crest] / 2) & (_at(sections, offset) - foot > crests.height[crest] / 2)
        is_on_top &= np.abs(offset) < REACH / 2
        rise = np.minimum(rise, crests.lost[crest])
        # The logarithm of the ratio of two normal densities, about no cover and about that rise.
        ratio = rise * (rise / 2 - votes.cover[points]) / (votes.noise**2 + (_BLUR_SHARE * rise) ** 2)
        odds += np.bincount(form[crest], is_on_top * np.clip(ratio, -_MOST_PER_POINT, _MOST_PER_POINT), len(odds))
    return odds


def _on_sections(crests: Crests, place: np.ndarray, along: float) -> Iterator[tuple[np.ndarray, ...]]:
    """For each scale: the places within ``along`` strides of a section, its index, and their strides across it."""
    for stride in np.unique(crests.stride).tolist():
        checkpoint()
        own = np.flatnonzero(crests.stride == stride)
        tree = cKDTree(crests.place[own], balanced_tree=False)
        distance, nearest = tree.query(place, distance_upper_bound=stride * np.hypot(REACH, along))
        rows = np.flatnonzero(np.isfinite(distance))
        crest = own[nearest[rows]]
        offset = np.sum((place[rows] - crests.place[crest]) * crests.normal[crest], axis=1) / stride
        is_on = (np.abs(offset) <= REACH) & ((distance[rows] / stride) ** 2 - offset**2 <= along**2)
        yield rows[is_on], crest[is_on], offset[is_on]


def _at(sections: np.ndarray, offset: np.ndarray) -> np.ndarray:
    position = np.interp(offset, OFFSETS, np.arange(len(OFFSETS)))
    return ndimage.map_coordinates(sections, [np.arange(len(offset)), position], order=1, mode="nearest")


def _floor(crests: Crests, offset: np.ndarray, surface: np.ndarray) -> np.ndarray:
    """The surface where it is bare, and the usual section under a tree or a vehicle."""
    towards_the_crest = offset - np.clip(offset, -0.5, 0.5)
    highest = _at(crests.section, towards_the_crest) + _BARE_METRES + _BARE_SHARE * crests.height
    usual = _at(crests.section, offset)
    above_the_foot = usual - np.where(offset < 0, crests.section[:, 0], crests.section[:, -1])
    # Beside the form, the ground around a tree says more about what lies under it.
    under_objects = np.where(above_the_foot > _FLANK_SHARE * crests.height, usual, -np.inf)
    return np.where(surface < highest, surface, under_objects)
