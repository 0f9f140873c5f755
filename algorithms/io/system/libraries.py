"""What to tell a user whose QGIS lacks a Python package. The plugin never installs anything itself."""

from __future__ import annotations

import os
import shutil
import sys
import sysconfig

from ...core.text import tr

PACKAGES = ("numpy", "scipy", "matplotlib", "h5py")
_LINUX = {
    "apt": "sudo apt install python3-{}",
    "dnf": "sudo dnf install python3-{}",
    "zypper": "sudo zypper install python3-{}",
    "pacman": "sudo pacman -S python-{}",
}


def package_of(error: ImportError) -> str:
    """Which of our packages failed to load; empty if the fault lies elsewhere."""
    package = (error.name or "").split(".")[0]
    return package if package in PACKAGES else ""


def advice(package: str) -> str:
    """That the package is missing, and how to install it on this platform."""
    lack = tr("QGIS's Python cannot load the package {package}.", package=package)
    if sys.platform == "win32" and not _in_conda():
        cure = tr(
            "Open OSGeo4W Setup from the Start menu, choose Advanced Install, tick python3-{package}, and restart "
            "QGIS.",
            package=package,
        )
    else:
        cure = tr("Run this in a terminal, then restart QGIS: {command}", command=_command(package))
    return f"{lack} {cure}"


def laspy_advice() -> str:
    """How to install laspy with its LAZ back end, which few systems have as a package of their own."""
    return pip_advice("laspy lazrs", "laspy lazrs-python")


def pip_advice(packages: str, in_conda: str) -> str:
    """How to install optional packages, by their names on PyPI and on conda-forge."""
    if _in_conda():
        command = _command(in_conda)
    elif sys.platform == "win32":
        return tr(
            "Open OSGeo4W Shell from the Start menu, run this, then restart QGIS: {command}",
            command=f"python -m pip install {packages}",
        )
    elif sys.platform == "darwin" or "FLATPAK_ID" in os.environ:
        command = _command(packages)
    else:
        # Where the system manages Python, pip refuses even the user's own folder without this option.
        managed = os.path.exists(os.path.join(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED"))
        command = (
            f"{sys.base_prefix}/bin/python3 -m pip install --user{' --break-system-packages' * managed} {packages}"
        )
    return tr("Run this in a terminal, then restart QGIS: {command}", command=command)


def _in_conda() -> bool:
    return os.path.isdir(os.path.join(sys.prefix, "conda-meta"))


def _command(package: str) -> str:
    if _in_conda():
        return f"conda install -c conda-forge {package}"
    if "FLATPAK_ID" in os.environ:
        return f"flatpak run --command=pip3 {os.environ['FLATPAK_ID']} install --user {package}"
    if sys.platform == "darwin":
        # sys.executable is QGIS itself, and the python3 on PATH is another Python.
        folder = os.path.dirname(sys.executable)
        places = (os.path.join(folder, *parts) for parts in (("bin", "python3"), ("python",), ("python3",)))
        python = next(filter(os.path.exists, places), os.path.join(sys.prefix, "bin", "python3"))
        return f'"{python}" -m pip install {package}'
    commands = (command for manager, command in _LINUX.items() if shutil.which(manager))
    return next(commands, "python3 -m pip install --user {}").format(package)
