"""What one shift for the whole DEM takes from the estimator: the open ground, and the standard errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..correction import observations, steps
from ..correction.components.base import Site
from ..correction.components.control import numbered
from ..correction.estimate import Choice, adjusted, conclude
from ..correction.places import EAST, NORTH, UP, Places
from ..correction.samples import Area, thin
from ..open_ground import OpenGround, open_ground_under
from ..progress import Progress
from ..statistics import height_step
from .records import ShiftObservations
from .shift import Shift
from .surface import Surface

# More points would hardly change the standard errors, which are then those of whole passes and regions.
_MOST_POINTS = 3000
# The errors that may hide the open ground, or pass for a shift.
_CHOICE = Choice(applied=(steps.SHIFT,), required=(steps.SHIFT,), fitted=(steps.TILT, steps.DOME, steps.UNDULATION))


@dataclass(frozen=True)
class Shared:
    """The estimator's own ``shift`` with its standard errors, and its open ``ground``."""

    shift: Shift
    ground: OpenGround

    @classmethod
    def of(cls, surface: Surface, points: ShiftObservations, shifts: np.ndarray, is_gedi: bool) -> Shared | None:
        """From the best of these ``shifts``. None if no point has valid cells around it."""
        scale = surface.scale
        x, y = scale.along_axes(*scale.to_pixel(points.east, points.north))
        places = Places(x, y, overpass=numbered(points.passes), track=numbered(points.tracks))
        some = thin(len(x), _MOST_POINTS)
        east, north, up = points.east[some], points.north[some], points.up[some]
        patches = observations.GroundPatches(surface.read, scale, east, north)
        # The shift is fitted to the points, so its errors are those of the mean over them.
        bounds = (
            x.min() - scale.cell_size,
            y.min() - scale.cell_size,
            x.max() + scale.cell_size,
            y.max() + scale.cell_size,
        )
        area = Area(bounds, scale.cell_size, np.random.default_rng(0).permutation(np.column_stack([x, y])[some]))
        step = max(patches.step, height_step(up))
        given = observations.Observations(
            east, north, up, places.take(some), patches, area, scale.axes, step, is_gedi=is_gedi
        )
        fit, rivals = adjusted(Site(given, 0.0), _CHOICE, shifts, Progress())
        if not fit.valid.any():
            return None
        estimate = conclude(fit, rivals, _CHOICE, [])

        everything = estimate.in_fit.everything
        source = points.east - everything.along(EAST, places), points.north - everything.along(NORTH, places)
        terrain = surface.at(*source)
        dh = terrain.heights - points.up
        tangent = np.hypot(terrain.rise_east, terrain.rise_north)
        residuals = dh + everything.along(UP, places)
        return cls(
            estimate.shift, open_ground_under(fit, dh, residuals, tangent, surface.roughness(*source), either=True)
        )

    def judged(self, shift: Shift) -> Shift:
        """A method's shift with its root mean squared errors under the posterior, which may lie a little apart."""
        own = self.shift
        return replace(
            shift,
            sigma_x=float(np.hypot(own.sigma_x, shift.dx - own.dx)),
            sigma_y=float(np.hypot(own.sigma_y, shift.dy - own.dy)),
            sigma_z=float(np.hypot(own.sigma_z, shift.dz - own.dz)),
        )
