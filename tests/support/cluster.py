"""A Dask scheduler and workers on loopback, each a process of its own."""

import json
import os
import shutil
import subprocess
import sys
import time

from . import ROOT


class LocalDask:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self._start("dask_scheduler", ["--port", "0", "--no-dashboard", "--scheduler-file", file], "")
        self._wait(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, count, version=None):
        """Workers that have the package as a wheel lays it out, under this version number if one is given."""
        from distributed import Client

        site = self.folder / f"site-{len(self.processes)}"
        (site / "altidem").mkdir(parents=True)
        for name in ("algorithms", "resources"):
            shutil.copytree(ROOT / name, site / "altidem" / name)
        (site / "altidem" / "__init__.py").touch()
        (site / "qgis.py").write_text("raise ImportError('a worker has no QGIS')")
        metadata = f"[general]\nversion={version}\n" if version else (ROOT / "metadata.txt").read_text("utf-8")
        (site / "altidem" / "metadata.txt").write_text(metadata, "utf-8")
        with Client(self.address, set_as_default=False) as client:
            wanted = len(client.nthreads()) + count
            options = [self.address, "--nthreads", "1", "--no-nanny", "--no-dashboard"]
            workers = [self._start("dask_worker", options, site) for _ in range(count)]
            self._wait(lambda: len(client.nthreads()) >= wanted)
        return workers

    def _start(self, program, options, site):
        command = [sys.executable, "-m", f"distributed.cli.{program}", "--host", "127.0.0.1", *options]
        command += ["--dashboard-address", "127.0.0.1:0"]
        environment = {**os.environ, "PYTHONPATH": str(site), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    @staticmethod
    def _wait(ready):
        deadline = time.monotonic() + 120
        while not ready():
            assert time.monotonic() < deadline, "Dask did not start"
            time.sleep(0.1)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
