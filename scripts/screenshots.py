"""Take the manual's pictures in a real QGIS window: ``scripts/generate screenshots [FOLDER [LANGUAGE]]``.

QGIS starts under Xvfb at 1366 × 768 in a throwaway profile, and runs scripts/tour.py. With
ALTIDEM_EVERY_PAGE=1 it also pictures the tabs and windows that the manual does not show. With
ALTIDEM_OWN_FILES=DEM,TABLE,HEIGHT_COLUMN it also corrects those files in the dialog.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from align import program

from support.drone import Site

ROOT = Path(__file__).resolve().parents[1]


def drone_survey(folder):
    """A domed DEM, and a table with no header in which one height is mistyped."""
    site = Site(Path(folder), dome=0.5)
    site.z[5] += 1
    return os.pathsep.join(map(str, (site.dem(name="drone.tif"), site.table(header=""))))


def main(arguments):
    folder = Path(arguments[0] if arguments else ROOT / "docs" / "images").resolve()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="altidem-profile-") as home:
        package = [sys.executable, ROOT / "scripts" / "package", home]
        archive = subprocess.run(package, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
        settings = Path(home, "profiles", "default", "QGIS", "QGIS3.ini")
        settings.parent.mkdir(parents=True)
        # QGIS would otherwise ask the network for news, versions and plugins.
        settings.write_text(
            "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n[qgis]\ncheckVersion=false\n"
            "[app]\nnews-feed\\items\\httpsfeedqgisorg\\disabled=true\nplugin_installer\\checkOnStart=false\n"
            "[plugin-manager]\nautomatically-check-for-updates=false\n"
        )
        environment = {
            **os.environ,
            "PATH": os.path.dirname(os.path.realpath(sys.executable)) + os.pathsep + os.environ["PATH"],
            "PYTHONPATH": "",
            "QT_QPA_PLATFORM": "xcb",
            "XDG_RUNTIME_DIR": home,
            "ALTIDEM_ZIP": archive,
            "ALTIDEM_SURVEY": drone_survey(home),
            "ALTIDEM_PICTURES": str(folder),
        }
        qgis = [program("qgis"), "--nologo", "--noversioncheck", "--profiles-path", home]
        qgis += ["--lang", arguments[1] if len(arguments) > 1 else "en_US", "--code", ROOT / "scripts" / "tour.py"]
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"]
        sys.exit(subprocess.run([*screen, *qgis], env=environment, timeout=900).returncode)
