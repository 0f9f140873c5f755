"""Each product's quality rules, as pure functions that say which points fail."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable, Optional

import numpy as np

from ..columns import CANOPY_NAMES, first_column, in_feet
from ..photons.ground import find_ground
from ..points import Points, as_numbers, factorise
from ..squares import members_by_key
from ..statistics import GROSS_NMADS, median, nmad
from ..text import tr
from ..tracks import along_track, on_ellipsoid
from ..units import FOOT
from .exports import GROUND_PHOTON_COUNTS, not_ground
from .products import (
    ATL03,
    ATL06,
    ATL08,
    GEDI,
    GEDI_POWER_BEAMS,
    GEDI_QUALITY,
    PHOTON_CONFIDENCE,
    TABLE,
    product_named_by,
)
from .times import column_times

Test = Callable[[Points], Optional[np.ndarray]]
CLOUD_LEVELS = ("keep", "low", "any")
EVERY_PRODUCT = (ATL03, ATL06, ATL08, GEDI, TABLE)
# Limits are met by their own float32 roundings, in which 0.95 is 0.949999988.
_ROUNDING = 1e-6
# Tables mark a missing canopy height by −999 or less.
_CANOPY_FILL = -999
# The attribute in which filteratl08 and filtergedi put their id, on the points that they pass.
PASSED_BY = "passed_by"
_OWN_DEM_NAMES = ("dem_h", "digital_elevation_model", "digital_elevation_model_srtm")
_BEAM_TYPE_NAMES = ("beam_type", "atlas_beam_type", "beam_strength")
_CLOUD_FLAGS = ("cloud_flag_atm", "msw_flag", "layer_flag")
# All that the rules look at. Other attributes of a reference layer are not read.
RULE_ATTRIBUTES = (
    *("product", "track", PASSED_BY, "time", "delta_time", "date", "night_flag", "solar_elevation", "beam", "spot"),
    *("h_te_uncertainty", "h_canopy_uncertainty", "segment_snowcover", "segment_watermask", "terrain_flg"),
    *("flags", "pflags", "snowcover", "atl08_class", "classed_pc_flag", *GROUND_PHOTON_COUNTS),
    *("elev_use_flg", "degrade_flag", "sensitivity", "atl06_quality_summary", "h_sigma", "ground_by"),
    *(*CANOPY_NAMES, *_CLOUD_FLAGS, *GEDI_QUALITY, *PHOTON_CONFIDENCE, *_BEAM_TYPE_NAMES, *_OWN_DEM_NAMES),
)
# The products fill a missing flag with 127 or 255, and a missing DEM height with −9999 or less.
_FLAG_FILL = 127
_LOWEST_HEIGHT = -9000
# A gross error lies over these metres, and `GROSS_NMADS`, from the median: more than any tree, less than most clouds.
_GROSS_METRES = 100.0


@dataclass(frozen=True)
class FilterSettings:
    """Lengths are in metres and None is no limit, except that ``max_dem_distance`` is then `distance_limit`'s own.

    That distance is from the DEM at hand if ``against_dem``, and else from the DEM that the product carries.
    """

    max_canopy: float | None = 5.0
    max_terrain_uncertainty: float | None = None
    max_canopy_uncertainty: float | None = None
    cloud: str = "low"
    drop_snow: bool = True
    drop_water: bool = True
    drop_terrain_flag: bool = False
    drop_poor_quality: bool = True
    drop_degraded: bool = True
    min_sensitivity: float = 0.95
    strong_only: bool = False
    night_only: bool = False
    start_date: str = ""
    end_date: str = ""
    max_dem_distance: float | None = None
    against_dem: bool = True

    def is_default(self, parameter: str) -> bool:
        """Whether the setting behind this parameter id has its default value."""
        return bool(getattr(self, parameter.lower()) == getattr(FilterSettings, parameter.lower()))


@dataclass(frozen=True)
class Rule:
    """``fails`` is given the points of ``products``, and returns None if they lack the attribute ``needs``."""

    parameter: str
    label: str
    needs: str
    fails: Test
    products: tuple[str, ...] = EVERY_PRODUCT


def _column(points: Points, *names: str) -> np.ndarray | None:
    name = first_column(list(points.fields), names)
    return None if name is None else points.fields[name]


def _numbers(points: Points, *names: str) -> np.ndarray | None:
    """The first of the named attributes, with what it lacks taken from the next; flags may be true and false."""
    result = None
    for values in (_column(points, name) for name in names):
        if values is not None:
            numbers = as_numbers(values)
            if values.dtype.kind == "O":
                codes, labels = factorise(values)
                truth = np.array([{"true": 1, "false": 0}.get(label.lower(), np.nan) for label in labels])[codes]
                numbers = np.where(np.isnan(numbers), truth, numbers)
            result = numbers if result is None else np.where(np.isnan(result), numbers, result)
    return result


def _where(condition: Callable[[np.ndarray], np.ndarray], *names: str) -> Test:
    """A test of one attribute. A missing value passes."""

    def fails(points: Points) -> np.ndarray | None:
        values = _numbers(points, *names)
        return None if values is None else condition(values) & ~np.isnan(values)

    return fails


def _over(limit: float, *names: str) -> Test:
    return _where(lambda values: values > limit * (1 + _ROUNDING), *names)


def _any_of(*tests: Test) -> Test:
    def fails(points: Points) -> np.ndarray | None:
        results = [result for result in (test(points) for test in tests) if result is not None]
        return np.any(results, axis=0) if results else None

    return fails


def canopy_heights(points: Points) -> np.ndarray | None:
    """In metres, and NaN where no canopy was found; None if the points have no such attribute."""
    name = first_column(list(points.fields), CANOPY_NAMES)
    if name is None:
        return None
    heights = as_numbers(points.fields[name])
    return np.where(heights > _CANOPY_FILL, heights, np.nan) * (FOOT if in_feet(name) else 1.0)


def canopy_rule(limit: float, products: tuple[str, ...]) -> Rule:
    """A fill means that no canopy was found, and passes."""

    def fails(points: Points) -> np.ndarray | None:
        heights = canopy_heights(points)
        return None if heights is None else heights > limit * (1 + _ROUNDING)

    return Rule("MAX_CANOPY", tr("canopy over {limit:g} m", limit=limit), "h_canopy", fails, products)


def _uncertain_terrain(limit: float) -> Test:
    """A fill marks a segment with next to no ground photons and fails, unless its whole track lacks the variable."""

    def fails(points: Points) -> np.ndarray | None:
        values = _numbers(points, "h_te_uncertainty")
        tracks = points.column("track")
        if values is None:
            return None
        codes = np.zeros(len(points), np.intp) if tracks is None else factorise(tracks)[0]
        return ~(values <= limit * (1 + _ROUNDING)) & np.isin(codes, codes[np.isfinite(values)])

    return fails


def atl08_rules(settings: FilterSettings, products: tuple[str, ...] = (ATL08,)) -> list[Rule]:
    """Low cloud is a layer under 3 km or blowing snow (``msw_flag`` over 1), or more than one layer."""
    rules = [] if settings.max_canopy is None else [canopy_rule(settings.max_canopy, products)]

    def add(parameter: str, label: str, needs: str, fails: Test) -> None:
        rules.append(Rule(parameter, label, needs, fails, products))

    if (limit := settings.max_terrain_uncertainty) is not None:
        label = tr("terrain uncertainty over {limit:g} m", limit=limit)
        add("MAX_TERRAIN_UNCERTAINTY", label, "h_te_uncertainty", _uncertain_terrain(limit))
    if (limit := settings.max_canopy_uncertainty) is not None:
        label = tr("canopy uncertainty over {limit:g} m", limit=limit)
        add("MAX_CANOPY_UNCERTAINTY", label, "h_canopy_uncertainty", _over(limit, "h_canopy_uncertainty"))
    if settings.cloud != "keep":
        most, label = (1, tr("low or layered cloud")) if settings.cloud == "low" else (0, tr("any cloud"))
        flags = [_flag_over(most, name) for name in _CLOUD_FLAGS]
        add("CLOUD", label, "cloud_flag_atm", _any_of(*flags))
    if settings.drop_snow:
        add("DROP_SNOW", tr("snow or ice"), "segment_snowcover", _flag_over(1, "segment_snowcover"))
    if settings.drop_water:
        add("DROP_WATER", tr("water"), "segment_watermask", _flag_over(0, "segment_watermask"))
    if settings.drop_terrain_flag:
        add("DROP_TERRAIN_FLAG", tr("terrain flag set"), "terrain_flg", _flag_over(0, "terrain_flg"))
    return rules


def _flag_over(most: int, name: str) -> Test:
    """Tables keep the flags' fills, 127 and 255."""
    return _where(lambda values: (values > most) & (values < _FLAG_FILL), name)


