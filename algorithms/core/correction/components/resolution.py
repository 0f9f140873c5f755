"""A DEM that is noisier than the ground, or smoother. A filter damps the noise, or restores flattened peaks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...statistics import LEAST_SCALE, rms, scale_about_zero
from ...text import tr
from ..adjustment import Adjustment
from ..bases import Basis
from ..checked import numbers, require
from ..layers import DETAIL
from ..model import Model, Part
from ..places import EAST, NORTH, UP, Places
from ..terms import Prior, Term
from .base import Component, PartView, Site

# Fewer points on open ground cannot tell the filter from chance.
_LEAST_POINTS = 200
# Detail of this many times its usual size on open ground is half taken for a form, such as a levee or a ditch.
_FORM = 4.0
# On rugged ground such a form is no unusual detail. So no cell is changed by more than this many times the RMS effect.
_MOST_CHANGE = 2.2


@dataclass(frozen=True)
class Detail(Basis):
    """The DEM's detail at each scale of `layers.DETAIL`. Places that lack those layers get nothing.

    Detail that is larger than its scale's ``form`` is a form of the ground, or the edge of a forest, and fades out.
    """

    forms: tuple[float, ...]
    mark = "detail"

    @property
    def size(self) -> int:
        return len(DETAIL)

    @property
    def layers(self) -> tuple[str, ...]:
        return tuple(DETAIL)

    def evaluate(self, coefficients: np.ndarray, places: Places) -> Any:
        total: Any = 0.0
        for gain, name, form in zip(coefficients.tolist(), DETAIL, self.forms):
            detail = places.layers.get(name, 0.0)
            total = total + gain * detail / (1 + np.square(np.square(detail / form)))
        return total

    def record(self) -> dict[str, Any]:
        return {"detail": list(DETAIL.values()), "forms": self.forms}

    @classmethod
    def restore(cls, record: Any) -> Detail:
        forms = numbers(record["forms"], len(DETAIL))
        require(record["detail"] == list(DETAIL.values()) and min(forms) > 0)
        return cls(forms)


class Resolution(Component):
    step = "resolution"
    bases = (Detail,)
    least_effect = 0.01  # it changes every cell, which has to be worth it

    def label(self) -> str:
        return tr("Resolution (noise and blur)")

    def terms(self, site: Site) -> list[Term]:
        """A reference with a wider footprint than a cell would teach the DEM its own blur."""
        points = site.points
        fit = site.fit
        if fit is None or fit.is_open.sum() < _LEAST_POINTS or points.footprint > points.area.cell:
            return []
        layers = points.placed(fit.along(EAST), fit.along(NORTH), DETAIL).layers
        is_clear = fit.weights >= np.median(fit.weights[fit.is_open])
        forms = tuple(_FORM * max(scale_about_zero(layers[name][is_clear]), LEAST_SCALE) for name in DETAIL)
        return [Term.of(self.step, self.axes, Detail(forms), Prior(chance=0.5, size=0.3))]

    def finished(self, part: Part, fit: Adjustment) -> Part:
        limit = _MOST_CHANGE * rms(part.along(UP, fit.places)[fit.is_open])
        return replace(part, limits=np.array([[-limit, limit]]))

    def describe(self, model: Model, view: PartView) -> str:
        limits = model.parts[0].limits
        return tr(
            "Fine detail was filtered to match the reference. This changed cells by {typical:.2f} m (RMS), and none by "
            'more than {most:.2f} m. To keep the detail as it is, turn off "Correct noise and blur" (RESOLUTION).',
            typical=view.effects[self.step],
            most=np.inf if limits is None else limits.max(),
        )
