"""Which attribute of a table or layer holds the height, the coordinates or the time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from .errors import AltiDemError
from .points import find_name
from .text import tr
from .units import is_foot, split_heading

# The products' own heights, which are metres. Of several in one table, the first is that which a granule gives.
PRODUCT_HEIGHT_NAMES = (
    *("htebestfit", "htemedian", "htemean", "hteinterp", "hli", "hmean", "hph", "photonheight"),
    *("elevlowestmode", "elevationlm", "htwatersurf", "ellipseh", "delev"),
)
HEIGHT_NAMES = (
    *("height", "h", "z", "elevation", "elev", "altitude", "alt", "ellipsoidalheight", "heightabovedatum"),
    *("elevationbestfit", "ellipsoidheight", "ellipsoidalh", "hellipsoid", "hell", "ellh", "terrainheight"),
    *("groundheight", "groundelevation", "terrainelevation", "höhe", "hoehe", "altura", "elevación", "cota"),
    *("高程", "高度", "大地高", "椭球高", "海拔", "地面高程", "高程值"),
    *PRODUCT_HEIGHT_NAMES,
)
LONGITUDE_NAMES = ("longitude", "lon", "long", "lng", "lonph", "lonlowestmode", "dlon", "longitud", "länge", "经度")
LATITUDE_NAMES = ("latitude", "lat", "latph", "latlowestmode", "dlat", "latitud", "breite", "纬度")
EASTING_NAMES = ("easting", "east", "e", "utme", "utmx", "xutm", "utmeasting", "rechtswert", "东坐标")
NORTHING_NAMES = ("northing", "north", "n", "utmn", "utmy", "yutm", "utmnorthing", "hochwert", "北坐标")
X_NAMES = ("x", "pointx", "xcoord", "x坐标")
Y_NAMES = ("y", "pointy", "ycoord", "y坐标")
GEOMETRY_NAMES = ("geometry", "wkt", "geom", "thegeom", "wktgeom", "shape")
# In order of preference.
TIME_NAMES = (
    *("time", "timens", "datetime", "timestamp", "utc", "timeutc", "utctime", "deltatime", "date"),
    *("acquisitiondate", "decyear", "decimalyear", "时间", "日期"),
)
CANOPY_NAMES = ("canopy", "hcanopy", "canopyheight", "rh98", "rh100", "冠层高度", "树高")

# What may end the heading of an angle or a time, in brackets or after a separator.
_NOTES = "°[en]?|deg|degrees?|dd|度|utc|wgs ?84"
_NOTE = re.compile(rf"(?:\s*[(\[（]\s*({_NOTES})\s*[)\]）]|[_ /]({_NOTES}))\s*$")
# A shapefile cuts its column names to this many characters.
_SHAPEFILE_NAME_LENGTH = 10


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A column's name without letter case, punctuation, a trailing unit, or a group path.

    >>> plain_name("Elevation (US ft)"), plain_name("terrain/h_te_best_fit"), plain_name("Lat [deg]")
    ('elevation', 'htebestfit', 'lat')
    """
    name = _NOTE.sub("", split_heading(name)[0].casefold())
    return re.sub(r"[\W_]+", "", name.rsplit("/", 1)[-1])


def in_feet(name: str) -> bool:
    """Whether a column's name says that it holds feet."""
    return is_foot(split_heading(name)[1] or 1.0)


def first_column(names: Sequence[str], wanted: Sequence[str]) -> str | None:
    """The first wanted column that is present, by its plain name or cut to a shapefile's ten characters."""
    plain = {plain_name(name): name for name in reversed(names)}
    for name in wanted:
        found = plain.get(plain_name(name)) or find_name(names, [name[:_SHAPEFILE_NAME_LENGTH]])
        if found:
            return found
    return None


def chosen_column(names: Sequence[str], chosen: str, source: str, parameter: str) -> str:
    """The column that the user named, or numbered from 1."""
    found = find_name(names, [chosen])
    if found is None and chosen.isdecimal() and 1 <= int(chosen) <= len(names):
        found = names[int(chosen) - 1]
    if found is None:
        raise AltiDemError(
            tr(
                "{source} has no column '{chosen}'. Set {parameter} to one of: {names}.",
                source=source,
                chosen=chosen,
                parameter=parameter,
                names=", ".join(names),
            )
        )
    return found


def sole_column(names: Sequence[str], known: Sequence[str], source: str, meaning: str, parameter: str) -> str | None:
    """The one column with a known name, else None. Two are refused, a repeated heading ``z (4)`` included."""
    candidates = [name for name in names if plain_name(re.sub(r" \(\d+\)$", "", name)) in known]
    if len(candidates) > 1:
        raise AltiDemError(
            tr(
                "{source} has more than one column that could be the {meaning}: {names}. Choose one under {parameter}.",
                source=source,
                meaning=meaning,
                names=", ".join(candidates),
                parameter=parameter,
            )
        )
    return candidates[0] if candidates else None


def height_column(names: Sequence[str], source: str, chosen: str = "", parameter: str = "HEIGHT_FIELD") -> str | None:
    """The chosen column, else ``height``, else the one recognised column, else None. Two candidates are refused."""
    if chosen:
        return chosen_column(names, chosen, source, parameter)
    return find_name(names, ["height"]) or recognised_height(names, source, parameter)


def recognised_height(names: Sequence[str], source: str, parameter: str = "HEIGHT_FIELD") -> str | None:
    """The one column that is named as a height. A product's own variants count as one.

    >>> recognised_height(["h_te_median", "terrain/h_te_best_fit", "h_canopy"], "atl08x.csv")
    'terrain/h_te_best_fit'
    """
    best = plain_name(first_column(names, PRODUCT_HEIGHT_NAMES) or "")
    lesser = set(PRODUCT_HEIGHT_NAMES) - {best}
    rivals = [name for name in names if plain_name(name) not in lesser]
    return sole_column(rivals, HEIGHT_NAMES, source, tr("height"), parameter)
