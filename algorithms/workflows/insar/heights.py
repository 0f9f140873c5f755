"""From unwrapped phase to a geocoded DEM, and the whole chain from two images."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...core.errors import AltiDemError
from ...core.insar.geometry import Geometry
from ...core.insar.neighbourhood import CYCLE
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
from ..runtime.job import Job, Records
from ..runtime.scratch import Scratch, lossless, scratch_beside
from . import geocoding, reports
from .control import Known, PhaseModel, Tied, Unwrapped, place_reference, tie_phase
from .filtering import MEAN, filter_phase
from .inputs import Fringes, load_fringes
from .interferogram import PairSettings, check_images, form_interferogram
from .squint import settle_squint
from .surface import Surface, place_dem, project_dem
from .unwrapping import Unwrapping, unwrap_phase

Paths = tuple[PathLike, "PathLike | None", "PathLike | None"]


@dataclass(frozen=True)
class HeightSettings:
    """``resolution`` is in metres; without one, or without a ``crs``, they follow the scene."""

    resolution: float | None = None
    crs: str = ""
    least_coherence: float = 0.2
    fit_baseline: bool = True


@dataclass(frozen=True)
class ChainSettings:
    """``method`` is the phase filter, or None."""

    pair: PairSettings = field(default_factory=PairSettings)
    method: str | None = MEAN
    unwrapping: Unwrapping = field(default_factory=Unwrapping)
    heights: HeightSettings = field(default_factory=HeightSettings)


@dataclass(frozen=True, eq=False)
class _Control:
    """What fixes the heights, and the datum that they come out in."""

    name: str
    points: Known | None
    reference: Reference
    datum: Datum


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
    frame, given = scene.pair.frame, with_datum(dem, reference.dem_datum) if dem else None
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
        result = Result("phasetoheight", inputs)
        return _finish(result, unwrapped, control, paths, settings, records, scratch, job.part(0.5, 1))


def insar_dem(
    images: tuple[Slc, Slc],
    dem: Raster | None,
    reference: Reference,
    paths: Paths,
    chain: ChainSettings,
    records: Records,
    job: Job,
) -> Result:
    """Interferogram, filter, unwrapping and heights in one run."""
    method, settings = chain.method, chain.heights
    geocoding.require_projected(settings.crs)
    dem = with_datum(dem, reference.dem_datum) if dem else None
    looks = check_images(*images, chain.pair)[1]
    with scratch_beside(paths[0]) as scratch:
        images = settle_squint(images, dem, chain.pair.squinted, scratch, job)
        control = _control(dem, reference, images[0].frame.multilooked(*looks), job.part(0, 0.02))
        steps, outputs = lossless(job), (scratch.path("phase"), scratch.path("coherence"))
        formed = form_interferogram(*images, dem, outputs, chain.pair, scratch, steps.part(0.02, 0.55))
        fringes = load_fringes(formed.phase, formed.coherence)
        if method:
            filter_phase(fringes, scratch.path("filtered"), method, None, steps.part(0.55, 0.6))
            fringes = replace(fringes, phase=replace(scratch.open("filtered"), name=formed.phase.name))
        unwrapped = _unwrap(
            fringes, formed.scene, chain.unwrapping, formed.surface, formed.surface, scratch, job.part(0.6, 0.8)
        )
        result = replace(formed.result, algorithm="insardem", settings={**formed.result.settings, "filter": method})
        return _finish(result, unwrapped, control, paths, settings, records, scratch, job.part(0.8, 1))


def _removed_surface(
    flattening: Flattening, given: Raster | None, frame: Geometry, scratch: Scratch, job: Job
) -> tuple[Raster, Surface]:
    """The very DEM that was flattened out of the phase: the one given, or else the one where it was then."""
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


def _control(dem: Raster | None, reference: Reference, frame: Geometry, job: Job) -> _Control:
    wanted = dem.datum if dem else reference.dem_datum
    # A geoid grid that is missing should stop the run now, not at its last step.
    datum_offset(*frame.place, WGS84, ELLIPSOID, wanted)
    if reference.given:
        points, datum = place_reference(reference, frame, dem, job)
        control = _Control(reference.name, points, reference, wanted.otherwise(datum) if datum.known else UNKNOWN)
    elif dem:
        control = _Control(dem.name, None, reference, wanted)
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
    removed: Surface | None,
    coarse: Surface | None,
    scratch: Scratch,
    job: Job,
) -> Unwrapped:
    if scene.foreign:
        raise AltiDemError(foreign_flattening(fringes.phase.name))
    count, _ = unwrap_phase(fringes, scratch.path("unwrapped"), scratch.path("components"), settings, lossless(job))
    phase, components = scratch.open("unwrapped"), scratch.open("components")
    return Unwrapped(scene, PhaseModel.of(scene.pair), phase, fringes.coherence, components, count, removed, coarse)


def _finish(
    result: Result,
    unwrapped: Unwrapped,
    control: _Control,
    paths: Paths,
    settings: HeightSettings,
    records: Records,
    scratch: Scratch,
    job: Job,
) -> Result:
    polygons = control.reference.polygons
    tied = tie_phase(unwrapped, control.points, polygons, control.name, settings.fit_baseline, job.part(0, 0.2))
    slant = geocoding.slant_heights(unwrapped, tied.calibration, settings.least_coherence, scratch, job.part(0.2, 0.45))
    grid = geocoding.map_grid(slant, settings.crs, settings.resolution)
    sigma = paths[1] or scratch.path("map-sigma")
    geocoding.geocode(slant, grid, control.datum, (paths[0], sigma, paths[2]), job.part(0.45, 0.95))
    result = _completed(result, tied, slant, control, settings, job)
    return records.write(result, partial(reports.height_report, result, paths[0], sigma, unwrapped, tied), job)


def _completed(
    result: Result, tied: Tied, slant: geocoding.SlantHeights, control: _Control, settings: HeightSettings, job: Job
) -> Result:
    before, after, fit = Accuracy.of(tied.before), Accuracy.of(tied.after), tied.calibration
    cells, measured, unseen = slant.counts
    details = {
        "control": control.name,
        "datum": control.datum.label,
        "held_out": {"before": before, "after": after},
        "baseline_error": dict(zip(("perpendicular", "parallel_rate", "perpendicular_rate", "parallel"), fit.errors)),
        "components": {"found": len(fit.offsets) - 1, "tied": int(np.isfinite(fit.offsets).sum())},
        "layover_and_shadow": unseen / cells,
    }
    figures = {
        "RMSE_BEFORE": before.rmse,
        "RMSE_AFTER": after.rmse,
        "NMAD_BEFORE": before.nmad,
        "NMAD_AFTER": after.nmad,
        "COUNT": len(tied.after),
        "BASELINE_ERROR": fit.errors[0],
        "COVERAGE": measured / cells,
    }
    result = Result(
        result.algorithm,
        {**result.inputs, **control.reference.describe()},
        {**result.settings, **vars(settings)},
        {**result.figures, **figures},
        {**result.details, **details},
    )
    job.info(reports.height_text(result))
    if measured < cells / 2:
        job.warn(
            tr(
                "Only {share:.0%} of the scene has heights. The rest is incoherent, hidden from the radar, or cut off "
                "from all control; a coarse DEM or a second look direction fills more.",
                share=measured / cells,
            )
        )
    return replace(result, warnings=list(job.warnings))
