"""Rounding is told from a change. The values are invented."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awrax import AwraxError
from awrax.jobs.calibrate import fit
from awrax.settings.config import load_config
from awrax.store.identity import computed, require_unchanged


@given(st.integers(0, 2**31), st.integers(2, 5000), st.sampled_from([1e-6, 1, 1e6]))
def test_rounding_passes_and_a_change_in_one_cell_does_not(seed, cells, scale):
    random, config = np.random.default_rng(seed), load_config({}, None)
    values, links = scale * random.uniform(1, 3, cells), random.permutation(cells) + 10**6
    stored = json.loads(json.dumps(computed("rivers", values, links)))
    rounded = computed("rivers", values.astype("f4"), links)
    assert rounded["rivers"] != stored["rivers"]
    assert require_unchanged(stored, rounded, config, "out") == stored

    one = np.arange(cells) == random.integers(cells)
    for arrays in (
        (np.where(one, 1.01 * values, values), links),
        (values, links + one),
        (values,),
    ):
        with pytest.raises(AwraxError, match=r"has changed: rivers; .*--overwrite$"):
            require_unchanged(stored, computed("rivers", *arrays), config, "out")


def test_a_search_notices_a_changed_share_among_large_cell_numbers(monkeypatch):
    monkeypatch.setattr(fit, "identity_of", lambda job: {})
    config = load_config({}, None)

    def identity(share):
        cells = pd.DataFrame({"cell": [200_000, 200_001], "share": [share, 1 - share]})
        job = SimpleNamespace(config=config)
        study = SimpleNamespace(job=job, cells=cells, scored=range(9), gauges=["a"], observed={})
        return fit.search_identity(study, ["all"], (), "nse")

    require_unchanged(identity(0.5), identity(0.5 + 1e-12), config, "out")
    with pytest.raises(AwraxError, match="has changed: the catchments' cells"):
        require_unchanged(identity(0.5), identity(0.51), config, "out")
