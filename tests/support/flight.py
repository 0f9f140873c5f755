"""A simulated drone flight: geotagged JPEGs of two strips over rolling ground, and marked control points."""

import numpy as np
from osgeo import gdal
from scipy.optimize import fsolve

from . import stereo
from .files import ORIGIN, UTM, reproject

FOCAL_35, GNSS_OFFSET = 30, np.array([1.2, -0.8, 6.0])


def ground(x, y):
    return 100 + 3 * np.sin((x - ORIGIN[0]) / 13) * np.cos((y - ORIGIN[1]) / 17)


def _sexagesimal(degrees):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return f"({minutes // 60:.0f}) ({minutes % 60:.0f}) ({seconds:.4f})"


class Flight:
    """The GNSS positions share an offset, and scatter by 0.2 m."""

    def __init__(self, folder, size=400, strips=2, shots=3):
        folder.mkdir()
        self.folder, self.paths, self.cameras = folder, [], []
        random, texture = np.random.default_rng(0), stereo.Texture(90 / size)
        for strip, shot in np.ndindex(strips, shots):
            station = np.array([ORIGIN[0] + 14 * shot, ORIGIN[1] + 20 * strip, 160]) + random.normal(0, 0.5, 3)
            camera = stereo.Frame(tuple(station), tuple(random.normal(0, 1, 3)), size, FOCAL_35 * size * 2**0.5 / 43.27)
            self.cameras.append(camera)
            self.paths.append(folder / f"DJI_{strip}{shot}.JPG")
            self._write(camera, texture, station + GNSS_OFFSET + random.normal(0, 0.2, 3))

    def _write(self, camera, texture, gnss):
        rendered = self.folder / "rendered.tif"
        stereo.render(rendered, camera, ground, texture, (95, 105))
        pixels = gdal.Open(str(rendered)).ReadAsArray()
        rendered.unlink()
        (longitude,), (latitude,) = reproject(gnss[:1], gnss[1:2], UTM, "EPSG:4326")
        image = gdal.GetDriverByName("MEM").Create("", camera.size, camera.size, 1, gdal.GDT_Byte)
        image.WriteArray(np.clip(128 + 45 * (pixels - pixels.mean()) / pixels.std(), 1, 255))
        tags = {"Longitude": _sexagesimal(longitude), "LongitudeRef": "W", "Latitude": _sexagesimal(latitude)}
        tags |= {"LatitudeRef": "N", "Altitude": f"({gnss[2]:.3f})", "AltitudeRef": "0x00"}
        image.SetMetadata({f"EXIF_GPS{key}": value for key, value in tags.items()})
        image.SetMetadataItem("EXIF_FocalLengthIn35mmFilm", str(FOCAL_35))
        gdal.GetDriverByName("JPEG").CreateCopy(str(self.paths[-1]), image, options=["QUALITY=92"])

    def write_gcp_list(self, path, blunder=0.0):
        """Six points. The first is surveyed ``blunder`` metres too high."""
        lines = [UTM]
        for number, (east, north) in enumerate([(0, 0), (14, -4), (28, 0), (0, 20), (15, 24), (28, 20)]):
            x, y = ORIGIN[0] + east, ORIGIN[1] + north
            z = ground(x, y)
            for camera, image in zip(self.cameras, self.paths):
                pixel = fsolve(lambda at, c=camera, p=(x, y), z=z: np.subtract(c.rays(*at, z), p), [200.0, 200.0])
                if (pixel > 0).all() and (pixel < camera.size - 1).all():
                    lines.append(
                        f"{x} {y} {z + blunder * (not number)} {pixel[0]:.2f} {pixel[1]:.2f} {image.name} P{number}"
                    )
        path.write_text("\n".join(lines) + "\n")
        return path
