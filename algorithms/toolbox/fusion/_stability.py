"""The parameters that say where the ground is stable, which change and trend share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters
from ..reference import mask_parameters, polygon_parameters, read_mask

if TYPE_CHECKING:
    from ...workflows.change import Stability
    from ..run import Run


def stability_parameters(default: int) -> list[Any]:
    modes = [
        tr("Horizontal and vertical shift"),
        tr("Vertical shift only"),
        tr("Off"),
        tr("Horizontal and vertical shift, if ground is marked"),
    ]
    surfaces = [tr("Automatic (with a shift, on marked ground)"), tr("Never"), tr("Whenever stable ground shows them")]
    return [
        *polygon_parameters(),
        parameters.choice("ALIGN", tr("Co-register on stable ground"), modes, default),
        parameters.omissible(parameters.choice("REMOVE_BIAS", tr("Remove tilt, dome and undulation"), surfaces)),
        *parameters.advanced(*mask_parameters()),
    ]


def read_stability(run: Run) -> Stability:
    from ...workflows.change import ALWAYS, AUTOMATIC, LEVEL, NONE, SHIFT, Stability

    return Stability(
        run.choice("ALIGN", (SHIFT, LEVEL, NONE, AUTOMATIC)),
        run.shapes("STABLE"),
        run.shapes("EXCLUDE"),
        read_mask(run),
        run.choice("REMOVE_BIAS", (AUTOMATIC, NONE, ALWAYS)),
    )
