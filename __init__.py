"""AltiDEM: elevation models tied to spaceborne laser altimetry. The functions here need no QGIS; see docs/python.md."""

import sys
from typing import TYPE_CHECKING

# On a reload or an upgrade QGIS forgets this package, but not all its modules. Old ones must not mix with new ones.
for _name in [name for name in sys.modules if name.startswith(f"{__name__}.")]:
    del sys.modules[_name]

if TYPE_CHECKING:
    from .algorithms.core.errors import AltiDemError, Cancelled
    from .algorithms.workflows.api.correcting import align_dem, assess_accuracy, correct_dem, fit_correction
    from .algorithms.workflows.api.laser import filter_laser, import_laser
    from .algorithms.workflows.api.results import Findings, LaserPoints
    from .algorithms.workflows.api.surfaces import bare_earth, fuse_dems, slope_aspect
    from .algorithms.workflows.api.volumes import elevation_change, elevation_trend, measure_volume
    from .algorithms.workflows.correction import Correction
    from .algorithms.workflows.runtime.blocks import blocks_on
    from .algorithms.workflows.runtime.job import Job

__all__ = [
    "AltiDemError",
    "Cancelled",
    "Correction",
    "Findings",
    "Job",
    "LaserPoints",
    "align_dem",
    "assess_accuracy",
    "bare_earth",
    "blocks_on",
    "correct_dem",
    "elevation_change",
    "elevation_trend",
    "filter_laser",
    "fit_correction",
    "fuse_dems",
    "import_laser",
    "measure_volume",
    "slope_aspect",
]


def __getattr__(name: str) -> object:
    """``altidem.fit_correction`` and the other public names, which are loaded on first use."""
    from importlib import import_module

    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".algorithms.workflows", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__")), "classFactory"]


def classFactory(iface: object) -> object:
    """The entry point that QGIS calls."""
    from .plugin import AltiDemPlugin

    return AltiDemPlugin(iface)
