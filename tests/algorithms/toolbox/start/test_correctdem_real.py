"""Real DEMs, corrected with simulated control from a better real DEM, and measured against all of that DEM."""

import pytest

from support import real_pairs
from support.scores import valid_rms


@pytest.mark.parametrize("name", real_pairs.PAIRS)
def test_a_real_dem_gains_more_than_from_a_shift(run, data, tmp_path, name):
    pair = real_pairs.PAIRS[name](data, tmp_path)
    given = {"INPUT": pair.dem, "POINTS": pair.control(0), "DEM_DATUM": 2, "REFERENCE_DATUM": 2}
    outcomes = (run(each, **given, OUTPUT=tmp_path / f"{each}.tif") for each in ("correctdem", "aligndem"))
    corrected, shifted = (valid_rms(pair.errors(out["OUTPUT"])) for out in outcomes)
    assert corrected < 0.99 * shifted
