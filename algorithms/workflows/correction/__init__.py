"""Correcting a DEM against a reference, with the estimator in `core.correction`.

`find` hands the `observations` to the estimator, and gets a `Correction`. `corrected` reads a DEM under it, `writing`
writes that, and `replay` applies it to other rasters. `whole_job` is Correct DEM, with the sentences of `leftovers` and
the pages of `dem_report`. `bias` is Correct height bias: a choice of the vertical steps, in each of the `zones`.
"""

from .corrected import CorrectedDem
from .correction import Correction
from .find import FoundCorrection, Search, find_correction, fit_steps

__all__ = ["CorrectedDem", "Correction", "FoundCorrection", "Search", "find_correction", "fit_steps"]
