"""One gauge is enough for a study, and predictors that cannot vary give no NaN."""

import numpy as np
import xarray as xr

from awrax.gauges.study import Given, open_study
from awrax.inputs.parameters.learned import Learned
from awrax.settings.config import load_config


def test_one_usable_gauge_is_enough_and_a_short_record_is_named(project):
    ids = {"catchment": ["001", "002"]}
    picks = {"latitude": xr.DataArray([0, 2], ids), "longitude": xr.DataArray([1, 0], ids)}
    flow = project.expected.qtot.isel(picks).copy()
    flow[:-20, 1] = np.nan
    inputs = project.landscape.isel(picks), project.forcing.isel(picks)
    study = open_study(load_config({}), Given(*inputs, None, {"streamflow": flow}), ["streamflow"])
    assert study.gauges == ["001"]
    assert any("gauge 002 is left out: it has under" in each for each in study.warnings)
    np.testing.assert_array_equal(study.observed["streamflow"][:, 0], flow[-len(study.scored) :, 0])


def test_constant_or_missing_predictors_give_no_nan():
    predictors = {
        "constant": np.ones(3),
        "missing": np.full(3, np.nan),
        "gappy": np.array([1.0, np.nan, 3.0]),
    }
    learned = Learned.untrained(predictors, ())
    one = {name: values[:1] for name, values in predictors.items()}
    np.testing.assert_allclose(learned.ranks(predictors, ""), [[-(3**0.5)], [0], [3**0.5]], 1e-6)
    np.testing.assert_allclose(learned.ranks(one, ""), [[-(3**0.5)]], 1e-6)
    assert not Learned.untrained(one, ()).quantiles
