import pytest

from altidem.algorithms.workflows import AltiDemError, align_dem


def test_outputs_may_replace_neither_an_input_nor_each_other(small_inputs, tmp_path):
    inputs, geoid = (small_inputs.dem, small_inputs.granule), tmp_path / "geoid.tif"
    with pytest.raises(AltiDemError, match="also an input"):
        align_dem(*inputs, geoid, geoid=geoid)
    with pytest.raises(AltiDemError, match="both named"):
        align_dem(*inputs, tmp_path / "out.tif", report=tmp_path / "out", result=tmp_path / "out")
    assert not list(tmp_path.iterdir())
