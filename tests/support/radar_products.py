"""Simulated products in the layouts of their vendors: TerraSAR-X, TanDEM-X, GF-3, SNAP, HyP3, ARIA and NISAR."""

import struct
from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from .files import ORIGIN, UTM, Image, north_up, reproject, write_points, write_raster
from .radar_files import LIGHT, _abstracted, _element, _vectors, _when, _xml
from .terrain import Relief, correlated_noise, tracks


def write_cosar(path, values, version=1):
    """Four lines of annotation, and then each line with its first and last valid sample."""
    height, width = values.shape
    line = 4 * (width + 2)
    header = struct.pack(">7i4si", line * (height + 4), 1, width, height, 1, line, height + 4, b"CSAR", version)
    parts = np.stack([values.real, values.imag], axis=-1) * 300
    samples = np.rint(parts).astype(">i2") if version == 1 else parts.astype(">f2")
    rows = (struct.pack(">2i", 1, width) + row.tobytes() for row in samples)
    path.write_bytes(header.ljust(4 * line, b"\x7f") + b"".join(rows))
    return path


def write_ssc(folder, name, image, mission="TSX-1", version=1, timing=None):
    """``timing`` is the image whose pixels this one has been resampled to."""
    product, timing = folder / name, timing or image
    (product / "IMAGEDATA").mkdir(parents=True)
    write_cosar(product / "IMAGEDATA" / "IMAGE_HH_SRA_strip_005.cos", image.values, version)
    names = [kind + axis for kind in ("pos", "vel") for axis in "XYZ"]
    vectors = (_xml(stateVec=_xml(timeUTC=_when(image, t), **dict(zip(names, p + v)))) for t, p, v in _vectors(image))
    raster = _xml(
        numberOfRows=image.values.shape[0],
        numberOfColumns=image.values.shape[1],
        rowSpacing=2 * timing.range_spacing / LIGHT,
        columnSpacing=timing.line_interval,
    )
    start = _xml(timeUTC=_when(timing, timing.first_time) + "Z")
    location = _xml(location=_xml(host=".", path="IMAGEDATA", filename="IMAGE_HH_SRA_strip_005.cos"))
    content = _xml(
        generalHeader=_xml(mission=mission),
        productComponents=_xml(imageData=_xml(polLayer="HH", file=location)),
        productInfo=_xml(
            acquisitionInfo=_xml(imagingMode="SM", lookDirection="RIGHT" if image.side > 0 else "LEFT"),
            imageDataInfo=_xml(imageDataType="COMPLEX", imageRaster=raster),
            sceneInfo=_xml(start=start, rangeTime=_xml(firstPixel=2 * timing.near_range / LIGHT)),
        ),
        productSpecific=_xml(complexImageInfo=_xml(imageDataStartWith="EARLYAZNEARRG")),
        instrument=_xml(radarParameters=_xml(centerFrequency=LIGHT / image.wavelength)),
        platform=_xml(orbit="".join(vectors)),
    )
    (product / f"{name}.xml").write_text(f'<?xml version="1.0"?>\n{_xml(level1Product=content)}')
    return product


def write_cossc(folder, active, passive):
    """The passive image must already lie on the active one's pixels."""
    product = folder / "TDM1_SAR__COS_BIST_SM_S_SRA"
    write_ssc(product, "TSX1_SAR__SSC_BTX1_SM_S_SRA", active, "TSX-1", 2)
    write_ssc(product, "TDX1_SAR__SSC_BRX2_SM_S_SRA", passive, "TDX-1", 2, active)
    common = _xml(satelliteIDsat1="TDX-1", satelliteIDsat2="TSX-1", cooperativeMode="bistatic", inSARmasterID="SAT2")
    (product / f"{product.name}.xml").write_text(_xml(cossc_product=_xml(commonAcquisitionInfo=common)))
    return product


