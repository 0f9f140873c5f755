from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..reference import read_reference, reference_parameters
from . import _shared

if TYPE_CHECKING:
    from ..run import Run


class RegisterLzd(Algorithm):
    def displayName(self) -> str:
        return tr("Co-register DEM (least Z-difference)")

    def help(self) -> str:
        return tr(
            "Finds the shift that makes a DEM fit reference points or a reference DEM best, by robust least "
            "Z-difference (Rosenholm and Torlegård 1988), and writes the corrected DEM. It is the most precise of the "
            "three methods and the one to try first.\n\n"
            "A translation moves the grid and resamples nothing. Add rotations and scale for drone or historical DEMs "
            "that are tilted or turned; they need points all over the DEM. Exclude glaciers, mines and other ground "
            "that has changed.\n\n"
            "For a mosaic or a distorted DEM, give zones or ask for a varying shift. These are applied only as far as "
            "the points show them, and the DEM is then resampled once.\n\n"
            "Example: an SRTM tile and filtered ATL08 points give DX +24 m and DY +16 m, so the tile moves 24 m east "
            "and 16 m north."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            *reference_parameters(),
            _shared.search_range(25),
            parameters.flag("ROTATIONS", tr("Also solve for three rotations")),
            parameters.flag("SCALE", tr("Also solve for a scale")),
            *parameters.advanced(
                parameters.flag("VARYING_SHIFT", tr("Also try a horizontal shift that varies over the DEM")),
                parameters.features("ZONES", tr("Zones (scenes with their own shifts)"), "polygon", optional=True),
                parameters.flag("DECORRELATE", tr("Weight for correlated errors"), True),
            ),
            *_shared.destinations(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        if run.flag("VARYING_SHIFT") or run.given("ZONES"):
            return _register_piecewise(run)
        options = {name.lower(): run.flag(name) for name in ("ROTATIONS", "SCALE", "DECORRELATE")}
        return _shared.align(run, {"method": "lzd", **options})


def _register_piecewise(run: Run) -> dict[str, Any]:
    """By the steps of ``correctdem`` that stand for the chosen options."""
    from ...core.correction import steps
    from ...workflows.correction.whole_job import DemSettings, correct_dem
    from ...workflows.correction.writing import RasterOutputs

    is_wanted = {
        steps.SHIFT: True,
        steps.ZONES: True,
        steps.ZONE_OFFSETS: True,
        steps.VARYING_SHIFT: run.flag("VARYING_SHIFT"),
        steps.ROTATION: run.flag("ROTATIONS") or run.flag("SCALE"),
        steps.TILT: run.flag("ROTATIONS"),
        steps.ELEVATION: run.flag("SCALE"),
    }
    settings = DemSettings(
        allowed=tuple(step for step, wanted in is_wanted.items() if wanted),
        zones=run.shapes("ZONES"),
        search=run.integer("SEARCH_RANGE"),
        keep_grid=run.flag("KEEP_GRID"),
        needs_shift=True,
        algorithm=run.algorithm.name(),
    )
    dem = run.raster("INPUT")
    reference = read_reference(run)
    outputs = RasterOutputs(run.outputs.raster("OUTPUT", styles.ELEVATION))
    outcome = correct_dem(dem, reference, settings, outputs, run.records(), run.job.part(0, 0.95))
    _shared.write_residuals(run, outcome.residuals)
    return outcome.correction.figures
