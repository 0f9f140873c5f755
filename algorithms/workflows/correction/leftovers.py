"""What is still wrong after a correction, and what its control cannot vouch for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.correction import steps
from ...core.correction.places import UP, Places
from ...core.correction.samples import FEW_POINTS, Coverage, relief_about_plane
from ...core.earth import TALLEST_FOREST
from ...core.statistics import nmad, rms
from ...core.text import tr
from ...io.geodesy.crs import is_geographic
from ..registration.findings import fits_worse
from .find import FoundCorrection

# Smaller shares of the points are not worth a sentence.
_NOTABLE_SHARE = 0.02
# A difference between passes is named if it is this share of the noise, and this many metres.
_NOTABLE_ERROR = 0.5
_NOTABLE_METRES = 0.1
# Blocks of ground whose scatter is this many times the typical one, and this many metres more, have not been corrected.
_MISFIT_RATIO = 3.0
_MISFIT_METRES = 1.0
# The control cannot vouch for a place where the correction's error is this many times the noise, and this many cells.
_WEAK_RATIO = 1.25
_WEAK_CELLS = 0.005
# That is worth a warning where it holds for this share of the DEM.
_WEAK_SHARE = 0.3
# Cells from one-sided control, on average. So far out, a bend that is too slight to show there can exceed the noise.
_REMOTE_CELLS = 100
# Ground with less relief than this many times the noise is flat.
_LEAST_RELIEF = 1.0
# Weak places lie to one side if their centre is this share of the DEM's size from its middle.
_OFF_CENTRE = 0.12
# With a smaller share of the points on open ground, that ground may be the lowest of the trees.
_LEAST_OPEN_SHARE = 0.15
# Metres. A DEM that lies as high above the points as trees are, and is as rough as a canopy, may show no ground at all.
_LOWEST_FOREST = 8.0
_LEAST_CANOPY_NOISE = 1.5
# A canopy scatters by less than this share of its height.
_CANOPY_NOISE_SHARE = 0.35


@dataclass(frozen=True)
class Leftovers:
    """Sentences for the report: ``notes``, and the ``warnings`` that the run gives too."""

    notes: list[str]
    warnings: list[str]


def leftovers(found: FoundCorrection) -> Leftovers:
    scatter = nmad(found.dh_after[found.is_ground])
    is_few = found.after.count < FEW_POINTS
    notes = [
        tr("On open ground, the DEM scatters about the reference by {nmad:.2f} m (NMAD).", nmad=scatter),
        tr(
            "The standard error of the correction is {sigma:.2f} m (RMS over the DEM).",
            sigma=rms(found.estimate.sigmas),
        ),
        found.why_no_shift,
        _off_the_ground(found),
        _between_passes(found),
    ]
    warnings = [*vertical_warnings(found), _local_misfit(found), _unvouched(found)]
    if found.shift_is_unknown and not is_few and _is_flat(found):
        warnings.append(tr("Only the height was corrected. {reason}", reason=found.why_no_shift))
    if not warnings[-1]:
        notes.append(_more_control(found))
    return Leftovers(list(filter(None, notes)), list(filter(None, warnings)))


def vertical_warnings(found: FoundCorrection) -> list[str]:
    """Those that hold for any choice of steps."""
    return list(filter(None, [_worse(found), _no_open_ground(found), _changed(found)]))


def _is_flat(found: FoundCorrection) -> bool:
    """Whether the ground has no relief to speak of. Where it has some, a large shift would have shown."""
    places = found.checks.places.take(found.is_ground)
    heights = found.control.points.z[found.is_ground]
    return relief_about_plane(places.x, places.y, heights) < _LEAST_RELIEF * _own_noise(found)


def _own_noise(found: FoundCorrection) -> float:
    """That of the DEM before any filter."""
    return float(np.hypot(found.estimate.noise.sigma, found.estimate.effects.get(steps.RESOLUTION, 0.0)))


def _off_the_ground(found: FoundCorrection) -> str:
    dh = found.dh_after[np.isfinite(found.dh_after) & ~found.is_ground]
    share = len(dh) / max(found.after.count, 1)
    if share < _NOTABLE_SHARE:
        return ""
    if abs(found.estimate.covered) < share / 2:
        return tr("{share:.0%} of the points are outliers. They raise the RMSE, but not the NMAD.", share=share)
    return tr(
        "At {share:.0%} of the points the DEM is not on the ground: it lies {offset:+.1f} m from them (median). These "
        "are probably trees, buildings or clouds. They were left out of the fit.",
        share=share,
        offset=np.median(dh),
    )


def _worse(found: FoundCorrection) -> str:
    """Judged on the open ground, since a wrong shift may well lower the scatter of a forest."""
    before, after = found.dh_before[found.is_ground], found.dh_after[found.is_ground]
    # A fold without one of few passes lacks what that pass shows, which is no fault of the correction.
    if len(after) < FEW_POINTS or not fits_worse(np.hypot(rms(before), found.estimate.noise.sigma), rms(after)):
        return ""
    return tr("The correction makes the fit worse at check points. Do not rely on it; check the reference.")


def _no_open_ground(found: FoundCorrection) -> str:
    estimate = found.estimate
    share = found.is_ground.sum() / max(found.after.count, 1)
    if share < _LEAST_OPEN_SHARE:
        return tr(
            "Only {share:.0%} of the points seem to lie on open ground, and the others under trees or buildings. The "
            "height of the corrected DEM rests on those few, and may be wrong. Add points in the open.",
            share=share,
        )
    if -estimate.covered > _LEAST_OPEN_SHARE and not found.control.cell:
        return tr(
            "{share:.0%} of the points lie well above the corrected DEM, as points on trees or on lost ice would. They "
            "were left out. If they are the true ground, the DEM shows a forest elsewhere and is now too low.",
            share=-estimate.covered,
        )
    offset = -found.shift.dz
    noise = estimate.noise.sigma
    is_like_a_canopy = (
        _LOWEST_FOREST < offset < TALLEST_FOREST and _LEAST_CANOPY_NOISE < noise < offset * _CANOPY_NOISE_SHARE
    )
    if is_like_a_canopy and estimate.covered < _LEAST_OPEN_SHARE:
        return tr(
            "The DEM lay {offset:.1f} m above the points, and no open ground stands out among them. If it shows a "
            "closed forest, the canopy has now been lowered to the ground. Otherwise check the vertical datums.",
            offset=offset,
        )
    return ""


def _changed(found: FoundCorrection) -> str:
    if found.estimate.changed < _NOTABLE_SHARE:
        return ""
    return tr(
        "On about {share:.0%} of the area, the DEM differs from the reference in large patches. That was taken for "
        "real change or for trees, and was left in the DEM. If you know where the ground is unstable, give it as "
        "EXCLUDE.",
        share=found.estimate.changed,
    )


def _local_misfit(found: FoundCorrection) -> str:
    """A seam between scenes leaves a few blocks of ground far worse than the others."""
    if not found.corrected.resamples:
        return ""
    is_used = found.is_ground if abs(found.estimate.covered) > _LEAST_OPEN_SHARE else np.isfinite(found.dh_after)
    dh = found.dh_after[is_used]
    block = found.checks.holdout.block[is_used]
    blocks = [dh[block == number] for number in np.unique(block)]
    errors = np.array([np.percentile(np.abs(dh), 75) for dh in blocks if len(dh) >= FEW_POINTS])
    typical = float(np.median(errors)) if len(errors) else 0.0
    poor = errors > max(_MISFIT_RATIO * typical, typical + _MISFIT_METRES)
    if not poor.any():
        return ""
    return tr(
        "In about {share:.0%} of the area, errors of {error:.1f} m remain, against {typical:.1f} m elsewhere. If the "
        'DEM is a mosaic, the shift probably jumps at a seam: give the outlines of its scenes as "Zones" (ZONES).',
        share=poor.mean(),
        error=np.median(errors[poor]),
        typical=typical,
    )


def _unvouched(found: FoundCorrection) -> str:
    estimate = found.estimate
    is_weak = estimate.sigmas > max(_WEAK_RATIO * _own_noise(found), _WEAK_CELLS * found.area.cell)
    if is_weak.mean() < _WEAK_SHARE:
        # A bend that the control cannot see is unlikely, which keeps its standard error small. But it may be large.
        is_remote = found.coverage.one_sided and found.coverage.gap > _REMOTE_CELLS * found.area.cell
        return f"{one_sided(found.coverage)} {_more_control(found)}" if is_remote else ""
    text = tr(
        "The control cannot vouch for {share:.0%} of the DEM, {where}. The correction is extrapolated there, and its "
        "standard error is {sigma:.2f} m, against {noise:.2f} m of noise. The output UNCERTAINTY maps it.",
        share=is_weak.mean(),
        where=_side(found, estimate.probes.take(is_weak)),
        sigma=rms(estimate.sigmas[is_weak]),
        noise=_own_noise(found),
    )
    return f"{text} {_more_control(found)}"


def one_sided(coverage: Coverage) -> str:
    return tr(
        "The control is one-sided: it lies to one side of the output and covers {share:.0%} of it. The "
        "correction elsewhere is extrapolated and unchecked. Add tracks on the other side.",
        share=coverage.enclosed,
    )


def _side(found: FoundCorrection, places: Places) -> str:
    scale = found.control.dem.scale
    probes = found.estimate.probes
    offset = np.array([places.x.mean() - probes.x.mean(), places.y.mean() - probes.y.mean()])
    east, north = scale.axes @ offset
    if np.hypot(east, north) < _OFF_CENTRE * found.area.span:
        return tr("away from the points")
    sides = [
        *(tr("mostly in the north"), tr("mostly in the north-east"), tr("mostly in the east")),
        *(tr("mostly in the south-east"), tr("mostly in the south"), tr("mostly in the south-west")),
        *(tr("mostly in the west"), tr("mostly in the north-west")),
    ]
    return sides[round(np.arctan2(east, north) / (2 * np.pi) * len(sides)) % len(sides)]


def best_place(found: FoundCorrection) -> tuple[float, float]:
    """The pixel position on the DEM at which one more point would lower the uncertainty most."""
    probe = found.estimate.probes.take(found.estimate.best_probe)
    across, down = np.hypot(*found.control.dem.scale.matrix)
    return float(probe.x / across), float(probe.y / down)


def _more_control(found: FoundCorrection) -> str:
    grid = found.control.dem.grid
    x, y = grid.to_map(*best_place(found))
    decimals = 4 if is_geographic(grid.crs) else 0
    return tr(
        "More control would help most near {x}, {y} (in the DEM's CRS).", x=f"{x:.{decimals}f}", y=f"{y:.{decimals}f}"
    )


def _between_passes(found: FoundCorrection) -> str:
    spread = float(np.std(found.estimate.of_control.only(steps.CONTROL).along(UP, found.checks.places)))
    if spread < max(_NOTABLE_ERROR * found.estimate.noise.sigma, _NOTABLE_METRES):
        return ""
    return tr(
        "Whole passes differ from each other by {error:.2f} m. That is probably in the reference (snow, season or "
        "orbit), and it was not put into the DEM.",
        error=spread,
    )
