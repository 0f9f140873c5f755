import numpy as np
import pytest

from altidem.algorithms.workflows.registration import NoHorizontalSolution
from altidem.algorithms.workflows.runtime.job import Job
from support.control import errors, find, horizontal_rms
from support.files import ORIGIN, UTM, Image, north_up
from support.registration import Case, planted
from support.terrain import Relief, cell_centres, correlated_noise, tracks

METHODS = ["lzd", "slope-weighted", "nuth-kaab"]


@pytest.mark.parametrize(("kind", "limit"), [("clean", 0.11), ("rough", 0.55)])
def test_planted_shifts_come_back(tmp_path, kind, limit):
    relief = Relief.to_scale()
    assert horizontal_rms(errors((planted(relief, seed, kind) for seed in range(40)), tmp_path)) <= limit


def test_the_interval_holds_the_truth_under_correlated_errors(relief, tmp_path, figure):
    rows = errors((planted(relief, seed, "tracks", 300, 8, 30.0) for seed in range(200)), tmp_path)
    held = (np.abs(rows[:, :3]) <= 1.96 * rows[:, 3:]).mean(axis=0)
    figure("Shift inside its 95 % interval, by axis (200 simulations)", held, "{:.1%}", "88–99 %")
    assert ((held >= 0.88) & (held <= 0.99)).all(), held


def test_weighting_for_correlation_halves_the_error_under_undulation(relief, tmp_path):
    cases = [planted(relief, seed, "undulating", 400, 8, 20.0) for seed in range(8)]
    assert horizontal_rms(errors(cases, tmp_path)) < horizontal_rms(errors(cases, tmp_path, decorrelate=False)) / 2


@pytest.mark.parametrize("method", METHODS)
def test_a_shift_of_twenty_cells_is_found_on_rugged_ground(tmp_path, method):
    relief, correction = Relief(spacing=30.0), np.array([-603.0, 592.0, 40.0])
    x, y, track = tracks(9000, spacing=50.0)
    case = Case(*relief.dem(300, 30.0, correction), x, y, relief(x, y), track, correction)
    assert errors([case], tmp_path, method=method)[0, :3] == pytest.approx(0, abs=0.5)


def test_a_noisy_fine_grid_converges_with_an_honest_error(relief, tmp_path):
    random, correction = np.random.default_rng(1), np.array([16.2, -4.4, 1.0])
    heights, transform = relief.dem(600, 0.5, correction)
    x, y, track = tracks(300, spacing=1.5)
    case = Case(heights + random.normal(0, 0.3, heights.shape), transform, x, y, relief(x, y), track, correction)
    row = errors([case], tmp_path)[0]
    assert (np.abs(row[:3]) < 3 * row[3:]).all()
    assert row[3:].max() < 0.4


def test_hills_decide_even_when_most_points_lie_on_a_lake(relief, tmp_path):
    case = planted(relief, 0, "clean", 400, 8, 20.0)
    level = np.percentile(case.z, 65)
    case.heights, case.z = np.maximum(case.heights, level - case.correction[2]), np.maximum(case.z, level)
    assert errors([case], tmp_path)[0, :3] == pytest.approx(0, abs=1.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", ["none", "white", "smooth", "rounded"])
@pytest.mark.parametrize("shape", ["flat", "plane", "ridges"])
def test_ground_that_fixes_no_shift_is_refused(tmp_path, shape, noise, method):
    def ground(x, y):
        east, north = x - ORIGIN[0], y - ORIGIN[1]
        across = 0.8 * east + 0.6 * north
        return 100 + {"flat": 0 * east, "plane": 0.2 * across, "ridges": 30 * np.sin(across / 120)}[shape]

    random, (x, y, track) = np.random.default_rng(3), tracks(2000)
    heights = ground(*cell_centres(200, 10.0)) + 2
    if noise in ("white", "smooth"):
        heights += 0.7 * correlated_noise(random, heights.shape, 4 if noise == "smooth" else 0)
    heights = np.round(heights) if noise == "rounded" else heights
    case = Case(
        heights, north_up(10.0), x, y, ground(x, y) + (noise != "none") * random.normal(0, 0.1, len(x)), track, 0
    )
    with pytest.raises(NoHorizontalSolution, match="vertical correction is still possible"):
        find(case, tmp_path, method=method)


@pytest.mark.parametrize("seed", range(6))
def test_points_of_other_ground_are_refused(relief, tmp_path, seed):
    case = planted(relief, seed, "clean", 400, 8, 20.0)
    case.z = relief(case.x + 3000 + 2500 * seed, case.y - 7000)
    with pytest.raises(NoHorizontalSolution, match="SEARCH_RANGE"):
        find(case, tmp_path)


def test_block_size_and_workers_change_nothing(relief, tmp_path):
    case = planted(relief, 1, "rough", 300, 8, 20.0)
    first, second = find(case, tmp_path), find(case, tmp_path, Job(block_size=53, workers=1))
    assert first.shift == second.shift
    assert first.dh_after == pytest.approx(second.dh_after, abs=1e-9, nan_ok=True)


def test_a_point_is_measured_under_a_shift_that_it_did_not_move(relief, tmp_path):
    case = planted(relief, 2, "clean", 300, 8, 20.0)
    first = find(case, tmp_path, decorrelate=False)
    members = first.fit.fold == 0
    held, image = first.fit.held_out[0], Image(case.heights, case.transform, UTM)
    expected = image.at(case.x - held.dx, case.y - held.dy) + held.dz - case.z
    assert first.dh_after[members] == pytest.approx(expected[members], abs=1e-3)
    case.z = case.z + 0.5 * members
    second = find(case, tmp_path, decorrelate=False)
    assert second.shift.dz - first.shift.dz > 0.05
    assert second.fit.held_out[0].dz == pytest.approx(held.dz, abs=0.01)
