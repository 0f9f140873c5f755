"""Windows of the global reference rasters."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Callable

from ...core import credits
from ...core.earth import METRES_PER_DEGREE
from ...core.grid import Grid
from ...core.text import tr
from ...core.units import METRE
from ...io.geodesy.datums import UNKNOWN, Datum, crs_with_datum
from ...io.rasters.raster_writer import RasterSpec
from ...io.remote import services, tiles
from ...io.remote.errors import DownloadError
from ...io.remote.queries import Box
from ...io.remote.session import Session
from ...io.remote.windows import Cut
from ...io.system.files import PathLike
from ..runtime.job import Job
from .area import box_of, check_tile_count
from .mosaic import WantedFile, fetch_pieces, joined_grid, write_mosaic


@dataclass(frozen=True)
class Dataset:
    """Unless the user names a cell size, one with over ``most_cells`` cells in the extent is read from an overview."""

    service: services.Service
    tiles: Callable[[Box], list[str]]
    credit: str
    cut: Cut
    unit: float | None = None
    datum: Datum = UNKNOWN
    most_cells: float = math.inf


GLO30 = Dataset(services.COPERNICUS, tiles.copernicus_tiles, credits.COPERNICUS_DEM, Cut(), METRE, Datum("egm2008"))
LAND_COVER = Dataset(services.WORLDCOVER, tiles.worldcover_tiles, credits.WORLDCOVER, Cut("uint8", 0))
# With cells of about 1 m, a 30 km square would otherwise be a gigabyte.
CANOPY_HEIGHT = Dataset(
    services.CANOPY, tiles.canopy_tiles, credits.CANOPY_HEIGHT, Cut("uint8", 255), METRE, most_cells=16e6
)


def fetch_raster(
    extent: Grid, dataset: Dataset, output: PathLike, session: Session, job: Job, cell_size: float | None = None
) -> None:
    """Write the extent in the data set's own CRS and cells, or from its coarsest overview within ``cell_size`` m."""
    box = box_of(extent)
    parts = [WantedFile(path, side) for side in box.sides_of_antimeridian() for path in dataset.tiles(side)]
    check_tile_count(len(parts))
    cut = replace(dataset.cut, cell_size=cell_size or math.sqrt(_area(box) / dataset.most_cells))
    pieces = fetch_pieces(dataset.service, parts, cut, session, job.part(0, 0.85))
    if not pieces:
        raise DownloadError(
            tr(
                "{service} has no data in this extent (longitude {west:.3f} to {east:.3f}, latitude {south:.3f} to "
                "{north:.3f}). Check the extent and its CRS: the open sea and a few regions have no tiles.",
                service=dataset.service.title,
                **box._asdict(),
            )
        )
    if len(pieces) < len(parts):
        job.warn(
            tr(
                "{service} lacks {missing} of the {count} tiles in this extent, so the output has NoData there. The "
                "open sea and a few regions have no tiles.",
                service=dataset.service.title,
                missing=len(parts) - len(pieces),
                count=len(parts),
            )
        )
    job.credit(dataset.credit)
    grid = joined_grid(pieces, box)
    grid = replace(grid, crs=crs_with_datum(grid.crs, dataset.datum))
    spec = RasterSpec(output, grid, cut.dtype, cut.nodata, unit=dataset.unit, datum=dataset.datum)
    write_mosaic(pieces, spec, session.cache.new_folder(), job.part(0.85, 1))


def _area(box: Box) -> float:
    """Square metres, roughly."""
    width = (box.east - box.west) * math.cos(math.radians((box.south + box.north) / 2))
    return width * (box.north - box.south) * METRES_PER_DEGREE**2


def land_cover_classes() -> dict[int, str]:
    """WorldCover's legend."""
    return {
        10: tr("Tree cover"),
        20: tr("Shrubland"),
        30: tr("Grassland"),
        40: tr("Cropland"),
        50: tr("Built-up"),
        60: tr("Bare or sparse vegetation"),
        70: tr("Snow and ice"),
        80: tr("Permanent water bodies"),
        90: tr("Herbaceous wetland"),
        95: tr("Mangroves"),
        100: tr("Moss and lichen"),
    }
