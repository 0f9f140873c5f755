"""Jobs from files to files, without QGIS. The names exported here are public; all else is private."""

from __future__ import annotations

from importlib import import_module
from typing import Any

# Imported on first use, so that loading the plugin loads no scipy.
_EXPORTS = {
    "AltiDemError": "..core.errors",
    "Cancelled": "..core.errors",
    "Correction": ".correction",
    "Findings": ".api.results",
    "Job": ".runtime.job",
    "LaserPoints": ".api.results",
    "align_dem": ".api.correcting",
    "assess_accuracy": ".api.correcting",
    "bare_earth": ".api.surfaces",
    "blocks_on": ".runtime.blocks",
    "correct_dem": ".api.correcting",
    "elevation_change": ".api.volumes",
    "elevation_trend": ".api.volumes",
    "filter_laser": ".api.laser",
    "fit_correction": ".api.correcting",
    "fuse_dems": ".api.surfaces",
    "import_laser": ".api.laser",
    "measure_volume": ".api.volumes",
    "slope_aspect": ".api.surfaces",
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
