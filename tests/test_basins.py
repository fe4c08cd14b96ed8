"""Four real data sets run from their files as they are, with the configs in benchmarks/basins."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax_calibration import nse
from tests.cases import ROOT, SHARED

pytestmark = [pytest.mark.realdata, pytest.mark.slow]
CONFIGS, DATA = ROOT / "benchmarks/basins", SHARED / "data"
IN_MEMORY = {"output.path": None}


def test_the_mosel_has_its_area_and_follows_its_gauge(tmp_path):
    awrax.landscape(CONFIGS / "mosel-landscape.toml", overrides={"output.path": tmp_path})
    assert pd.read_csv(tmp_path / "basin.csv").area_km2.sum() == pytest.approx(11_636, rel=0.005)
    result = awrax.run(CONFIGS / "mosel.toml", overrides=IN_MEMORY).sel(gauge="398")
    assert result.gauge_area == pytest.approx(11_636, rel=0.001)
    gauge = np.loadtxt(DATA / "mosel/00398.txt", skiprows=5)[:730, 5]
    assert nse(result.gauge_discharge.sel(time=slice("1990", "1991")).values, gauge) > 0.7


def test_the_delaware_is_read_in_inches_and_fahrenheit_and_routed_to_every_gauge():
    both = {"output.variables": ["qtot", "etot"]}
    result = awrax.run(CONFIGS / "delaware.toml", overrides=IN_MEMORY | both)
    rain = 25.4 * xr.load_dataarray(DATA / "delaware/prcp.nc").sum("time").values
    assert result.qtot.shape == (731, 765)
    left = (result.qtot + result.etot).sum("time").values
    assert np.median(left / rain) == pytest.approx(1, abs=0.15)  # the stores hold the rest
    assert result.gauge_discharge.count() == 731 * 94
    observed = pd.read_csv(DATA / "delaware/flow.csv", index_col=0)
    flow = result.gauge_discharge.sel(gauge=[header.split()[0] for header in observed])
    assert np.nanmedian(nse(flow.values, observed.values)) > 0.4


@pytest.mark.parametrize(("name", "gauges"), [("australia", 21), ("mopex", 267)])
def test_many_catchments_are_scored_and_beat_their_mean_flow(name, gauges):
    result = awrax.evaluate(CONFIGS / f"{name}.toml", overrides=IN_MEMORY)
    assert result.nse_daily.count() == gauges
    assert result.nse_daily.median() > 0
