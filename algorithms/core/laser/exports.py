"""Tables that SlideRule and other tools export from laser products, decoded into the attributes that granules give.

The columns follow SlideRule's user guide (ICESat-2 module, 2026) and NSIDC's GLAH06 and GLAH14 dictionaries.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..columns import first_column
from ..earth import TALLEST_TREE
from ..points import Points, as_numbers, factorise
from ..text import tr
from .products import ATL03, ATL08, ATL24, GEDI, GEDI_POWER_BEAMS, ICESAT1, constant_text, is_photon_artefact

# The bits of SlideRule's GEDI column ``flags``, by the variable that each stands for.
_GEDI_FLAG_BITS = {"degrade_flag": 0x01, "quality_flag": 0x02, "surface_flag": 0x80}
# A GEDI beam's number is its name read as a binary number.
_GEDI_POWER_NUMBERS = [int(name.removeprefix("BEAM"), 2) for name in GEDI_POWER_BEAMS]
_GEDI_COVERAGE_NUMBERS = [0, 1, 2, 3]
# ATLAS's spots keep their strength when the spacecraft turns round; its beams' names do not.
_STRONG_SPOTS = [1, 3, 5]
_WEAK_SPOTS = [2, 4, 6]
# In SlideRule's ``pflags``: too short a spread, too few photons, out of bounds. Using all iterations is no fault.
_FAILED_FIT_BITS = 0x01 | 0x02 | 0x08
# PhoREAL's count of ground photons: in today's tables, and in older ones such as those of the endpoint atl08p.
GROUND_PHOTON_COUNTS = ("ground_photon_count", "gnd_ph_count", "gnd_count")
_ATL08_GROUND = 1
_ATL08_CLASSES = [0, 1, 2, 3]  # noise, ground, canopy, top of canopy; SlideRule adds 4 for unclassified
# The classes of ATL24, which are those of LAS for bathymetry.
_ATL24_SEA_FLOOR = 40
_ATL24_SEA_SURFACE = 41
# In ``signal_conf_ph``: a photon that never left the instrument.
_TRANSMITTER_ECHO = -2
# Metres by which the WGS 84 ellipsoid's equatorial and polar radii exceed those of TOPEX/Poseidon.
_TOPEX_EQUATOR = 0.700
_TOPEX_POLE = 0.713682
# GLAS's largest saturation correction is a few metres, so larger values are fills.
_LARGEST_SATURATION_CORRECTION = 10.0


@dataclass(frozen=True)
class NotGround:
    """Rows that their own product does not offer as ground heights, and what they are instead."""

    rows: np.ndarray
    reason: str


def _numbers(points: Points, *names: str) -> np.ndarray | None:
    name = first_column(list(points.fields), names)
    return None if name is None else as_numbers(points.fields[name])


def _flag(condition: np.ndarray, source: np.ndarray) -> np.ndarray:
    """0 or 1, and missing where the column that it was decoded from is."""
    flag = condition.astype(np.int32)
    missing = np.isnan(source)
    return np.ma.masked_array(flag, missing) if missing.any() else flag


def _has_bits(packed: np.ndarray, bits: int) -> np.ndarray:
    return _flag((np.nan_to_num(packed).astype(np.int64) & bits) != 0, packed)


def with_decoded_flags(points: Points, product: str) -> Points:
    """The points with the attributes that the filters read. Attributes that they already have stay as they are."""
    decoded = {}
    if product == GEDI and (flags := _numbers(points, "flags")) is not None:
        decoded.update({name: _has_bits(flags, bit) for name, bit in _GEDI_FLAG_BITS.items()})
    fitted = first_column(list(points.fields), ["h_sigma"])
    if fitted and (flags := _numbers(points, "pflags")) is not None:
        decoded["atl06_quality_summary"] = _has_bits(flags, _FAILED_FIT_BITS)
    for short in ("snowcover", "landcover"):
        if name := first_column(list(points.fields), [short]):
            decoded[f"segment_{short}"] = points.fields[name]
    if (strength := _beam_strength(points, product)) is not None:
        decoded["beam_type"] = strength
    if product == ATL03 and (classes := _atl08_classes(points)) is not None:
        decoded["ground_by"] = np.where(classes == _ATL08_GROUND, ATL08, None)  # type: ignore[call-overload]
    new = {name: values for name, values in decoded.items() if not first_column(list(points.fields), [name])}
    return points.with_fields(**new)


def _beam_strength(points: Points, product: str) -> np.ndarray | None:
    if product == GEDI:
        number = _numbers(points, "beam")
        strong = _GEDI_POWER_NUMBERS
        weak = _GEDI_COVERAGE_NUMBERS
    else:
        number = _numbers(points, "spot")
        strong = _STRONG_SPOTS
        weak = _WEAK_SPOTS
    if number is None or not np.isin(number, strong + weak).any():
        return None
    strength = constant_text(None, len(points))
    strength[np.isin(number, strong)] = "strong"
    strength[np.isin(number, weak)] = "weak"
    return strength


def _atl08_classes(points: Points) -> np.ndarray | None:
    return _numbers(points, "atl08_class", "classed_pc_flag")


def not_ground(points: Points, product: str) -> list[NotGround]:
    """What the product's own columns rule out. The points must have their ``track``."""
    found = []
    ground_photons = _numbers(points, *GROUND_PHOTON_COUNTS)
    if ground_photons is not None:  # PhoREAL gives such segments the height 0
        found.append(NotGround(ground_photons == 0, tr("segments without a ground photon")))
    if product == ATL03:
        found += _photons_off_the_ground(points)
    if product == ATL24 and (classes := _numbers(points, "class_ph")) is not None:
        found.append(NotGround(classes != _ATL24_SEA_FLOOR, tr("photons that ATL24 does not class as sea floor")))
    if product == ICESAT1 and (unusable := _numbers(points, "elev_use_flg")) is not None:
        found.append(NotGround(unusable == 1, tr("shots whose elevation is flagged as not valid")))
    return [each for each in found if each.rows.any()]


