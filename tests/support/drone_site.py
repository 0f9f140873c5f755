"""A drone survey of 300 m by 240 m with named points, and the text of its reports."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest

from .files import Image, write_points, write_raster

TRANSFORM = (500_000.0, 0.5, 0.0, 4_000_000.0, 0.0, -0.5)
NOISE = 0.015


class DroneSite:
    """The DEM lies ``offset`` too high, and has a ``dome``. The points have an error of `NOISE`."""

    def __init__(self, folder, count=12, offset=0.0, dome=0.0, seed=1):
        self.folder = folder
        rng = np.random.default_rng(seed)
        rows, columns = np.indices((480, 600))
        ground = 100 + 4 * np.sin(columns / 47) * np.cos(rows / 39) + 2 * np.sin((rows + columns) / 23)
        error = offset + dome * (1 - ((columns - 300) ** 2 + (rows - 240) ** 2) / 300**2)
        self.heights = ground + error
        self.dem = write_raster(folder / "site.tif", self.heights, TRANSFORM)
        self.x = rng.uniform(500_010, 500_290, count)
        self.y = rng.uniform(3_999_770, 3_999_990, count)
        self.z = Image(ground, TRANSFORM, "").at(self.x, self.y) + rng.normal(0, NOISE, count)
        self.names = [f"GCP-{101 + number}" for number in range(count)]

    @property
    def dh(self):
        return Image(self.heights, TRANSFORM, "").at(self.x, self.y) - self.z

    def inputs(self, **columns):
        path = self.folder / f"survey{len(list(self.folder.glob('survey*.gpkg'))) or ''}.gpkg"
        return {"INPUT": self.dem, "POINTS": write_points(path, self.x, self.y, self.z, name=self.names, **columns)}


def report_text(path):
    page = re.sub(r"<style>.*?</style>", "", path.read_text("utf-8"), flags=re.DOTALL)
    return html.unescape(re.sub(r"(<[^>]*>)+", " ", page))


def report_rows(path):
    """The cells of every row of every table, by the first of them."""
    rows = re.findall(r"<tr[^>]*>(.*?)</tr>", path.read_text("utf-8"), flags=re.DOTALL)
    cells = [list(map(html.unescape, re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row, flags=re.DOTALL))) for row in rows]
    return {row[0]: row[1:] for row in reversed(cells)}


def report_facts(path):
    """The first value under each name, which is the certificate's."""
    facts = re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", path.read_text("utf-8"), flags=re.DOTALL)
    return {html.unescape(name): html.unescape(text) for name, text in reversed(facts)}


def pdf_pages(path):
    """The text of each page, as an independent reader finds it."""
    if not shutil.which("pdftotext"):
        pytest.skip("poppler's pdftotext is not installed")
    text = subprocess.run(["pdftotext", "-layout", str(path), "-"], capture_output=True, check=True).stdout
    return [" ".join(page.split()) for page in text.decode("utf-8").split("\f")[:-1]]
