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

# Survey programs put more words into a heading, as in "Local Northing", "X (北)" or "Ortho. Height". Such headings
# count only where a table has no plain one.
_AXIS_WORDS = "grid|local|global|wgs84|utm|gps|gnss|gcp|point|coord(?:inate)?|坐标|[xy]"
_LONGITUDE, _LATITUDE = "|".join(LONGITUDE_NAMES), "|".join(LATITUDE_NAMES)
_EASTING = "e|east(?:ings?)?|rechts(?:wert)?|ost(?:wert)?|este?|东|横"
_NORTHING = "n|north(?:ings?)?|hoch(?:wert)?|nord(?:wert)?|norte|北|纵"
_ELLIPSOIDAL = "ellip(?:s|se|soid|soidal|soidisch|soidische)?|hae|大地高|椭球高"
_HEIGHT_WORDS = (
    f"{_ELLIPSOIDAL}|ortho(?:metric)?|a?msl|asl|above|sealevel|egm(?:96|2008|08)|navd(?:88)?|ngvd(?:29)?|ahd|nap|odn"
    "|grid|local|global|wgs84|gps|gnss|gcp|point|coord(?:inate)?|survey(?:ed)?|坐标|(?:19)?85|[zh]"
)
_HEIGHT = (
    "height|hgt|ht|elevation|elev|ele|altitude|alt|rl|reducedlevel|level|hae|höhe|高程|正常高|正高|大地高|标高|[zh]"
)
_WORDY_LONGITUDE, _WORDY_LATITUDE, _WORDY_EASTING, _WORDY_NORTHING, _WORDY_X, _WORDY_Y, _WORDY_HEIGHT = (
    re.compile(f"(?:{words}){{0,3}}(?:{names})(?:{words}){{0,3}}")
    for names, words in (
        (f"{_LONGITUDE}|l", f"{_AXIS_WORDS}|l"),
        (f"{_LATITUDE}|b", f"{_AXIS_WORDS}|b"),
        (_EASTING, f"{_AXIS_WORDS}|e"),
        (_NORTHING, f"{_AXIS_WORDS}|n"),
        ("x", _AXIS_WORDS),
        ("y", _AXIS_WORDS),
        (_HEIGHT, _HEIGHT_WORDS),
    )
)
WORDY_PAIRS = {
    "degrees": (_WORDY_LONGITUDE, _WORDY_LATITUDE),
    "projected": (_WORDY_EASTING, _WORDY_NORTHING),
    "plain": (_WORDY_X, _WORDY_Y),
}

# What may end the heading of an angle or a time, in brackets or after a separator.
_NOTES = "°[en]?|deg|degrees?|dd|dms|d+\\.?mmss[.s]*|度|度\\.?分秒|utc|wgs ?84"
_NOTE = re.compile(rf"(?:\s*[(\[（]\s*({_NOTES})\s*[)\]）]|[_ /]({_NOTES}))\s*$")
# A shapefile cuts its column names to this many characters.
_SHAPEFILE_NAME_LENGTH = 10
# What is left of "height above ground" too.
_AMBIGUOUS_CUTS = ("heightabo", "heightabov")


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """A column's name without letter case, punctuation, a trailing unit, or a group path.

    >>> plain_name("Elevation (US ft)"), plain_name("terrain/h_te_best_fit"), plain_name("Lat [deg]")
    ('elevation', 'htebestfit', 'lat')
    """
    name = _NOTE.sub("", split_heading(name)[0].casefold())
    is_path = "x/y" not in name  # Metashape's "Accuracy_X/Y/Z" is no Z
    return re.sub(r"[\W_]+", "", name.rsplit("/", 1)[-1] if is_path else name)


def _is_cut_from(name: str, whole: str) -> bool:
    """Whether ``name`` is what a shapefile leaves of the plain name ``whole``."""
    if len(name) != _SHAPEFILE_NAME_LENGTH or not name.isascii():
        return False
    letters = re.sub(r"[\W_]+", "", name.casefold())
    return 2 * len(letters) > len(name) and whole.startswith(letters) and letters not in _AMBIGUOUS_CUTS


def _is_among(name: str, known: Sequence[str]) -> bool:
    return plain_name(name) in known or any(_is_cut_from(name, whole) for whole in known)


def in_feet(name: str) -> bool:
    """Whether a column's name says that it holds feet."""
    return is_foot(split_heading(name)[1] or 1.0)


def first_column(names: Sequence[str], wanted: Sequence[str]) -> str | None:
    """The first wanted column that is present, by its plain name or cut to a shapefile's ten characters."""
    plain = {plain_name(name): name for name in reversed(names)}
    for whole in map(plain_name, wanted):
        found = plain.get(whole) or next((name for name in names if _is_cut_from(name, whole)), None)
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
    return only_column(columns_among(names, known), source, meaning, parameter)


def columns_among(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """The columns whose plain names are known."""
    return [name for name in names if _is_among(re.sub(r" \(\d+\)$", "", name), known)]


def columns_like(names: Sequence[str], pattern: re.Pattern[str]) -> list[str]:
    """The columns whose plain names match the pattern in full."""
    return [name for name in names if pattern.fullmatch(plain_name(name))]


def only_column(candidates: Sequence[str], source: str, meaning: str, parameter: str) -> str | None:
    """The one candidate, or None. Two are refused."""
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
    return only_column(height_candidates(names), source, tr("height"), parameter)


def height_candidates(names: Sequence[str]) -> list[str]:
    """The columns that are named as heights. Of a product's variants only the best is among them."""
    best = first_column(names, PRODUCT_HEIGHT_NAMES)
    variants = columns_among(names, PRODUCT_HEIGHT_NAMES)
    lesser = [name for name in variants if plain_name(name) != plain_name(best or "")]
    return [name for name in columns_among(names, HEIGHT_NAMES) if name not in lesser]


def wordy_heights(names: Sequence[str]) -> list[str]:
    """The columns that a survey program may have named as heights.

    >>> wordy_heights(["Ortho. Height", "Antenna height", "RL", "Elevation RMS", "Geoid height"])
    ['Ortho. Height', 'RL']
    """
    return columns_like(names, _WORDY_HEIGHT)


def is_ellipsoidal(name: str) -> bool:
    """Whether the name of a column of heights says that they are above the ellipsoid."""
    plain = plain_name(name)
    return plain in ("hell", "ellh") or bool(re.search(_ELLIPSOIDAL, plain))


def is_easting(name: str) -> bool:
    """Whether a heading names an easting, plainly or in a survey program's words."""
    return plain_name(name) in EASTING_NAMES or bool(_WORDY_EASTING.fullmatch(plain_name(name)))


def is_longitude(name: str) -> bool:
    """Whether a heading names a longitude, plainly or in a survey program's words."""
    return _is_among(name, LONGITUDE_NAMES) or bool(_WORDY_LONGITUDE.fullmatch(plain_name(name)))
