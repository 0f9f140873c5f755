"""The models of Correct height bias. Each is a choice of the estimator's vertical steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.correction import steps
from ...core.correction.components.shift import translation
from ...core.correction.estimate import Choice
from ...core.correction.layers import CURVATURE, TERRAIN
from ...core.correction.samples import Area, width_across
from ...core.statistics import median
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.vectors.shapes import Shapes
from ..control.placed import Control
from ..runtime.job import Job
from .find import FoundCorrection, Search, fit_steps

AUTOMATIC = "automatic"
CONSTANT = "constant"
PLANE = "plane"
_TERRAIN = (steps.TILT, steps.ELEVATION, steps.COVARIATES)
_KRIGING = (steps.BROAD_KRIGING, steps.LOCAL_KRIGING)
# These are always fitted, so that a model which lacks them is not bent by them.
_ALWAYS_FITTED = (steps.TILT, steps.DOME, steps.BROAD_KRIGING)
# Points lie along one line if they are narrower than this share of the area.
_LEAST_WIDTH = 0.05


@dataclass(frozen=True)
class BiasModel:
    """The steps that may be ``applied``, and those that always are. To be chosen, it needs the ``least`` points."""

    applied: tuple[str, ...]
    required: tuple[str, ...] = ()
    least: int = 0


# In the order of the MODEL parameter. A plane has three unknowns and a quadratic six.
MODELS = {
    AUTOMATIC: BiasModel((*_TERRAIN, steps.DOME, steps.UNDULATION, steps.STRIPES, *_KRIGING)),
    CONSTANT: BiasModel(()),
    PLANE: BiasModel((steps.TILT,), (steps.TILT,), 5),
    "quadratic": BiasModel((steps.TILT, steps.DOME), (steps.TILT, steps.DOME), 10),
    "terrain": BiasModel(_TERRAIN, (steps.TILT,), 50),
    "kriging": BiasModel((*_TERRAIN, *_KRIGING), (steps.TILT,), 50),
    "elevation": BiasModel((steps.ELEVATION,), (steps.ELEVATION,), 10),
    "undulation": BiasModel((steps.TILT, steps.DOME, steps.UNDULATION), (steps.TILT, steps.DOME), 100),
}
# Automatic is named after the first of these models of which it has applied one of the steps.
_NAMED_AFTER = {
    "kriging": _KRIGING,
    "undulation": (steps.UNDULATION, steps.STRIPES),
    "terrain": (steps.ELEVATION, steps.COVARIATES),
    "quadratic": (steps.DOME,),
    PLANE: (steps.TILT,),
}


@dataclass(frozen=True)
class BiasSettings:
    """``model`` is one of `MODELS`; ``median`` makes the constant a median, not a mean.

    ``screen`` keeps blunders and trees out of the fit. ``feather`` is the width in metres over which zones blend.
    """

    model: str = AUTOMATIC
    median: bool = False
    screen: bool = True
    track_field: str = "track"
    covariates: tuple[Raster, ...] = ()
    zones: Shapes | None = None
    zone_field: str = ""
    feather: float | None = None


def model_label(model: str) -> str:
    labels = (tr("constant"), tr("plane"), tr("quadratic"), tr("terrain"), tr("kriging"))
    return dict(zip(list(MODELS)[1:], (*labels, tr("elevation"), tr("undulation"))))[model]


def fit_model(control: Control, settings: BiasSettings, area: Area, name: str, job: Job) -> tuple[str, FoundCorrection]:
    """The model that was used, and its fit. ``name`` is that of the DEM or of its zone."""
    used = _with_enough_points(settings.model, len(control), name, job)
    model = MODELS[used]
    has_covariates = steps.COVARIATES in model.applied
    covariates = {f"{number}: {raster.name}": raster for number, raster in enumerate(settings.covariates, 1)}
    search = Search(
        Choice(model.applied, model.required, _ALWAYS_FITTED),
        covariates=covariates if has_covariates else {},
        # Curvature predicts the DEM's own noise, so automatic would smooth a DEM that has no bias.
        terrain=tuple(each for each in TERRAIN if each != CURVATURE or used != AUTOMATIC),
        area=area,
        track_field=settings.track_field,
        robust=settings.screen,
    )
    found = fit_steps(control, search, job)
    if used != AUTOMATIC:
        _warn_of_what_is_missing(used, found, name, job)
    else:
        used = next((each for each, own in _NAMED_AFTER.items() if found.model.has(*own)), CONSTANT)
    if used == CONSTANT and (settings.median or settings.model == CONSTANT):
        found = _as_statistic(found, settings.median)
    return used, found


def _with_enough_points(asked: str, count: int, name: str, job: Job) -> str:
    if count >= MODELS[asked].least:
        return asked
    simpler = PLANE if count >= MODELS[PLANE].least else CONSTANT
    job.warn(
        tr(
            "{name}: too few points ({count}) for the {asked} model, which needs {least}. The simpler {model} "
            "model is used.",
            name=name,
            count=count,
            asked=model_label(asked),
            least=MODELS[asked].least,
            model=model_label(simpler),
        )
    )
    return simpler


def _warn_of_what_is_missing(used: str, found: FoundCorrection, name: str, job: Job) -> None:
    places = found.checks.places
    across, along = width_across(places.x, places.y)
    least = _LEAST_WIDTH * min(width_across(*found.area.probes.T))
    if steps.TILT in MODELS[used].required and along <= found.area.cell:
        job.warn(tr("{name}: the points lie in one spot and fix no tilt, so a simpler model is used.", name=name))
    elif steps.TILT in MODELS[used].required and across < least:
        job.warn(
            tr(
                "{name}: the points lie along one line (one track, or collinear), so they hardly fix a tilt or a bend "
                "across it. Add a track to the side.",
                name=name,
            )
        )
    if used == "kriging" and not found.model.has(*_KRIGING):
        job.warn(tr("{name}: the residuals are not correlated in space, so kriging adds nothing.", name=name))
    if used == "undulation" and not found.model.has(steps.UNDULATION):
        job.warn(tr("{name}: the points show no clear undulation, so only a quadratic is removed.", name=name))


def _as_statistic(found: FoundCorrection, is_median: bool) -> FoundCorrection:
    """The plain mean or median of the differences on open ground, as Zeng et al. take it."""
    dh = found.control.dh
    is_ground = found.is_ground

    def level(among: np.ndarray) -> float:
        values = dh[among & is_ground if (among & is_ground).any() else np.isfinite(dh)]
        return median(values) if is_median else float(values.mean())

    dh_after = dh.copy()
    for held, training in found.checks.holdout.splits:
        dh_after[held] -= level(training)
    lift = -level(is_ground)
    correction = replace(found.correction, shift=replace(found.shift, dz=lift), model=translation(0.0, 0.0, lift))
    return replace(found.with_correction(correction), dh_after=dh_after)
