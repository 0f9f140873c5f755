"""Dates as people type them and as file names hold them, in decimal years. What has two readings is refused."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from ..calendar import MONTHS
from ..errors import AltiDemError
from ..text import tr

_MONTH = (
    r"(?<![a-z])(?P<m>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    r"sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_YEAR = r"(?<!\d)(?P<y>(?:18|19|20)\d\d)"
_DAY = r"(?<!\d)(?P<d>\d\d?)(?!\d)(?:st|nd|rd|th)?"
_GAP = r"[-_/.,\s]*"
_TIME = r"(?:[t_\s]*(?:\d\d?:\d\d(?::\d\d(?:\.\d+)?)?|\d{6})\s*(?:z|utc|[ap]m|[+-]\d\d:?\d\d)?|z)?"

# From the most to the least precise. ``a`` and ``b`` are a day and a month in either order.
_DAYS = (
    _YEAR + r"(?P<s>[-_/.:\s])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?)(?!\d)",
    _YEAR + r"\s*年\s*(?P<m>\d\d?)\s*月\s*(?P<d>\d\d?)\s*[日号]?",
    _YEAR + r"(?P<m>\d\d)(?P<d>\d\d)(?=\D|$|\d{4}(?:\d\d)?(?!\d))",
    _YEAR + _GAP + _MONTH + _GAP + _DAY,
    _DAY + _GAP + _MONTH + _GAP + _YEAR + r"(?!\d)",
    _MONTH + _GAP + _DAY + _GAP + _YEAR + r"(?!\d)",
    r"(?<!\d)(?P<a>\d\d?)(?P<s>[-_/.\s])(?P<b>\d\d?)(?P=s)" + _YEAR + r"(?!\d)",
    r"(?<!\d)(?P<a>\d\d)(?P<b>\d\d)(?P<y>(?:19|20)\d\d)(?!\d)",
    # Maxar writes the year first, and then a time or the satellite: 13APR19WV01, 13APR19083021.
    r"(?<!\d)(?P<yy>\d\d)" + _MONTH + r"(?P<d>\d\d)(?=\d{6}|[-_]?(?:wv|ge|qb)0\d)",
)
_COARSE = (
    _YEAR + r"(?:[-_/]|\s*年\s*)(?P<m>\d\d|\d(?=\s*月|$))(?![\da-z])\s*月?",
    _MONTH + _GAP + _YEAR + r"(?!\d)",
    _YEAR + _GAP + _MONTH,
    r"^(?P<m>\d\d?)[-/]" + _YEAR + "$",
    _YEAR + r"(?!\d)\s*年?",
)
_DECIMAL = r"(?:18|19|20)\d\d\.\d+"
_TWO_DIGIT_YEAR = rf"(?<!\d)\d\d?{_GAP}{_MONTH}{_GAP}\d\d(?!\d)|(?<!\d)\d\d?[-/.]\d\d?[-/.]\d\d?(?!\d)"
# Dates in one name that lie within three days, such as a start and an end, are of one acquisition.
_SAME_PASS_YEARS = 3 / 365
# What a date without a century or without a day is taken to mean.
_CENTURY = 2000
_MID_MONTH = 15


@dataclass(frozen=True, order=True)
class Epoch:
    """A decimal year, and the date as far as it is known. A day, a month or a year stands for its middle."""

    year: float
    label: str


def parse_dates(items: Sequence[str]) -> list[Epoch]:
    """Typed dates. A list cut at its commas may have 'April 19' and '2013' apart, and they are joined again.

    >>> [epoch.label for epoch in parse_dates(["19 Apr 2013", "May 2", "2014", "2015年6月"])]
    ['2013-04-19', '2014-05-02', '2015-06']
    """
    texts: list[str] = []
    for text in map(_plain, items):
        if texts and re.fullmatch(rf"{_MONTH}{_GAP}{_DAY}|\d\d?\D{{0,3}}[a-z]{{3,9}}\.?", texts[-1]):
            texts[-1] += " " + text
        else:
            texts.append(text)
    if texts and all(re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])", text) for text in texts):
        raise _ambiguous(texts[0])
    # Among decimal years, 2013 is 2013.0.
    decimal = _DECIMAL + (r"|\d{4}" if any(re.fullmatch(_DECIMAL, text) for text in texts) else "")
    return [Epoch(float(text), text) if re.fullmatch(decimal, text) else parse_date(text) for text in texts]


def parse_date(text: str) -> Epoch:
    """A date as people write it. One that can be read in two ways is refused.

    >>> round(parse_date("19 Apr 2013").year, 3)
    2013.297
    """
    text = _plain(text)
    if re.fullmatch(_DECIMAL, text):
        return Epoch(float(text), text)
    for pattern in (*(day + _TIME for day in _DAYS), *_COARSE):
        match = re.fullmatch(pattern, text)
        readings = set(_readings(match)) if match else set()
        if len(readings) == 1:
            return readings.pop()
        if readings:
            raise _ambiguous(text)
    if re.fullmatch(_TWO_DIGIT_YEAR, text):
        raise _ambiguous(text)
    raise AltiDemError(tr("'{text}' is not a date. Write dates in DATES as 2013-04-19, 2013-04 or 2013.", text=text))


def date_in_name(name: str) -> Epoch | None:
    """The date that a file name holds, if any. Two dates, or two readings of one, are refused."""
    text = _plain(name)
    found = _search(_DAYS, text)
    if not found and re.search(_TWO_DIGIT_YEAR, text) and not re.search(_YEAR + r"(?!\d)", text):
        raise _ambiguous(name)
    found = found or _search(_COARSE, text)
    if found and max(found).year - min(found).year > _SAME_PASS_YEARS:
        raise _ambiguous(name)
    return min(found, default=None)


def _search(patterns: Sequence[str], text: str) -> list[Epoch]:
    """What a pattern has read is hidden from the later ones."""
    found: list[Epoch] = []
    for pattern in patterns:
        for match in list(re.finditer(pattern, text)):
            readings = list(_readings(match))
            if readings:
                found += readings
                text = text[: match.start()] + "#" * len(match[0]) + text[match.end() :]
    return found


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" \t\n'\"").lower().replace("–", "-")


def _readings(match: re.Match) -> Iterator[Epoch]:
    parts = match.groupdict()
    year = int(parts["y"]) if "y" in parts else _CENTURY + int(parts["yy"])
    if "m" not in parts and "a" not in parts:
        yield Epoch(year + 0.5, str(year))
        return
    orders = [(parts["a"], parts["b"]), (parts["b"], parts["a"])] if "a" in parts else [(parts["m"], parts.get("d"))]
    for month, day in orders:
        with suppress(ValueError):
            when = date(year, int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1, int(day or _MID_MONTH))
            days_in_year = (date(year + 1, 1, 1) - date(year, 1, 1)).days
            share = (when.timetuple().tm_yday - 0.5) / days_in_year
            yield Epoch(year + share, when.isoformat() if day else f"{when:%Y-%m}")


def _ambiguous(text: str) -> AltiDemError:
    return AltiDemError(
        tr(
            "The date in '{text}' is ambiguous: it can be read in more than one way. Give the dates in DATES, year "
            "first, as 2013-04-19.",
            text=text,
        )
    )
