"""Images that are given one by one, or as the folder or the archive that they came in."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters

if TYPE_CHECKING:
    from ...io.rasters.raster import Raster
    from ..run import Run


# The share of the progress bar that orienting photographs takes.
ORIENTING = 0.2


def product() -> Any:
    return parameters.file("PRODUCT", tr("Or their folder, any file in it, or its archive"), optional=True)


def is_delivery(value: Any) -> bool:
    from ...io.system.archives import is_archive

    return isinstance(value, str) and (os.path.isdir(value) or is_archive(value))


def deliveries_apart(values: dict[str, Any]) -> dict[str, Any]:
    """QGIS would refuse a folder or an archive among raster layers."""
    images = values.get("IMAGES")
    return {**values, "IMAGES": None} if any(map(is_delivery, _listed(images))) else values


def expanded(run: Run, images: Sequence[Any]) -> list[Any]:
    """With each folder or archive replaced by its images, and with those of PRODUCT."""
    from ...io.stereo.deliveries import images_in

    found = [image for each in images for image in (images_in(run.unpacked(each)) if is_delivery(each) else [each])]
    found += images_in(run.unpacked(run.file("PRODUCT"))) if run.given("PRODUCT") else []
    if not found:
        raise AltiDemError(tr("Choose IMAGES, or their folder under PRODUCT."))
    return found


def read_images(run: Run) -> list[Raster]:
    return run.rasters("IMAGES", placed=False, sources=expanded(run, _listed(run.parameters.get("IMAGES"))))


def cameras_of(run: Run, images: Sequence[Raster]) -> list[str]:
    """The camera files. Geotagged photographs that have none are oriented now."""
    from ...io.stereo.deliveries import PHOTOGRAPHS
    from ...io.stereo.geotags import read_geotag
    from ...io.stereo.observations import ControlOptions
    from ...workflows.runtime.job import Records
    from ...workflows.stereo.photos import orient_photos

    paths = [image.path for image in images]
    if (
        run.given("CAMERAS")
        or not all(path.lower().endswith(PHOTOGRAPHS) for path in paths)
        or not read_geotag(paths[0])
    ):
        return run.files("CAMERAS")
    cameras = os.path.join(run.temporary_folder(), "cameras.json")
    orient_photos(paths, "", ControlOptions(), cameras, Records(), run.job.part(0, ORIENTING))
    return [cameras]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, (list, tuple)) else [value] if value else []