def _poor_shot(points: Points) -> np.ndarray | None:
    """GEDI's flag is 0, 1 or a fill. A survey's column of the same name, such as a GNSS fix type, is left alone."""
    flags = _numbers(points, *GEDI_QUALITY)
    if flags is None or ((flags > 1) & (flags < _FLAG_FILL)).any():
        return None
    return (flags != 1) & ~np.isnan(flags)


def gedi_rules(settings: FilterSettings, products: tuple[str, ...] = (GEDI,)) -> list[Rule]:
    """The quality filters for GEDI L2A that the settings switch on."""
    least = settings.min_sensitivity
    rules = []
    if settings.drop_poor_quality:
        rules.append(Rule("DROP_POOR_QUALITY", tr("GEDI quality flag not 1"), "quality_flag", _poor_shot))
    if settings.drop_degraded:
        rules.append(Rule("DROP_DEGRADED", tr("degraded orbit or pointing"), "degrade_flag", _over(0, "degrade_flag")))
    if least > 0:
        weak = _where(lambda values: (values < least - _ROUNDING) | (values > 1 + _ROUNDING), "sensitivity")
        label = tr("sensitivity not between {least:g} and 1", least=least)
        rules.append(Rule("MIN_SENSITIVITY", label, "sensitivity", weak))
    return [replace(rule, products=products) for rule in rules]


