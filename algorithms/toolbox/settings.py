"""The provider's entries in Processing's settings."""

from __future__ import annotations

import sys
from typing import Any

from qgis.core import QgsSettings

from ..core.text import tr
from ..io.remote.services import CACHE_FOLDER, CACHE_MEGABYTES, DEFAULT_CACHE_MEGABYTES, SERVICES

SCHEDULER = "ALTIDEM_SCHEDULER"
GUESS_NODATA = "ALTIDEM_GUESS_NODATA"


def setting(name: str) -> str:
    """Read where Processing stores it, since ``qgis_process`` has the value but no settings dialog."""
    return str(QgsSettings().value(f"Processing/Configuration/{name}", "") or "").strip()


def scheduler_address() -> str:
    return setting(SCHEDULER)


def guesses_nodata() -> bool:
    return bool(QgsSettings().value(f"Processing/Configuration/{GUESS_NODATA}", True, type=bool))


def _labels() -> dict[str, str]:
    """By the settings' names. All are text, and empty for the default, so that a new default reaches every user."""
    return {
        SCHEDULER: tr("Dask scheduler address, such as tcp://host:8786 (empty to run on this machine)"),
        CACHE_FOLDER: tr("Download cache folder (empty for one in the QGIS profile)"),
        CACHE_MEGABYTES: tr("Download cache size in MB (empty for {size}; 0 for none)", size=DEFAULT_CACHE_MEGABYTES),
        **{
            service.setting: tr(
                "Address of {service} (empty for {address})", service=service.title, address=service.default_address
            )
            for service in SERVICES
        },
    }


def add_settings(icon: Any) -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    except ImportError:  # a standalone PyQGIS script may run algorithms without the Processing plugin
        return
    entries = [Setting("AltiDEM", name, label, "", valuetype=Setting.STRING) for name, label in _labels().items()]
    for entry in [Setting("AltiDEM", GUESS_NODATA, tr("Guess undeclared NoData values"), True), *entries]:
        entry.read()
        ProcessingConfig.addSetting(entry)
    ProcessingConfig.settingIcons["AltiDEM"] = icon


def remove_settings() -> None:
    if module := sys.modules.get("processing.core.ProcessingConfig"):
        for name in [GUESS_NODATA, *_labels()]:
            module.ProcessingConfig.settings.pop(name, None)
        module.ProcessingConfig.settingIcons.pop("AltiDEM", None)
