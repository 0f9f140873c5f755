"""Structure from motion by COLMAP (Schönberger and Frahm 2016), through the optional package pycolmap."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ...core.errors import AltiDemError
from ...core.progress import Progress
from ...core.stereo.block import Poses
from ...core.text import tr
from ..system.libraries import pip_advice
from .geotags import read_camera, require_whole

# Features are found on images of at most this many pixels a side, by this many threads, each of which takes 1 GB.
_LONGEST_SIDE = 2400
_MOST_THREADS = 4
# Up to this many photographs, all pairs are matched; of more, those within so many metres.
_MOST_FOR_ALL_PAIRS = 40
_NEIGHBOUR_METRES = 1000.0
# Degrees. Views that lie this far from their mean direction fix the focal length, which parallel ones cannot.
_CONVERGENT_DEGREES = 15.0
_CONVERGENT_SHARE = 0.1
# Seconds between looks at the Cancel button.
_POLL = 0.2


@dataclass(frozen=True)
class Reconstruction:
    """The largest group of photographs that hang together, in a frame of its own.

    Each of the ``paths`` has one of the ``cameras``, whose entries are OpenDroneMap's. ``residual`` is in pixels.
    """

    paths: list[str]
    poses: Poses
    camera_keys: list[str]
    cameras: dict[str, dict[str, Any]]
    residual: float
    has_own_focal: bool


def require_pycolmap() -> Any:
    try:
        import pycolmap

        if hasattr(pycolmap, "CancellationToken"):
            return pycolmap
    except ImportError:
        pass
    lack = tr("Orienting photographs needs the package pycolmap, in version 4.2 or later.")
    raise AltiDemError(f"{lack} {pip_advice('pycolmap', 'pycolmap')}")


def reconstruct(paths: Sequence[str], folder: str, progress: Progress) -> Reconstruction | None:
    """None if no photographs hang together. COLMAP's own files go into the ``folder``."""
    colmap = require_pycolmap()
    colmap.logging.minloglevel = colmap.logging.Level.FATAL.value
    for path in paths:
        progress.check()
        require_whole(path)
    root = os.path.commonpath([os.path.dirname(path) for path in paths])
    database = os.path.join(folder, "features.db")
    names = {os.path.relpath(path, root).replace(os.sep, "/"): path for path in paths}

    def run(share: float, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        token = colmap.CancellationToken()
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(function, *arguments, **options, cancellation_token=token)
            while not wait([running], _POLL).done:
                if progress.is_cancelled():
                    token.cancel()
        progress.step(share)
        try:
            return running.result()
        except (RuntimeError, ValueError) as error:
            raise AltiDemError(
                tr(
                    "COLMAP could not orient the photographs: {reason}. Check that the output's disk has room for its "
                    "working files, and that the photographs are whole.",
                    reason=str(error).rstrip(". \n"),
                )
            ) from error

    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    extraction = colmap.FeatureExtractionOptions(max_image_size=_LONGEST_SIDE, num_threads=threads)
    cameras = {name: read_camera(path) for name, path in names.items()}
    for camera in dict.fromkeys(cameras.values()):
        known = f"{camera.focal},{camera.width / 2},{camera.height / 2},0,0" if camera.focal else ""
        reading = colmap.ImageReaderOptions(camera_model="RADIAL", camera_params=known)
        own = [name for name in names if cameras[name] == camera]
        run(0.3, colmap.extract_features, database, root, own, colmap.CameraMode.SINGLE, reading, extraction)
    verification = colmap.TwoViewGeometryOptions()
    verification.ransac.random_seed = 0
    if len(paths) <= _MOST_FOR_ALL_PAIRS:
        run(0.6, colmap.match_exhaustive, database, verification_options=verification)
    else:
        pairing = colmap.SpatialPairingOptions(max_distance=_NEIGHBOUR_METRES)
        run(0.6, colmap.match_spatial, database, pairing_options=pairing, verification_options=verification)
    mapping = colmap.IncrementalPipelineOptions(
        ba_refine_focal_length=False, extract_colors=False, min_model_size=3, random_seed=0
    )
    mapping.mapper.abs_pose_refine_focal_length = False
    models = run(0.95, colmap.incremental_mapping, database, root, folder, mapping)
    if not models:
        return None
    model = max(models.values(), key=lambda each: each.num_reg_images())
    has_own_focal = bool(np.mean(_poses(model).off_axis() > _CONVERGENT_DEGREES) > _CONVERGENT_SHARE)
    if not all(camera.has_prior_focal_length for camera in model.cameras.values()) and not has_own_focal:
        progress.warn(
            tr(
                "The EXIF tags give no focal length, and parallel views cannot measure it, so heights may be at the "
                "wrong scale. Use the original files, or add some oblique photographs."
            )
        )
    if has_own_focal:
        run(1, colmap.bundle_adjustment, model, colmap.BundleAdjustmentOptions(print_summary=False))
    images = _images(model)
    return Reconstruction(
        [names[image.name] for image in images],
        _poses(model),
        [f"camera {image.camera_id}" for image in images],
        {f"camera {number}": _entries(camera) for number, camera in model.cameras.items()},
        float(model.compute_mean_reprojection_error()),
        has_own_focal,
    )


def _images(model: Any) -> list[Any]:
    return sorted((image for image in model.images.values() if image.has_pose), key=lambda image: image.name)


def _poses(model: Any) -> Poses:
    images = _images(model)
    rotations = [image.cam_from_world().rotation.matrix() for image in images]
    return Poses(np.array([image.projection_center() for image in images]), np.array(rotations))


def _entries(camera: Any) -> dict[str, Any]:
    """COLMAP keeps the principal point at the centre."""
    focal, _, _, k1, k2 = camera.params.tolist()
    size = {"width": camera.width, "height": camera.height}
    return {"projection_type": "perspective", **size, "focal": focal / max(size.values()), "k1": k1, "k2": k2}
