"""The plain values of an algorithm's parameters: numbers, switches, choices and texts."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, TypeVar

from ..core.errors import AltiDemError
from ..core.text import tr
from ..io.geodesy.crs import spatial_reference, to_wkt
from . import compat
from .layer_heights import crs_text

Option = TypeVar("Option")


class ParameterValues:
    """Readers of optional parameters give None, or an empty text or list, when nothing was entered."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context

    def _get(self, kind: str, name: str) -> Any:
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)

    def given(self, name: str) -> bool:
        """Whether the parameter has a value, its default included."""
        value = self.parameters.get(name, self.algorithm.parameterDefinition(name).defaultValue())
        return not (compat.is_null(value) or (isinstance(value, (str, list)) and not value))

    def number(self, name: str) -> float:
        value = float(self._get("Double", name))
        if not math.isfinite(value):
            raise AltiDemError(tr("{name} must be a finite number.", name=name))
        return value

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.given(name) else None

    def integer(self, name: str) -> int:
        return int(self._get("Int", name))

    def flag(self, name: str) -> bool:
        return bool(self._get("Boolean", name))

    def choice(self, name: str, options: Sequence[Option]) -> Option:
        """The entry of ``options`` at the chosen index."""
        return options[self._get("Enum", name)]

    def text(self, name: str) -> str:
        return str(self._get("String", name) or "").strip()

    def items(self, name: str, with_blanks: bool = False) -> list[str]:
        """A comma-separated text. With semicolons between the items, commas are left inside them.

        Blank items at its ends are dropped, unless it is read ``with_blanks``.
        """
        value = self.parameters.get(name)
        if isinstance(value, (list, tuple)):
            return [str(item).strip() for item in value]
        text = self.text(name).replace("，", ",").replace("；", ";")
        separator = ";" if ";" in text else ","
        text = text if with_blanks else text.strip(",; ")
        return [item.strip() for item in text.split(separator)] if text else []

    def numbers(self, name: str) -> list[float]:
        try:
            values = [float(part.replace(",", ".")) for item in self.items(name) for part in item.split() or [""]]
        except ValueError:
            values = [math.nan]
        if not all(map(math.isfinite, values)):
            raise AltiDemError(
                tr(
                    "{name} must be numbers separated by commas, such as 2, 6.5; it is '{text}'.",
                    name=name,
                    text=self.text(name),
                )
            )
        return values

    def crs(self, name: str) -> str:
        if not self.given(name):
            return ""
        crs = self._get("Crs", name)
        text = self.parameters.get(name)
        if isinstance(text, str):
            # QGIS refuses some compound CRSs, such as EPSG:2227+5703, and keeps only the horizontal part of others.
            is_compound = re.fullmatch(r"\s*\w+:\w+\s*\+\s*[\w:]+\s*|\s*COMP(OUNDCRS|D_CS)\[.*", text, re.DOTALL)
            if is_compound or not crs.isValid():
                return to_wkt(spatial_reference(text.strip() if "[" in text else text.replace(" ", "")))
        return crs_text(crs)
