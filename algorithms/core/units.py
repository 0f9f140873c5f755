"""Units of height, as files and column headings spell them. A unit is given as its length in metres."""

from __future__ import annotations

import re
from typing import NamedTuple

from .text import tr

# Each unit in metres.
METRE = 1.0
FOOT = 0.3048
US_FOOT = 1200 / 3937
DECIMETRE = 0.1
CENTIMETRE = 0.01
MILLIMETRE = 0.001
KILOMETRE = 1000.0
INCH = 0.0254
FATHOM = 1.8288
# The feet of all nations agree to this share of their length, which is 5 cm on the highest mountain.
_SAME_UNIT = 1e-5

_METRE = r"m|(?:metre|meter|mètre|metro)s?|metri|米|м"
_FOOT = r"ft|foot|feet|英尺"
_SPELLINGS = {
    US_FOOT: rf"(?:us|ussurvey|survey)(?:{_FOOT})|(?:{_FOOT})(?:us|ussurvey|survey|surveyus)|usft|sft|epsg9003",
    FOOT: rf"(?:international|intl?|i)?(?:{_FOOT})(?:international|intl?|i)?|epsg9002",
    METRE: rf"{_METRE}|epsg9001",
    DECIMETRE: rf"dm|(?:deci|dezi|déci)(?:{_METRE})|分米",
    CENTIMETRE: rf"cm|(?:centi|zenti)(?:{_METRE})|厘米",
    MILLIMETRE: rf"mm|milli(?:{_METRE})|毫米",
    KILOMETRE: rf"km|kilo(?:{_METRE})",
    INCH: r"inch(?:es)?",
    FATHOM: r"fathoms?",
}
# What may follow a unit, as in "m a.s.l." or "feet above NAVD88".
_DATUM_SUFFIX = r"(?:above.*|a?m?sl|aod|ahd|nap|nhn|snm|ü(?:ber)?.*|(?:navd|ngvd|egm|wgs)\d*)?"
# A unit ends a heading, in brackets or after a separator. A separator may also part its words, as in "z_us_ft".
_IN_BRACKETS = re.compile(r"\s*[(\[（]([^()\[\]（）]*)[)\]）]\s*$")
_SEPARATOR = re.compile(r"[_ /,-]+")


class UnitDoubt(NamedTuple):
    """Heights were ``taken`` in one unit, but may be in the ``other``."""

    taken: float
    other: float


def unit_named(text: str) -> float | None:
    """The unit that a text names, or None.

    >>> unit_named("U.S. Survey Feet") == US_FOOT, unit_named("m a.s.l."), unit_named("degrees")
    (True, 1.0, None)
    """
    letters = re.sub(r"[\W_]+", "", text.casefold())
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(f"(?:{spellings}){_DATUM_SUFFIX}", letters):
            return unit
    return None


def split_heading(heading: str) -> tuple[str, float | None]:
    """A column heading without the unit that ends it, and that unit.

    >>> split_heading("Elevation (ft)"), split_heading("z_cm"), split_heading("h_te_mean")
    (('Elevation', 0.3048), ('z', 0.01), ('h_te_mean', None))
    """
    for mark in (*_IN_BRACKETS.finditer(heading), *_SEPARATOR.finditer(heading)):
        unit = unit_named(heading[mark.start() :])
        if unit and mark.start():
            return heading[: mark.start()], unit
    return heading, None


def same_unit(first: float, second: float) -> bool:
    """Whether two units, given in metres, are the same within the tolerance for rounded factors."""
    return abs(first / second - 1) < _SAME_UNIT


def is_foot(unit: float) -> bool:
    """Whether a unit, given in metres, is a foot."""
    return same_unit(unit, FOOT)


def unit_label(unit: float) -> str:
    """The unit in a message, in the plural."""
    labels = {
        METRE: tr("metres"),
        FOOT: tr("feet"),
        US_FOOT: tr("US survey feet"),
        DECIMETRE: tr("decimetres"),
        CENTIMETRE: tr("centimetres"),
        MILLIMETRE: tr("millimetres"),
    }
    nearest = min(labels, key=lambda known: abs(known / unit - 1))
    return labels[nearest] if same_unit(nearest, unit) else tr("units of {length:g} m", length=unit)


def unit_symbol(unit: float) -> str:
    """The unit as a raster band declares it."""
    symbols = {METRE: "metre", FOOT: "foot", US_FOOT: "US survey foot", DECIMETRE: "dm", CENTIMETRE: "cm"}
    symbols.update({MILLIMETRE: "mm", KILOMETRE: "km", INCH: "inch", FATHOM: "fathom"})
    return symbols[min(symbols, key=lambda known: abs(known / unit - 1))]
