"""A model as JSON holds it, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import steps
from .checked import numbers, packed, require
from .components import COMPONENTS
from .model import Model, Part


def model_record(model: Model) -> list[dict[str, Any]]:
    """The parts of a model as a result file holds them, with coefficients in metres."""
    return [
        {"step": part.step, **part.basis.record(), "coefficients": packed(part.coefficients), "limits": part.limits}
        for part in model.parts
    ]


def restore_model(records: Any) -> Model:
    """Raises a KeyError, a TypeError or a ValueError if the records are damaged."""
    model = Model(tuple(_part(record) for record in records))
    require(model.parts and model.parts[0].step == steps.OFFSET)
    return model


def _part(record: Any) -> Part:
    component = COMPONENTS[record["step"]]
    kinds = [kind for kind in component.bases if kind.mark in record]
    require(kinds)
    basis = kinds[0].restore(record)
    axes = component.axes
    coefficients = np.reshape(numbers(record["coefficients"], len(axes) * basis.size), (len(axes), -1))
    limits = np.reshape(numbers(np.ravel(record["limits"]), 2 * len(axes)), (-1, 2)) if record["limits"] else None
    return Part(component.step, axes, basis, coefficients, limits)
