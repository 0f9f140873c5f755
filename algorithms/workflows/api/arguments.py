"""The public functions' arguments as the workflows' types."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, TypeVar, Union

from ...core.errors import AltiDemError
from ...core.meaning import Content
from ...core.survey import Naming
from ...core.text import tr
from ...io.geodesy.datums import SAME_AS_DEM, Datum
from ...io.laser.sources import folder_files
from ...io.laser.table_points import TableOptions
from ...io.rasters.raster import Raster, with_datum
from ...io.rasters.resolver import RasterRequest, resolve_raster
from ...io.system.files import PathLike, Publication, refuse_overwrite, refuse_repeat
from ...io.vectors.shapes import Shapes, read_shapes
from ..control.reference import Reference
from ..laser.importing import LaserOptions
from ..runtime.job import Job
from .results import LaserPoints

Option = TypeVar("Option")
Paths = Union[PathLike, Sequence[PathLike]]
PointSource = Union[Paths, LaserPoints]

_DATUMS = {name: name for name in ("unknown", "ellipsoid", "egm96", "egm2008", "grid")}


class Call:
    """One call of a public function. It opens the inputs, and keeps the outputs from replacing any of them."""

    def __init__(self, job: Job, geoid: PathLike, stack: ExitStack) -> None:
        self.job = job
        self._geoid = os.fspath(geoid)
        self._inputs = [self._geoid] if geoid else []
        self._outputs: list[str] = []
        self.publication = stack.enter_context(Publication())

    def files(self, paths: Paths) -> tuple[str, ...]:
        files = listed(paths)
        self._inputs += [*files, *(inside for path in files for inside in folder_files(path))]
        return files

    def raster(self, path: PathLike, holds: Content = Content.ELEVATIONS) -> Raster:
        raster = resolve_raster(path, RasterRequest(holds))
        self._inputs += raster.files
        return raster

    def optional_raster(self, path: PathLike | None, holds: Content = Content.ELEVATIONS) -> Raster | None:
        return self.raster(path, holds) if path else None

    def dems(self, paths: Paths, datums: Sequence[str] | None) -> list[Raster]:
        """Each in its vertical datum, if those are given."""
        files = listed(paths)
        names = for_each("datums", datums, len(files))
        return [with_datum(self.raster(path), self.datum(name or "unknown")) for path, name in zip(files, names)]

    def shapes(self, path: PathLike | None) -> Shapes | None:
        return read_shapes(self.files(path)[0]) if path else None

    def datum(self, name: str, argument: str = "dem_datum") -> Datum:
        return Datum(choice(argument, name, _DATUMS), self._geoid)

    def reference(
        self,
        points: PointSource | None,
        dem: PathLike | None,
        *,
        exclude: PathLike | None = None,
        stable: PathLike | None = None,
        dem_datum: str = "unknown",
        datum: str = "unknown",
        crs: str = "",
        height_field: str = "",
        roles: Mapping[str, Sequence[str]] | None = None,
    ) -> Reference:
        if points and dem:
            raise one_reference()
        options = LaserOptions(TableOptions(crs=crs, height_field=height_field))
        reference = Reference(
            raster=self.optional_raster(dem),
            exclude=self.shapes(exclude),
            dem_datum=self.datum(dem_datum),
            datum=SAME_AS_DEM if datum == SAME_AS_DEM.kind else self.datum(datum, "reference_datum"),
            filters=options.filters,
            stable=self.shapes(stable),
            naming=Naming(roles=dict(roles or {}), is_height_chosen=bool(height_field)),
        )
        if isinstance(points, LaserPoints):
            return replace(reference, points=points._points)
        return replace(reference, files=self.files(points or ()), reading=options)

    def output(self, path: PathLike | None) -> Any:
        """The path to write to, or None for no path. Ask for it after all inputs are open."""
        if not path:
            return None
        refuse_overwrite(path, self._inputs)
        refuse_repeat(path, self._outputs)
        self._outputs.append(os.fspath(path))
        return self.publication.file(path)


@contextmanager
def called(job: Job | None, geoid: PathLike = "") -> Iterator[Call]:
    """On success, all outputs take their places together."""
    with ExitStack() as stack:
        call = Call(stack.enter_context((job or Job()).active()), geoid, stack)
        yield call
        call.publication.publish()


def one_reference() -> AltiDemError:
    return AltiDemError(tr("Give exactly one of these: points, or a reference DEM."))


def listed(paths: Paths) -> tuple[str, ...]:
    return tuple(os.fspath(path) for path in ([paths] if isinstance(paths, (str, os.PathLike)) else paths))


def choice(argument: str, name: str, options: Mapping[str, Option]) -> Option:
    if str(name).lower() not in options:
        raise AltiDemError(tr("{argument} must be one of {names}.", argument=argument, names=", ".join(options)))
    return options[name.lower()]


def positive(argument: str, value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and value > 0):
        raise AltiDemError(tr("{argument} must be a positive number; it is {value}.", argument=argument, value=value))
    return value


def for_each(argument: str, values: Sequence[Option] | None, count: int) -> Sequence[Option | None]:
    """A list that says one thing of each DEM."""
    if values is None:
        return [None] * count
    if isinstance(values, str) or len(values) != count:
        raise AltiDemError(
            tr("{argument} must be a list with one entry for each of the {count} DEMs.", argument=argument, count=count)
        )
    return values
