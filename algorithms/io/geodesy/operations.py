"""Coordinate operations that PROJ runs: its own choice between two CRSs, or one that the user chose."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...core.errors import AltiDemError
from ...core.progress import checkpoint
from ...core.text import tr
from ..system.gdal_errors import need, quiet
from .definitions import crs_name, horizontal, spatial_reference

_CHUNK = 100_000
_thread = threading.local()
_chosen: ContextVar[tuple[Operation, ...]] = ContextVar("altidem_operations", default=())


@dataclass(frozen=True)
class Operation:
    """From the CRS ``source`` to ``target``, by a PROJ ``pipeline`` or, without one, as PROJ thinks best.

    A pipeline takes and gives easting or longitude first, as those in a QGIS project do. ``inverse`` runs it backwards.
    """

    source: str
    target: str
    pipeline: str = ""
    inverse: bool = False

    def reversed(self) -> Operation:
        return Operation(self.target, self.source, self.pipeline, not self.inverse)

    def apply(self, x: np.ndarray, y: np.ndarray, epoch: Any) -> tuple[np.ndarray, np.ndarray]:
        """For flat arrays; NaN where it is impossible."""
        # Given no time, GDAL takes the year 0, and plate motion then moves coordinates by tens of metres.
        time = np.broadcast_to(epoch if self.pipeline else np.inf, x.shape)
        given = np.column_stack([x, y, np.zeros(len(x)), time])
        result = np.full((len(x), 2), np.nan)
        rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        transformer = _transformer(self)
        with _harmless_messages():
            for start in range(0, len(rows), _CHUNK):
                checkpoint()
                chunk = rows[start : start + _CHUNK]
                result[chunk] = _transform_rows(transformer, given[chunk])
        result[~np.isfinite(result).all(axis=1)] = np.nan
        return result[:, 0], result[:, 1]


@contextmanager
def using_operations(operations: Iterable[Operation]) -> Iterator[None]:
    """Inside, this thread transforms between datums by these operations wherever one applies."""
    token = _chosen.set(tuple(operations))
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen_operations() -> tuple[Operation, ...]:
    return _chosen.get()


@lru_cache(maxsize=256)
def is_ballpark(operation: Operation) -> bool:
    """Whether PROJ knows no shift between the two datums, and so takes them as equal."""
    if operation.pipeline:
        return False
    options = osr.CoordinateTransformationOptions()
    options.SetBallparkAllowed(False)
    try:
        _create(*_references(operation), options)
    except RuntimeError:
        return True
    return False


@contextmanager
def _harmless_messages() -> Iterator[None]:
    """PROJ reports each missing grid as an error, even when it then succeeds another way. Only results count."""
    with quiet():
        try:
            yield
        finally:
            gdal.ErrorReset()


def _references(operation: Operation) -> tuple[Any, Any]:
    if operation.pipeline:  # given the CRSs, GDAL would put the axes in their official order
        return None, None
    return spatial_reference(horizontal(operation.source)), spatial_reference(horizontal(operation.target))


def _create(source: Any, target: Any, options: Any) -> Any:
    # With GDAL's exceptions on, a harmless message is raised. PROJ gives it once, so a second try gets through.
    with _harmless_messages(), suppress(RuntimeError):
        return need(osr.CreateCoordinateTransformation(source, target, options))
    with _harmless_messages():
        return need(osr.CreateCoordinateTransformation(source, target, options))


def _transformer(operation: Operation) -> Any:
    """Transformers are not thread-safe, so each thread keeps its own."""
    known = _thread.__dict__.setdefault("transformers", {})
    if operation not in known:
        options = osr.CoordinateTransformationOptions()
        if operation.pipeline:
            options.SetOperation(operation.pipeline)
        try:
            transformer = _create(*_references(operation), options)
            known[operation] = need(transformer.GetInverse()) if operation.inverse else transformer
        except RuntimeError as error:
            raise _impossible(operation, " ".join(str(error).split()).rstrip(". ")) from error
    return known[operation]


def _impossible(operation: Operation, reason: str) -> AltiDemError:
    source = crs_name(operation.source)
    target = crs_name(operation.target)
    if operation.pipeline:
        return AltiDemError(
            tr(
                "The project's transformation between {source} and {target} cannot be used: {reason}. Install the "
                "grid that it needs, or choose another under Project > Properties > Transformations.",
                source=source,
                target=target,
                reason=reason,
            )
        )
    return AltiDemError(
        tr(
            "Coordinates cannot be converted from {source} to {target}: {reason}. "
            "Give every input a CRS that is tied to the Earth.",
            source=source,
            target=target,
            reason=reason,
        )
    )


def _transform_rows(transformer: Any, rows: np.ndarray) -> np.ndarray:
    try:
        return np.array(transformer.TransformPoints(rows.tolist()))[:, :2]
    except RuntimeError:  # with GDAL's exceptions on, one impossible point fails the whole batch
        if len(rows) == 1:
            return np.full((1, 2), np.nan)
        return np.concatenate([_transform_rows(transformer, half) for half in np.array_split(rows, 2)])
