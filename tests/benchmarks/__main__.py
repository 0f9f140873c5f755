"""Run the named benchmarks, or all, and print one Markdown table for each. A missed target is no error."""

import importlib
import os
import platform
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np
from osgeo import gdal

import support  # noqa: F401  (makes altidem importable)

from . import harness


def machine():
    from qgis.core import Qgis

    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    hardware = f"{len(os.sched_getaffinity(0))} {platform.machine()} cores, {memory:.0f} GB"
    return f"{hardware}; QGIS {Qgis.version()}, GDAL {gdal.__version__}, numpy {np.__version__}"


def print_table(subject):
    print(f"\n## {subject}\n\n| Figure | AltiDEM | Peer | Target | Met |\n|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory(prefix="altidem-benchmark-") as folder:
        for row in importlib.import_module(f"benchmarks.bench_{subject}").main(Path(folder)):
            met = "" if row.met is None else "yes" if row.met else "**no**"
            print(f"| {row.what} | {row.ours} | {row.peer} | {row.target} | {met} |", flush=True)
    if harness.comparisons:
        print("\n| Run | Now | Baseline | Ratio of times |\n|---|---|---|---|")
    while harness.comparisons:
        algorithm, now, earlier = harness.comparisons.pop(0)
        print(f"| `{algorithm}` | {now} | {earlier} | {now.seconds / earlier.seconds:.2f} |", flush=True)


known = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
if not set(sys.argv[1:]) <= set(known):
    sys.exit(f"The subjects are: {', '.join(known)}")
print(machine())
broken = []
for subject in sys.argv[1:] or known:
    try:
        print_table(subject)
    except Exception:  # such as a peer that will not install, which must not cost the other subjects
        traceback.print_exc()
        broken.append(subject)
sys.exit(f"These did not finish: {', '.join(broken)}" if broken else 0)
