"""What the numbers of an input were taken to mean, and why. The log, the report and the result file list these."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from .text import tr


class Content(Enum):
    """What a raster holds, which decides what must be settled about it."""

    ELEVATIONS = auto()  # band, NoData, undeclared fills, level water, unit and vertical datum
    LENGTHS = auto()  # canopy heights or sigmas: band, NoData and unit; zero is an ordinary value
    VALUES = auto()  # classes, masks, coherence, covariates: band and NoData
    IMAGE = auto()  # all bands are used, as they are stored


@dataclass(frozen=True)
class Answer:
    """One thing that was settled, such as "feet", and where it came from, such as "the band's unit"."""

    value: str
    source: str

    def __str__(self) -> str:
        return f"{self.value} ({self.source})"


def aspect_labels() -> dict[str, str]:
    """All that is settled about an input, by its key in the result file."""
    return {
        "band": tr("Band"),
        "nodata": "NoData",
        "water": tr("Level water"),
        "crs": "CRS",
        "unit": tr("Height unit"),
        "datum": tr("Vertical datum"),
        "frame": tr("Reference frame"),
        "axes": tr("Axis order"),
    }


def assumed(reason: str = "") -> str:
    """The source of an answer that nothing declares. Reports know an assumption by this first word."""
    return f"{tr('assumed')}: {reason}" if reason else tr("assumed")


def chosen_by_user() -> str:
    """The basis of an answer that came from a parameter."""
    return tr("chosen by the user")
