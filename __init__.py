"""AltiDEM: elevation models tied to spaceborne laser altimetry."""

import sys

# On a reload or an upgrade QGIS forgets this package, but not all its modules. Old ones must not mix with new ones.
for _name in [name for name in sys.modules if name.startswith(f"{__name__}.")]:
    del sys.modules[_name]

_PUBLIC = ("AltiDemError", "Cancelled", "Correction", "Job", "align_dem", "blocks_on", "correct_dem", "fit_correction")


def __getattr__(name: str) -> object:
    """``altidem.fit_correction`` and the other public names, which are loaded on first use."""
    from importlib import import_module

    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".algorithms.workflows", __name__), name)


def classFactory(iface: object) -> object:
    """The entry point that QGIS calls."""
    from .plugin import AltiDemPlugin

    return AltiDemPlugin(iface)
