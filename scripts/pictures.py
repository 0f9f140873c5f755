"""Draw the pictures of the README and the tutorial that are not screenshots. All show simulated data."""

import os
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from support import ROOT, headless
from support.change import Quarry
from support.distortions import Survey
from support.files import ORIGIN
from support.piles import Stockyard
from support.scores import valid_rms
from support.terrain import Relief

LIMIT = 8  # metres at each end of the colour scale


def main(arguments):
    before_and_after()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        headless.run("measurevolume", **Stockyard(folder, 1, 3).given(), FIGURES=folder / "pile")
        reduce(folder / "pile" / "figure_01.png", "stockpile.png")
        quarry = Quarry(Relief(), folder)
        dems = {"BEFORE": quarry.before(), "AFTER": quarry.after(quarry.noise(1), (12, -7, 2.3))}
        headless.run("elevationchange", **dems, ZONES=quarry.zone(), OUTPUT=folder / "a.tif", FIGURES=folder / "pit")
        reduce(folder / "pit" / "figure_01.png", "change.png")
    os._exit(0)


def reduce(figure, name):
    """A report's figure, at the size of a page."""
    image = Image.open(figure).convert("RGB")
    image.thumbnail((720, 720), Image.LANCZOS)
    image.save(ROOT / "docs" / "images" / name, optimize=True)


def before_and_after():
    survey = Survey(("shift", "dome", "jitter"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dem = survey.dem(folder)
        found = headless.run("correctdem", INPUT=dem, POINTS=survey.points(folder), OUTPUT=folder / "corrected.tif")
        errors = {"Before": survey.error(dem), "After": survey.error(found["OUTPUT"])}
    figure = Figure(figsize=(8.4, 3.9), constrained_layout=True)
    panels, side = figure.subplots(1, 2, sharey=True), survey.side / 1000
    x, y = survey.laser[:2]
    for panel, (title, error) in zip(panels, errors.items()):
        image = panel.imshow(error, cmap="RdBu_r", vmin=-LIMIT, vmax=LIMIT, extent=(0, side, 0, side))
        panel.set(title=f"{title}: {valid_rms(error):.2f} m RMS", xlabel="km")
    panels[0].plot((x - ORIGIN[0]) / 1000, side + (y - ORIGIN[1]) / 1000, "k.", markersize=0.6)
    figure.colorbar(image, ax=panels, label="DEM − true ground (m)", extend="both")
    figure.savefig(ROOT / "docs" / "images" / "before_after.png", dpi=90)
    print("Steps:", found["STEPS"], flush=True)
