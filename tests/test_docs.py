from pathlib import Path

import jax
import numpy as np
import pytest

from docs.generate import PAGES

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("name", PAGES)
def test_generated_pages_are_current(name):
    assert (DOCS / name).read_text("utf-8") == PAGES[name](), "run python docs/generate.py"


@pytest.mark.slow
def test_the_python_page_runs(follow):
    names = follow("tasks/python.md")
    assert np.isfinite(jax.tree.leaves(names["sensitivity"])).all()
    assert names["sensitivity"]["FsoilEmax_hruSR"] < 0
    assert names["drawdown_per_mm"] > 0
    rain = names["gradients"]["precip"]
    assert rain.sel(time="2004-09").mean() > rain.sel(time="2002").mean()
    assert names["analysis"]["rain_increment"].mean() > 0
    assert names["scores"]["kge"].median() > 0.5
    assert names["outputs"]["ss"].mean() > names["model"].simulate(["ss"]).outputs["ss"].mean()
    low, high = np.percentile(names["samples"]["x1"], [5, 95])
    assert 100 < low < 120 < high < 140


def test_the_model_on_its_page_conserves_water(follow):
    result = follow("tasks/models.md")["result"]
    assert abs(result["balance_error"]).max() < 1e-3 < 1 < result["qtot"].max()
