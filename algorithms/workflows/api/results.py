"""What the public functions return."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.points import Points
from ...core.text import tr
from ...io.reports.result import Result, plain, write_result
from ...io.system.files import PathLike, staged
from ...io.vectors.geopackage import write_points


class Findings(dict[str, Any]):
    """A job's figures, under the ids of its algorithm's outputs: ``found["RMSE"]``, or ``found.rmse``.

    ``zones`` has a row for each polygon, where volumes were measured. ``details`` holds all that a result file has
    besides the figures, and ``outputs`` the files that were written, by the name of their argument.
    """

    def __init__(self, result: Result, /, **outputs: PathLike | None) -> None:
        super().__init__(_plain_figures(result))
        self._result = result
        self.warnings: list[str] = list(result.warnings)
        self.outputs = {name: os.fspath(path) for name, path in outputs.items() if path}

    @property
    def details(self) -> dict[str, Any]:
        return dict(plain(self._result.details))

    @property
    def zones(self) -> list[dict[str, Any]]:
        return list(self.details.get("zones") or [])

    def __getattr__(self, name: str) -> Any:
        if name.upper() not in self:
            raise AttributeError(f"there is no figure {name!r}; there are: {', '.join(self).lower()}")
        return self[name.upper()]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name.lower() for name in self)]

    def __str__(self) -> str:
        figures = [
            f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}" for name, value in self.items()
        ]
        files = [f"{name}: {path}" for name, path in self.outputs.items()]
        return "\n".join([*figures, *files, *(tr("Warning: {text}", text=text) for text in self.warnings)])

    def save(self, path: PathLike) -> None:
        """Write the result file, as the algorithm writes it to ``RESULT``."""
        write_result(path, self._result)


def _plain_figures(result: Result) -> dict[str, Any]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in result.figures.items()}


@dataclass(frozen=True, repr=False, eq=False)
class LaserPoints:
    """Points in WGS 84, with heights in metres above its ellipsoid. Every function that takes points takes these."""

    _points: Points
    warnings: Sequence[str] = ()

    @property
    def longitude(self) -> np.ndarray:
        return self._points.x

    @property
    def latitude(self) -> np.ndarray:
        return self._points.y

    @property
    def height(self) -> np.ndarray:
        return self._points.z

    @property
    def attributes(self) -> dict[str, np.ndarray]:
        """One array for each column, such as ``track``, ``time`` and ``canopy``."""
        return dict(self._points.fields)

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        return tr("{count:,} laser points from {name}", count=len(self), name=self._points.name)

    def save(self, path: PathLike) -> None:
        """Write a GeoPackage, as ``altidem:importlaser`` does."""
        layer, extension = os.path.splitext(os.path.basename(path))
        if extension.lower() != ".gpkg":
            raise AltiDemError(tr("Points are saved as a GeoPackage. End the name {path} with .gpkg.", path=path))
        with staged(path) as target:
            write_points(target, self._points, layer)
