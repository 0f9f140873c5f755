"""The geoid grids that PROJ's database lists for a national height datum."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..system.gdal_errors import quiet
from .crs import spatial_reference
from .frames import AreaOfUse
from .proj_data import query_database


class GeoidModel(NamedTuple):
    """A geoid grid in PROJ's database: its file's name now and formerly, and the area that it serves, in degrees.

    ``frame`` is the CRS from whose ellipsoid it is measured.
    """

    name: str
    old_name: str | None
    west: float
    south: float
    east: float
    north: float
    frame: str = ""

    def serves(self, longitude: np.ndarray, latitude: np.ndarray) -> bool:
        return bool(AreaOfUse(self.west, self.south, self.east, self.north).holds(longitude, latitude).any())


@lru_cache(maxsize=32)
def models_of(vertical: str) -> tuple[GeoidModel, ...]:
    """The geoid grids that PROJ's database lists for a compound CRS's vertical datum, most accurate first.

    A grid that bears the datum's year goes before all: some versions of PROJ list Japan's grid of 2024 for JGD2011.
    """
    with quiet():
        name = spatial_reference(vertical).GetAttrValue("VERT_DATUM")
    years = re.findall(r"\d{4}", name or "")
    models = [model for datum, model in _all_models() if datum == name]
    return tuple(sorted(models, key=lambda model: not any(year in model.name for year in years)))


def model_named(file_name: str) -> GeoidModel | None:
    """The model whose grid has this name now, or had it formerly."""
    return next((model for _, model in _all_models() if file_name in (model.name, model.old_name)), None)


@lru_cache(maxsize=1)
def _all_models() -> list[tuple[str, GeoidModel]]:
    """Each with the name of its vertical datum."""
    rows = query_database(
        """SELECT d.name, a.proj_grid_name, a.old_proj_grid_name, e.west_lon, e.south_lat, e.east_lon, e.north_lat,
            t.source_crs_auth_name || ':' || t.source_crs_code
        FROM grid_transformation t
        JOIN grid_alternatives a ON a.original_grid_name = t.grid_name AND a.proj_method = 'geoid_like'
        JOIN vertical_crs v ON v.auth_name = t.target_crs_auth_name AND v.code = t.target_crs_code
        JOIN vertical_datum d ON d.auth_name = v.datum_auth_name AND d.code = v.datum_code
        JOIN usage u ON u.object_table_name = 'grid_transformation'
            AND u.object_auth_name = t.auth_name AND u.object_code = t.code
        JOIN extent e ON e.auth_name = u.extent_auth_name AND e.code = u.extent_code
        WHERE t.deprecated = 0 AND e.west_lon IS NOT NULL
        ORDER BY t.accuracy IS NULL, t.accuracy, t.code DESC"""
    )
    return [(row[0], GeoidModel(*row[1:])) for row in rows]
