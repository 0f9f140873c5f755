"""What the learnt cover leaves at the points. The estimator scales the cover, learns the noise, and kriges the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..correction import steps
from ..correction.bases import Nodes
from ..correction.components.cover import LEARNT_COVER
from ..correction.estimate import Choice
from ..correction.local import LocalBias, Plan, local_bias
from ..correction.model import Model, Part
from ..correction.noise import Noise
from ..correction.places import UP, UPWARDS, Places
from ..correction.samples import Area
from ..correction.validation import hold_out
from ..progress import Progress
from ..statistics import TINY
from .evidence import GroundEvidence, noise_scale

# Residuals are kriged up to this many sigmas.
_LARGEST_RESIDUAL = 4.0
# Kriging is cross-validated in at most this many patches of its lattice.
_MOST_CHECKED_PATCHES = 500
# The lattice holds no finer detail than its spacing, so even on a track it explains only this share of the sill.
_MOST_EXPLAINED = 0.85
# Stands are smaller than the errors of a DEM, so the lattice is finer: its nodes a side for each √point, and at most.
_SIDE_PER_ROOT_POINT = 2.5
_MOST_SIDE = 280


@dataclass(frozen=True)
class Rest:
    """The ``model`` corrects the DSM less its learnt cover, with the standard error ``sigma`` in metres.

    The residuals are kriged in units of the ``noise``, so that one in a forest hardly moves the field beside it.
    ``unexplained`` is the share of the noise's variance that stays: least on a track, and 1 far from all.
    """

    model: Model
    sigma: float
    noise: Noise
    kriged: Part | None = None
    unexplained: Part | None = None

    def heights(self, cover: np.ndarray, places: Places) -> np.ndarray:
        """The ``cover`` in metres with all that the points add to it."""
        heights = cover - self.model.along(UP, replace(places, layers={LEARNT_COVER: cover}))
        return heights - self.noise_at(cover) * self.kriged.along(UP, places) if self.kriged else heights

    def noise_at(self, cover: np.ndarray) -> np.ndarray:
        """The standard deviation of a single cell's error under this cover; both in metres."""
        return np.sqrt(self.noise.variance(noise_scale(cover)))

    def sigmas(self, cover: np.ndarray, places: Places) -> np.ndarray:
        """The standard errors of `heights`."""
        share = np.maximum(self.unexplained.along(UP, places), 0) if self.unexplained else 1.0
        return np.sqrt(self.noise_at(cover) ** 2 * share + self.sigma**2)


def fit_rest(
    evidence: GroundEvidence, fitted: np.ndarray, cover: np.ndarray, progress: Progress
) -> tuple[Rest, np.ndarray]:
    """From the cover in metres as it was ``fitted`` to all points, and as it was learnt without each (``cover``).

    It also gives the heights at the points in cross-validation, or NaN.
    """
    estimate = evidence.estimate(Choice((steps.COVER,)), cover=cover)
    rest = Rest(estimate.model, estimate.shift.sigma_z, estimate.noise)
    samples = evidence.samples
    places = evidence.places
    heights = rest.heights(cover, places)
    noise = rest.noise_at(fitted)
    scores = np.clip((samples.dh - rest.heights(fitted, places)) / noise, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    # Stands end within some hundred metres, so a whole pass that is left out would lie further off than the cells do.
    blocks = hold_out(replace(samples, track=np.zeros(len(samples))), evidence.area)
    side = min(_SIDE_PER_ROOT_POINT * len(cover) ** 0.5, _MOST_SIDE)
    # The cells beside a track gain even where those blocks do not.
    plan = Plan(evidence.area.cell, -np.inf, side, _MOST_CHECKED_PATCHES)
    local = local_bias(samples.x, samples.y, scores, blocks, evidence.area, plan, progress)
    if local is None:
        return rest, heights
    unexplained = _unexplained(local, evidence.area)
    return replace(rest, kriged=local.part, unexplained=unexplained), heights - noise * local.held_out


def _unexplained(local: LocalBias, area: Area) -> Part:
    """It follows the distance from the points, and its mean over the DSM is that of the cross-validation."""
    nodes = Nodes(local.lattice)
    sill = sum(local.signal.sills)
    explained, at_probes = (sill - local.unknown(places) for places in (nodes.places, Places(*area.probes.T)))
    explained *= min(
        (sill - local.left) / max(float(at_probes.mean()), TINY), _MOST_EXPLAINED * sill / max(sill - local.left, TINY)
    )
    return Part(steps.LOCAL_KRIGING, UPWARDS, nodes, (1 - explained / local.signal.variance).astype(np.float32)[None])
