"""The steps that lead from one CRS to another: the user's transformation, plate motion, or PROJ's own choice."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Union

import numpy as np

from ...core.errors import AltiDemError
from ...core.progress import warn
from ...core.text import tr
from .definitions import WGS84, crs_name, geographic, on_earth, same_horizontal
from .frames import Frame, Tie, frame_of
from .operations import Operation, chosen_operations, is_ballpark

# How well the CRS at one end of the user's transformation matches a given CRS.
_NO_MATCH = 0
_SAME_DATUM = 1
_SAME_CRS = 2


@dataclass(frozen=True)
class FrameChange:
    """From one frame's longitude and latitude to another's, through ITRF."""

    source: Frame
    target: Frame

    def apply(self, longitude: np.ndarray, latitude: np.ndarray, epoch: Any) -> tuple[np.ndarray, np.ndarray]:
        old, new = (frame.displacement(longitude, latitude, epoch) for frame in (self.source, self.target))
        return longitude - old.longitude + new.longitude, latitude - old.latitude + new.latitude


Step = Union[Operation, FrameChange]


@dataclass(frozen=True)
class Route:
    source: Frame
    target: Frame
    steps: tuple[Step, ...]

    @property
    def chosen_by_user(self) -> bool:
        return any(isinstance(step, Operation) and step.pipeline for step in self.steps)

    @property
    def follows_plate(self) -> bool:
        return any(isinstance(step, FrameChange) for step in self.steps)

    @property
    def ballpark(self) -> bool:
        """Whether some step takes two different datums as equal."""
        operations = (step for step in self.steps if isinstance(step, Operation))
        return any(not same_frame(step.source, step.target) and is_ballpark(step) for step in operations)

    def follow(self, x: np.ndarray, y: np.ndarray, epoch: Any) -> tuple[np.ndarray, np.ndarray]:
        for step in self.steps:
            x, y = step.apply(x, y, epoch)
        return x, y

    def warn_if_ballpark(self) -> None:
        if self.ballpark:
            first, second = sorted((self.source.name, self.target.name))
            warn(
                tr(
                    "No transformation is known between the datums {first} and {second}, so they are taken as equal. "
                    "Positions may be wrong by a metre or two for a modern datum, and by 100 m or more for an older "
                    "one; a horizontal shift that is found includes this error. If you have the parameters, enter "
                    "them under Project > Properties > Transformations.",
                    first=first,
                    second=second,
                )
            )


def route_between(source: str, target: str) -> Route:
    return _route(source, target, chosen_operations())


def same_frame(first: str, second: str) -> bool:
    """Whether coordinates in the two CRSs differ by no more than their projections."""
    if same_horizontal(first, second):
        return True
    return on_earth(first) and on_earth(second) and (_same_datum(first, second) or _both_global(first, second))


def _same_datum(first: str, second: str) -> bool:
    return on_earth(first) and on_earth(second) and same_horizontal(geographic(first), geographic(second))


def _both_global(first: str, second: str) -> bool:
    return frame_of(first).tie is Tie.GLOBAL and frame_of(second).tie is Tie.GLOBAL


@lru_cache(maxsize=256)
def _route(source: str, target: str, chosen: tuple[Operation, ...]) -> Route:
    steps = _chosen_steps(source, target, chosen) or _usual_steps(source, target)
    route = Route(frame_of(source), frame_of(target), tuple(steps))
    # Two datums with no transformation between them may each have one to WGS 84.
    ends = (source, WGS84), (WGS84, target)
    if any(_chosen_steps(*leg, chosen) for leg in ends) and route.ballpark:
        legs = (_chosen_steps(*leg, chosen) or _usual_steps(*leg) for leg in ends)
        return Route(route.source, route.target, tuple(step for leg in legs for step in leg))
    return route


def _usual_steps(source: str, target: str) -> list[Step]:
    old, new = frame_of(source), frame_of(target)
    ties = {old.tie, new.tie}
    if Tie.NONE in ties and len(ties) > 1:
        raise AltiDemError(
            tr(
                "The local CRS {local} has no place on the Earth, so it cannot be converted to or from {other}. Give "
                "all inputs in the same local CRS and without a change of vertical datum, or georeference them.",
                local=crs_name(source if old.tie is Tie.NONE else target),
                other=crs_name(target if old.tie is Tie.NONE else source),
            )
        )
    through_itrf = Tie.GLOBAL in ties or ties == {Tie.PLATE}
    if _same_datum(source, target) or not through_itrf:
        return [Operation(source, target)]
    change: list[Step] = [FrameChange(old, new)] if old.plates != new.plates else []
    return [*_by_proj(source, old.base), *change, *_by_proj(new.base, target)]


def _by_proj(source: str, target: str) -> list[Step]:
    return [] if same_horizontal(source, target) else [Operation(source, target)]


def _chosen_steps(source: str, target: str, chosen: tuple[Operation, ...]) -> list[Step]:
    """The user's transformation between the two datums, whichever projections it was entered for; else nothing."""
    if not chosen or same_frame(source, target):
        return []

    def matches(operation: Operation) -> list[int]:
        return sorted([_match(operation.source, source), _match(operation.target, target)])

    best = max((*chosen, *(operation.reversed() for operation in chosen)), key=matches)
    if _NO_MATCH in matches(best):
        return []
    before = [] if same_horizontal(source, best.source) else _usual_steps(source, best.source)
    after = [] if same_horizontal(best.target, target) else _usual_steps(best.target, target)
    return [*before, best, *after]


def _match(first: str, second: str) -> int:
    if same_horizontal(first, second):
        return _SAME_CRS
    return _SAME_DATUM if same_frame(first, second) else _NO_MATCH
