from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsMesh, QgsProcessingParameterMeshLayer

from ...core.errors import AltiDemError
from ...core.text import tr
from .. import parameters, styles
from ..base import Algorithm

if TYPE_CHECKING:
    from ...io.rasters.raster import Raster
    from ...io.vectors.faces import Faces
    from ..run import Run

_DESIGNS = ("DESIGN", "DESIGN_FILE", "DESIGN_FACES", "DESIGN_MESH")


class MeasureVolume(Algorithm):
    def displayName(self) -> str:
        return tr("Measure volumes (stockpiles, cut and fill)")

    def help(self) -> str:
        return tr(
            "Measures the volume above and below a base in each polygon, from one survey. Each volume has a standard "
            "error, and a mass if you give a density.\n\n"
            "For a stockpile, draw the polygon on the ground just outside its toe. A wall, a machine or another pile "
            "on the outline is ignored. Holes are filled, and a conveyor over the pile is left out.\n\n"
            "For cut and fill, choose the design as the base, and give it as a raster, a LandXML or DXF file, 3D faces "
            "or a mesh. The design is never moved or levelled. What lies above it is cut, and what lies below it is "
            "fill.\n\n"
            "Example: a drone DEM, three polygons and a density of 1.6 give the cubic metres and tonnes of each pile, "
            "and a report with a page for each."
        )

    def initAlgorithm(self, config: Any = None) -> None:
        bases = [
            tr("Surface through the toe"),
            tr("Best plane through the toe"),
            tr("Lowest toe point"),
            tr("The given level"),
            tr("The design"),
        ]
        things = [
            tr("Leave them out if the base follows the toe"),
            tr("Always leave them out"),
            tr("Always count them"),
        ]
        designs = "Designs (*.xml *.landxml *.dxf);;All files (*.*)"
        self.add(
            parameters.raster("INPUT", tr("DEM")),
            parameters.features("ZONES", tr("Zones to measure volumes in"), "polygon"),
            parameters.field("ZONE_FIELD", tr("Zone name field"), "ZONES"),
            parameters.choice("BASE", tr("Base"), bases),
            parameters.number("LEVEL", tr("Level, in the DEM's unit and datum"), None),
            parameters.raster("DESIGN", tr("Design as a raster"), optional=True),
            parameters.file("DESIGN_FILE", tr("Design as a LandXML or DXF file"), optional=True, file_filter=designs),
            parameters.number("DENSITY", tr("Density (t/m³)"), None, 0.01, 12),
            parameters.field("DENSITY_FIELD", tr("Field with each zone's density (t/m³)"), "ZONES"),
            parameters.choice("VOLUME_UNIT", tr("Unit of the report"), [tr("Cubic metres"), tr("Cubic yards")]),
            *parameters.advanced(
                parameters.features("DESIGN_FACES", tr("Design as a layer of 3D faces"), "polygon", optional=True),
                QgsProcessingParameterMeshLayer("DESIGN_MESH", tr("Design as a mesh layer"), optional=True),
                parameters.number(
                    "ACCURACY", tr("Vertical accuracy of the survey (m), for a level or a design"), None, 0
                ),
                parameters.choice("THINGS", tr("Conveyors and machines"), things),
            ),
            parameters.creation_options(),
            parameters.feature_output("OUTPUT", tr("Volumes"), "polygon"),
            parameters.raster_output("DEPTH", tr("Height above the base (m)"), optional=True),
            *parameters.records(),
            *parameters.figures(
                ABOVE=tr("Volume above the base, or cut (m³)"),
                BELOW=tr("Volume below the base, or fill (m³)"),
                VOLUME=tr("Volume (m³)"),
                VOLUME_SIGMA=tr("Standard error of the volume (m³)"),
                TONNES=tr("Mass (t)"),
            ),
        )

    def execute(self, run: Run) -> dict[str, Any]:
        from ...workflows.earthworks.bases import BaseKind
        from ...workflows.earthworks.volumes import VolumeSettings, measure_volumes

        settings = VolumeSettings(
            base=run.choice("BASE", list(BaseKind)),
            level=run.optional_number("LEVEL"),
            design=_read_design(run),
            design_unit=run.height_unit("DESIGN_UNIT"),
            name_field=run.text("ZONE_FIELD"),
            density=run.optional_number("DENSITY"),
            density_field=run.text("DENSITY_FIELD"),
            accuracy=run.optional_number("ACCURACY") or 0.0,
            leaves_things_out=run.choice("THINGS", (None, True, False)),
            in_yards=run.choice("VOLUME_UNIT", (False, True)),
        )
        dem = run.raster("INPUT")
        zones = run.required_shapes("ZONES")
        depth = run.outputs.optional_raster("DEPTH", styles.DIFFERENCE)
        result, volumes = measure_volumes(dem, zones, settings, depth, run.records(), run.job)
        run.outputs.features("OUTPUT", volumes, styles.Style("sequential", "net_m3", unit="m³"), "MultiPolygon")
        return result.figures


def _read_design(run: Run) -> Raster | Faces | None:
    from ...io.vectors.faces import faces_of, read_faces

    given = [name for name in _DESIGNS if run.given(name)]
    if len(given) > 1:
        raise AltiDemError(tr("Give only one design. These are all given: {names}.", names=", ".join(given)))
    readers: dict[str, Callable[[str], Raster | Faces]] = {
        "DESIGN": run.raster,
        "DESIGN_FILE": lambda name: read_faces(run.file(name)),
        "DESIGN_FACES": lambda name: faces_of(run.required_shapes(name)),
        "DESIGN_MESH": lambda name: _mesh_faces(run, name),
    }
    return readers[given[0]](given[0]) if given else None


def _mesh_faces(run: Run, name: str) -> Faces:
    import numpy as np

    from ...io.vectors.faces import Faces, fan
    from ..layer_heights import crs_text

    layer = run.algorithm.parameterAsMeshLayer(run.parameters, name, run.context)
    if layer is None or layer.dataProvider() is None:
        raise AltiDemError(tr("The layer in {name} cannot be opened. Check that the file is whole.", name=name))
    mesh = QgsMesh()
    layer.dataProvider().populateMesh(mesh)
    corners = np.array([(at.x(), at.y(), at.z()) for at in map(mesh.vertex, range(mesh.vertexCount()))])
    triangles = [fan(corners[mesh.face(index)]) for index in range(mesh.faceCount())]
    return Faces(np.concatenate([np.zeros((0, 3, 3)), *triangles]), crs_text(layer.crs()), layer.name())
