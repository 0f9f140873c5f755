"""Real faults to run an algorithm under, and spoilt copies of its inputs."""

import ctypes
import os
import pickle
import resource
import shutil
import signal
import threading
import traceback
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import h5py
import numpy as np
from osgeo import gdal, ogr, osr

from .files import ORIGIN, UTM, read_features, write_points
from .las import write_las

_HEIGHTS = ("h_te_best_fit", "h_ph")


def in_child(action):
    """Run ``action`` in a fork, which needs no new QGIS. Returns its value, or the signal that ended it."""
    for thread in threading.enumerate():
        if thread.name.startswith("altidem"):  # it could hold a lock, which the child would never get
            thread.join()
    receiving, sending = os.pipe()
    child = os.fork()
    if not child:
        try:
            signal.alarm(300)
            try:
                answer = action(), ""
            except BaseException:
                answer = None, traceback.format_exc(limit=-1)
            with open(sending, "wb") as pipe:
                pickle.dump(answer, pipe)
        finally:
            os._exit(0)
    os.close(sending)
    with open(receiving, "rb") as pipe:
        answer = pipe.read()
    status = os.waitpid(child, 0)[1]
    if os.WIFSIGNALED(status):
        return signal.Signals(os.WTERMSIG(status))
    value, failure = pickle.loads(answer)
    assert not failure, failure
    return value


def fill_disk_at(size):
    """From now on, the system refuses this process any byte of a file beyond ``size``."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def limit_memory(megabytes):
    """From now on, this process can allocate only so much more."""
    with open("/proc/self/status") as status:
        taken = next(int(line.split()[1]) for line in status if line.startswith("VmData")) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (taken + megabytes * 2**20,) * 2)


def obey_permissions():
    """Root ignores the modes of files until it gives up its capabilities."""
    if os.geteuid() == 0:
        header, none = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(header, none) == 0


@contextmanager
def gdal_exceptions(on):
    """The mode that QGIS or another plugin may have chosen, which we must leave as it is."""

    def switch(modes):
        for module, mode in modes:
            module.UseExceptions() if mode else module.DontUseExceptions()

    before = [(module, module.GetUseExceptions()) for module in (gdal, ogr, osr)]
    switch((module, on) for module, _ in before)
    try:
        yield
        assert all(bool(module.GetUseExceptions()) == on for module, _ in before)
    finally:
        switch(reversed(before))


class Pickling(ThreadPoolExecutor):
    """Tasks and results travel as bytes, as on a cluster. ``sent`` keeps the tasks."""

    def __init__(self, workers=3):
        super().__init__(workers)
        self.sent = []

    def submit(self, function, *arguments):
        self.sent.append(pickle.dumps((function, arguments)))
        return super().submit(self._call, self.sent[-1])

    @staticmethod
    def _call(task):
        function, arguments = pickle.loads(task)
        return pickle.loads(pickle.dumps(function(*arguments)))


def spoilt(path, how, folder):
    """A copy in ``folder`` that is "truncated", has "no data", or has "one cell" (or point)."""
    copy = folder / path.name
    for file in path.parent.iterdir():
        if file.name.startswith(f"{path.stem}.") and not file.name.endswith(("-wal", "-shm")):
            shutil.copy(file, folder)
    if how == "truncated":
        os.truncate(copy, path.stat().st_size * 2 // 3)
    else:
        _SPOILERS[path.suffix](path, copy, how == "one cell")
    return copy


def _raster(path, copy, single):
    if single:
        gdal.Translate(str(copy), str(path), srcWin=[20, 20, 1, 1])
    else:
        dataset = gdal.Open(str(copy), gdal.GA_Update)
        band = dataset.GetRasterBand(1)
        band.SetNoDataValue(band.GetNoDataValue() or 0)
        band.Fill(band.GetNoDataValue())


def _points(path, copy, single):
    table = {name: np.array(values[: 1 if single else None]) for name, values in read_features(path).items()}
    x, y, z, *_ = (table.pop(name, None) for name in ("$x", "$y", "$z", "height", "geometry"))
    copy.unlink()
    write_points(copy, x, y, z if single else z * np.nan, **table)


def _granule(path, copy, single):
    def blank(name, item):
        if name.endswith(_HEIGHTS):
            item[int(single and name.startswith("gt1l")) :] = 3.4028235e38

    with h5py.File(copy, "r+") as file:
        file.visititems(blank)


def _archive(path, copy, single):
    with zipfile.ZipFile(path) as original, zipfile.ZipFile(copy, "w") as archive:
        member = copy.with_name(original.namelist()[0])
        original.extractall(copy.parent)
        _granule(None, member, single)
        archive.write(member, member.name)


def _las(path, copy, single):
    write_las(copy, np.array([[ORIGIN[0] + 500, ORIGIN[1] - 500, 400.0]]), UTM)
    if not single:
        content = copy.read_bytes()
        copy.write_bytes(content[:247] + bytes(16) + content[263:])


def _result(path, copy, single):
    copy.write_text(path.read_text() if single else "{}")


def _photograph(path, copy, single):
    gdal.Translate(
        str(copy), str(path), format="JPEG", scaleParams=[[0, 255, 0, 0]], srcWin=[0, 0, 1, 1] if single else None
    )


_SPOILERS = {
    ".JPG": _photograph,
    ".las": _las,
    ".json": _result,
    ".tif": _raster,
    ".gpkg": _points,
    ".h5": _granule,
    ".zip": _archive,
}
