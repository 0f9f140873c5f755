from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm
from . import _point_clouds

if TYPE_CHECKING:
    from ...io.bareearth.clouds import PointCloud
    from ...workflows.bareearth.ground import ClassifiedCloud
    from ..run import Run


class ClassifyGround(Algorithm):
    def displayName(self) -> str:
        return tr("Classify ground points")

    def help(self) -> str:
        return tr(
            "Sorts a point cloud into ground (class 2), other (1) and noise (7), and grids the ground to a DTM. Use "
            "it on airborne laser or drone clouds: a point cloud layer, a point layer, or an XYZ, LAS, LAZ or COPC "
            "file. LAZ and COPC need a QGIS with PDAL, or the Python package laspy.\n\n"
            "Noise goes first, a morphological filter finds seeds, and a TIN is densified from them. The defaults "
            "suit towns, forest and quarries alike. Points keep their order. Give millions of points as a file; the "
            "LAS output keeps every attribute. Withheld points are not used. The DTM passes through breaklines and "
            "control points, whose heights must be in the cloud's vertical datum unless both declare theirs.\n\n"
            "Example: with a LAZ tile as the file and a name for the DTM, a cloud of one point per square metre gives "
            "a 1 m terrain model without houses, trees and bridges."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        clouds = "Point clouds (*.las *.laz *.xyz *.txt *.csv);;All files (*.*)"
        self.add(
            parameters.features("INPUT", tr("Point layer"), "point", optional=True),
            parameters.file("FILE", tr("XYZ, LAS or LAZ file, instead of a layer"), optional=True, file_filter=clouds),
            _point_clouds.layer_parameter("POINT_CLOUD", tr("Point cloud layer, instead of either")),
            parameters.crs("CRS", tr("CRS of the points (if it is missing or wrong)")),
            parameters.number(
                "RESOLUTION", tr("DTM cell size in metres (default: from the point spacing)"), None, 0.01
            ),
            parameters.features("BREAKLINES", tr("Breaklines with Z for the DTM"), "line", "polygon", optional=True),
            parameters.features("CONTROL", tr("Control points for the DTM"), "point", optional=True),
            *parameters.advanced(
                parameters.text("X_FIELD", tr("X column of a text file (name or number)")),
                parameters.text("Y_FIELD", tr("Y column of a text file (name or number)")),
                parameters.text("HEIGHT_FIELD", tr("Height column (default: a recognised name, or Z)")),
                parameters.number("RADIUS", tr("Maximum radius of objects (m)"), 20.0, 1, 100),
                parameters.number("SLOPE", tr("Maximum terrain slope (rise over run)"), 0.15, 0.01, 5),
                parameters.number("ANGLE", tr("Maximum angle to the TIN (°)"), 8.0, 0, 60),
                parameters.number("DISTANCE", tr("Maximum distance to the TIN (m)"), 1.0, 0, 20),
                parameters.number("TOLERANCE", tr("Maximum height of ground points above the TIN (m)"), 0.45, 0.01, 10),
                parameters.number("MAX_GAP", tr("Maximum gap to interpolate in the DTM (m)"), 250.0, 0, 5000),
            ),
            parameters.creation_options(),
            parameters.feature_output("OUTPUT", tr("Classified points"), "point", optional=True, by_default=True),
            parameters.file_output("LAS_OUTPUT", tr("Classified LAS or LAZ file"), "LAZ (*.laz);;LAS (*.las)"),
            parameters.raster_output("DTM", "DTM", optional=True),
            *parameters.records(report_by_default=False),
            *parameters.figures(
                GROUND_COUNT=tr("Ground points"), OTHER_COUNT=tr("Other points"), NOISE_COUNT=tr("Noise points")
            ),
        )

    def checkParameterValues(self, values: dict[str, Any], context: Any) -> tuple[bool, str]:
        """A QGIS without PDAL would refuse a LAS file as a layer, though it can be read here."""
        if _point_clouds.is_path(values.get("POINT_CLOUD")):
            values = {**values, "POINT_CLOUD": None}
        return super().checkParameterValues(values, context)

    def execute(self, run: Run) -> dict[str, Any]:
        from ...core.bareearth.seeds import GroundFilterSettings
        from ...io.bareearth import las, las_writer, laz
        from ...io.geodesy.noted_frames import FRAME_FIELD
        from ...workflows.bareearth.gridding import DtmSettings
        from ...workflows.bareearth.ground import classify_ground

        source = _source(run)
        pdal = _point_clouds.find_pdal()
        from_las = source is not None and las.is_las(source.path)
        in_place_of_layer = run.outputs.feature_file("OUTPUT", las.EXTENSIONS)
        copies = list(filter(None, (in_place_of_layer, run.outputs.optional_file("LAS_OUTPUT"))))
        if copies and not from_las:
            las_writer.require_laspy()
        layer = run.outputs.wanted("OUTPUT") and not in_place_of_layer
        dtm = run.outputs.optional_raster("DTM", styles.ELEVATION)
        settings = GroundFilterSettings(*map(run.number, ("RADIUS", "SLOPE", "ANGLE", "DISTANCE", "TOLERANCE")))
        gridding = DtmSettings(
            run.optional_number("RESOLUTION") or 0.0,
            run.number("MAX_GAP"),
            run.shapes("BREAKLINES"),
            run.points("CONTROL", fields=[FRAME_FIELD]) if run.given("CONTROL") else None,
        )
        with ExitStack() as stack:
            plain = stack.enter_context(laz.unpacked(source.path, pdal)) if source and from_las else ""
            targets = [stack.enter_context(laz.packed(path, pdal)) for path in copies]
            attributes = layer or (bool(copies) and not from_las)
            survey = _read_file(run, source, plain, attributes) if source else _read_points(run)
            ground = classify_ground(survey, settings, dtm, gridding, run.records(), run.job.part(0.1, 0.85))
            for path in targets:
                if plain:
                    las.copy_las(plain, path, ground.classes, run.job.part(0.85, 0.9))
                else:
                    las_writer.write_las(path, ground.points, ground.classes, run.job.part(0.85, 0.9))
        if layer:
            _write_layer(run, ground, from_file=source is not None)
        return ground.result.figures


def _source(run: Run) -> _point_clouds.CloudLayer | None:
    """The cloud's file; None for a point layer."""
    if sum(map(run.given, ("INPUT", "FILE", "POINT_CLOUD"))) != 1:
        raise AltiDemError(
            tr("Give one cloud: a point layer (INPUT), a file (FILE) or a point cloud layer (POINT_CLOUD).")
        )
    if run.given("POINT_CLOUD"):
        return _point_clouds.read_layer(run, "POINT_CLOUD")
    path = run.file("FILE")
    if path and not os.path.isfile(path):
        raise AltiDemError(tr("The point cloud {path} does not exist. Check its path.", path=path))
    return _point_clouds.CloudLayer(path) if path else None


def _read_file(run: Run, source: _point_clouds.CloudLayer, plain_las: str, attributes: bool) -> PointCloud:
    """``plain_las`` is the file uncompressed, or empty if it is text."""
    from ...io.bareearth.clouds import CloudOptions, read_las_cloud, read_text_cloud

    columns = run.text("X_FIELD"), run.text("Y_FIELD"), run.text("HEIGHT_FIELD")
    options = CloudOptions(
        run.crs("CRS") or source.crs, run.height_unit("HEIGHT_UNIT"), columns, source.unit, attributes
    )
    job = run.job.part(0, 0.1)
    if plain_las:
        return read_las_cloud(plain_las, source.path, os.path.basename(source.path), options, job)
    return read_text_cloud(source.path, options, job)


def _read_points(run: Run) -> PointCloud:
    from ...io.bareearth.clouds import PointCloud
    from ...io.geodesy.datums import UNKNOWN, declared_unit
    from ...io.geodesy.units import UnitClaim, settle_unit
    from ...io.tables.heights import settle_datum

    points, unit = run.stored_points("INPUT", run.text("HEIGHT_FIELD"))
    if crs := run.crs("CRS"):
        guessed = unit is None or points.unit_doubt is not None
        if guessed or (declared_unit(points.crs) and declared_unit(crs)):
            unit = settle_unit(points.name, [UnitClaim.of_crs(crs)], crs, run.height_unit("HEIGHT_UNIT"))
        points = replace(points, crs=crs)
    settle_datum(points.name, "", points.crs, UNKNOWN)
    return PointCloud.of(points, unit)


def _write_layer(run: Run, ground: ClassifiedCloud, from_file: bool) -> None:
    from ...core.bareearth.densify import GROUND, NOISE, OTHER
    from ...io.vectors.geopackage import write_points

    style = styles.Style("classes", "class", labels={OTHER: tr("Other"), GROUND: tr("Ground"), NOISE: tr("Noise")})
    path = run.outputs.feature_file("OUTPUT", (".gpkg",), style) if from_file else None
    if path:
        write_points(path, ground.labelled(), "points", indexed=False, progress=run.job.part(0.9, 1))
    else:
        run.outputs.features("OUTPUT", ground.labelled(), style)
