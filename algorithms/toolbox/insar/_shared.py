"""Parameters that several InSAR algorithms have, and their readers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ...core.meaning import Content
from ...core.text import tr
from .. import parameters
from ..reference import TABLE_CRS, reference_parameters
from ..styles import Style

if TYPE_CHECKING:
    from ...io.insar.slc import Slc
    from ...workflows.insar.heights import HeightSettings
    from ...workflows.insar.inputs import Fringes
    from ...workflows.insar.interferogram import PairSettings
    from ...workflows.insar.unwrapping import Unwrapping
    from ..run import Run

PHASE_STYLE = Style("circular", limits=(-math.pi, math.pi), unit="rad")
COHERENCE_STYLE = Style("sequential", limits=(0, 1), unit="")
_POLARISATIONS = ("", "HH", "VV", "HV", "VH")


def images() -> list[Any]:
    return [
        parameters.file("PRIMARY", tr("Primary SLC (any file or the folder of the product)")),
        parameters.file("SECONDARY", tr("Secondary SLC (for a SNAP stack, the same product)")),
    ]


def coarse_dem() -> Any:
    return parameters.raster("DEM", tr("Coarse DEM"), optional=True)


def pair_options() -> list[Any]:
    modes = [tr("Automatic"), tr("Repeat pass (each antenna transmits)"), tr("Bistatic (the primary transmits)")]
    geometries = [tr("Automatic"), tr("Zero Doppler"), tr("Doppler centroid (not deskewed)")]
    return [
        parameters.integer("RANGE_LOOKS", tr("Looks in range (0: automatic)"), 0, 0, 200),
        parameters.integer("AZIMUTH_LOOKS", tr("Looks in azimuth (0: automatic)"), 0, 0, 200),
        *parameters.advanced(
            parameters.choice("MODE", tr("Acquisition mode"), modes),
            parameters.choice("DOPPLER", tr("Geometry of images converted to NISAR's layout"), geometries),
            parameters.choice("POLARISATION", tr("Polarisation"), [tr("Automatic"), *_POLARISATIONS[1:]]),
        ),
    ]


def pair_figures() -> list[Any]:
    return parameters.figures(
        BASELINE=tr("Perpendicular baseline (m)"),
        HEIGHT_OF_AMBIGUITY=tr("Height of ambiguity (m)"),
        MEDIAN_COHERENCE=tr("Median coherence"),
        LOOKS=tr("Independent looks"),
        RANGE_OFFSET=tr("Range offset at the centre (pixels)"),
        AZIMUTH_OFFSET=tr("Azimuth offset at the centre (pixels)"),
    )


def read_images(run: Run) -> tuple[Slc, Slc]:
    return read_image(run, run.file("PRIMARY"), False), read_image(run, run.file("SECONDARY"), True)


def read_image(run: Run, path: str, is_secondary: bool) -> Slc:
    from ...io.insar.formats import is_read_in_place, open_slc

    path = path if is_read_in_place(path) else run.unpacked(path)
    image = open_slc(path, is_secondary, run.choice("POLARISATION", _POLARISATIONS))
    run.outputs.protect(image.files)
    return image


def read_pair_options(run: Run) -> PairSettings:
    from ...workflows.insar.interferogram import PairSettings

    looks = run.integer("RANGE_LOOKS"), run.integer("AZIMUTH_LOOKS")
    return PairSettings(*looks, *(run.choice(name, (None, False, True)) for name in ("MODE", "DOPPLER")))


def fringes(label: str, optional: bool = False) -> list[Any]:
    return [
        parameters.raster("PHASE", label, optional, Content.VALUES),
        parameters.raster("COHERENCE", tr("Coherence"), optional, Content.VALUES),
    ]


def looks() -> Any:
    return parameters.number("LOOKS", tr("Independent looks (default: as the rasters record, else 5)"), None, 1, 10_000)


def read_fringes(run: Run, looks: float | None = None) -> Fringes:
    from ...workflows.insar.inputs import load_fringes

    phase = run.raster("PHASE", placed=False, phase=True)
    return load_fringes(phase, run.raster("COHERENCE", placed=False), looks)


def filter_names() -> list[str]:
    return [tr("Complex mean, stronger where coherence is low"), tr("Goldstein")]


def unwrapping_options() -> list[Any]:
    return parameters.advanced(
        parameters.choice("ENGINE", tr("Unwrapping engine"), [tr("Built-in minimum-cost flow"), tr("whirlwind-insar")]),
        parameters.integer("TILE_SIZE", tr("Maximum tile size for unwrapping (cells)"), 1024, 128, 2048),
    )


def read_unwrapping(run: Run) -> Unwrapping:
    from ...workflows.insar.unwrapping import Unwrapping, choose_engine

    return Unwrapping(choose_engine(run.choice("ENGINE", ("built-in", "whirlwind"))), run.integer("TILE_SIZE"))


def height_options() -> list[Any]:
    return [
        *reference_parameters(table_crs=TABLE_CRS),
        parameters.number("RESOLUTION", tr("Cell size (m; default: that of the interferogram)"), None, 0.1, 10_000),
        *parameters.advanced(
            parameters.crs("CRS", tr("Projected CRS of the result (default: UTM)")),
            parameters.number("MIN_COHERENCE", tr("Minimum coherence"), 0.2, 0, 1),
            parameters.flag("FIT_BASELINE", tr("Fit the baseline's error"), True),
            parameters.omissible(
                parameters.flag("CORRECT", tr("Remove the atmosphere and noise that the DEM and the points show"), True)
            ),
        ),
        parameters.creation_options(),
        parameters.raster_output("OUTPUT", tr("InSAR DEM")),
        parameters.raster_output("SIGMA", tr("Height sigma"), optional=True, by_default=True),
    ]


def height_figures() -> list[Any]:
    return parameters.figures(
        RMSE_BEFORE=tr("Cross-validation RMSE with a constant only (m)"),
        RMSE_AFTER=tr("Cross-validation RMSE (m)"),
        NMAD_BEFORE=tr("Cross-validation NMAD with a constant only (m)"),
        NMAD_AFTER=tr("Cross-validation NMAD (m)"),
        COUNT=tr("Control points used"),
        BASELINE_ERROR=tr("Error of the perpendicular baseline (m)"),
        COVERAGE=tr("Share of the scene with heights"),
    )


def read_height_options(run: Run) -> HeightSettings:
    from ...workflows.insar.heights import HeightSettings

    resolution = run.optional_number("RESOLUTION")
    crs = run.crs("CRS")
    return HeightSettings(resolution, crs, run.number("MIN_COHERENCE"), run.flag("FIT_BASELINE"), run.flag("CORRECT"))
