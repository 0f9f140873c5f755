"""Jobs from files to files, without QGIS. The names exported here are public; all else is private."""

from __future__ import annotations

from importlib import import_module
from typing import Any

# Imported on first use, so that loading the plugin loads no scipy.
_EXPORTS = {
    "AltiDemError": "..core.errors",
    "Cancelled": "..core.errors",
    "Correction": ".correction",
    "Job": ".runtime.job",
    "align_dem": ".api",
    "blocks_on": ".runtime.blocks",
    "correct_dem": ".api",
    "fit_correction": ".api",
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name], __name__), name)
