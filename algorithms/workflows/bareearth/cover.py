"""What a user may know about the trees and buildings on a DSM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...core.errors import AltiDemError
from ...core.text import tr
from ...io.rasters.raster import Raster
from ...io.rasters.regrid import footprint_on
from ...io.vectors.shapes import Outlines, Shapes
from ..runtime.job import Job
from .areas import place_polygons
from .keep import Keep, place_keep


@dataclass(frozen=True)
class Cover:
    """``landcover`` holds classes, and ``covariates`` any numbers in any bands. Both need ground points.

    The lines and polygons of ``keep`` are ground.
    """

    buildings: Shapes | None = None
    forest: Shapes | None = None
    canopy: Raster | None = None
    tree_height: float | None = None
    landcover: Raster | None = None
    covariates: Sequence[Raster] = ()
    keep: Shapes | None = None

    def describe(self) -> dict[str, Any]:
        """For a result's ``inputs``."""
        layers = {
            "buildings": self.buildings,
            "forest": self.forest,
            "canopy": self.canopy,
            "landcover": self.landcover,
            "keep": self.keep,
        }
        names = {key: layer.name for key, layer in layers.items() if layer is not None}
        return {**names, "covariates": [raster.name for raster in self.covariates]} if self.covariates else names


@dataclass(frozen=True)
class PlacedCover:
    """A cover whose polygons have been laid on the DSM's grid."""

    given: Cover
    buildings: Outlines
    stands: Outlines
    has_buildings: bool
    has_stands: bool
    keep: Keep

    def without_trees(self) -> PlacedCover:
        return replace(self, given=Cover(self.given.buildings), has_stands=False)


def place_cover(cover: Cover, dsm: Raster, job: Job) -> PlacedCover:
    """Refuses inputs that contradict each other or that miss the DSM."""
    for raster in filter(None, (cover.canopy, cover.landcover, *cover.covariates)):
        if footprint_on(raster.grid, dsm.grid).empty:
            raise AltiDemError(
                tr("{canopy} and {dsm} do not overlap. Check the CRS of both.", canopy=raster.name, dsm=dsm.name)
            )
    if cover.tree_height is not None and cover.canopy:
        raise AltiDemError(
            tr('Give either a "Mean tree height" (TREE_HEIGHT) or a "Canopy height raster" (CANOPY), not both.')
        )
    if cover.tree_height is not None and cover.forest is None:
        raise AltiDemError(
            tr('"Mean tree height" (TREE_HEIGHT) needs the forest\'s extent. Give it under "Forest outlines" (FOREST).')
        )
    buildings, stands = (place_polygons(shapes, dsm, job) for shapes in (cover.buildings, cover.forest))
    has_buildings, has_stands = (len(outlines.meeting(dsm.grid.window)) > 0 for outlines in (buildings, stands))
    return PlacedCover(cover, buildings, stands, has_buildings, has_stands, place_keep(cover.keep, dsm, job))
