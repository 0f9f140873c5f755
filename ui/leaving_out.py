"""Leave features out through a layer's filter: every algorithm honours it, and the file is not touched."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from ..algorithms.core.errors import AltiDemError
from ..algorithms.core.text import tr


def _key(layer: Any) -> str:
    """What the layer's filter language calls a feature's id."""
    if keys := layer.primaryKeyAttributes():
        return f'"{layer.fields()[keys[0]].name()}"'
    return "FID" if layer.providerType() == "ogr" else "$id"


def _parts(layer: Any) -> tuple[str, set[int]]:
    """The user's own filter, and the ids that ours leaves out."""
    ours = rf"(?:\((.*)\) AND )?{re.escape(_key(layer))} NOT IN \((\d+(?:,\d+)*)\)"
    match = re.fullmatch(ours, layer.subsetString(), re.DOTALL)
    return (match[1] or "", set(map(int, match[2].split(",")))) if match else (layer.subsetString(), set())


def left_out(layer: Any) -> int:
    return len(_parts(layer)[1])


def leave_out(layer: Any, ids: Iterable[int]) -> None:
    before = layer.subsetString()
    count = layer.featureCount()
    own, earlier = _parts(layer)
    new = set(ids) - earlier
    ours = f"{_key(layer)} NOT IN ({','.join(map(str, sorted(earlier | new)))})"
    _set_filter(layer, f"({own}) AND {ours}" if own else ours, before)
    if layer.featureCount() != count - len(new):
        layer.setSubsetString(before)
        raise _cannot(layer)


def put_back(layer: Any) -> None:
    _set_filter(layer, _parts(layer)[0], layer.subsetString())


def _set_filter(layer: Any, text: str, before: str) -> None:
    if layer.isEditable():
        raise AltiDemError(tr("{name} is being edited, so its filter cannot change. Stop editing.", name=layer.name()))
    if not layer.setSubsetString(text):
        layer.setSubsetString(before)
        raise _cannot(layer)


def _cannot(layer: Any) -> AltiDemError:
    return AltiDemError(tr("{name} cannot be filtered by id. Export it to a GeoPackage first.", name=layer.name()))
