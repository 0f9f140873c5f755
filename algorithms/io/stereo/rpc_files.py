"""RPCs as vendors write them: ``_RPC.TXT``, RPB, OSSIM ``.geom``, DIMAP and Maxar XML, and GDAL's metadata.

All of them name the same ninety numbers, so one reader serves: it looks for each name in any of its spellings.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping

import numpy as np

from ...core.errors import AltiDemError
from ...core.stereo.rpc import Rpc
from ...core.text import tr
from .text import files_beside, read_text, stem

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d+)?"
_ASSIGN = r"[\"']?[ \t]*[:=>\t ,;]\s*[\"']?"
_GROUND = ("LONG", "LAT", "HEIGHT")
_IMAGE = ("SAMP", "LINE")
_SIDE_FILES = ("{}.geom", "{}_rpc.txt", "{}.rpb", "{}.rpc", "{}.rpc.txt", "{}_rpc.xml", "rpc_{}.xml", "{}.xml")
# In the file names of Airbus's and Maxar's tiles.
TILE_MARK = re.compile(r"_r(?P<row>\d+)c(?P<column>\d+)(?![a-z\d])", re.IGNORECASE)


def holds_rpc(text: str) -> bool:
    return re.search(r"(LINE|SAMP)_?(OFF|NUM_?COEF)", text, re.IGNORECASE) is not None


def read_rpc(path: str) -> Rpc:
    return parse_rpc(read_text(path), os.path.basename(path))


def rpc_from_metadata(items: Mapping[str, str], name: str) -> Rpc:
    return parse_rpc("\n".join(f"{key}: {value}" for key, value in items.items()), name)


def scene_name(path: str) -> str:
    """What the names of a delivery's tiles, RPC and metadata have in common.

    >>> scene_name("IMG_PHR1B_P_001_R2C1.JP2"), scene_name("RPC_PHR1B_P_001.XML")
    ('phr1b_p_001', 'phr1b_p_001')
    """
    return re.sub(r"^(img|rpc|dim)_|_rpc$", "", TILE_MARK.sub("", stem(path).lower()))


def find_side_file(image: str) -> str | None:
    """The RPC file beside an image that bears its name."""
    beside = files_beside(image)
    base = stem(image).lower()
    bases = (base, os.path.basename(image).lower(), scene_name(image))
    paths = (beside.get(pattern.format(name)) for name in bases for pattern in _SIDE_FILES)
    return next((path for path in paths if path and holds_rpc(read_text(path))), None)


def parse_rpc(text: str, name: str) -> Rpc:
    def refuse(reason: str) -> AltiDemError:
        return AltiDemError(
            tr(
                "The RPC in {name} cannot be used: {reason}. Get the file again from the image's vendor.",
                name=name,
                reason=reason,
            )
        )

    text = text.upper().replace("_", "").replace("−", "-")
    if not re.search(r"\d\.\d+E|\.\d{6}", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    if re.search(r"POLYNOMIALFORMAT:\s*A\b|RPC00A", text):
        raise refuse(tr("its terms are in the order RPC00A, where RPC00B is needed"))
    # DIMAP also holds the model from image to ground, and models of parts of the scene. Version 2 counts from one.
    first_pixel = 1 if "<INVERSEMODEL>" in text else 0
    text = re.sub(r"<(DIRECTMODEL|IMAGETOGROUNDVALUES|PARTIALRFM)>.*?</\1>", "", text, flags=re.DOTALL)
    try:
        offsets, scales = ([_value(text, axis + kind) for axis in _GROUND + _IMAGE] for kind in ("OFF", "SCALE"))
        numerators, denominators = ([_coefficients(text, axis + kind) for axis in _IMAGE] for kind in ("NUM", "DEN"))
    except KeyError as error:
        raise refuse(tr("{item} is missing or cut short", item=error.args[0])) from None
    offset = np.array(offsets)
    scale = np.array(scales)
    terms = np.array([numerators, denominators])
    sound = np.isfinite([offset, scale]).all() and np.isfinite(terms).all() and scale.all() and abs(offset[1]) <= 90
    rpc = Rpc(offset[:3], scale[:3], offset[3:] - first_pixel, scale[3:], *terms)
    if not sound or not np.isfinite(rpc.locate(offset[3], offset[4], offset[2])).all():
        raise refuse(tr("its numbers do not describe a view of the Earth"))
    return rpc


def _float(text: str) -> float:
    return float(text.replace("D", "E"))


def _value(text: str, key: str) -> float:
    found = re.search(rf"\b{key}(?:SET)?{_ASSIGN}({_NUMBER})", text)
    if found is None:
        raise KeyError(re.sub("(OFF|SCALE)", r"_\1", key))
    return _float(found[1])


def _coefficients(text: str, key: str) -> list[float]:
    numbered = {
        int(n): value for n, value in re.findall(rf"(?<!/)\b{key}COEFF?(\d\d?){_ASSIGN}({_NUMBER})", text)[::-1]
    }
    first = 0 if 0 in numbered else 1
    values = [numbered[n] for n in range(first, first + 20) if n in numbered]
    listed = re.search(rf"\b{key}COEFF?{_ASSIGN}([-+\s(\[\d.,ED]+)(?![A-Z])", text)
    if not values and listed:
        values = re.findall(_NUMBER, listed[1])
    if len(values) != 20:
        raise KeyError(f"{key[:4]}_{key[4:]}_COEFF")
    return [_float(value) for value in values]


def rpc_metadata(rpc: Rpc) -> dict[str, str]:
    """GDAL's RPC domain for a model without an affine part."""
    items = {}
    for kind, image, ground in (
        ("OFF", rpc.image_offset, rpc.ground_offset),
        ("SCALE", rpc.image_scale, rpc.ground_scale),
    ):
        values = dict(zip(_IMAGE + _GROUND, (*image, *ground)))
        items.update(
            {f"{axis}_{kind}": repr(float(values[axis])) for axis in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")}
        )
    for index in (1, 0):
        for kind, terms in (("NUM", rpc.numerators), ("DEN", rpc.denominators)):
            items[f"{_IMAGE[index]}_{kind}_COEFF"] = " ".join(f"{term:+.16E}" for term in terms[index])
    return items


def size_mark(width: int, height: int) -> str:
    """The line by which a model that we wrote says that it is for a crop itself, not for the crop's scene."""
    return f"ADJUSTED_FOR_IMAGE: {width} by {height} pixels"


def rpc_text(rpc: Rpc, width: int, height: int) -> str:
    """The content of an ``_RPC.TXT`` file."""
    lines = []
    for key, value in rpc_metadata(rpc).items():
        numbered = [f"{key}_{number}: {term}" for number, term in enumerate(value.split(), 1)]
        lines += numbered if key.endswith("COEFF") else [f"{key}: {value}"]
    return "\n".join([*lines, size_mark(width, height), ""])
