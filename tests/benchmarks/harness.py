"""What benchmarks share. A benchmark is a file ``bench_<subject>.py`` here, run by ``scripts/benchmark <subject>``.

Its ``main(folder)`` makes inputs in that scratch folder and yields `Figure` rows. Whatever is timed runs in a process
of its own, so that peak memory is that job's alone.

With ``ALTIDEM_BASELINE`` set to a checkout of an earlier release, every measured algorithm also runs there.
"""

import json
import os
import subprocess
import sys
import time
import timeit
import tracemalloc
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

CACHE = Path(os.environ.get("ALTIDEM_CACHE", Path.home() / ".cache" / "altidem"))
TESTS = Path(__file__).resolve().parents[1]
BASELINE = os.environ.get("ALTIDEM_BASELINE")
# The algorithm, its `Measured` now and its `Measured` in the baseline, for each run that has both.
comparisons = []
# Each output's name and value so far.
_written = set()
# A child's peak memory starts at its parent's, so peers are started by this small process.
_PEAK = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print("\\nMEASURED", time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass
class Figure:
    """One row of the table. ``met`` is None where there is no target."""

    what: str
    ours: "str | Measured"
    peer: str = ""
    target: str = ""
    met: "bool | None" = None


@dataclass
class Measured:
    seconds: float
    megabytes: float
    outputs: dict
    longest_wait: float = 0.0  # the most seconds for which Cancel would have gone unnoticed

    def __str__(self):
        return f"{self.seconds:.{2 if self.seconds < 2 else 1 if self.seconds < 50 else 0}f} s, {self.megabytes:.0f} MB"


def _memory(key):
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(key))
    return int(line.split()[1]) / 1024


def measure(algorithm, **parameters):
    """Run an algorithm in a fresh headless QGIS: its time, its peak memory above idle QGIS, and its outputs."""
    earlier = None
    if BASELINE:
        with suppress(subprocess.CalledProcessError):  # that release lacks the algorithm
            earlier = _measure_in(Path(BASELINE) / "tests", algorithm, parameters)
    measured = _measure_in(TESTS, algorithm, parameters)
    if earlier:
        comparisons.append((algorithm, measured, earlier))
    return measured


def _measure_in(tests, algorithm, parameters):
    # Replacing a file makes some file systems write the new one to the disk first, which a first run is spared.
    for name, value in parameters.items():
        if (name, str(value)) in _written:
            Path(value).unlink(missing_ok=True)
    request = json.dumps([algorithm, parameters], default=str)
    command = [sys.executable, tests / "benchmarks" / "harness.py"]
    environment = {**os.environ, "PYTHONPATH": str(tests)}
    done = subprocess.run(command, input=request, text=True, stdout=subprocess.PIPE, env=environment, check=True)
    measured = Measured(*json.loads(done.stdout.splitlines()[-1]))
    _written.update((name, value) for name, value in measured.outputs.items() if isinstance(value, str))
    return measured


def fastest(measurement, *arguments, **parameters):
    """The best of three, for jobs so short that one run says little."""
    return min((measurement(*arguments, **parameters) for _ in range(3)), key=lambda run: run.seconds)


def measure_call(action, repeats=3):
    """For a step that is no algorithm: its best time in this process, and the most that its arrays took."""
    tracemalloc.start()
    action()
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return Measured(min(timeit.repeat(action, number=1, repeat=repeats)), megabytes, {})


def measure_command(*command):
    """Time a peer's command. If its last line of output is a JSON object, that becomes ``outputs``.

    ``seconds`` there replaces the whole command's time. The memory is the whole of its largest process.
    """
    done = subprocess.run(
        [sys.executable, "-c", _PEAK, *map(str, command)], stdout=subprocess.PIPE, text=True, check=True
    )
    printed, _, figures = done.stdout.rpartition("\nMEASURED")
    lines, (seconds, kilobytes) = printed.splitlines(), map(float, figures.split()[:2])
    outputs = json.loads(lines[-1]) if lines and lines[-1].startswith("{") else {}
    return Measured(outputs.pop("seconds", seconds), kilobytes / 1024, outputs)


def peer_python(name, *requirements):
    """The Python of a peer's own environment, installed from PyPI on first use."""
    folder = CACHE / "peers" / name
    stamp = folder / "requirements"
    if not stamp.exists() or stamp.read_text() != " ".join(requirements):
        subprocess.run(["/usr/bin/python3", "-m", "venv", "--clear", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "--quiet", *requirements], check=True)
        stamp.write_text(" ".join(requirements))
    return folder / "bin" / "python"


def xdem_python():
    return peer_python("xdem", "xdem==0.2.3", "affine<3", "scikit-learn")  # its blockwise fit needs both


def _serve():
    from support import headless

    algorithm, parameters = json.load(sys.stdin)
    headless.start()
    from qgis.core import QgsProcessingFeedback

    class Watch(QgsProcessingFeedback):
        def isCanceled(self):
            looks.append(time.perf_counter())
            return False

    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    idle, start = _memory("VmRSS"), time.perf_counter()
    looks = [start]
    outputs = headless.run(algorithm, Watch(), **parameters)
    looks.append(time.perf_counter())
    wait = max(later - earlier for earlier, later in zip(looks, looks[1:]))
    print(json.dumps([looks[-1] - start, _memory("VmHWM") - idle, outputs, wait], default=str), flush=True)
    os._exit(0)


if __name__ == "__main__":
    _serve()
