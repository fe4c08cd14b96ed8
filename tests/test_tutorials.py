"""The tutorials for researchers, on real rivers where the data is present."""

import pytest

from tests.cases import SHARED


@pytest.mark.slow
def test_the_hybrid_tutorial_stores_a_fit_that_conserves_water(follow):
    names = follow("tutorials/hybrid.md", SHARED.is_dir())
    assert names["fit"]["objective"] > names["plain"]["objective"]
    assert abs(names["result"]["balance_error"]).max() < 1e-2
    assert abs(names["network"](names["seen"])) > 0.01


@pytest.mark.slow
def test_the_gru_fits_better_than_constants(follow):
    names = follow("tutorials/gru.md", SHARED.is_dir())
    assert names["varying"][0] > names["constant"][0]


@pytest.mark.slow
@pytest.mark.realdata
def test_the_mosels_flood_came_from_the_days_before_it(follow):
    names = follow("tutorials/flood.md", real=True)
    assert str(names["peak"]["time"].values).startswith("1993-12-2")
    assert names["by_day"].index[:2].strftime("%F").tolist() == ["1993-12-20", "1993-12-19"]
    assert names["by_day"][:2].sum() == pytest.approx(0.4, abs=0.05)
