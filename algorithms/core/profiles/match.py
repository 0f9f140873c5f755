"""One match: the shift that fits a profile best, how certain it is, and what is wrong with it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..holdout import spatial_blocks
from ..open_ground import find_open_ground
from ..registration.shift import Shift
from ..statistics import LEAST_SCALE, Z95, median, nmad, rounding_variance
from .search import ABOUT_MEDIAN, ErrorSurface, Node, SearchSettings, losses
from .surface_fit import FittedSurface, fit_surface
from .terrain import LaserProfile

EDGE = "edge"
SEVERAL_MINIMA = "several minima"
UNCONSTRAINED = "unconstrained"
DISAGREES = "disagrees"
# Fewer points fit many shifts by chance. More than the most would only cost time.
LEAST_POINTS = 20
MOST_POINTS = 30_000
# A first search on this many points shows which are outliers.
_PILOT_POINTS = 1500
# Standard errors come from leaving out each of about this many blocks of ground.
_BLOCKS = 20
# Under forest, the pilot solution and the choice of open ground improve each other in this many rounds.
_MOST_SELECTIONS = 4
# An error surface is level if its median is within this factor of its least; differences under 2 mm never count.
_LEVEL = 1.1
_NEGLIGIBLE = 0.002
# If NoData leaves less than this share of the points clear at every shift, the others are used too.
_LEAST_CLEAR_SHARE = 0.6
# Metres. With a smaller NMAD, an exact DEM would reject points for their rounding.
_LEAST_NMAD = 0.02
# A far shift is worse if its error rises by this share of the surface's depth, and by this many standard errors.
_RIVAL_RISE = 0.05
_RIVAL_SIGMAS = 2.5
# A ridge between two minima must rise by more. It is looked for at this many places.
_RIDGE_RISE = 0.5
_RIDGE_SIGMAS = 4
_RIDGE_PLACES = 9
# A surface can have ridges only if its typical error is this many times its least.
_LEAST_DEPTH = 1.2
# The upper end of a 95 % interval.
_UPPER_QUANTILE = 0.975


@dataclass(frozen=True)
class Match:
    """``uncertainty`` is Zhou et al.'s full width in dx and dy; the standard errors are in ``shift``.

    ``rival`` is the best shift far from this one. Row ``block[i]`` of ``held_out`` is the correction (east, north, up)
    without the block that point i of the profile is in. ``coarse`` holds the errors at the shifts ``nodes``.
    """

    shift: Shift
    error: float
    sigma_match: float
    uncertainty: tuple[float, float]
    flags: tuple[str, ...]
    rival: tuple[float, float]
    used: np.ndarray
    block: np.ndarray
    held_out: np.ndarray
    fit: FittedSurface
    nodes: np.ndarray
    coarse: np.ndarray


def match_profile(
    profile: LaserProfile, settings: SearchSettings, tracks: np.ndarray | None = None, passes: np.ndarray | None = None
) -> Match | None:
    """None if too few points stay on the DEM. Whole ``tracks`` or ``passes`` (a code per point) may err together."""
    used = _usable(profile, settings)
    if len(used) < LEAST_POINTS:
        return None
    surface = ErrorSurface(profile.take(used), settings.shifts, settings.criterion)
    if settings.exhaustive:
        surface.complete()
    best = surface.minimum()
    rival = surface.rival(best)
    block = spatial_blocks(profile.east, profile.north, _BLOCKS)
    flags = _flags(surface, best, rival, block[used])
    coarse = surface.over(surface.coarse, surface.coarse)
    level = UNCONSTRAINED in flags and bool(np.median(coarse) < _LEVEL * surface.values[best] + _NEGLIGIBLE)
    if level:  # no shift is better than another, so the DEM stays where it is
        best = (len(settings.shifts) // 2, len(settings.shifts) // 2)
        flags = (UNCONSTRAINED,)
    dx, dy = surface.shift(best)
    fit = fit_surface(surface, best)
    dh = surface.profile.at(dx, dy).astype(np.float64)
    dz = -float(median(dh) if settings.criterion == ABOUT_MEDIAN else dh.mean())
    moves = _moves(surface, fit, (dx, dy), block[used], int(block.max()) + 1)
    variance = _jackknife(moves, block[used])
    for groups in (tracks, passes):
        if groups is not None and len(np.unique(groups[used])) > 2:
            by_group = _moves(surface, fit, (dx, dy), groups[used], int(groups.max()) + 1)
            # Passes of several beams are few, and each is misplaced as a whole.
            variance = np.maximum(variance, _jackknife(by_group, groups[used], widen=groups is passes))
    # The lattice's minimum is off the smooth surface's by the roughness of the errors and by rounding to a step.
    variance[:2] += (fit.minimum - (dx, dy)) ** 2 + rounding_variance(settings.step)
    if level:
        variance[:2] = settings.reach**2
    elif flags:
        variance[:2] = np.maximum(variance[:2], np.subtract(surface.shift(rival), (dx, dy)) ** 2)
    extents = np.full(2, np.inf) if level else fit.matching_uncertainty()
    sigmas, widths = (
        np.minimum(values, 2 * settings.reach).tolist()
        for values in (np.sqrt(np.maximum(variance, LEAST_SCALE**2)), extents)
    )
    return Match(
        shift=Shift(dx, dy, dz, *sigmas),
        error=surface.at(best),
        sigma_match=fit.sigma_match,
        uncertainty=(widths[0], widths[1]),
        flags=flags,
        rival=surface.shift(rival),
        used=used,
        block=block,
        held_out=moves + np.array([dx, dy, dz]),
        fit=replace(fit, terms=np.zeros((0, 0))),
        nodes=settings.shifts[surface.coarse],
        coarse=coarse,
    )


def _evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(np.intp)]


def _usable(profile: LaserProfile, settings: SearchSettings) -> np.ndarray:
    """The points on which all shifts are compared.

    They are those that no shift moves onto a void. Where voids leave too few of those, they are the points that are on
    data at a first, robust solution, and other shifts meet filled voids. Gross errors at that solution are left out,
    and so are trees.
    """
    rows = np.flatnonzero(profile.clear)
    on_data = np.flatnonzero(profile.on_data(0, 0))
    holed = len(rows) < max(_LEAST_CLEAR_SHARE * len(on_data), LEAST_POINTS)
    rows = _evenly(on_data if holed else rows, MOST_POINTS)
    if len(rows) < LEAST_POINTS or not (holed or settings.outliers):
        return rows
    candidates = rows
    open_rows = rows
    for _ in range(_MOST_SELECTIONS):
        pilot = ErrorSurface(profile.take(_evenly(open_rows, _PILOT_POINTS)), settings.shifts, ABOUT_MEDIAN)
        dx, dy = pilot.shift(pilot.minimum())
        rows = candidates[profile.take(candidates).on_data(dx, dy)]
        ground = find_open_ground(profile.take(rows).at(dx, dy), profile.east[rows], profile.north[rows])
        if not (settings.outliers and ground.one_sided):
            break
        rows = open_rows = rows[ground.is_open]
    if len(rows) < LEAST_POINTS or not settings.outliers:
        return rows
    chosen = profile.take(rows)
    reach = float(settings.shifts[-1])
    dh = chosen.at(dx, dy)
    nudge = max(profile.tiles.cell_size / 2, 2 * settings.step)
    # Steep ground has larger errors, and carries the information; a point has to be wrong for its slope.
    around = np.clip(np.array([dx, dy]) + nudge * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]), -reach, reach)
    allowance = np.max([np.abs(chosen.at(*shift) - dh) for shift in around], axis=0)
    return rows[np.abs(dh - median(dh)) <= settings.outliers * max(nmad(dh), _LEAST_NMAD) + allowance]


def _moves(
    surface: ErrorSurface, fit: FittedSurface, shift: tuple[float, float], groups: np.ndarray, count: int
) -> np.ndarray:
    """How the correction (east, north, up) changes when each group of points is left out."""
    reach = float(surface.shifts[-1])
    places = np.clip(fit.moves(groups, count) + shift, -reach, reach)
    centre = median if surface.criterion == ABOUT_MEDIAN else np.mean
    whole = centre(surface.profile.at(*shift))
    lifts = np.zeros(count)
    if len(present := np.unique(groups)) > 1:
        lifts[present] = [whole - centre(surface.profile.at(*places[group])[groups != group]) for group in present]
    return np.column_stack([places - shift, lifts])


def _jackknife(moves: np.ndarray, groups: np.ndarray, widen: bool = True) -> np.ndarray:
    """Variances; widened so that ±1.96 standard errors are a 95 % interval however few the groups are."""
    present = np.unique(groups)
    freedom = max(len(present) - 1, 1)
    return freedom * moves[present].var(axis=0) * ((stdtrit(freedom, _UPPER_QUANTILE) / Z95) ** 2 if widen else 1)


def _flags(surface: ErrorSurface, best: Node, rival: Node, block: np.ndarray) -> tuple[str, ...]:
    """A far shift that fits as well is another minimum if a ridge lies between, and else a valley or a plain."""
    flags = [EDGE] if {0, len(surface.shifts) - 1} & set(best) else []
    least = float(surface.values[best])
    typical = float(np.median(surface.over(surface.coarse, surface.coarse)))
    terms = losses(surface.profile.at(*surface.shift(best)), surface.criterion)
    counts = np.bincount(block)

    def clearly_worse(node: Node, share: float, certainty: float) -> bool:
        rise = surface.at(node) - least
        extra = np.bincount(block, losses(surface.profile.at(*surface.shift(node)), surface.criterion) - terms)
        scatter = np.linalg.norm(extra - extra.sum() * counts / len(block))
        return rise > max(share * (typical - least), _NEGLIGIBLE) and extra.sum() > certainty * scatter

    if not clearly_worse(rival, _RIVAL_RISE, _RIVAL_SIGMAS):
        between = np.linspace(best, rival, _RIDGE_PLACES)[1:-1].round().astype(int).tolist()
        rises = (clearly_worse((row, column), _RIDGE_RISE, _RIDGE_SIGMAS) for row, column in between)
        ridge = typical > _LEAST_DEPTH * least and any(rises)
        flags.append(SEVERAL_MINIMA if ridge else UNCONSTRAINED)
    return tuple(flags)


def flag_disagreement(matches: list[Match], step: float) -> list[Match]:
    """Flag sound matches that lie over three standard errors from the median of the other sound ones.

    A difference under two steps across, or half a metre up, is of no account.
    """
    sound = [index for index, match in enumerate(matches) if not match.flags]
    shifts = np.array([[match.shift.dx, match.shift.dy, match.shift.dz] for match in matches])
    sigmas = np.array([[match.shift.sigma_x, match.shift.sigma_y, match.shift.sigma_z] for match in matches])
    flagged = list(matches)
    for index in sound if len(sound) > 1 else []:
        # Of three or more, the median of all is one that a single bad track cannot move.
        others = sound if len(sound) > 2 else [other for other in sound if other != index]
        limit = np.maximum(3 * np.hypot(sigmas[index], np.median(sigmas[others], axis=0)), [2 * step, 2 * step, 0.5])
        if (np.abs(shifts[index] - np.median(shifts[others], axis=0)) > limit).any():
            flagged[index] = replace(matches[index], flags=(DISAGREES,))
    return flagged