def write_gaofen3(folder, name, image):
    product, form = folder / name, "%Y-%m-%d %H:%M:%S.%f"
    product.mkdir()
    height, width = image.values.shape
    path = product / "GF3_KAS_FSI_003_E113_N34_20240301_L1A_HH_L10001.tiff"
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), width, height, 2, gdal.GDT_Int16)
    dataset.WriteArray(np.rint(np.array([image.values.real, image.values.imag]) * 300))
    del dataset
    names = [axis + kind for kind in ("Position", "Velocity") for axis in "xyz"]
    vectors = (_xml(TimeStamp=_when(image, t, form), **dict(zip(names, p + v))) for t, p, v in _vectors(image))
    content = _xml(
        sensor=_xml(RadarCenterFrequency=LIGHT / image.wavelength / 1e9, lookDirection="R" if image.side > 0 else "L"),
        GPS="".join(_xml(GPSParam=vector) for vector in vectors),
        productinfo=_xml(productType="SLC"),
        imageinfo=_xml(
            imagingTime=_xml(start=_when(image, image.first_time, form)),
            nearRange=image.near_range,
            eqvFs=LIGHT / 2 / image.range_spacing / 1e6,
            eqvPRF=1 / image.line_interval,
            width=width,
            height=height,
        ),
        processinfo=_xml(DopplerCentroidCoefficients=_xml(d0=image.doppler)),
    )
    (product / "GF3_KAS_FSI_003_E113_N34_20240301_L1A_HHHV_L10001.meta.xml").write_text(_xml(product=content))
    return product


def write_snap_interferogram(folder, frame, secondary, bands, **options):
    """``frame`` is the primary image with the size, spacing and timing of the multilooked ``bands``."""
    dates = "_".join(_when(image, 0, "%d%b%Y") for image in (frame, secondary))
    (folder / "ifg.data").mkdir()
    files = ""
    for band, values in bands.items():
        stem = f"ifg.data/{band}_VV_{dates}"
        values.astype(">f4").tofile(folder / f"{stem}.img")
        size = f"samples = {values.shape[1]}\nlines = {values.shape[0]}\nbands = 1"
        (folder / f"{stem}.hdr").write_text(f"ENVI\n{size}\ndata type = 4\ninterleave = bsq\nbyte order = 1\n")
        files += _xml(Data_File=f'<DATA_FILE_PATH href="{stem}.hdr" />')
    node = _element("node.3", _element("parameters", cohWinAz=5, cohWinRg=5, **options), operator="Interferogram")
    metadata = _abstracted("Abstracted_Metadata", frame, azimuth_looks=5, range_looks=5, multilook_flag=1)
    metadata += _element("Slave_Metadata", _abstracted("other", secondary)) + _element("Processing_Graph", node)
    document = _xml(Data_Access=files, Dataset_Sources=_element("metadata", metadata))
    (folder / "ifg.dim").write_text(_xml(Dimap_Document=document))
    return folder / "ifg.dim"


