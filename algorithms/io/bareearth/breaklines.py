"""Lines with heights, as rows of points."""

from __future__ import annotations

import numpy as np
from osgeo import ogr

from ...core.errors import AltiDemError
from ...core.text import tr
from ..vectors.lines import vertices
from ..vectors.shapes import Shapes


def lines_of(shapes: Shapes) -> list[np.ndarray]:
    """The (x, y, z) vertices of every line and every polygon ring."""
    geometries = [ogr.CreateGeometryFromWkb(wkb) for wkb in shapes.wkb if wkb]
    if not all(geometry.Is3D() for geometry in geometries if geometry and not geometry.IsEmpty()):
        raise AltiDemError(
            tr("The breaklines in {name} have no heights. Give them Z values, with Set Z value.", name=shapes.name)
        )
    return [line for geometry in geometries if geometry for line in vertices(geometry.GetLinearGeometry())]
