from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..reference import TABLE_CRS, read_reference, reference_parameters
from . import _sources

if TYPE_CHECKING:
    from ..run import Run

_MOST_NAMED_SOURCES = 5


class FuseDems(Algorithm):
    def displayName(self) -> str:
        return tr("Fuse DEMs")

    def help(self) -> str:
        return tr(
            "Makes one DEM from several that may differ in CRS, cell size, extent and vertical datum. Use it to "
            "combine optical and radar DEMs, to fill one DEM's voids from another, or to mosaic tiles.\n\n"
            "Each DEM is first corrected against the reference, as in Correct DEM. DEMs without reference points are "
            "co-registered to each other in one adjustment. Cells are then averaged with weights 1/sigma², which may "
            "differ by wavelength. A DEM's sigma comes from its sigma raster, from SIGMAS, from the reference, or from "
            "its differences to two other DEMs. DEMs that share their errors count as one.\n\n"
            "A disagreement lowers a weight gradually and raises the sigma of the result. A blunder is never averaged: "
            "reference points, the shape of the patch or the majority decide. Ground that only the newest or a much "
            "finer DEM shows is kept, and a bed is kept under level water. A surface model (DSM) is never averaged "
            "with a terrain model (DTM). Edges are feathered, and a coarse DEM does not blur a fine one.\n\n"
            "In priority mode the first DEM that has a height is used. In SOURCES a cell holds the sum of 1, 2, 4… "
            "for the first, second, third… DEM used there.\n\n"
            "Example: a stereo DSM and SRTM, with ICESat-2 points as the reference and SIGMAS left empty, give a DEM "
            "with the stereo detail and no voids, and a report of its accuracy at check points."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        bias = [tr("Automatic (all that the reference shows, as in Correct DEM)"), tr("Offset"), tr("None")]
        surfaces = [
            tr("Automatic (the terrain model, where both kinds of DEM have data)"),
            tr("The surface model, where both kinds of DEM have data"),
            tr("Bare earth (remove trees and buildings first; needs ground points)"),
        ]
        self.add(
            *_sources.declare(),
            *reference_parameters(table_crs=TABLE_CRS),
            parameters.choice("MODE", tr("Mode"), [tr("Weighted by accuracy"), tr("By priority")]),
            parameters.text("PRIORITIES", tr("Priority of each DEM, 1 first (default: their order, in priority mode)")),
            parameters.text("DATES", tr("Dates, comma-separated (default: from metadata or names)")),
            parameters.flag("REGISTER", tr("Co-register horizontally"), True),
            parameters.choice("BIAS", tr("Bias to remove"), bias),
            parameters.omissible(parameters.choice("SURFACE", tr("Surface of the result"), surfaces)),
            *parameters.advanced(
                parameters.number("TOLERANCE", tr("Tolerance, in sigmas"), 2.58, 0.1, 1000),
                parameters.integer("FEATHER", tr("Feathering width in cells (empty: automatic)"), None, 0, 128),
                parameters.number("REFERENCE_SIGMA", tr("Sigma of the reference (m)"), 0.3, 0, 1000),
                parameters.crs("CRS", tr("Output CRS (default: the finest DEM's)")),
                parameters.number(
                    "RESOLUTION", tr("Output cell size in metres (default: the finest DEM's)"), None, 0.001
                ),
                parameters.extent("EXTENT", tr("Output extent (default: that of all DEMs)")),
            ),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("Fused DEM")),
            parameters.raster_output("SIGMA", tr("Sigma of the fused DEM"), optional=True),
            parameters.raster_output("SOURCES", tr("Sources of each cell"), optional=True),
            parameters.raster_output("CONFLICTS", tr("Conflicts"), optional=True),
            *parameters.records(),
            *parameters.figures(
                RMSE=tr("RMSE at check points (m)"),
                NMAD=tr("NMAD at check points (m)"),
                COUNT=tr("Check points"),
                CONFLICT_SHARE=tr("Share of cells with a conflict"),
            ),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.change.dating import years_if_known
        from ...workflows.fusion import settings as options
        from ...workflows.fusion.frame import GridChoice
        from ...workflows.fusion.fuse import fuse

        sources = _sources.read(run, priorities="PRIORITIES")
        years = years_if_known([source.dem for source in sources], run.items("DATES", with_blanks=True), run.job)
        sources = [replace(source, year=year) for source, year in zip(sources, years)]
        crs = run.crs("CRS")
        settings = options.FusionSettings(
            by_priority=run.choice("MODE", (False, True)),
            register=run.flag("REGISTER"),
            bias=run.choice("BIAS", (options.AUTOMATIC, options.CONSTANT, options.NO_BIAS)),
            surface=run.choice("SURFACE", (options.TERRAIN, options.SURFACE, options.BARE_EARTH)),
            tolerance=run.number("TOLERANCE"),
            feather=run.integer("FEATHER") if run.given("FEATHER") else None,
            reference_sigma=run.number("REFERENCE_SIGMA"),
            grid=GridChoice(
                crs, run.optional_number("RESOLUTION"), run.extent("EXTENT", crs or sources[0].dem.grid.crs)
            ),
        )
        verdicts = (
            tr("No conflict"),
            tr("Settled by the majority"),
            tr("Settled by the better source"),
            tr("Tie"),
            tr("Settled by reference points"),
            tr("Settled by the shape of the patch"),
            tr("Trees or buildings in one DEM only"),
            tr("Changed ground, from the newer DEM"),
            tr("Detail, from the much finer DEM"),
            tr("The bed under level water"),
        )
        destinations = options.Destinations(
            run.outputs.raster("OUTPUT", styles.ELEVATION),
            run.outputs.optional_raster("SIGMA", styles.SEQUENTIAL),
            run.outputs.optional_raster("SOURCES", _sources_style([source.name for source in sources])),
            run.outputs.optional_raster("CONFLICTS", styles.Style("classes", labels=dict(enumerate(verdicts)))),
            run.records(),
        )
        return fuse(sources, read_reference(run), settings, destinations, run.job).figures


def _sources_style(names: Sequence[str]) -> styles.Style:
    if len(names) > _MOST_NAMED_SOURCES:
        return styles.SEQUENTIAL
    codes = range(1, 2 ** len(names))
    labels = {code: " + ".join(name for bit, name in enumerate(names) if code >> bit & 1) for code in codes}
    return styles.Style("classes", labels=labels)
