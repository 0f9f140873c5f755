"""Times as products and tables write them, as UTC ``datetime64[ms]``."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from ..calendar import MONTHS, SECONDS_PER_DAY
from ..columns import plain_name
from ..points import as_numbers, factorise

_UNIT = "datetime64[ms]"
_WRITTEN = re.compile(
    r"(\d{1,4})[-/.年 ]\s*(\d{1,2}|[a-z]{3,9})[-/.月 ]\s*(\d{1,4})日?"
    r"(?:[t ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?)?\s*(?:z|utc|gmt|([+-])(\d\d):?(\d\d)?)?"
)
# The years 1990 to 2100 in each way of writing a time as a number. The ranges do not overlap, so they tell which it is.
_DECIMAL_YEARS = (1990, 2100)
_SPREADSHEET_DAYS = (32_874, 73_051)
_YYYYMMDD = (19_900_101, 21_000_101)
_UNIX_SECONDS = (6.3e8, 4.1e9)
# A pass crosses any DEM within minutes, and the next orbit comes after 90.
_GAP_BETWEEN_PASSES = np.timedelta64(10, "m")
# Unix time counts from this year, in seconds, milliseconds, microseconds or nanoseconds.
_UNIX_YEAR = 1970
_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)
# A time over 300 years from its epoch is a NoData value.
_MOST_SECONDS = 1e10
_LAST_MONTH = 12
_NOON = 12


def _after(epoch: str, seconds: np.ndarray) -> np.ndarray:
    known = np.abs(seconds) < _MOST_SECONDS
    times = np.datetime64(epoch, "ms") + np.round(np.where(known, seconds, 0) * 1000).astype("timedelta64[ms]")
    return np.where(known, times, np.datetime64("NaT", "ms"))


def mission_times(delta_time: np.ndarray) -> np.ndarray:
    """ICESat-2's and GEDI's seconds since 2018-01-01; there has been no leap second since."""
    return _after("2018-01-01", delta_time)


def column_times(values: np.ndarray, name: str) -> np.ndarray:
    """A column of dates or times. ValueError carries the first value that is unreadable or ambiguous."""
    if values.dtype.kind == "M":
        return values.astype(_UNIT)
    if values.dtype.kind in "fiu":
        return _numeric_times(as_numbers(values), plain_name(name) == "deltatime")
    codes, texts = factorise(values)
    numbers = as_numbers(np.array(texts, object))
    if np.isfinite(numbers[[bool(text) for text in texts]]).all():
        return column_times(numbers, name)[codes]
    return _written_times(texts)[codes]


def _numeric_times(numbers: np.ndarray, since_2018: bool) -> np.ndarray:
    """Decimal years, spreadsheet days, yyyymmdd or Unix time, whose ranges do not meet between 1990 and 2100."""
    known = numbers[np.isfinite(numbers)]
    if since_2018 or not known.size:
        return mission_times(numbers)

    def within(low: float, high: float) -> bool:
        return bool(low <= known.min() and known.max() < high)

    if within(*_DECIMAL_YEARS):
        year = (np.floor(np.nan_to_num(numbers, nan=_UNIX_YEAR)) - _UNIX_YEAR).astype("datetime64[Y]")
        start, end = (edge.astype("datetime64[s]").astype(np.float64) for edge in (year, year + np.timedelta64(1, "Y")))
        return _after("1970-01-01", start + numbers % 1 * (end - start))
    if within(*_SPREADSHEET_DAYS):
        return _after("1899-12-30", numbers * SECONDS_PER_DAY)
    if within(*_YYYYMMDD) and not (known % 1).any():
        days, codes = np.unique(np.nan_to_num(numbers).astype(np.int64), return_inverse=True)
        digits = [str(day) if day else "" for day in days.tolist()]
        return _written_times([re.sub(r"(....)(..)(..)", r"\1-\2-\3", day) for day in digits])[codes]
    for per_second in _TICKS_PER_SECOND:
        if within(*(seconds * per_second for seconds in _UNIX_SECONDS)):
            return _after("1970-01-01", numbers / per_second)
    raise ValueError(f"{known[0]:.15g}")


def _written_times(texts: list[str]) -> np.ndarray:
    if all(not text or re.match(r"\d{4}-\d\d-\d\d", text) for text in texts):
        with suppress(ValueError, Warning), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # numpy applies a zone's offset, and warns that it keeps no zone
            return np.array(texts, "datetime64[ns]").astype(_UNIT)
    matches = {}
    for text in texts:
        match = _WRITTEN.fullmatch(text.strip().casefold())
        if match:
            matches[text] = match
        elif text.strip().casefold() not in ("", "nan", "nat", "na", "n/a", "null", "none", "-"):
            raise ValueError(text)
    day_first = _day_first(list(matches.values()))
    return np.array([_moment(matches[text], day_first) if text in matches else None for text in texts], _UNIT)


def _day_first(matches: list[re.Match[str]]) -> bool:
    """Whether 01/02/2020 is in February, as other dates of the column or full stops show."""
    open_dates = [match for match in matches if len(match[1]) < 3 and match[2].isdigit()]
    if any(int(match[2]) > _LAST_MONTH for match in open_dates):
        return False
    if not any(int(match[1]) > _LAST_MONTH or match[0][match.end(1)] == "." for match in open_dates):
        for match in open_dates:
            if int(match[1]) != int(match[2]):
                raise ValueError(match[0])
    return True


def _moment(match: re.Match[str], day_first: bool) -> datetime:
    first, middle, last, hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups()
    try:
        month = int(middle) if middle.isdigit() else MONTHS.index(middle[:3]) + 1
        year, day = (int(first), int(last)) if len(first) == 4 else (int(last), int(first))
        if len(first) < 4 and middle.isdigit() and not day_first:
            day, month = month, day
        if year < 1000:
            raise ValueError(year)
        hours = int(hour or 0)
        if half:
            hours = hours % _NOON + (_NOON if half == "pm" else 0)
        moment = datetime(year, month, day, hours, int(minute or 0))
    except ValueError:
        raise ValueError(match[0]) from None
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    return moment + timedelta(seconds=float((second or "0").replace(",", "."))) - (-zone if sign == "-" else zone)


def passes(times: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code per point and a label per pass: a run of times with no gap of ten minutes. No time gives the label ''."""
    known = ~np.isnat(times)
    moments = np.unique(times[known])
    starts = moments[np.diff(moments, prepend=np.datetime64("1800-01-01", "ms")) > _GAP_BETWEEN_PASSES]
    unit: Literal["D", "m"] = "D" if len(np.unique(starts.astype("datetime64[D]"))) == len(starts) else "m"
    codes = np.where(known, np.searchsorted(starts, times, side="right"), 0)
    return codes, ["", *np.datetime_as_string(starts, unit).tolist()]
