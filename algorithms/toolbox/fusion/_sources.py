"""The list of DEMs that fusion and the seam check share, with lists that say one thing of each DEM."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from ...core.errors import AltiDemError
from ...core.meaning import Content
from ...core.text import tr
from .. import parameters

if TYPE_CHECKING:
    from ...io.geodesy.datums import Datum
    from ...io.rasters.raster import Raster
    from ...workflows.fusion.sources import Source
    from ..run import Run

_BLANKS = ("", "-", "auto", "none", "null")
_DATUMS = {
    **dict.fromkeys(("ellipsoid", "ellipsoidal", "wgs84"), "ellipsoid"),
    **dict.fromkeys(("grid", "geoid"), "grid"),
    "egm96": "egm96",
    "egm2008": "egm2008",
    "egm08": "egm2008",
}


def declare() -> list[Any]:
    return [
        parameters.rasters("LAYERS", tr("DEMs")),
        parameters.text("SIGMAS", tr("Sigma of each DEM in metres (comma-separated; blank if unknown)")),
        parameters.rasters(
            "SIGMA_LAYERS", tr("Sigma rasters, in the order of the DEMs"), optional=True, holds=Content.LENGTHS
        ),
        *parameters.advanced(
            parameters.text("SIGMA_LAYERS_FOR", tr("Numbers of the DEMs that have the sigma rasters, if not all do")),
            datums_parameter(),
        ),
    ]


def datums_parameter() -> Any:
    return parameters.text("DATUMS", tr("Vertical datum of each DEM: ellipsoid, EGM96, EGM2008, grid or blank"))


def read(run: Run, priorities: str = "", blocks: str = "") -> list[Source]:
    """The sources in the user's order. ``priorities`` and ``blocks`` name further lists, if the algorithm has them."""
    from ...io.rasters.raster import with_datum
    from ...workflows.fusion.sources import Source, require_two

    dems = run.rasters("LAYERS")
    require_two(len(dems))
    columns = (
        map(with_datum, dems, read_datums(run, len(dems))),
        range(1, len(dems) + 1),
        _numbers(run, "SIGMAS", len(dems)),
        _sigma_rasters(run, len(dems)),
        _numbers(run, priorities, len(dems)),
        _entries(run, blocks, len(dems)),
    )
    return [Source(*values) for values in zip(*columns)]


def _entries(run: Run, name: str, count: int) -> list[str]:
    """One text for each DEM, empty where the entry is blank. Unlike `Run.items` it keeps blanks at the ends."""
    text = run.text(name).replace("，", ",").replace("；", ";").strip("[]() ") if name else ""
    if isinstance(run.parameters.get(name), (list, tuple)):
        text = ";".join(map(str, run.parameters[name]))
    if not text:
        return [""] * count
    entries = [entry.strip() for entry in text.split(";" if ";" in text else "," if "," in text else None)]
    if len(entries) == count + 1 and not entries[-1]:
        entries.pop()
    if len(entries) != count:
        raise AltiDemError(
            tr(
                "{name} has {given} entries, but LAYERS has {count} DEMs; the lists must be of the same length. Give "
                "one entry for each DEM, and leave it blank where there is nothing to say, as in 2,,5.",
                name=name,
                given=len(entries),
                count=count,
            )
        )
    return ["" if entry.lower() in _BLANKS else entry for entry in entries]


def _numbers(run: Run, name: str, count: int) -> list[float | None]:
    numbers: list[float | None] = []
    for entry in _entries(run, name, count):
        try:
            number = float(entry.replace(",", ".").removesuffix("m")) if entry else None
        except ValueError:
            number = math.nan
        if number is not None and not math.isfinite(number):
            raise AltiDemError(
                tr(
                    "{name} must be numbers separated by commas, such as 2, 6.5; it is '{text}'.",
                    name=name,
                    text=run.text(name),
                )
            )
        numbers.append(number)
    return numbers


def read_datums(run: Run, count: int) -> list[Datum]:
    from ...io.geodesy.datums import Datum

    datums = []
    default = run.datum("DEM_DATUM")
    for entry in _entries(run, "DATUMS", count):
        kind = _DATUMS.get(re.sub(r"[\W_]", "", entry.lower()))
        if entry and not kind:
            raise AltiDemError(
                tr("DATUMS holds '{entry}'. Each entry must be ellipsoid, EGM96, EGM2008, grid or blank.", entry=entry)
            )
        datums.append(Datum(kind, run.file("GEOID") if kind in ("egm2008", "grid") else "") if kind else default)
    return datums


def _sigma_rasters(run: Run, count: int) -> list[Raster | None]:
    rasters = run.rasters("SIGMA_LAYERS")
    owners = run.numbers("SIGMA_LAYERS_FOR") or list(range(1, count + 1) if rasters else ())
    if not set(owners) <= set(range(1, count + 1)) or len(set(owners)) < len(owners):
        raise AltiDemError(tr("SIGMA_LAYERS_FOR must hold different whole numbers from 1 to {count}.", count=count))
    if len(rasters) != len(owners):
        raise AltiDemError(
            tr(
                "SIGMA_LAYERS has {given} rasters for {count} DEMs; the lists must be of the same length. Give one for "
                "each DEM, or list in SIGMA_LAYERS_FOR the numbers of the DEMs that have one.",
                given=len(rasters),
                count=len(owners),
            )
        )
    owned = dict(zip(owners, rasters))
    return [owned.get(number) for number in range(1, count + 1)]