def quality_rules(settings: FilterSettings) -> list[Rule]:
    """For ATL06, its summary flag, or that flag's 1 m limit on SlideRule's ``h_sigma``; for photons, the ground."""
    poor = _any_of(_flag_over(0, "atl06_quality_summary"), _over(1.0, "h_sigma"))
    rules = [
        Rule("DROP_POOR_QUALITY", tr("poor ATL06 fit"), "atl06_quality_summary", poor, (ATL06,)),
        no_ground_rule(),
        Rule("DROP_POOR_QUALITY", tr("photons off the ground"), "", off_the_ground, (ATL03,)),
    ]
    return rules if settings.drop_poor_quality else []


def off_the_ground(points: Points, low_vegetation: bool = True) -> np.ndarray:
    """Photons from tables, which come with their noise and canopy. Those with ``ground_by`` are ground already."""
    sifted = points.column("ground_by")
    confidence = _numbers(points, *PHOTON_CONFIDENCE)
    tracks = points.column("track")
    if tracks is None:
        return np.zeros(len(points), bool)
    fails = np.ones(len(points), bool) if sifted is None else ~sifted.astype(bool)
    raw = np.flatnonzero(fails)
    for rows in members_by_key(factorise(tracks[raw])[0]):
        track = raw[rows]
        along = along_track(on_ellipsoid(points.x[track], points.y[track]))
        trusted = None if confidence is None else confidence[track] >= 2
        fails[track] = ~find_ground(along, points.z[track], trusted, low_vegetation)
    return fails


def no_ground_rule() -> Rule:
    """Rows of a raw export that import would have dropped, such as segments without a ground photon."""

    def fails(points: Points) -> np.ndarray | None:
        if points.column("product") is not None:
            return None
        product = product_named_by(list(points.fields))
        found = not_ground(points, product) if product != ATL03 or "track" in points.fields else []
        return np.any([each.rows for each in found], axis=0) if found else None

    return Rule("DROP_POOR_QUALITY", tr("no valid ground height"), "", fails)


def acquisition_rules(settings: FilterSettings) -> list[Rule]:
    """Beam strength, night and dates, for any product."""
    rules = []
    if settings.strong_only:
        rules.append(Rule("STRONG_ONLY", tr("weak beams"), "beam_type", _weak_beam))
    if settings.night_only:
        day = _any_of(_where(lambda flag: flag == 0, "night_flag"), _over(0, "solar_elevation"))
        rules.append(Rule("NIGHT_ONLY", tr("daylight"), "night_flag", day))
    if settings.start_date:
        early = _on_days(lambda days: ~(days >= np.datetime64(settings.start_date)))
        rules.append(Rule("START_DATE", tr("before {date}", date=settings.start_date), "time", early))
    if settings.end_date:
        late = _on_days(lambda days: ~(days <= np.datetime64(settings.end_date)))
        rules.append(Rule("END_DATE", tr("after {date}", date=settings.end_date), "time", late))
    return rules


def _weak_beam(points: Points) -> np.ndarray | None:
    kinds = _column(points, *_BEAM_TYPE_NAMES)
    beams = _column(points, "beam")
    if kinds is not None:
        codes, labels = factorise(kinds)
        return np.array([label.lower() in ("weak", "coverage") for label in labels], bool)[codes]
    if beams is not None and str(beams[0]).startswith("BEAM"):
        return ~np.isin(beams.astype(str), GEDI_POWER_BEAMS)
    return _where(lambda spot: spot % 2 == 0, "spot")(points)


def _on_days(condition: Callable[[np.ndarray], np.ndarray]) -> Test:
    def fails(points: Points) -> np.ndarray | None:
        name = first_column(list(points.fields), ("time", "delta_time", "date"))
        try:
            return condition(column_times(points.fields[name], name).astype("datetime64[D]")) if name else None
        except ValueError:
            return None

    return fails


def distance_limit(dh: np.ndarray, limit: float | None) -> tuple[float, float]:
    """The median of ``dh``, and how far from it a point may lie: the limit, else 100 m or 6 NMAD if that is more.

    About the median, a geoid or a biased DEM removes nothing; the NMAD allows for a misplaced DEM.
    """
    if not np.isfinite(dh).any():
        return 0.0, np.inf
    return median(dh), max(_GROSS_METRES, GROSS_NMADS * nmad(dh)) if limit is None else limit


def distance_rule(settings: FilterSettings, attribute: str = "") -> Rule:
    """Gross errors such as cloud tops, against the DEM heights in ``attribute``, else the products' own DEMs."""
    names = (attribute,) if attribute else _OWN_DEM_NAMES
    limit = settings.max_dem_distance

    def fails(points: Points) -> np.ndarray | None:
        heights = _numbers(points, *names)
        if heights is None:
            return None
        dh = np.where(heights > _LOWEST_HEIGHT, heights, np.nan) - points.z
        centre, most = distance_limit(dh, limit)
        return np.abs(dh - centre) > most

    label = tr("far from the DEM") if attribute else tr("far from the product's own DEM")
    return Rule("MAX_DEM_DISTANCE", label, "" if limit is None else names[0], fails)
