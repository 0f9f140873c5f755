"""The CRS that a line above a table's rows states, as OpenDroneMap and Metashape write it."""

from __future__ import annotations

import re

_LABEL = re.compile(
    r"(#|//|%)*\s*((coordinate ?(reference )?system|crs|srs|projection|坐标系统?)[\s:：=,;\"]*)?", re.IGNORECASE
)
_CODE = re.compile(r"EPSG ?::? ?(\d{4,5})(?: ?\+ ?(?:EPSG:)?(\d{4,5}))?\s*(\(.*\))?", re.IGNORECASE)
_UTM = re.compile(r"WGS ?84[\s/]+UTM\s+(?:zone\s+)?([1-9]|[0-5]\d|60) ?([NS])", re.IGNORECASE)
# GDAL would also take a path or a web address for a CRS or its grid, and the text comes from a file.
_DEFINITION = re.compile(r"\+proj=[^/\\]+|(PROJCS|GEOGCS|COMPD_CS|LOCAL_CS|PROJCRS|GEOGCRS|COMPOUNDCRS)\[.*\]")


def crs_in_title(line: str) -> str:
    """Empty unless the line holds nothing but a CRS, and perhaps a label for it.

    >>> crs_in_title("WGS84 UTM 11N"), crs_in_title("# CRS: epsg:7405,,"), crs_in_title("Converted from EPSG:4326")
    ('EPSG:32611', 'EPSG:7405', '')
    """
    text = _LABEL.sub("", line.strip(' "'), count=1).rstrip('\r\n\t ,;"')
    if code := _CODE.fullmatch(text):
        return f"EPSG:{code[1]}+{code[2]}" if code[2] else f"EPSG:{code[1]}"
    if zone := _UTM.fullmatch(text):
        return f"EPSG:{(32600 if zone[2].upper() == 'N' else 32700) + int(zone[1])}"
    return text if _DEFINITION.fullmatch(text) else ""
