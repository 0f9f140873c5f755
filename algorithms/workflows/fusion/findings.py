"""What a fusion found: its figures, and its conclusions in words, for the log, the result file and the report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.fusion.bands import LONG_WAVELENGTH
from ...core.fusion.conflicts import BETTER, FINER, MAJORITY, NEWER, POINTS, SHAPE, SURFACES, TIE, WATER
from ...core.fusion.learning import ASSUMED, COLLOCATED, GIVEN, LEARNT, RASTER
from ...core.statistics import Accuracy
from ...core.text import some_of, tr
from ...io.geodesy.crs import crs_name, ground_scale
from ...io.geodesy.datums import Datum
from ...io.rasters.raster import Raster
from ..runtime.job import Job
from .disputes import lone_features
from .mosaic import Mosaic, Tally
from .sources import Source, listed_names
from .verify import Continuity, HeldOut

_WORRYING_CONFLICTS = 0.1
# Fewer held-out points than this can neither contradict a sigma nor compare two DEMs.
_LEAST_CHECKS = 30
# With honest sigmas 95 % of the errors lie within two of them. Real errors have long tails, and the points lie along
# a few tracks, so only a share below this is a contradiction. It means that errors are 1.7 times the sigmas.
_LEAST_WITHIN_TWO_SIGMAS = 0.75
# Sigmas that are this many times the errors are a contradiction too.
_TOO_CAUTIOUS = 3.0
# The result's RMSE over a source's: from the first it is no better, and from the second it is worse.
_NO_BETTER = 0.98
_WORSE = 1.1
# A source is compared with the result if it covers this share of the held-out points.
_LEAST_COVER = 0.5
_CONFLICTS = {"majority": MAJORITY, "better": BETTER, "tie": TIE, "points": POINTS, "shape": SHAPE}
_CONFLICTS.update(newer=NEWER, finer=FINER)
TERRAIN_MODEL = "terrain model"
SURFACE_MODEL = "surface model"
MIXED = "mixed"
UNKNOWN_SURFACE = "unknown"


def basis_label(source: Source) -> str:
    return {
        GIVEN: tr("given"),
        RASTER: tr("sigma raster"),
        LEARNT: tr("learnt"),
        COLLOCATED: tr("triple collocation"),
        ASSUMED: tr("assumed"),
    }[source.basis]


@dataclass(frozen=True)
class FusionOutcome:
    mosaic: Mosaic
    datum: Datum
    fused: Raster
    tally: Tally
    held_out: HeldOut | None
    continuity: Continuity | None
    suspected: Sequence[tuple[int, int]]

    @property
    def listed(self) -> list[tuple[int, Source]]:
        """Indices and sources in the user's order."""
        return sorted(enumerate(self.mosaic.sources), key=lambda item: item[1].number)

    @property
    def conflicts(self) -> dict[str, int]:
        return {name: int(self.tally.verdicts[verdict]) for name, verdict in _CONFLICTS.items()}

    @property
    def conflict_share(self) -> float:
        return float(sum(self.conflicts.values()) / self.tally.verdicts.sum())

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy.of(self.held_out.dh if self.held_out else np.zeros(0))

    @property
    def surface(self) -> str:
        """Which kind of model the sources that were used make the result."""
        kinds = {source.shows_trees for source, cells in zip(self.mosaic.sources, self.tally.used) if cells}
        if True in kinds:
            return MIXED if False in kinds else SURFACE_MODEL
        return TERRAIN_MODEL if False in kinds else UNKNOWN_SURFACE

    @property
    def long_wavelength(self) -> float | None:
        """The wavelength in metres that parts long waves from short, if they were weighted separately."""
        is_banded = len(self.mosaic.roles[0].errors.own) > 1
        return LONG_WAVELENGTH * ground_scale(self.mosaic.grid).cell_size if is_banded else None

    def figures(self) -> dict[str, Any]:
        accuracy = self.accuracy
        rmse, spread = (accuracy.rmse, accuracy.nmad) if accuracy.count else (None, None)
        return {"RMSE": rmse, "NMAD": spread, "COUNT": accuracy.count, "CONFLICT_SHARE": self.conflict_share}

    def details(self) -> dict[str, Any]:
        continuity = dict(vars(self.continuity)) if self.continuity else {}
        continuity.pop("slope_differences", None)
        return {
            "datum": self.datum.kind,
            "surface": self.surface,
            "cells": self.tally.verdicts.sum(),
            "conflicts": self.conflicts,
            "cells_with_trees_in_one_dem": self.tally.verdicts[SURFACES],
            "cells_with_a_bed_under_water": self.tally.verdicts[WATER],
            "long_wavelength": self.long_wavelength,
            "held_out": self.accuracy if self.held_out else None,
            "within_two_sigmas": self.held_out.within_two_sigmas if self.held_out else None,
            "continuity": continuity,
            "sources": [self._source_details(index, source) for index, source in self.listed],
        }

    def _source_details(self, index: int, source: Source) -> dict[str, Any]:
        return {
            "name": source.name,
            **{key: getattr(source.shift, key) for key in ("dx", "dy", "dz", "sigma_x", "sigma_y")},
            "note": source.note,
            "steps": source.steps,
            "tilt": source.tilt,
            "shows_trees": source.shows_trees,
            "sigma": source.sigma,
            "basis": source.basis,
            "long_share": self.mosaic.roles[index].errors.long_share if self.long_wavelength else None,
            "error_model": self.mosaic.roles[index].errors,
            "shares_errors_with": [other.name for other in self._family(index) if other is not source],
            "cells": self.tally.covered[index],
            "cells_used": self.tally.used[index],
            "held_out": self.held_out.sources[index] if self.held_out else None,
            "slope_difference": self.continuity.slope_differences[index] if self.continuity else None,
        }

    def announce(self, job: Job) -> None:
        for _, source in self.listed:
            job.info(_what_was_done(source))
        for text in [*self.remarks(), self.conclusion()]:
            job.info(text)
        for text in self.assumptions():
            job.warn(text)
        for doubt in self.doubts():
            job.warn(doubt)

    def conclusion(self) -> str:
        fused = tr(
            "{count} DEMs were fused on cells of {cell:.3g} m in {crs}. The vertical datum is {datum}.",
            count=len(self.mosaic.sources),
            cell=ground_scale(self.mosaic.grid).cell_size,
            crs=crs_name(self.mosaic.grid.crs),
            datum=self.datum.label,
        )
        return " ".join(filter(None, [fused, self._surface_text(), self._accuracy_text(), self._gain_text()]))

    def doubts(self) -> list[str]:
        """What the user must know before trusting the result."""
        doubts = self._mixed_surfaces(), self._many_conflicts(), self._wrong_sigma(), self._loss()
        return [*filter(None, doubts), *lone_features(self.mosaic)]

    def remarks(self) -> list[str]:
        """What the user may not expect, but need not act on."""
        families = {listed_names(own) for index, _ in self.listed if len(own := self._family(index)) > 1}
        texts = [tr("These DEMs share their errors, and count as one: {names}.", names=n) for n in sorted(families)]
        if cells := self.tally.verdicts[WATER]:
            text = tr(
                "In {cells:,} cells one DEM shows a level water surface and another the bed below it. The bed is used.",
                cells=cells,
            )
            texts.append(text)
        return texts

    def assumptions(self) -> list[str]:
        """What could not be known without a reference."""
        texts = []
        if assumed := [source for _, source in self.listed if source.basis == ASSUMED]:
            sigmas = some_of([f"{source.name} {source.sigma:.3g} m" for source in assumed])
            text = tr(
                "The accuracy of some or all DEMs is not known, so their sigmas are assumed: {sigmas}. A sigma is "
                "taken to grow with the cell size, and its scale comes from the differences in the overlaps. Those "
                "cannot show an error that the DEMs share, so SIGMA allows for one. Give SIGMAS or reference points "
                "for a better result.",
                sigmas=sigmas,
            )
            texts.append(text)
        if unsure := [source for _, source in self.listed if source.level_doubt > (source.sigma or 0)]:
            text = tr(
                "The level of the result is uncertain by {metres:.1f} m. These DEMs lie at different levels, and "
                "nothing says which is right, so they meet in the middle: {names}. Their vertical datums may differ. "
                "Give DATUMS, SIGMAS, PRIORITIES or reference points.",
                metres=max(source.level_doubt for source in unsure),
                names=listed_names(unsure),
            )
            texts.append(text)
        for pair in self.suspected:
            if COLLOCATED in (self.mosaic.sources[index].basis for index in pair):
                text = tr(
                    "Two DEMs agree much better with each other than with a third: {names}. They are taken to be more "
                    "accurate, but they may instead share their errors, as two versions of one product do. That "
                    "cannot be known without reference points. If they are related, leave one out.",
                    names=listed_names([self.mosaic.sources[index] for index in pair]),
                )
                texts.append(text)
        return texts

    def _family(self, index: int) -> list[Source]:
        roles = self.mosaic.roles
        return [source for other, source in self.listed if roles[other].family == roles[index].family]

    def _names(self, shows_trees: bool) -> str:
        return listed_names([source for _, source in self.listed if source.shows_trees is shows_trees])

    def _surface_text(self) -> str:
        kind = {
            TERRAIN_MODEL: tr("The result is a terrain model (DTM)."),
            SURFACE_MODEL: tr("The result is a surface model (DSM): it shows trees or buildings."),
            MIXED: tr("The result is partly a terrain model (DTM) and partly a surface model (DSM)."),
        }.get(self.surface, "")
        if not (self._names(True) and self._names(False)):
            return kind
        apart = tr(
            "These were not averaged: {upper} (with trees or buildings) and {lower} (the ground below them).",
            upper=self._names(True),
            lower=self._names(False),
        )
        return f"{kind} {apart}"

    def _mixed_surfaces(self) -> str:
        if self.surface != MIXED:
            return ""
        return tr(
            "The result is a mix of two surfaces. It shows the ground where it comes from a terrain model ({lower}), "
            "and trees or buildings where it comes from a surface model ({upper}). SOURCES maps which is where. For "
            'the ground everywhere, give laser ground points and choose bare earth under "Surface of the result" '
            "(SURFACE).",
            upper=self._names(True),
            lower=self._names(False),
        )

    def _accuracy_text(self) -> str:
        accuracy = self.accuracy
        if not accuracy.count:
            return tr("No reference points lie on the result, so its accuracy was not measured.")
        return tr(
            "At {count:,} points in cross-validation the RMSE is {rmse:.2f} m and the NMAD {nmad:.2f} m.",
            count=accuracy.count,
            rmse=accuracy.rmse,
            nmad=accuracy.nmad,
        )

    def _best_source(self) -> tuple[float, dict[str, Any]]:
        """The result's RMSE over that of the best source on the same points, and the fields for a message."""
        least = max(_LEAST_CHECKS, _LEAST_COVER * self.accuracy.count)
        compared = [
            (
                own.fused.rmse / max(own.aligned.rmse, 1e-6),
                {"name": source.name, "ours": own.fused.rmse, "theirs": own.aligned.rmse},
            )
            for source, own in zip(self.mosaic.sources, self.held_out.sources if self.held_out else ())
            if own.fused.count >= least
        ]
        return max(compared, key=lambda item: item[0], default=(0.0, {}))

    def _gain_text(self) -> str:
        ratio, fields = self._best_source()
        if not fields:
            return ""
        if ratio < _NO_BETTER:
            return tr(
                "That is better than the best source: where {name} has data, its RMSE after correction is {theirs:.2f} "
                "m, and the result's is {ours:.2f} m.",
                **fields,
            )
        return tr(
            "The result is no better than the best source: where {name} has data, its RMSE after correction is "
            "{theirs:.2f} m, and the result's is {ours:.2f} m. The other DEMs only add coverage.",
            **fields,
        )

    def _loss(self) -> str:
        ratio, fields = self._best_source()
        # The reference is ground, so it cannot judge trees that the user chose to keep.
        if ratio < _WORSE or (self.surface == SURFACE_MODEL and self._names(False)):
            return ""
        return tr(
            "The result is worse than {name} alone: at the same check points the RMSE is {ours:.2f} m against "
            "{theirs:.2f} m. Check the sigmas and priorities that you gave, and the map of conflicts (CONFLICTS).",
            **fields,
        )

    def _many_conflicts(self) -> str:
        if self.conflict_share <= _WORRYING_CONFLICTS:
            return ""
        return tr(
            "The DEMs conflict in {share:.0%} of the cells. Their sigmas may be too small, or the ground may "
            "have changed between them; look at CONFLICTS.",
            share=self.conflict_share,
        )

    def _wrong_sigma(self) -> str:
        checks = self.held_out
        if checks is None or checks.is_open.sum() < _LEAST_CHECKS:
            return ""
        sigma = float(np.median(checks.sigma[checks.is_open]))
        if checks.within_two_sigmas < _LEAST_WITHIN_TWO_SIGMAS:
            return tr(
                "The sigma of the result (SIGMA) is too small: only {share:.0%} of the errors at check points lie "
                "within two sigmas, where 95% should. It is typically {sigma:.2g} m, and the RMSE is {rmse:.2f} m. "
                "The given sigmas may be too small, the DEMs may share an error, or the reference may be noisier than "
                '"Sigma of the reference" (REFERENCE_SIGMA) says.',
                share=checks.within_two_sigmas,
                sigma=sigma,
                rmse=self.accuracy.rmse,
            )
        if sigma > _TOO_CAUTIOUS * self.accuracy.rmse:
            return tr(
                "The sigma of the result (SIGMA) is too large: it is typically {sigma:.2g} m, but the RMSE at check "
                "points is only {rmse:.2f} m. If you gave sigmas, leave them empty to have them learnt.",
                sigma=sigma,
                rmse=self.accuracy.rmse,
            )
        return ""


def _what_was_done(source: Source) -> str:
    text = tr(
        "{name}: corrected by DX {dx:+.2f} m, DY {dy:+.2f} m and DZ {dz:+.2f} m. Its sigma is {sigma:.3g} m ({basis}).",
        name=source.name,
        dx=source.shift.dx,
        dy=source.shift.dy,
        dz=source.shift.dz,
        sigma=source.sigma,
        basis=basis_label(source),
    )
    return f"{text} {tr('Further corrections: {steps}.', steps='; '.join(source.steps))}" if source.steps else text
