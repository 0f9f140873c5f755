"""The plugin's life in a fresh process: what starting it loads, and what unloading it leaves."""

import os
import subprocess
import sys

from support import ROOT

LIFE = """
import atexit, gc, os, sys
from support import headless
from support.window import Window, add_layer, settle

application, first = headless.start()
first.unload()
from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent
from qgis.PyQt.QtWidgets import QApplication
import altidem

errors = []
sys.excepthook = lambda *error: (errors.append(error), sys.__excepthook__(*error))
window = Window()

def state():
    gc.collect()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    ours = [widget for widget in QApplication.allWidgets() if type(widget).__module__.startswith("altidem")]
    provider = application.processingRegistry().providerById("altidem")
    shown = window.raster_menu.actions(), window.toolbar.actions(), len(window.canvas.scene().items())
    return shown, ours, provider, sorted(ProcessingConfig.settings)

before = state()
for cycle in range(2):
    plugin = altidem.classFactory(window)
    plugin.initGui()
    assert state() != before
    if cycle == 0:
        heavy = [name for name in ("scipy", "h5py", "matplotlib", "pyproj") if name in sys.modules]
        heavy += [name for name in sys.modules if ".workflows" in name or name.endswith("ui.dialog")]
        assert not heavy, heavy
    window.choose("Load sample data")
    settle()
    for entry in ("Fuse DEMs…", "Help", "Profile viewer"):
        window.choose(entry)
    settle(*plugin.menu.windows.values())
    plugin.menu.correct().run_button.click()
    plugin.unload()
    settle()
    assert state() == before, state()
    assert len(QgsProject.instance().mapLayers()) == 2
    add_layer(next(iter(QgsProject.instance().mapLayers().values())).source(), "nothing may still listen")
    QgsProject.instance().clear()
    assert not errors
sip.delete(window)
# End as QGIS does. Left to itself, Python frees Qt's objects in any order, under threads that still run.
application.exitQgis()
print("clean", flush=True)
atexit._run_exitfuncs()
os._exit(0)
"""


def test_starting_loads_no_library_and_unloading_mid_run_leaves_nothing():
    done = subprocess.run([sys.executable, "-c", LIFE], cwd=ROOT / "tests", capture_output=True, text=True)
    assert (done.stdout.strip(), done.returncode) == ("clean", 0), done.stderr


RELOAD = """
import os, sys
from qgis import utils
from qgis.core import QgsApplication

application = QgsApplication([], False)
application.initQgis()
sys.path.insert(0, sys.argv[1])
utils.plugin_paths = [sys.argv[1]]
utils.updateAvailablePlugins()
for cycle in range(2):
    assert utils.loadPlugin("altidem") and utils.startProcessingPlugin("altidem")
    print(len(application.processingRegistry().providerById("altidem").algorithms()), flush=True)
    assert utils.unloadPlugin("altidem")
os._exit(0)
"""


def test_every_algorithm_is_back_after_qgis_reloads_the_plugin(tmp_path):
    (tmp_path / "altidem").symlink_to(ROOT)
    path = os.pathsep.join(place for place in sys.path if place.endswith("plugins"))
    environment = {**os.environ, "PYTHONPATH": path + os.pathsep + os.environ.get("PYTHONPATH", "")}
    command = [sys.executable, "-c", RELOAD, tmp_path]
    first, second = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout.split()
    assert int(first) == int(second) > 36


BUSY = """
import os, time
from support import headless
from qgis.PyQt.QtCore import QThreadPool, QUrl

running = headless.start()
from altidem.ui.help import _HelpPage

pool = QThreadPool.globalInstance()
for _ in range(pool.maxThreadCount()):
    pool.start(lambda: time.sleep(1))
print(_HelpPage().loadResource(2, QUrl("images/profile.png")).width(), flush=True)
os._exit(0)
"""


def test_the_manual_shows_a_picture_while_python_tasks_fill_every_thread():
    done = subprocess.run([sys.executable, "-c", BUSY], cwd=ROOT / "tests", stdout=subprocess.PIPE, timeout=60)
    assert 0 < int(done.stdout) < 640