@dataclass
class Dump:
    """A spoil heap 50 m high that is newer than the DEM, seen from the west by a satellite that flies north."""

    folder: object
    baseline: float = 180.0
    size: int = 150
    cell: float = 40.0

    WAVELENGTH, EARTH, ALTITUDE = 0.05546576, 6_371_000.0, 700_000.0

    def old(self, x, y):
        return 300 + Relief()(x, y) / 4

    def new(self, x, y):
        return self.old(x, y) + 25 * (1 + np.cos(np.pi * np.clip(self.from_heap(x, y) / 450 - 0.7, 0, 1)))

    def from_heap(self, x, y):
        return np.hypot(x - ORIGIN[0] - 3000, y - ORIGIN[1] + 3000)

    def antenna(self, x, height):
        """The vector from the ground to the primary antenna, in a plane through the Earth's centre: east and up."""
        angle = (480e3 + x - ORIGIN[0]) / self.EARTH
        return 1j * (self.EARTH + self.ALTITUDE) - (self.EARTH + height) * 1j * np.exp(-1j * angle)

    def geometry(self, x, y):
        """The slant range, and the incidence and look angles."""
        sight = self.antenna(x, self.old(x, y))
        look = np.angle(sight) - np.pi / 2
        return np.abs(sight), look + (480e3 + x - ORIGIN[0]) / self.EARTH, look

    def phase(self, x, y, seed=0):
        """From the two paths to the new ground that lies at each cell's old range, less those to the old ground."""
        before = self.antenna(x, self.old(x, y))
        east = x.copy()
        for _ in range(40):
            east += np.abs(before) - np.abs(self.antenna(east, self.new(east, y)))
        second = -1j * self.baseline * before / np.abs(before)
        paths = [np.abs(sight + second) - np.abs(sight) for sight in (self.antenna(east, self.new(east, y)), before)]
        noise = 0.08 * correlated_noise(np.random.default_rng(seed), x.shape, 0.5)
        return 4 * np.pi / self.WAVELENGTH * (paths[0] - paths[1]) + noise + 2.0

    @property
    def centres(self):
        return Image(np.zeros((self.size, self.size)), north_up(self.cell), UTM).centres()

    def write_dem(self, path):
        return write_raster(path, self.old(*self.centres), north_up(self.cell))

    def write_laser(self):
        x, y, names = tracks(self.size * self.cell, 7)
        return write_points(self.folder / "laser.gpkg", x, y, self.new(x, y), track=names)

    def write_hyp3(self, stated_baseline=None):
        name, (x, y) = "S1AA_20240301T135021_20240313T135021_VVP012_INT40_G_ueF_A1B2", self.centres
        (self.folder / name).mkdir()
        distance, incidence, _ = self.geometry(x, y)
        layers = {"unw_phase": self.phase(x, y), "corr": 0.85 + 0 * x, "dem": self.old(x, y)}
        for key, values in {**layers, "lv_theta": np.pi / 2 - incidence, "lv_phi": np.pi + 0 * x}.items():
            write_raster(self.folder / name / f"{name}_{key}.tif", values, north_up(self.cell), nodata=0)
        entries = {"Baseline": stated_baseline or self.baseline, "Heading": 0, "Spacecraft height": self.ALTITUDE}
        entries |= {"Earth radius at nadir": self.EARTH, "Slant range center": distance.mean()}
        entries |= {"Range looks": 10, "Azimuth looks": 2}
        (self.folder / name / f"{name}.txt").write_text("".join(f"{k}: {v}\n" for k, v in entries.items()))
        return self.folder / name

    def _layers(self, x, y):
        """The east of the scene is a component of its own, two cycles off."""
        component = 1 + (x > ORIGIN[0] + 5000)
        return self.phase(x, y) + 4 * np.pi * (component - 1), 0.85 + 0 * x, component.astype("u2")

    def write_aria(self):
        import h5py

        corners = reproject(*(axis[[0, -1], [0, -1]] for axis in self.centres), UTM, "EPSG:4326")
        longitude, latitude = (np.linspace(*ends, self.size + 16)[8:-8] for ends in corners)
        x, y = (
            axis.reshape(self.size, -1)
            for axis in reproject(*map(np.ravel, np.meshgrid(longitude, latitude)), "EPSG:4326", UTM)
        )
        _, incidence, look = (each[::20, ::20] for each in self.geometry(x, y))
        cubes = {"incidenceAngle": np.degrees(incidence), "lookAngle": np.degrees(look), "azimuthAngle": 180 + 0 * look}
        with h5py.File(self.folder / "S1-GUNW-A-R-064-tops.nc", "w") as file:
            data, geometry = (file.create_group(f"science/grids/{name}") for name in ("data", "imagingGeometry"))
            data.update(zip(("unwrappedPhase", "coherence", "connectedComponents"), self._layers(x, y)))
            data.update(longitude=longitude, latitude=latitude)
            for name, values in {**cubes, "perpendicularBaseline": self.baseline + 0 * look}.items():
                geometry[name] = np.array([values] * 4)
            geometry.update(
                longitudeMeta=longitude[::20], latitudeMeta=latitude[::20], heightsMeta=[-1500.0, 0, 3000, 9000]
            )
            file["science/radarMetaData/wavelength"] = self.WAVELENGTH
        return self.folder / "S1-GUNW-A-R-064-tops.nc"

    def write_nisar(self):
        import h5py

        x, y = self.centres
        distance, incidence, _ = (each[::20, ::20] for each in self.geometry(x, y))
        cubes = {"referenceSlantRange": distance, "incidenceAngle": np.degrees(incidence)}
        cubes |= {"losUnitVectorX": -np.sin(incidence), "losUnitVectorY": 0 * incidence}
        with h5py.File(self.folder / "NISAR_L2_PR_GUNW.h5", "w") as file:
            root = file.create_group("science/LSAR/GUNW")
            root["grids/frequencyA/centerFrequency"] = LIGHT / self.WAVELENGTH
            data = root.create_group("grids/frequencyA/unwrappedInterferogram/HH")
            data.update(zip(("unwrappedPhase", "coherenceMagnitude", "connectedComponents"), self._layers(x, y)))
            data.update(xCoordinates=x[0], yCoordinates=y[:, 0], projection=int(UTM[5:]))
            grid = root.create_group("metadata/radarGrid")
            grid.update({name: np.array([values] * 5) for name, values in cubes.items()})
            grid["perpendicularBaseline"] = np.full((2, *distance.shape), self.baseline)
            grid.update(
                xCoordinates=x[0, ::20], yCoordinates=y[::20, 0], heightAboveEllipsoid=np.arange(-500.0, 2000, 500)
            )
            looks = root.create_group("metadata/processingInformation/parameters/unwrappedInterferogram/frequencyA")
            looks.update(numberOfRangeLooks=5, numberOfAzimuthLooks=6)
        return self.folder / "NISAR_L2_PR_GUNW.h5"
