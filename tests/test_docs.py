import re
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
def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    page = (DOCS / "tasks/python.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(block, names)
    assert np.isfinite(jax.tree.leaves(names["sensitivity"])).all()
    assert names["sensitivity"]["FsoilEmax_hruSR"] < 0
    assert names["drawdown_per_mm"] > 0
    assert (
        names["gradients"]["precip"].sel(time="2004-09").mean()
        > names["gradients"]["precip"].sel(time="2002").mean()
    )
    assert names["analysis"]["rain_increment"].mean() > 0
    assert names["scores"]["kge"].median() > 0.5
