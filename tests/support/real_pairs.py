"""Real DEMs with a better real DEM of the same ground, from which control is simulated."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from osgeo import gdal

from .files import Image, read_raster, reference, reproject, write_points
from .sites import resampled


@dataclass
class Pair:
    """With ``surveyed``, the control is so many cells of the truth; otherwise it is beam pairs 3 km apart."""

    dem: Path
    truth: Image
    folder: Path
    surveyed: int = 0

    def control(self, seed):
        random, (x, y), fields = np.random.default_rng(seed), self.truth.centres(), {}
        if self.surveyed:
            cells = random.choice(np.flatnonzero(np.isfinite(self.truth.values)), self.surveyed, replace=False)
            x, y, z = x.flat[cells], y.flat[cells], self.truth.values.flat[cells]
        else:
            starts = np.arange(x.min(), x.max(), 3000.0)
            starts, leans = starts + random.uniform(0, 3000, len(starts)), random.choice([-0.1, 0.1], len(starts))
            orbit, beam, y = (axis.ravel() for axis in np.meshgrid(range(len(starts)), (0, 1), y[:: self._step, 0]))
            x = starts[orbit] + 90 * beam + leans[orbit] * (y - y.mean())
            z = self.truth.at(x, y) + random.normal(0, 0.5, len(x))
            order = np.lexsort((y, beam, orbit))
            order = order[np.isfinite(z[order])]
            x, y, z, fields = x[order], y[order], z[order], {"track": (2 * orbit + beam)[order], "orbit": orbit[order]}
        return write_points(self.folder / f"control {seed}.gpkg", x, y, z, self.truth.crs, **fields)

    @property
    def _step(self):
        """The rows between two points of a track, which lie about 100 m apart."""
        return round(100 / self.truth.transform[1])

    def write_projected(self, path):
        """The DEM in the truth's CRS: a copy if it is in that already."""
        if reference(read_raster(self.dem).crs).IsProjected():
            gdal.Translate(str(path), str(self.dem), outputType=gdal.GDT_Float32)
        else:
            resampled(
                self.dem, path, self.truth.transform[1], "cubic", dstSRS=self.truth.crs, outputType=gdal.GDT_Float32
            )

    def errors(self, path):
        """A raster's heights less the truth, at the raster's own cells."""
        image = read_raster(path)
        x, y = reproject(*(axis.ravel() for axis in image.centres()), image.crs, self.truth.crs)
        return image.values - self.truth.at(x, y).reshape(image.values.shape)


def _in_utm(source, path, zone, cell):
    return resampled(source, path, cell, "cubic", dstSRS=f"EPSG:{zone}", outputType=gdal.GDT_Float32)


def puna(data, folder):
    """ASTER GDEM against SRTM, on bare Andean ground."""
    return Pair(data / "puna" / "aster_30m.tif", read_raster(data / "puna" / "srtm_30m.tif"), folder)


def boulder(data, folder):
    """SRTM in longitude and latitude against lidar, in conifer forest."""
    truth = _in_utm(data / "boulder" / "lidar_dtm.tif", folder / "truth.tif", 32613, 25)
    return Pair(data / "boulder" / "srtm_3s.tif", read_raster(truth), folder)


def cerro_blanco(data, folder):
    """A map of 1954 against a drone survey of a small part of it, off the glaciers."""
    site = data / "nevados"
    truth = _in_utm(site / "CerroBlanco_2024.tif", folder / "truth.tif", 32719, 30)
    gdal.Rasterize(
        gdal.Open(str(truth), gdal.GA_Update), str(site / "Nevados_polygons_DGA2000.shp"), burnValues=[-9999]
    )
    return Pair(_in_utm(site / "IGM_1954.tif", folder / "map.tif", 32719, 30), read_raster(truth), folder, 100)


PAIRS = {"Puna": puna, "Boulder": boulder, "Cerro Blanco": cerro_blanco}
