"""Images joined to their sensor models, all in one map projection."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.errors import AltiDemError
from ...core.grid import Grid, Window
from ...core.progress import warn
from ...core.stereo.frame import FrameCamera
from ...core.stereo.rpc import Rpc
from ...core.text import tr
from ..geodesy.conversion import ellipsoid_offset
from ..geodesy.crs import WGS84, transform, utm_crs
from ..geodesy.datums import ELLIPSOID, Datum
from ..rasters.raster import Raster
from ..tables.heights import settle_datum
from .cameras import CameraOptions, read_orientations
from .images import Image
from .rpc_files import find_side_file, holds_rpc, read_rpc, rpc_from_metadata, scene_name, size_mark
from .scene_parts import rpc_of_part
from .text import read_text, stem

MOST_IMAGES = 300


@dataclass(frozen=True)
class PlacedSensor:
    """A sensor model, whose own ground coordinates are in ``source``, as a `Sensor` in the metric ``crs``."""

    model: Rpc | FrameCamera
    source: str
    crs: str = WGS84

    @property
    def height_limits(self) -> tuple[float, float]:
        return self.model.height_limits

    @cached_property
    def _frame_rise(self) -> float:
        """Ellipsoidal heights in the frame of ``crs`` less an RPC's. It varies by millimetres over a scene."""
        if not isinstance(self.model, Rpc):
            return 0.0
        longitude, latitude, _ = self.model.ground_offset
        return float(ellipsoid_offset(longitude, latitude, self.source, self.crs))

    def project(self, x: Any, y: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        return self.model.project(*transform(x, y, self.crs, self.source), np.subtract(z, self._frame_rise))

    def locate(self, column: Any, row: Any, z: Any) -> tuple[np.ndarray, np.ndarray]:
        return transform(*self.model.locate(column, row, np.subtract(z, self._frame_rise)), self.source, self.crs)

    def corrected(self, parameters: np.ndarray) -> PlacedSensor:
        return replace(self, model=self.model.corrected(parameters))


@dataclass(frozen=True)
class View:
    """An image and its sensor. ``image`` has no bands where only an RPC file was given; ``files`` were all read."""

    name: str
    image: Image
    size: tuple[int, int]
    sensor: PlacedSensor
    datum: Datum
    files: tuple[str, ...]

    @property
    def is_rpc(self) -> bool:
        return isinstance(self.sensor.model, Rpc)

    @property
    def station(self) -> np.ndarray | None:
        """A frame camera's position."""
        model = self.sensor.model
        if isinstance(model, Rpc):
            return None
        x, y = transform(
            model.position[0] / model.unit, model.position[1] / model.unit, self.sensor.source, self.sensor.crs
        )
        return np.array([x, y, model.position[2]])

    @property
    def place(self) -> np.ndarray:
        """A map position in the scene, or below the camera."""
        station = self.station
        if station is not None:
            return station[:2]
        return np.array(self.sensor.locate(self.size[0] / 2, self.size[1] / 2, np.mean(self.sensor.height_limits)))

    def lattice(self, per_side: int = 17) -> tuple[np.ndarray, np.ndarray]:
        """Columns and rows spread evenly over the image, its edges included."""
        column, row = np.meshgrid(*(np.linspace(0, length - 1, per_side) for length in self.size))
        return column.ravel(), row.ravel()

    def sees(self, x: Any, y: Any, z: Any, margin: float = 0.0) -> np.ndarray:
        return Grid(*self.size).contains(*self.sensor.project(x, y, z), margin)


def open_views(
    images: Sequence[Raster | str],
    cameras: Sequence[str] = (),
    masks: Sequence[Raster] = (),
    options: CameraOptions | None = None,
) -> list[View]:
    """Views in the UTM zone of the first. A text in ``images`` is the path of an RPC file that stands for its image.

    ``cameras`` are RPC files, one an image, or the files of frame cameras; without them each image must have an RPC.
    """
    if not 2 <= len(images) <= MOST_IMAGES:
        raise AltiDemError(
            tr(
                "IMAGES must hold 2 to {most} overlapping images; it holds {count}.",
                most=MOST_IMAGES,
                count=len(images),
            )
        )
    models = [path for path in cameras if not path.lower().endswith("json") and holds_rpc(read_text(path))]
    for name, given in (("MASKS", masks), ("CAMERAS", models)):
        if given and len(given) != len(images):
            raise AltiDemError(tr("{name} must hold one file for each image, in the order of IMAGES.", name=name))
    rasters = [image for image in images if isinstance(image, Raster)]
    _refuse_repeats(rasters)
    if cameras and not models:
        views = _frame_views(rasters, cameras, options or CameraOptions())
    else:
        views = [_rpc_view(*pair) for pair in zip(images, _in_order(models, images) or [""] * len(images))]
    if masks:
        by_path = {raster.path: mask for raster, mask in zip(rasters, masks)}
        views = [
            replace(view, image=Image.of(view.image.bands[0], by_path[view.image.bands[0].path])) for view in views
        ]
    first = views[0]
    centre = first.place
    if not np.isfinite(centre).all():
        raise AltiDemError(
            tr("The sensor model of {name} puts it nowhere on Earth. Check the model and its CRS.", name=first.name)
        )
    return [replace(view, sensor=replace(view.sensor, crs=utm_crs(*centre))) for view in views]


def _in_order(models: Sequence[str], images: Sequence[Raster | str]) -> Sequence[str]:
    """Files that bear their images' names go with those; others go by their order."""
    paths = [image if isinstance(image, str) else image.path for image in images]
    named = [[model for model in models if scene_name(model) == scene_name(path)] for path in paths]
    return [found[0] for found in named] if all(len(found) == 1 for found in named) else models


def _refuse_repeats(rasters: Sequence[Raster]) -> None:
    """A copy of an image under another model would match itself perfectly, and give a plausible plane."""
    seen: dict[object, int] = {}
    for index, raster in enumerate(rasters):
        middle = raster.read(Window(raster.grid.width // 2, raster.grid.height // 2, 1, 1).padded(24))
        textured = len(np.unique(middle[np.isfinite(middle)])) > 8
        twin = seen.setdefault(middle.tobytes() if textured else os.path.realpath(raster.path), index)
        if twin != index:
            raise AltiDemError(
                tr(
                    "{first} and {second} are the same image. Stereo needs views from different places.",
                    first=rasters[twin].name,
                    second=raster.name,
                )
            )


def _rpc_view(image: Raster | str, model: str) -> View:
    if isinstance(image, str):
        rpc = read_rpc(image)
        width, height = np.maximum(np.abs(rpc.image_scale) + rpc.image_offset, np.abs(rpc.image_scale))
        return View(
            os.path.basename(image), Image(()), (int(width), int(height)), PlacedSensor(rpc, WGS84), ELLIPSOID, (image,)
        )
    items = {} if model else image.metadata("RPC")
    model = model or ("" if items else find_side_file(image.path) or "")
    if not items and not model:
        raise AltiDemError(
            tr(
                "{name} has no sensor model. Put its RPC file (.RPB, _RPC.TXT, .geom or .XML) beside it under the same "
                "name, or give RPC files or an orientation table in CAMERAS. An orthoimage cannot be used.",
                name=image.name,
            )
        )
    rpc = read_rpc(model) if model else rpc_from_metadata(items, image.name)
    if not model or size_mark(image.grid.width, image.grid.height) not in read_text(model):
        rpc = rpc_of_part(rpc, image, model)
    files = (*image.files, *filter(None, [model]))
    return View(image.name, Image.of(image), image.grid.window[2:], PlacedSensor(rpc, WGS84), ELLIPSOID, files)


def _frame_views(rasters: Sequence[Raster], cameras: Sequence[str], options: CameraOptions) -> list[View]:
    orientations = read_orientations(cameras, options.angles)
    crs = options.crs or orientations.crs or rasters[0].grid.crs
    orientations = orientations.settled(crs, options.unit)
    datum = settle_datum(orientations.name, orientations.height_column, crs, options.datum)
    oriented = [raster for raster in rasters if stem(raster.path).casefold() in orientations.shots]
    if 2 <= len(oriented) < len(rasters):
        warn(
            tr(
                "{count:,} images have no orientation in {name}, and are left out.",
                count=len(rasters) - len(oriented),
                name=orientations.name,
            )
        )
        rasters = oriented
    views = []
    for raster in rasters:
        size = raster.grid.width, raster.grid.height
        sensor = PlacedSensor(orientations.camera(raster.path, *size, crs), crs)
        files = (*raster.files, *orientations.files)
        views.append(View(raster.name, Image.of(raster), size, sensor, datum, files))
    return views
