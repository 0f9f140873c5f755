"""Layers that show a file which is about to be replaced.

They let go of it meanwhile, as Windows demands, and then show the new file with the style that they had.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Callable

from qgis import core
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QObject, QThread, pyqtSignal, pyqtSlot

from ..core.errors import AltiDemError
from ..core.text import tr
from ..io.system.files import is_held_open, same_file

# A script may block the main thread until the run ends. The project's layers are then left alone.
_MAIN_THREAD_SECONDS = 3.0
# Calls on their way to the main thread, which must not be collected before they arrive.
_calls: set[_MainThreadCall] = set()


@dataclass(frozen=True)
class _Detached:
    layer: Any
    target: str
    source: str
    provider: str
    style: Any


@contextmanager
def released(targets: Sequence[str], context: Any) -> Iterator[set[str]]:
    """Yields those of the files ``targets`` that the project shows."""
    existing = [target for target in targets if os.path.isfile(target)]
    in_project: list[_Detached] = []
    in_context: list[_Detached] = []

    def release_project() -> None:
        in_project.extend(_detach(core.QgsProject.instance().mapLayers().values(), existing))
        if in_project or any(map(is_held_open, existing)):
            # QGIS closes the file of a deleted vector layer only in its event loop, which a script never reaches.
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    try:
        if existing:
            in_context += _detach(context.temporaryLayerStore().mapLayers().values(), existing)
            on_main_thread(release_project)
        yield {each.target for each in in_project}
    finally:
        _attach(in_context)
        if in_project:
            on_main_thread(lambda: _attach(in_project), even_if_late=True)


def _detach(layers: Any, targets: Sequence[str]) -> list[_Detached]:
    showing = [(layer, target) for layer in layers for target in targets if _shows(layer, target)]
    for layer, target in showing:
        if isinstance(layer, core.QgsVectorLayer) and layer.isEditable():
            raise AltiDemError(
                tr(
                    "{path} is being edited as the layer {name}. Stop editing it, or give the output another name.",
                    path=target,
                    name=layer.name(),
                )
            )
    detached = []
    for layer, target in showing:
        style = core.QgsMapLayerStyle()
        style.readFromLayer(layer)
        detached.append(_Detached(layer, target, layer.source(), layer.providerType(), style))
        _set_source(layer, "", layer.providerType())
    return detached


def _attach(detached: Sequence[_Detached]) -> None:
    for each in detached:
        if not sip.isdeleted(each.layer):
            _set_source(each.layer, each.source, each.provider)
            each.style.writeToLayer(each.layer)
            each.layer.triggerRepaint()


def _set_source(layer: Any, source: str, provider: str) -> None:
    layer.setDataSource(source, layer.name(), provider, core.QgsDataProvider.ProviderOptions())


def _shows(layer: Any, target: str) -> bool:
    if layer.providerType() not in ("gdal", "ogr"):
        return False
    path = core.QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
    return bool(path) and same_file(path, target)


class _MainThreadCall(QObject):
    wanted = pyqtSignal()

    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self.function = function
        self.error = list[Exception]()
        self.claim = threading.Lock()
        self.finished = threading.Event()
        self.moveToThread(QCoreApplication.instance().thread())
        self.wanted.connect(self.call)

    @pyqtSlot()
    def call(self) -> None:
        try:
            if self.claim.acquire(blocking=False):
                self.function()
        except Exception as error:  # the thread that waits raises it
            self.error.append(error)
        self.finished.set()
        _calls.discard(self)


def on_main_thread(function: Callable[[], None], even_if_late: bool = False) -> None:
    """Call a function where the project may be touched, and wait for it, unless that thread does not answer."""
    if QThread.currentThread() == QCoreApplication.instance().thread():
        function()
        return
    call = _MainThreadCall(function)
    _calls.add(call)
    call.wanted.emit()
    if not call.finished.wait(_MAIN_THREAD_SECONDS) and not even_if_late and not call.claim.acquire(blocking=False):
        call.finished.wait()  # it has begun
    if call.error:
        raise call.error[0]
