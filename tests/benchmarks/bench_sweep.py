"""Correct DEM on random projects. ALTIDEM_SEEDS is their number, and ALTIDEM_FIRST_SEED the first."""

import os

import numpy as np

from support import projects

from .harness import Figure

FIRST, COUNT = int(os.environ.get("ALTIDEM_FIRST_SEED", "1000")), int(os.environ.get("ALTIDEM_SEEDS", "200"))


def main(folder):
    scores = [projects.score(seed, folder) for seed in range(FIRST, FIRST + COUNT)]
    error, shares = projects.totals(scores)
    what = f"Error over the DEM's noise, {COUNT} simulated projects"
    yield Figure(what, f"{error:.2f}", "", f"{projects.MOST_ERROR}", error <= projects.MOST_ERROR)
    yield Figure("Cells within two UNCERTAINTY", f"{np.mean([each.held for each in scores]):.1%}")
    for name, limit in projects.LIMITS.items():
        yield Figure(name.capitalize(), f"{shares[name]:.1%}", "", f"{limit:.0%}", shares[name] <= limit)
