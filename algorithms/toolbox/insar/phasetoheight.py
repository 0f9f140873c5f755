from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..reference import read_reference
from . import _shared

if TYPE_CHECKING:
    from ..run import Run


class PhaseToHeight(Algorithm):
    def displayName(self) -> str:
        return tr("Phase to height")

    def help(self) -> str:
        return tr(
            "Turns unwrapped phase into a geocoded DEM, with a sigma raster for 'Fuse DEMs'. Use it after "
            "'Interferogram' and 'Unwrap phase', whose rasters carry the orbits. Phase unwrapped by another program "
            "works too, beside AltiDEM's coherence raster.\n\n"
            "It also reads an interferogram from SNAP in radar geometry, and the geocoded products of HyP3, ARIA and "
            "NISAR. For those, give the DEM that they were made with.\n\n"
            "Laser points, or else the coarse DEM, fix the absolute phase of each connected component and the "
            "baseline's error, and both remove the atmosphere. Layover, shadow, noise and components that nothing "
            "ties down are NoData. Heights are in the DEM's datum if that is known, else in "
            "the reference's.\n\n"
            "Example: a C-band baseline that is 0.5 m off tilts a 5 km scene by several metres; a few ICESat-2 tracks "
            "take that out."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            *_shared.fringes(tr("Unwrapped phase"), optional=True),
            parameters.file("PRODUCT", tr("Or an interferogram from SNAP, HyP3, ARIA or NISAR"), optional=True),
            _shared.coarse_dem(),
            *_shared.height_options(),
            *parameters.records(),
            *_shared.height_figures(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...io.insar.unwrapped_products import main_file, not_an_interferogram
        from ...workflows.insar.heights import phase_to_height
        from ...workflows.insar.inputs import fringes_of_snap
        from ...workflows.insar.residual_heights import residual_heights

        product = run.unpacked(run.file("PRODUCT"))
        if not product and not (run.given("PHASE") and run.given("COHERENCE")):
            raise AltiDemError(tr("Choose both PHASE and COHERENCE, or else a PRODUCT."))
        dem = run.optional_raster("DEM")
        reference = read_reference(run)
        settings = _shared.read_height_options(run)
        output = run.outputs.raster("OUTPUT", styles.ELEVATION)
        paths = output, run.outputs.optional_raster("SIGMA", styles.SEQUENTIAL), None
        fringes = None if product else _shared.read_fringes(run)
        source = fringes.phase.path if fringes else product
        if not (fringes and fringes.scene) and (geocoded := main_file(source)):
            return residual_heights(geocoded, dem, reference, paths, settings, run.records(), run.job).figures
        if not (fringes := fringes or fringes_of_snap(source)):
            raise not_an_interferogram(os.path.basename(run.file("PRODUCT")))
        return phase_to_height(fringes, dem, reference, paths, settings, run.records(), run.job).figures
