from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.meaning import Content
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _images

if TYPE_CHECKING:
    from ..run import Run


class StereoDsm(Algorithm):
    def displayName(self) -> str:
        return tr("DSM from stereo images")

    def help(self) -> str:
        return tr(
            "Makes a DSM from two or more overlapping images: satellite scenes with RPCs, or drone and aerial frames "
            "with known orientations. It ties the images together, finds the range of heights itself, matches every "
            "pixel and grids the result in the local UTM zone. Ground that cannot be matched stays NoData.\n\n"
            "RPCs are read from the image or from a file of the same name beside it. For frames, give an omega, phi, "
            "kappa table with its camera file, OpenDroneMap's reconstruction.json or shots.geojson, or the output of "
            "'Orient drone photographs', as the camera files. Geotagged photographs without any are oriented first.\n\n"
            "Heights from RPCs are ellipsoidal and keep the vendor's bias, often several metres: correct the DSM with "
            "laser points afterwards. The standard error output is a sigma raster for fusing DEMs.\n\n"
            "Example: choose the forward and backward images of a GF-7 scene and leave all else empty."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        angle_systems = [tr("Automatic (from the file)"), "ω-φ-κ", tr("φ-ω-κ as in China"), tr("φ-ω-κ, right-handed")]
        self.add(
            parameters.rasters("IMAGES", tr("Images"), optional=True, holds=Content.IMAGE),
            _images.product(),
            parameters.files(
                "CAMERAS", tr("Camera files (orientations, or one RPC file for each image)"), optional=True
            ),
            parameters.number("RESOLUTION", tr("Cell size in metres (default: the images' pixel size)"), None, 0),
            parameters.extent("EXTENT", tr("Extent")),
            parameters.raster("INITIAL_DEM", tr("Coarse DEM, to guide the search and check the result"), optional=True),
            parameters.features("WATER", tr("Water or cloud to leave as NoData"), "polygon", optional=True),
            *parameters.advanced(
                parameters.rasters(
                    "MASKS",
                    tr("Cloud masks, one for each image (cells that are not 0 are excluded)"),
                    optional=True,
                    holds=Content.IMAGE,
                ),
                parameters.flag("ADJUST", tr("Adjust the sensor models to tie points"), True),
                parameters.number("TALLEST", tr("Height of narrow towers to search for (m)"), 0, 0, 1000),
                parameters.crs("CAMERA_CRS", tr("CRS of the camera positions")),
                parameters.datum("CAMERA_DATUM", tr("Vertical datum of the camera positions")),
                parameters.height_unit("CAMERA_UNIT", tr("Height unit of the camera positions")),
                parameters.choice("ANGLES", tr("Angle system"), angle_systems),
                parameters.geoid(),
            ),
            parameters.creation_options(),
            parameters.raster_output("OUTPUT", tr("DSM")),
            parameters.raster_output("SIGMA", tr("Standard error"), optional=True),
            parameters.file_output(
                "CLOUD", tr("Point cloud"), "LAS (*.las);;GeoPackage (*.gpkg);;CSV (*.csv);;XYZ (*.xyz)"
            ),
            *parameters.records(),
            *parameters.figures(
                COVERAGE=tr("Share of the overlap that has heights (%)"),
                TYPICAL_SIGMA=tr("Typical matching error (m)"),
                RMSE_BEFORE=tr("Image residual before (pixels)"),
                RMSE_AFTER=tr("Image residual after (pixels)"),
            ),
        )

    def checkParameterValues(self, values: dict[str, Any], context: Any) -> tuple[bool, str]:
        return super().checkParameterValues(_images.deliveries_apart(values), context)

    def execute(self, run: Run) -> dict[str, Any]:
        from ...core.stereo.frame import AngleSystem
        from ...io.stereo.cameras import CameraOptions
        from ...io.stereo.views import open_views
        from ...workflows.stereo.dsm import DsmPaths, DsmSettings, stereo_dsm

        images = _images.read_images(run)
        masks = run.rasters("MASKS", placed=False)
        angles = run.choice("ANGLES", (None, *AngleSystem))
        options = CameraOptions(
            run.crs("CAMERA_CRS"), run.datum("CAMERA_DATUM"), run.height_unit("CAMERA_UNIT"), angles
        )
        cameras = _images.cameras_of(run, images)
        views = open_views(images, cameras, masks, options)
        job = run.job.part(0 if cameras == run.files("CAMERAS") else _images.ORIENTING, 1)
        run.outputs.protect(path for view in views for path in view.files)
        extent = run.extent("EXTENT")
        if extent and max(abs(extent.transform[0]), abs(extent.transform[3])) > 360:
            extent = run.extent("EXTENT", views[0].sensor.crs)  # without a CRS of its own, it cannot be degrees
        settings = DsmSettings(
            run.optional_number("RESOLUTION"),
            extent,
            run.optional_raster("INITIAL_DEM"),
            run.shapes("WATER"),
            run.flag("ADJUST"),
            run.number("TALLEST"),
        )
        paths = DsmPaths(
            run.outputs.raster("OUTPUT", styles.ELEVATION),
            run.outputs.optional_raster("SIGMA", styles.SEQUENTIAL),
            run.outputs.optional_file("CLOUD"),
        )
        figures = stereo_dsm(views, settings, paths, run.records(), job).figures
        return {name: value for name, value in figures.items() if self.outputDefinition(name)}
