from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from ..reference import one_reference, reference_parameters
from ..registration import _shared

if TYPE_CHECKING:
    from ..run import Run


class AlignDem(Algorithm):
    def displayName(self) -> str:
        return tr("Shift DEM (co-registration only)")

    def help(self) -> str:
        return tr(
            "Finds one horizontal and vertical shift for the whole DEM, and applies it without resampling. The report "
            "gives the accuracy before and after, from cross-validation. On flat ground only the height is "
            "corrected. To remove a tilt, a rotation or other errors too, use Correct DEM.\n\n"
            "Give one reference: ICESat-2 or GEDI files (granules, tables, folders or zips), a point layer or a "
            "reference DEM. Points are filtered by their laser attributes. If you know the DEM's vertical datum, "
            "choose it: SRTM is EGM96 and Copernicus DEM is EGM2008. Otherwise the corrected DEM takes on the datum "
            "of the reference.\n\n"
            "Example: an SRTM tile, a folder of ATL08 granules and the datum EGM96 give the tile moved into place, "
            "still in EGM96 heights."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        methods = [tr("Least Z-difference"), tr("Slope-weighted"), tr("Nuth–Kääb")]
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            *reference_parameters(files=True),
            parameters.choice("METHOD", tr("Method"), methods),
            *parameters.advanced(_shared.search_range(25)),
            *_shared.destinations(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...core.registration.methods import METHODS

        if not run.has_reference():
            raise one_reference()
        return _shared.align(run, {"method": run.choice("METHOD", METHODS), "fallback": True})
