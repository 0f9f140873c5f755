"""Learning the height of the cover from ground points, and telling the user what the points could not show."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.bareearth.cover_model import CoverMarks, CoverModel
from ...core.bareearth.embankments import Votes
from ...core.bareearth.evidence import GroundEvidence
from ...core.bareearth.features import LEAST_CANOPY, SHAPE, SLOPE
from ...core.bareearth.learning import learn_cover
from ...core.bareearth.screening import LEAST_POINTS, OffsetBasis, Screened, screen
from ...core.bareearth.unseen import Unseen, find_unseen
from ...core.correction.samples import FEW_POINTS, thin
from ...core.text import tr
from ...io.rasters.raster import Raster
from ..control.placed import Control
from ..control.sampling import sample
from ..runtime.job import Job
from .cover import PlacedCover
from .cutting import TerrainSettings
from .evidence import Describer, gather_evidence
from .layers import source_names

# More points than these add time and memory, but no accuracy.
_MOST_POINTS = 200_000
# An offset of over this many metres could be the height of a forest.
_SUSPECT_OFFSET = 2.0
# Open ground that scatters by less than this many metres is not the top of a forest.
_PLAINLY_OPEN = 1.5
# A shift or a tilt is worth a warning if it moves heights by this many metres RMS, and by this share of the error.
_NOTABLE_METRES = 0.5
_NOTABLE_SHARE = 0.3
# Likewise this share of cells on terrain that no point has sampled.
_NOTABLE_CELLS = 0.05


@dataclass(frozen=True)
class Lesson:
    """What the points have shown. ``screened.kept`` indexes ``control``.

    Without a ``model`` they showed no cover. ``errors`` are DTM − ground at the kept points in cross-validation, NaN
    where that was not tried. ``used`` and ``unused`` name the sources of evidence.
    """

    control: Control
    screened: Screened
    unseen: Unseen | None
    model: CoverModel | None = None
    errors: np.ndarray | None = None
    used: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    @property
    def votes(self) -> Votes:
        points = self.control.take(self.screened.kept)
        place = np.column_stack([points.column, points.row])
        return Votes(place, points.points.z + points.dh, self.screened.evidence.samples.dh, self.screened.scatter)

    def with_ground_put_back(self, before: Raster, after: Raster, job: Job) -> Lesson:
        """With the errors of the DTM ``after``, in which some ground of the DTM ``before`` was raised again."""
        if self.errors is None:
            return self
        points = self.control.take(self.screened.kept)
        raised = np.nan_to_num(
            sample(after, points.column, points.row, job) - sample(before, points.column, points.row, job)
        )
        at_most = np.maximum(self.errors, self.screened.evidence.samples.dh)
        return replace(self, errors=np.minimum(self.errors + raised, at_most))

    @property
    def refutes_filter(self) -> bool:
        """Whether the points show that what the ground filter has cut off is ground, as on a bare DEM."""
        evidence = self.screened.evidence
        is_cut = evidence.cut > LEAST_CANOPY
        return bool(is_cut.sum() >= LEAST_POINTS and np.median((evidence.samples.dh - evidence.cut / 2)[is_cut]) < 0)

    @property
    def refutes_marks(self) -> bool:
        """Whether the points found no cover although enough of them lie where a layer marks trees."""
        layout = self.screened.evidence.layout
        features = self.screened.evidence.features
        marked = [np.sum(layout.value(features, source) > LEAST_CANOPY / 2) for source in layout.of_trees]
        return self.model is None and int(max(marked, default=0)) >= FEW_POINTS


def usable_points(control: Control, cover: PlacedCover, job: Job) -> Control | None:
    """The points on land outside the buildings; None, with a warning, if they are too few to learn from."""
    outside = cover.buildings.label_points(control.column, control.row) < 0
    usable = np.flatnonzero(np.isfinite(control.dh) & outside & (not control.on_water))
    least = LEAST_POINTS if cover.has_stands or cover.given.canopy else FEW_POINTS
    if len(usable) >= least:
        return control.take(usable[thin(len(usable), _MOST_POINTS)])
    job.warn(
        tr(
            "Too few points: {count} lie on the DSM, and at least {least} are needed to learn the height of trees and "
            "buildings. The DTM is made without them. Add more passes, or use a larger DSM.",
            count=len(usable),
            least=least,
        )
    )
    return None


def learn_from_points(describer: Describer, control: Control, settings: TerrainSettings, job: Job) -> Lesson:
    evidence = gather_evidence(describer, control, job.part(0, 0.55))
    canopy = control.canopy
    canopy = np.full(len(control), np.nan) if canopy is None else canopy
    screened = screen(evidence, canopy, settings.offset, settings.expected, settings.corrects)
    job.step(0.6)
    _explain_offset(screened, job)
    names = source_names(describer.sources)
    unseen = find_unseen(screened.evidence)
    _warn_of_unseen(unseen, names, job)
    if screened.basis is OffsetBasis.NO_COVER:
        return Lesson(control, screened, unseen)
    marks = screened.marks
    if len(control) < FEW_POINTS:
        marks = marks or CoverMarks(evidence.layout.of_trees[0])
        job.warn(
            tr(
                "With only {count} points, a simple model is fitted and only the marked forest is lowered. Add more "
                "passes for a reliable result.",
                count=len(control),
            )
        )
    learnt = learn_cover(screened.evidence, screened.shift, screened.scatter, marks, job.part(0.6, 1))
    model = learnt.model
    _warn_of_gaps(evidence, model, names, job)
    _warn_of_misfit(screened, float(np.nanstd(learnt.errors)), job)
    kept = [*model.trend.sources, *([model.marks.source] if model.marks else [])]
    used = tuple(name for key, name in names.items() if key in kept)
    unused = tuple(source.name for source in describer.sources if source.key not in kept)
    if unused:
        job.info(
            tr("These layers do not help in cross-validation, and are not used: {names}.", names=", ".join(unused))
        )
    return Lesson(control, screened, unseen, model, learnt.errors, used, unused)


def _explain_offset(screened: Screened, job: Job) -> None:
    offset = screened.offset
    basis = screened.basis
    if basis is OffsetBasis.NO_OPEN_GROUND:
        job.warn(
            tr(
                "No point lies on open ground, so the DSM's own offset cannot be measured and all of the difference "
                "is taken as trees. Check the vertical datum of the DSM (DEM_DATUM), or give the offset (OFFSET)."
            )
        )
        return
    job.info(
        tr("On open ground the DSM lies {offset:+.2f} m from the reference; that is not taken as trees.", offset=offset)
    )
    plainly_open = basis is OffsetBasis.LOWEST and screened.scatter < _PLAINLY_OPEN
    if basis in (OffsetBasis.LOWEST, OffsetBasis.NO_COVER) and offset > _SUSPECT_OFFSET and not plainly_open:
        job.warn(
            tr(
                "The DSM lies {offset:.1f} m above even the lowest points. This is taken as a vertical offset and "
                "stays in the DTM. If the points all lie under trees, set the offset on open ground (OFFSET) to 0.",
                offset=offset,
            )
        )


def _warn_of_unseen(unseen: Unseen | None, names: dict[str, str], job: Job) -> None:
    if unseen is None or not unseen.is_notable:
        return
    found = tr(
        "No point lies under the trees or buildings on about {percent:.0f} % of the DSM, judging by {source}. They may "
        "be left in the DTM. The standard error (SIGMA) allows for that, but the accuracy at the points does not. Add "
        "points under tall trees, and do not filter them by canopy height.",
        percent=100 * unseen.share,
        source=names[unseen.source],
    )
    layer = tr('A "Canopy height raster" (CANOPY) would show where they stand.')
    job.warn(f"{found} {layer}" if unseen.source == SHAPE else found)


def _warn_of_gaps(evidence: GroundEvidence, model: CoverModel, names: dict[str, str], job: Job) -> None:
    """Of layers that cover only a part of the DSM, and of terrain that no point has sampled."""
    for key, share in evidence.missing.items():
        job.warn(
            tr(
                "{name} has no usable data on {percent:.0f} % of the DSM. A simpler model without it is used there.",
                name=names[key],
                percent=100 * share,
            )
        )
    steeper = np.mean(model.trend.unfamiliar(evidence.probes.features) > 0.5)
    if steeper > _NOTABLE_CELLS:
        job.warn(
            tr(
                "{percent:.0f} % of the DSM is much steeper than the terrain at any point. A simpler model that "
                "ignores the DSM's shape is used there. Add points in the steep terrain.",
                percent=100 * steeper,
            )
        )


def _warn_of_misfit(screened: Screened, error: float, job: Job) -> None:
    evidence = screened.evidence
    shifted = np.std(evidence.features[:, evidence.layout.first(SLOPE).columns] @ screened.shift)
    notable = max(_NOTABLE_METRES, _NOTABLE_SHARE * error)
    if shifted > notable:
        job.warn(
            tr(
                "The DSM seems to lie about {distance:.0f} m beside the points, and so does the DTM. Co-register it "
                'first, or use "Correct DEM" (correctdem) with the target bare earth.',
                distance=float(np.hypot(*screened.shift)),
            )
        )
    if screened.trend > notable:
        job.warn(
            tr(
                "On open ground the DSM is tilted or domed by {size:.1f} m RMS against the points, and so is the DTM. "
                'To remove that too, use "Correct DEM" (correctdem) with the target bare earth.',
                size=screened.trend,
            )
        )
