"""The date of each DEM: typed, or from its metadata or its name."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence, Sized
from contextlib import suppress

from ...core.change.dates import Epoch, date_in_name, parse_date, parse_dates
from ...core.errors import AltiDemError
from ...core.text import tr
from ...io.rasters.raster import Raster
from ..runtime.job import Job

MOST_LAYERS = 200
_DATE_ITEMS = (
    "acquisitiondatetime",
    "acquisitiondate",
    "acquisitiontime",
    "dateacquired",
    "acqdate",
    "date",
    "datetime",
)
# In years. Dates that are closer are the same date.
_HALF_A_DAY = 0.5 / 365


def date_layers(layers: Sequence[Raster], dates: Sequence[str], job: Job) -> list[tuple[Epoch, Raster]]:
    """The layers in order of time, by the typed dates or else by their metadata or names."""
    if not 2 <= len(layers) <= MOST_LAYERS:
        raise AltiDemError(
            tr(
                "A trend needs at least two DEMs and at most {most}; LAYERS has {count}.",
                most=MOST_LAYERS,
                count=len(layers),
            )
        )
    epochs = parse_dates(dates) if dates else [_date_of(layer, job) for layer in layers]
    _require_one_each(epochs, layers)
    if max(epochs).year - min(epochs).year < _HALF_A_DAY:
        raise AltiDemError(
            tr("All the DEMs have the same date, {date}. Give their dates in DATES.", date=epochs[0].label)
        )
    dated = sorted(zip(epochs, layers), key=lambda pair: (pair[0], pair[1].path))
    for epoch, layer in dated:
        job.info(f"{epoch.label}: {layer.name}")
    return dated


def _require_one_each(dates: Sized, layers: Sized) -> None:
    if len(dates) != len(layers):
        raise AltiDemError(
            tr(
                "DATES has {dates} dates, but LAYERS has {count} DEMs. Give one date for each, in the same order.",
                dates=len(dates),
                count=len(layers),
            )
        )


def years_if_known(layers: Sequence[Raster], dates: Sequence[str], job: Job) -> list[float | None]:
    """Each layer's decimal year, from the typed dates or else its metadata or name. A typed date may be blank."""
    typed = parse_dates([date for date in dates if date])
    if len(typed) != len(layers):
        _require_one_each(dates or layers, layers)
    epochs: list[Epoch | None] = [None] * len(layers)
    for index, layer in enumerate(layers):
        with suppress(AltiDemError):
            is_typed = bool(typed) and (len(dates) != len(layers) or bool(dates[index]))
            epochs[index] = typed.pop(0) if is_typed else _stated_date(layer)
    for epoch, layer in zip(epochs, layers):
        if epoch:
            job.info(f"{epoch.label}: {layer.name}")
    return [epoch.year if epoch else None for epoch in epochs]


def years_between(before: Raster, after: Raster, dates: Sequence[str], job: Job) -> float | None:
    """From the two typed dates, or else from the DEMs' metadata or names. None if those do not say."""
    epochs = parse_dates(dates)
    if epochs and len(epochs) != 2:
        raise AltiDemError(
            tr(
                '"Dates of the two DEMs" (DATES) needs two dates, but has {count}. Write them as 2013-04-19, 2020-09.',
                count=len(epochs),
            )
        )
    with suppress(AltiDemError):
        epochs = epochs or list(filter(None, map(_stated_date, (before, after))))
    if len(epochs) != 2:
        return None
    first, last = epochs
    if last.year - first.year >= _HALF_A_DAY:
        job.info(f"{first.label}: {before.name}")
        job.info(f"{last.label}: {after.name}")
        return last.year - first.year
    cause = tr(
        "The later DEM is dated {last}, which is not after the earlier DEM's date, {first}. Check the order of the "
        'DEMs, and "Dates of the two DEMs" (DATES).',
        first=first.label,
        last=last.label,
    )
    if dates:
        raise AltiDemError(cause)
    if last < first:
        job.warn(cause)
    return None


def _date_of(layer: Raster, job: Job) -> Epoch:
    found = _stated_date(layer)
    if found:
        return found
    written = _metadata(layer).get("tifftagdatetime")
    if written:
        job.warn(tr("{name} is dated by its TIFF tag, which may be when the file was written.", name=layer.name))
        return parse_date(written)
    raise AltiDemError(
        tr("{name} has no date in its metadata or its name. Give the dates in DATES, as 2013-04-19.", name=layer.name)
    )


def _stated_date(layer: Raster) -> Epoch | None:
    items = _metadata(layer)
    for key in _DATE_ITEMS:
        if key in items:
            with suppress(AltiDemError):
                return parse_date(items[key])
    return date_in_name(os.path.basename(layer.path)) or date_in_name(layer.name)


def _metadata(layer: Raster) -> dict[str, str]:
    return {
        re.sub("[^a-z]", "", key.lower()): text
        for domain in ("", "IMAGERY")
        for key, text in layer.metadata(domain).items()
    }


def interval_labels(dated: Sequence[tuple[Epoch, Raster]]) -> list[str]:
    return [f"{first.label} → {second.label}" for (first, _), (second, _) in zip(dated, dated[1:])]
