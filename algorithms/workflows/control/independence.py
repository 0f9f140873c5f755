"""Points that a raster was fitted to closely cannot check it, or anything that is made from it."""

from __future__ import annotations

import numpy as np

from ...core.fingerprint import shared_fraction
from ...core.points import Points
from ...core.statistics import rms
from ...core.text import tr
from ...io.rasters.provenance import close_fit_in, fitted_points_in
from ...io.rasters.raster import Raster
from ..runtime.job import Job

# A fit is close if its residuals are under this share of its errors in cross-validation.
_CLOSE_SHARE = 0.8
# A smaller share of shared points hardly changes a figure.
NOTABLE_SHARE = 0.1


def note_fit(residuals: np.ndarray, held_out: np.ndarray, job: Job) -> None:
    """From each point's error in metres under the whole fit, and under one without it. Later rasters carry the note."""
    known = np.isfinite(residuals + held_out)
    if known.any() and rms(residuals[known]) < _CLOSE_SHARE * rms(held_out[known]):
        job.close_fits.append(rms(held_out[known]))


def is_spent(dem: Raster, points: Points, job: Job) -> bool:
    """Whether an earlier run has fitted the DEM closely to these points. That is a warning."""
    metadata = dem.metadata()
    errors = close_fit_in(metadata)
    share = shared_fraction(fitted_points_in(metadata), points.x, points.y) if errors else 0.0
    if share >= NOTABLE_SHARE:
        job.warn(
            tr(
                "These points are no independent check: {name} was already fitted closely to about {share:.0%} of "
                "them, so any accuracy that is measured at them is too good. Between them, its RMSE was {rmse:.2f} m. "
                "Use other passes, or surveyed check points.",
                name=dem.name,
                share=round(share, 1),
                rmse=errors[0],
            )
        )
    return share >= NOTABLE_SHARE
