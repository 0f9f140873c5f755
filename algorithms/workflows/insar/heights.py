"""From unwrapped phase to a geocoded DEM, and the whole chain from two images."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from ...core.errors import AltiDemError
from ...core.insar.atmosphere import shared_error
from ...core.insar.geometry import Geometry
from ...core.insar.neighbourhood import CYCLE
from ...core.insar.noise import beyond_noise
from ...core.insar.pair import Pair
from ...core.statistics import Accuracy
from ...core.text import tr
from ...io.geodesy.conversion import datum_offset
from ...io.geodesy.crs import WGS84
from ...io.geodesy.datums import ELLIPSOID, UNKNOWN, Datum
from ...io.insar.scene import Flattening, Scene, foreign_flattening
from ...io.insar.slc import Slc
from ...io.rasters.raster import Raster, RasterLike, open_raster, with_datum
from ...io.reports.result import Result
from ...io.system.files import PathLike
from ..control.reference import Reference
from ..correction import FoundCorrection
from ..runtime.job import Job, Records
from ..runtime.scratch import Scratch, lossless, scratch_beside
from . import geocoding, reports
from .atmosphere import fit_atmosphere, write_heights
from .blending import GivenDem, RadarHeights, blend_with_dem
from .control import Known, PhaseModel, Tied, Unwrapped, place_reference, stable_heights, tie_phase
from .filtering import MEAN, filter_phase
from .inputs import Fringes, load_fringes
from .interferogram import Interferogram, PairSettings, check_images, form_interferogram
from .squint import settle_squint
from .surface import RadarSurface, place_dem, project_dem, surface_of
from .unwrapping import Unwrapping, unwrap_phase

Paths = tuple[PathLike, "PathLike | None", "PathLike | None"]


@dataclass(frozen=True)
class HeightSettings:
    """``resolution`` is in metres; without one, or without a ``crs``, they follow the scene.

    Unless it ``corrects``, the DEM and the control only tie the phase, and the atmosphere stays in the heights.
    """

    resolution: float | None = None
    crs: str = ""
    least_coherence: float = 0.2
    fit_baseline: bool = True
    corrects: bool = True


@dataclass(frozen=True)
class ChainSettings:
    """``method`` is the phase filter, or None."""

    pair: PairSettings = field(default_factory=PairSettings)
    method: str | None = MEAN
    unwrapping: Unwrapping = field(default_factory=Unwrapping)
    heights: HeightSettings = field(default_factory=HeightSettings)


@dataclass(frozen=True, eq=False)
class _HeightControl:
    """What fixes the heights, and the datum that they come out in."""

    name: str
    points: Known | None
    reference: Reference
    datum: Datum


@dataclass(frozen=True, eq=False)
class _PairHeights:
    """The ``radar`` heights of one or more pairs. Of the cells ``with_phase``, some are ``unseen`` by the radar.

    ``most_atmosphere`` is the limit, in metres RMS, that the control or the other pairs put on it.
    """

    unwrapped: Unwrapped
    tied: Tied
    radar: RadarHeights
    with_phase: int
    unseen: int
    most_atmosphere: float


def phase_to_height(
    fringes: Fringes,
    dem: Raster | None,
    reference: Reference,
    paths: Paths,
    settings: HeightSettings,
    records: Records,
    job: Job,
) -> Result:
    """Write heights, their sigma and the coherence on a map grid. Phase that is still wrapped is unwrapped first."""
    scene = fringes.scene
    if scene is None:
        raise AltiDemError(
            tr(
                "Neither {phase} nor {coherence} carries a radar geometry. Make them with AltiDEM's Interferogram, and "
                "do not crop or resample them.",
                phase=fringes.phase.name,
                coherence=fringes.coherence.name,
            )
        )
    geocoding.require_projected(settings.crs)
    frame = scene.pair.frame
    given = with_datum(dem, reference.dem_datum) if dem else None
    with scratch_beside(paths[0]) as scratch:
        removed = coarse = None
        if scene.flattening:
            source, removed = _removed_surface(scene.flattening, given, frame, scratch, job.part(0, 0.1))
            given = given or with_datum(source, reference.dem_datum)
            if given.path == source.path:
                given = replace(given, datum=given.datum.otherwise(source.datum))
                coarse = removed if given.datum.same_as(source.datum) else None
        control = _control(given, reference, frame, job.part(0.1, 0.15))
        if given and not coarse:
            coarse = project_dem(place_dem(given, frame, job.part(0.15, 0.17)), scratch, "coarse", job.part(0.17, 0.25))
        unwrapping = Unwrapping() if _is_wrapped(fringes.phase) else Unwrapping(None)
        unwrapped = _unwrap(fringes, scene, unwrapping, removed, coarse, scratch, job.part(0.25, 0.5))
        inputs = {"phase": fringes.phase.path, "coherence": fringes.coherence.path, "dem": given and given.path}
        measured = _measure(unwrapped, control, settings, None, scratch, job.part(0.5, 0.6))
        result = Result("phasetoheight", inputs)
        return _finish(result, measured, coarse, control, paths, settings, records, scratch, job.part(0.6, 1))


def insar_dem(
    images: Sequence[Slc],
    dem: Raster | None,
    reference: Reference,
    paths: Paths,
    chain: ChainSettings,
    records: Records,
    job: Job,
) -> Result:
    """Interferogram, filter, unwrapping and heights in one run, from a primary image and one or more secondaries.

    The shortest baseline comes first. Its heights are removed from the phase of the next, which leaves few fringes.
    """
    geocoding.require_projected(chain.heights.crs)
    dem = with_datum(dem, reference.dem_datum) if dem else None
    secondaries, looks = _by_baseline(images, chain.pair)
    with ExitStack() as stack:
        measured = None
        coarse = None
        baselines = []
        for number, secondary in enumerate(secondaries):
            part = job.part(0.8 * number / len(secondaries), 0.8 * (number + 1) / len(secondaries))
            scratch = stack.enter_context(scratch_beside(paths[0]))
            pair = settle_squint((images[0], secondary), dem, chain.pair.squinted, scratch, part)
            if measured is None:
                control = _control(dem, reference, pair[0].frame.multilooked(*looks), part.part(0, 0.02))
            guide: RadarSurface | None = None
            if measured:
                guide = surface_of(measured.radar.heights, coarse, scratch, part.part(0, 0.02))
            formed, unwrapped = _unwrapped(pair, None if guide else dem, guide, chain, scratch, part.part(0.02, 0.9))
            coarse = coarse if guide else formed.surface
            measured = _measure(unwrapped, control, chain.heights, measured, scratch, part.part(0.9, 1))
            baselines.append({"secondary": secondary.path, **formed.result.figures})
        result = Result(
            "insardem",
            {**formed.result.inputs, "secondary": images[1].path, "dem": dem and dem.path},
            {**formed.result.settings, "filter": chain.method},
            formed.result.figures,
            {**formed.result.details, "baselines": baselines},
        )
        last = cast(_PairHeights, measured)
        return _finish(result, last, coarse, control, paths, chain.heights, records, scratch, job.part(0.8, 1))


def _by_baseline(images: Sequence[Slc], settings: PairSettings) -> tuple[list[Slc], tuple[int, int]]:
    """The secondaries from the shortest baseline to the longest, and the looks of them all."""
    checked = [check_images(images[0], secondary, settings) for secondary in images[1:]]
    heights = [_ambiguity(pair) for pair, _ in checked]
    if len(set(heights)) < len(heights):
        raise AltiDemError(tr("One image is given twice in SECONDARY and FURTHER. Give each acquisition once."))
    return [images[1:][index] for index in np.argsort(heights)[::-1]], checked[0][1]


def _unwrapped(
    images: tuple[Slc, Slc],
    dem: Raster | None,
    guide: RadarSurface | None,
    chain: ChainSettings,
    scratch: Scratch,
    job: Job,
) -> tuple[Interferogram, Unwrapped]:
    steps = lossless(job)
    outputs = (scratch.path("phase"), scratch.path("coherence"))
    formed = form_interferogram(*images, dem, outputs, chain.pair, scratch, steps.part(0, 0.65), guide)
    fringes = load_fringes(formed.phase, formed.coherence)
    if chain.method:
        filter_phase(fringes, scratch.path("filtered"), chain.method, None, steps.part(0.65, 0.75))
        fringes = replace(fringes, phase=replace(scratch.open("filtered"), name=formed.phase.name))
    surface = formed.surface
    return formed, _unwrap(fringes, formed.scene, chain.unwrapping, surface, surface, scratch, job.part(0.75, 1))


def _removed_surface(
    flattening: Flattening, given: Raster | None, frame: Geometry, scratch: Scratch, job: Job
) -> tuple[Raster, RadarSurface]:
    """The very DEM that was flattened out of the phase: the one given, or else the one where it was then."""
    if not flattening.probes:  # another program's DEM, which only the user can name
        if given is None:
            raise AltiDemError(
                tr(
                    "The phase of the DEM {name} was removed from this interferogram. Give it in DEM.",
                    name=flattening.path,
                )
            )
        job.warn(
            tr(
                "The phase of the DEM {removed} was removed from this interferogram, and that of {name} is put back. "
                "Wherever the two DEMs differ, the heights are wrong by that difference.",
                removed=flattening.path,
                name=given.name,
            )
        )
        return given, project_dem(place_dem(given, frame, job.part(0, 0.2)), scratch, "removed", job.part(0.2, 1))
    candidates: list[RasterLike] = [given, flattening.path] if given else [flattening.path]
    for candidate in candidates:
        try:
            dem = replace(open_raster(candidate, crs=flattening.crs), datum=flattening.datum)
            terrain = place_dem(dem, frame, job.part(0, 0.2))
        except AltiDemError:
            continue
        if np.allclose(terrain.probes, flattening.probes, rtol=0, atol=0.02):
            return dem, project_dem(terrain, scratch, "removed", job.part(0.2, 1))
    raise AltiDemError(
        tr(
            "The phase was flattened with {path}, which has since been moved or changed. Give that same DEM in DEM, "
            "or make the interferogram again.",
            path=flattening.path,
        )
    )


def _control(dem: Raster | None, reference: Reference, frame: Geometry, job: Job) -> _HeightControl:
    wanted = dem.datum if dem else reference.dem_datum
    # A geoid grid that is missing should stop the run now, not at its last step.
    datum_offset(*frame.place, WGS84, ELLIPSOID, wanted)
    if reference.given:
        points, datum = place_reference(reference, frame, dem, job)
        control = _HeightControl(reference.name, points, reference, wanted.otherwise(datum) if datum.known else UNKNOWN)
    elif dem:
        control = _HeightControl(dem.name, None, reference, wanted)
    else:
        raise AltiDemError(
            tr(
                "Phase gives heights only up to a constant. Give laser points in POINTS, a raster in REFERENCE or a "
                "coarse DEM in DEM to fix it."
            )
        )
    if not control.datum.known:
        # Points that declare nothing are most often ellipsoidal, and DEMs most often are not.
        are_points = reference.given and reference.raster is None
        (job.info if are_points else job.warn)(
            tr(
                "The vertical datum of {name} is unknown, so it is taken as the ellipsoid. If its heights are on a "
                "geoid, so are the result's, which then lie tens of metres out of place: set DEM_DATUM or "
                "REFERENCE_DATUM.",
                name=control.name,
            )
        )
    return control


def _is_wrapped(phase: Raster) -> bool:
    """Whether the phase spans no more than a cycle. If it is truly so flat, unwrapping it changes nothing."""
    values = phase.overview()[0]
    values = values[np.isfinite(values)]
    return bool(values.size and np.ptp(values) <= 1.001 * CYCLE and np.abs(values).max() <= CYCLE)


def _unwrap(
    fringes: Fringes,
    scene: Scene,
    settings: Unwrapping,
    removed: RadarSurface | None,
    coarse: RadarSurface | None,
    scratch: Scratch,
    job: Job,
) -> Unwrapped:
    if scene.foreign:
        raise AltiDemError(foreign_flattening(fringes.phase.name))
    count, _ = unwrap_phase(fringes, scratch.path("unwrapped"), scratch.path("components"), settings, lossless(job))
    phase = scratch.open("unwrapped")
    components = scratch.open("components")
    return Unwrapped(scene, PhaseModel.of(scene.pair), phase, fringes.coherence, components, count, removed, coarse)


def _measure(
    unwrapped: Unwrapped,
    control: _HeightControl,
    settings: HeightSettings,
    earlier: _PairHeights | None,
    scratch: Scratch,
    job: Job,
) -> _PairHeights:
    polygons = control.reference.polygons
    tied = tie_phase(unwrapped, control.points, polygons, control.name, settings.fit_baseline, job.part(0, 0.5))
    radar, with_phase, unseen = geocoding.invert_phase(
        unwrapped,
        tied.calibration,
        settings.least_coherence,
        earlier.radar if earlier else None,
        scratch,
        job.part(0.5, 1),
    )
    has_atmosphere = not unwrapped.scene.pair.is_simultaneous or bool(earlier and earlier.most_atmosphere)
    most = math.inf
    if control.points or earlier:
        across, along = unwrapped.scene.pair.frame.ground_spacing()
        most = float(np.fmin(shared_error(across * tied.points.column, along * tied.points.row, tied.after), most))
    if earlier and not control.points:
        # This pair was compared with the one before, whose shorter baseline makes more of the same atmosphere.
        most *= _ambiguity(unwrapped.scene.pair) / _ambiguity(earlier.unwrapped.scene.pair)
        tied = earlier.tied
    return _PairHeights(unwrapped, tied, radar, with_phase, unseen, most if has_atmosphere else 0.0)


def _ambiguity(pair: Pair) -> float:
    return pair.baseline(*pair.frame.centre).ambiguity


def _finish(
    result: Result,
    measured: _PairHeights,
    coarse: RadarSurface | None,
    control: _HeightControl,
    paths: Paths,
    settings: HeightSettings,
    records: Records,
    scratch: Scratch,
    job: Job,
) -> Result:
    unwrapped = measured.unwrapped
    radar = measured.radar
    frame = unwrapped.scene.pair.frame
    if coarse and settings.corrects:
        read = partial(stable_heights, coarse, frame, control.reference.polygons)
        per_metre = math.cos(frame.incidence(*frame.centre, coarse.level)) / frame.range_spacing
        dem = GivenDem(read, coarse.cell, per_metre if control.points else None)
        cell = math.sqrt(math.prod(frame.ground_spacing()))
        radar = blend_with_dem(radar, dem, cell, measured.most_atmosphere, scratch, job.part(0, 0.15))
    slant = geocoding.slant_heights(radar, frame, unwrapped.coherence, scratch, job.part(0.15, 0.25))
    grid = geocoding.map_grid(slant, settings.crs, settings.resolution)
    geocoded = geocoding.geocode(slant, grid, control.datum, scratch, job.part(0.25, 0.6))

    found = None
    unremoved = 0.0
    if measured.most_atmosphere and settings.corrects and control.points:
        found = fit_atmosphere(geocoded.radar, control.reference, job.part(0.6, 0.8))
    if measured.most_atmosphere and not found and not radar.removed:
        unremoved = beyond_noise(measured.tied.after, radar.sigma.overview()[0])
    sigma = paths[1] or scratch.path("sigma-of-result")
    write_heights(geocoded, found, unremoved, (paths[0], sigma, paths[2]), job.part(0.8, 0.95))
    result = _completed(result, measured, found, slant, control, settings, job)
    compose = partial(reports.height_report, result, paths[0], sigma, unwrapped, measured.tied)
    return records.write(result, compose, job)


def _completed(
    result: Result,
    measured: _PairHeights,
    found: FoundCorrection | None,
    slant: geocoding.SlantHeights,
    control: _HeightControl,
    settings: HeightSettings,
    job: Job,
) -> Result:
    tied = measured.tied
    coverage = slant.count / measured.with_phase
    held_out = {"before": Accuracy.of(tied.before), "after": Accuracy.of(tied.after)}
    held_out.update({"atmosphere": found.after} if found else {})
    before = held_out["before"]
    after = found.after if found else held_out["after"]
    fit = tied.calibration
    details = {
        "control": control.name,
        "datum": control.datum.label,
        "held_out": held_out,
        "atmosphere": slant.radar.atmosphere,
        "baseline_error": dict(zip(("perpendicular", "parallel_rate", "perpendicular_rate", "parallel"), fit.errors)),
        "components": {"found": len(fit.offsets) - 1, "tied": int(np.isfinite(fit.offsets).sum())},
        "layover_and_shadow": measured.unseen / measured.with_phase,
    }
    figures = {
        "RMSE_BEFORE": before.rmse,
        "RMSE_AFTER": after.rmse,
        "NMAD_BEFORE": before.nmad,
        "NMAD_AFTER": after.nmad,
        "COUNT": len(tied.after),
        "BASELINE_ERROR": fit.errors[0],
        "COVERAGE": coverage,
    }
    result = Result(
        result.algorithm,
        {**result.inputs, **control.reference.describe()},
        {**result.settings, **vars(settings)},
        {**result.figures, **figures},
        {**result.details, **details},
    )
    job.info(reports.height_text(result))
    if coverage < 1 / 2:
        job.warn(
            tr(
                "Only {share:.0%} of the scene has heights. The rest is incoherent, hidden from the radar, or cut off "
                "from all control; a coarse DEM or a second look direction fills more.",
                share=coverage,
            )
        )
    return replace(result, warnings=list(job.warnings))
