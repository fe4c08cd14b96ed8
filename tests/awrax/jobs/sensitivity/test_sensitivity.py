import numpy as np
import pytest
import xarray as xr

import awrax
from tests.projects import SLOPE_COEFF


@pytest.mark.slow
def test_sensitivities_match_runs_with_nudged_inputs(project):
    settings = {
        "model.precision": "float64",
        "period.end": "2004-09-30",
        "period.start": "2004-07-01",
        "spinup.years": 1,
    }
    august = project.forcing.time.sel(time="2004-08").astype(bool)
    found = awrax.sensitivity(
        project.config, to=["Ssmax_scale", "f_tree", "precip"], weights=august, overrides=settings
    )
    landscape, forcing = project.landscape.astype(float), project.forcing.astype(float)

    def flow(scale=2.43326110876421, trees=0.0, rain=0.0):
        run = awrax.run(
            project.config,
            landscape=landscape.assign(f_tree=landscape.f_tree * (1 - trees)),
            forcing=forcing.assign(
                precip=forcing.precip + rain * (forcing.time == np.datetime64("2004-07-20"))
            ),
            parameters={"Ssmax_scale": scale, "slope_coeff": SLOPE_COEFF},
            overrides=settings | {"output.path": None},
        )
        return run.qtot.sel(time="2004-08").sum("time", min_count=1)

    base, step = flow(), 1e-6
    assert found.value == pytest.approx(float(base.sum()))
    for slope, nudged in (
        (found.Ssmax_scale, flow(scale=2.43326110876421 + step)),
        (-found.f_tree * landscape.f_tree, flow(trees=step)),
        (found.precip.sel(time="2004-07-20", drop=True), flow(rain=step)),
    ):
        xr.testing.assert_allclose(slope, (nudged - base) / step, rtol=1e-3, atol=1e-6)
        assert abs(slope).max() > 1e-3
    assert abs(found.precip.sel(time="2004-09")).max() == 0


def test_unknown_names_are_refused(project):
    with pytest.raises(awrax.AwraxError, match="did you mean 'precip'"):
        awrax.sensitivity(project.config, to="precipp")
