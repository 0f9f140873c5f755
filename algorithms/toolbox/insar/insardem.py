from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from ..reference import read_reference
from . import _shared

if TYPE_CHECKING:
    from ..run import Run


class InsarDem(Algorithm):
    def displayName(self) -> str:
        return tr("DEM from an InSAR pair")

    def help(self) -> str:
        return tr(
            "Makes a geocoded DEM from two single-look complex (SLC) radar images in one run: interferogram, filter, "
            "unwrapping and heights. Use it where cloud, snow or sand defeats optical stereo.\n\n"
            "Give laser points, a coarse DEM or, best, both. The DEM eases unwrapping and masks layover and shadow; "
            "the points fix the absolute height and the baseline's error. Both remove the atmosphere, and the sigma "
            "includes what is left of it. See 'Interferogram' for the formats.\n\n"
            "On steep ground, add further secondaries: short baselines resolve the cycles of long ones. Fill the voids "
            "from the opposite pass with 'Fuse DEMs'.\n\n"
            "Example: a pair with a height of ambiguity of 50 m and a coherence of 0.8 gives heights good to about 1 m "
            "at the default looks."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            *_shared.images(),
            parameters.files("FURTHER", tr("Further secondary SLCs, with other baselines"), optional=True),
            _shared.coarse_dem(),
            *_shared.pair_options(),
            *parameters.advanced(
                parameters.choice("FILTER", tr("Phase filter"), [*_shared.filter_names(), tr("None")])
            ),
            *_shared.unwrapping_options(),
            *_shared.height_options(),
            parameters.raster_output("COHERENCE", tr("Coherence"), optional=True),
            *parameters.records(),
            *_shared.pair_figures(),
            *_shared.height_figures(),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.insar.filtering import GOLDSTEIN, MEAN
        from ...workflows.insar.heights import ChainSettings, insar_dem

        images = _shared.read_images(run)
        dem = run.optional_raster("DEM")
        reference = read_reference(run)
        further = [_shared.read_image(run, path, True) for path in run.files("FURTHER")]
        settings = ChainSettings(
            _shared.read_pair_options(run),
            run.choice("FILTER", (MEAN, GOLDSTEIN, None)),
            _shared.read_unwrapping(run),
            _shared.read_height_options(run),
        )
        paths = (
            run.outputs.raster("OUTPUT", styles.ELEVATION),
            run.outputs.optional_raster("SIGMA", styles.SEQUENTIAL),
            run.outputs.optional_raster("COHERENCE", _shared.COHERENCE_STYLE),
        )
        return insar_dem([*images, *further], dem, reference, paths, settings, run.records(), run.job).figures