def _photons_off_the_ground(points: Points) -> list[NotGround]:
    found = []
    artefact = np.zeros(len(points), bool)
    if (quality := _numbers(points, "quality_ph")) is not None:
        artefact |= is_photon_artefact(np.nan_to_num(quality))
    if (confidence := _numbers(points, "atl03_cnf")) is not None:
        artefact |= confidence == _TRANSMITTER_ECHO
    found.append(NotGround(artefact, tr("photons flagged as artefacts of the instrument")))
    if (classes := _atl08_classes(points)) is not None:
        # A track without any class had no ATL08 granule, and is left to the ground finder.
        tracks = factorise(points.fields["track"])[0]
        classed = np.isin(tracks, tracks[np.isin(classes, _ATL08_CLASSES)])
        found.append(NotGround(classed & (classes != _ATL08_GROUND), tr("photons that ATL08 does not class as ground")))
    if (classes := _numbers(points, "atl24_class")) is not None:  # ATL03's heights are not corrected for refraction
        water = np.isin(classes, (_ATL24_SEA_FLOOR, _ATL24_SEA_SURFACE))
        found.append(NotGround(water, tr("photons on or under water")))
    return found


def canopy_above_ground(canopy: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """Canopy heights, with the ground's height taken off if they are elevations (SlideRule's option ``use_abs_h``).

    >>> canopy_above_ground(np.array([1512.0, 0.0]), np.array([1500.0, 1501.0])).tolist()
    [12.0, 0.0]
    """
    wooded = canopy > 0
    if not wooded.any() or np.median(canopy[wooded]) < TALLEST_TREE:
        return canopy
    relative = np.where(wooded, canopy - ground, canopy)
    return relative if 0 <= np.median(relative[wooded]) < TALLEST_TREE else canopy


def topex_above_wgs84(latitude: np.ndarray) -> np.ndarray:
    """Metres by which a height above the TOPEX/Poseidon ellipsoid exceeds that above WGS 84.

    ``Δh = Δa·cos²φ + Δb·sin²φ``, with the differences of the equatorial and polar radii.

    >>> topex_above_wgs84(np.array([0.0, 90.0])).round(3).tolist()
    [0.7, 0.714]
    """
    sine = np.sin(np.radians(latitude))
    return _TOPEX_EQUATOR * (1 - sine**2) + _TOPEX_POLE * sine**2


def icesat1_on_wgs84(points: Points) -> Points:
    """GLAS's ``d_elev`` above WGS 84, with the saturation correction that the product lists but does not apply."""
    heights = points.z - topex_above_wgs84(points.y)
    if (saturation := _numbers(points, "d_satElevCorr")) is not None:
        heights = heights + np.where(np.abs(saturation) < _LARGEST_SATURATION_CORRECTION, saturation, 0.0)
    return replace(points, z=heights)
