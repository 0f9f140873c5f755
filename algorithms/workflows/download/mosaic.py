"""Fetching the windows of a data set's tiles, and joining them on the data set's own grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal

from ...core.grid import Grid
from ...core.text import tr
from ...io.geodesy.crs import near_grid, to_wkt
from ...io.rasters.raster import Raster, open_raster, unreadable
from ...io.rasters.raster_writer import RasterSpec, create_raster
from ...io.rasters.regrid import read_on
from ...io.remote.cache import Notes
from ...io.remote.client import FORBIDDEN, NOT_FOUND
from ...io.remote.errors import DownloadError, Refused
from ...io.remote.queries import Box
from ...io.remote.remote_tiff import RemoteTiff
from ...io.remote.services import Service
from ...io.remote.session import Session
from ...io.remote.windows import Cut, copy_window, window_over
from ...io.system.files import write_failure
from ...io.system.gdal_errors import guarded, need
from ..runtime.blocks import block_windows
from ..runtime.job import Job


class WantedFile(NamedTuple):
    """A file's path below its service's address, and the box that is wanted of it."""

    path: str
    box: Box


@dataclass(frozen=True)
class Piece:
    """A downloaded window."""

    path: Path
    grid: Grid
    metadata: dict[str, str]


def fetch_pieces(service: Service, parts: Sequence[WantedFile], cut: Cut, session: Session, job: Job) -> list[Piece]:
    """A piece for each part that the server has."""
    pieces: list[Piece] = []
    for index, part in enumerate(parts):
        share = job.part(index / len(parts), (index + 1) / len(parts))
        share.step(0)
        url = f"{session.client.address(service)}/{part.path}"
        download = partial(_download, service, url, part.box, cut, session, share)
        entry = session.cache.get(["window", url, part.box, astuple(cut)], download)
        pieces += map(_describe, entry.files)
    return pieces


def _download(service: Service, url: str, box: Box, cut: Cut, session: Session, job: Job, folder: Path) -> Notes:
    try:
        tiff = RemoteTiff(session.client, service, url, session.cache.new_folder())
    except Refused as refusal:
        # Amazon S3 gives the second answer for a missing file if the bucket may not be listed.
        if refusal.status == NOT_FOUND or (refusal.status == FORBIDDEN and "<Code>AccessDenied" in refusal.body):
            return {}
        raise
    copy_window(tiff, box, cut, folder / "window.tif", job)
    return {}


def _describe(path: Path) -> Piece:
    with guarded(partial(unreadable, path.name)):
        dataset = need(gdal.Open(str(path)))
        grid = Grid(
            dataset.RasterXSize, dataset.RasterYSize, dataset.GetGeoTransform(), to_wkt(dataset.GetSpatialRef())
        )
        return Piece(path, grid, dataset.GetMetadata())


def joined_grid(pieces: Sequence[Piece], box: Box, margin: int = 0) -> Grid:
    """The cells of the finest piece, continued over the box."""
    finest = min((piece.grid for piece in pieces), key=lambda grid: grid.transform[1])
    window = window_over(finest, box).padded(margin)
    window.check_size()
    return finest.cut(window)


def write_mosaic(pieces: Sequence[Piece], spec: RasterSpec, folder: Path, job: Job) -> None:
    """Cells are copied as they are. Only where the cell size changes between tiles are the coarser ones resampled.

    ``folder`` is an empty one for working files.
    """
    belts = _belts(pieces, spec.grid, folder)
    has_data = False
    method = "bilinear" if spec.dtype == "float32" else "nearest"
    with create_raster(spec, job.creation_options) as writer:
        windows = block_windows(spec.grid, job)
        for index, window in enumerate(windows):
            job.step(index / len(windows))
            values = np.full(window.shape, np.nan, np.float32)
            for belt in belts:
                values = np.where(np.isnan(values), read_on(belt, spec.grid, window, method), values)
            has_data = has_data or bool(np.isfinite(values).any())
            writer.write(window, values)
        if not has_data:
            raise DownloadError(tr("The data set has only NoData in this extent. Check the extent and its CRS."))


def _belts(pieces: Sequence[Piece], grid: Grid, folder: Path) -> list[Raster]:
    """A virtual raster for each cell width, so that interpolation sees across the edges between its tiles."""
    members: dict[str, list[str]] = {}
    with guarded(partial(write_failure, folder)):
        for index, piece in enumerate(pieces):
            path = str(folder / f"{index}.vrt")
            need(gdal.Translate(path, str(piece.path), outputBounds=_corners_beside(piece.grid, grid))).FlushCache()
            members.setdefault(f"{piece.grid.transform[1]:.6e}", []).append(path)
        for width, paths in members.items():
            need(gdal.BuildVRT(str(folder / f"{width}.vrt"), paths)).FlushCache()
    return [open_raster(folder / f"{width}.vrt") for width in members]


def _corners_beside(grid: Grid, other: Grid) -> list[float]:
    """West, north, east and south, moved by a turn of the Earth if the grid lies across the antimeridian."""
    middle = grid.to_map(*grid.centre)[0]
    turn = float(near_grid(other, middle) - middle)
    (west, east), (north, south) = grid.to_map([-0.5, grid.width - 0.5], [-0.5, grid.height - 0.5])
    return [float(side) for side in (west + turn, north, east + turn, south)]
