from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters
from ..base import Algorithm
from . import _shared

if TYPE_CHECKING:
    from ..run import Run


class FormInterferogram(Algorithm):
    def displayName(self) -> str:
        return tr("Interferogram")

    def help(self) -> str:
        return tr(
            "Coregisters two single-look complex (SLC) radar images and writes their phase difference and coherence. "
            "Use it to judge a pair, or to run the steps of 'DEM from an InSAR pair' one by one: the rasters are in "
            "radar geometry and carry their orbits along.\n\n"
            "It reads NISAR RSLC, GAMMA, Sentinel-1 stripmap, SNAP products, and any complex raster with a JSON "
            "geometry. Sentinel-1 IW must be coregistered and debursted in SNAP first. The phase of the coarse DEM is "
            "removed, or without one that of the ellipsoid; in mountains, give a DEM.\n\n"
            "Example: a C-band pair 150 m apart has a height of ambiguity near 100 m, so a hill of 300 m shows as "
            "three fringes."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            *_shared.images(),
            _shared.coarse_dem(),
            parameters.datum("DEM_DATUM", tr("Vertical datum of the DEM")),
            *_shared.pair_options(),
            *parameters.advanced(parameters.geoid()),
            parameters.creation_options(),
            parameters.raster_output("PHASE", tr("Wrapped phase")),
            parameters.raster_output("COHERENCE", tr("Coherence")),
            *parameters.records(),
            *_shared.pair_figures(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.rasters.raster import with_datum
        from ...workflows.insar.interferogram import interferogram

        images = _shared.read_images(run)
        dem = run.optional_raster("DEM")
        dem = with_datum(dem, run.datum("DEM_DATUM")) if dem else None
        phase = run.outputs.raster("PHASE", _shared.PHASE_STYLE)
        coherence = run.outputs.raster("COHERENCE", _shared.COHERENCE_STYLE)
        settings = _shared.read_pair_options(run)
        return interferogram(*images, dem, (phase, coherence), settings, run.records(), run.job).figures
