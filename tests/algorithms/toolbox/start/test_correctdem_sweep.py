"""A short sweep of random projects. ``scripts/benchmark sweep`` runs a long one."""

import numpy as np
import pytest

from support import projects


@pytest.mark.parametrize("first", [0, 30])
def test_random_projects_come_out_right_or_say_that_they_do_not(qgis, tmp_path, first):
    scores = [projects.score(seed, tmp_path) for seed in range(first, first + 30)]
    error, shares = projects.totals(scores)
    faults = [(each.story, each.faults) for each in scores if each.faults]
    assert error < projects.MOST_ERROR
    assert 0.92 < np.mean([each.held for each in scores]) < 0.99
    # Among thirty projects, a share of 3 % is one.
    assert all(round(30 * shares[name]) <= np.ceil(30 * limit) for name, limit in projects.LIMITS.items()), faults
