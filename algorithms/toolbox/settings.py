"""The provider's entries in Processing's settings."""

from __future__ import annotations

import sys
from typing import Any

from qgis.core import QgsSettings

from ..core.text import tr

SCHEDULER = "ALTIDEM_SCHEDULER"


def scheduler_address() -> str:
    """Read where Processing stores it, since ``qgis_process`` has the value but no settings dialog."""
    return str(QgsSettings().value(f"Processing/Configuration/{SCHEDULER}", "") or "").strip()


def add_settings(icon: Any) -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    except ImportError:  # a standalone PyQGIS script may run algorithms without the Processing plugin
        return
    label = tr("Dask scheduler address, such as tcp://host:8786 (empty to run on this machine)")
    setting = Setting("AltiDEM", SCHEDULER, label, "", valuetype=Setting.STRING)
    setting.read()
    ProcessingConfig.addSetting(setting)
    ProcessingConfig.settingIcons["AltiDEM"] = icon


def remove_settings() -> None:
    if module := sys.modules.get("processing.core.ProcessingConfig"):
        module.ProcessingConfig.settings.pop(SCHEDULER, None)
        module.ProcessingConfig.settingIcons.pop("AltiDEM", None)
