"""Assimilation through a river network, and a region that is cut into parts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import awrax
from awrax.inputs.grids.domain import domain_of
from awrax.jobs.assimilate import design
from awrax.jobs.assimilate.geography import reach_of
from awrax.jobs.assimilate.parts import SiteGeometry, groups_of, make_parts
from awrax.synthetic.catchments import TRUE_PARAMETERS, synthetic_catchments
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.projects import assert_same_bits

# Reaches 1 to 6 are one river, with a tributary at 4. Reaches 7 and 8 are another.
REACHES = (
    "id,downstream,length (km)\n1,2,60\n2,3,90\n3,5,90\n4,5,50\n5,6,120\n6,,120\n7,8,40\n8,,40\n"
)
GAUGES = "id,reach\nupper,1\nmiddle,3\nlower,6\nother,8\n"


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    return river_in(tmp_path_factory.mktemp("network"), synthetic_catchments())


def river_in(folder, inputs):
    """A config, its inputs, and the flow under other parameters. Only `middle` is assimilated."""
    sites = "id,reach,area\n" + "".join(f"00{n},{n},{100 + 20 * n}\n" for n in range(1, 9))
    for name, text in {"reaches": REACHES, "gauges": GAUGES, "sites": sites}.items():
        (folder / f"{name}.csv").write_text(text)
    config = {
        "inputs": {"sites": folder / "sites.csv"},
        "routing": {"reaches": folder / "reaches.csv", "gauges": folder / "gauges.csv"},
        "period": {"start": "2002-05-01", "end": "2002-09-30"},
        "spinup": {"years": 1},
        "output": {"variables": ["qtot", "discharge"]},
    }
    given = {"landscape": inputs["landscape.nc"], "forcing": inputs["forcing.nc"]}
    truth = awrax.run(config, parameters=TRUE_PARAMETERS, **given).gauge_discharge
    table = truth.to_pandas().add_suffix(" (m3/s)")
    table.iloc[:, [1]].to_csv(folder / "taken.csv")
    table.iloc[:, [0, 2, 3]].to_csv(folder / "withheld.csv")
    sets = {
        "streamflow": {"files": folder / "taken.csv"},
        "rest": {"kind": "streamflow", "files": folder / "withheld.csv", "withheld": True},
    }
    config["assimilation"] = {"leads": [1, 2], "observations": sets}
    return folder, config, given, truth


@pytest.mark.slow
def test_a_gauge_corrects_its_own_basin_and_the_river_below(river):
    folder, config, given, truth = river
    free = awrax.run(config, **given)
    found = awrax.assimilate(config, overrides={"output.path": folder / "out"}, **given).load()
    assert (abs(found.increment).max("time") > 0).values.tolist() == [True] * 6 + [False] * 2
    apart = {"reach": ["7", "8"], "time": slice("2002-05-02", None)}
    np.testing.assert_allclose(found.discharge.sel(apart), free.discharge.sel(apart), rtol=2e-3)
    forecasts = xr.load_dataset(folder / "out/forecasts.nc").gauge_discharge
    assert forecasts.dims == ("lead", "time", "gauge")

    def error(flow):
        return np.sqrt(((flow - truth) ** 2).mean("time"))

    for flow in found.gauge_discharge, forecasts.sel(lead=1):
        gain = error(flow) / error(free.gauge_discharge)
        assert gain.sel(gauge="middle") < 0.9
        assert gain.sel(gauge="lower") < 0.99  # most of its water is from wetter land below
        assert gain.sel(gauge="other") == pytest.approx(1, abs=0.01)
    scores = pd.read_csv(folder / "out/scores.csv", index_col="site")
    ratio = scores["rmse_analysis"] / scores["rmse_open_loop"]
    expected = error(found.gauge_discharge) / error(free.gauge_discharge)
    np.testing.assert_allclose(ratio[expected.gauge.values], expected, rtol=0.01)
    assert ratio["upper"] < 1
    for name in "analysis.zarr", "forecasts.nc":
        assert_follows_cf(folder / "out" / name, LUMPED_EXCEPTIONS)

    parts = {"output.path": folder / "parts"}
    awrax.assimilate(config, overrides=parts | {"period.end": "2002-07-20"}, **given)
    state = xr.load_dataset(folder / "parts/state.nc")
    assert_same_bits(awrax.assimilate(config, overrides=parts, resume=True, **given).load(), found)
    later = {"period.start": "2002-07-21", "period.end": "2002-07-21", "spinup.years": 0}
    members = awrax.run(config, overrides=later, state=state, **given).gauge_discharge
    expected = forecasts.sel(lead=1, time="2002-07-21", gauge="lower")
    assert members.sel(gauge="lower").mean() == pytest.approx(float(expected), rel=0.15)


@pytest.mark.slow
def test_a_gauge_below_wet_headwaters_cuts_the_error_downstream_by_a_tenth(tmp_path):
    inputs = {
        name: each.isel(catchment=[5, 4, 3, 2, 1, 0, 6, 7]).assign_coords(
            catchment=each.catchment.values
        )
        for name, each in synthetic_catchments().items()
    }
    _, config, given, truth = river_in(tmp_path, inputs)
    free = awrax.run(config, **given).gauge_discharge
    found = awrax.assimilate(config, overrides={"output.path": tmp_path / "out"}, **given)
    forecasts = xr.load_dataset(tmp_path / "out/forecasts.nc").gauge_discharge
    for flow in found.gauge_discharge.load(), forecasts.sel(lead=1):
        gain = np.sqrt(((flow - truth) ** 2).mean("time") / ((free - truth) ** 2).mean("time"))
        assert (gain.sel(gauge=["middle", "lower"]) < 0.9).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"routing.gauges": None}, "routing.gauges: is required"),
        ({"routing.gauges": [{"id": "x", "reach": 1}]}, "none of its gauges .middle. is among"),
        ({"routing.losses": "recharge"}, "is only for run"),
        ({"output.variables": ["river_storage"]}, "river_storage is only for run"),
    ],
)
def test_what_a_network_cannot_assimilate_is_refused(river, changes, message):
    _, config, given, _ = river
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.assimilate(config, overrides=changes, **given)


@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 12]))
def test_parts_own_each_cell_and_site_once_and_hold_all_that_reaches_them(seed, radius):
    random = np.random.default_rng(seed)
    axes = {"latitude": -30 + 0.05 * np.arange(12), "longitude": 140 + 0.05 * np.arange(15)}
    domain = domain_of(xr.Dataset(coords=axes), "")
    rows, columns = domain.cells
    corners = random.integers(0, 12, (9, 2, 1))
    seen = (abs(rows - corners[:, 0]) < 2) & (abs(columns - corners[:, 1]) < 2)
    weights = sparse.csr_array(seen.T / seen.sum(axis=1))
    layout = SiteGeometry(weights, reach_of(weights, domain, radius, ""))
    parts = make_parts(domain, groups_of(180, [weights]), [layout, SiteGeometry(None)], 32, 0, "")
    assert sorted(np.concatenate([part.cells.owned for part in parts])) == list(range(180))
    assert sorted(np.concatenate([part.sets[0].share.owned for part in parts])) == list(range(9))
    values, of_site = random.random(180), random.random(9)
    for cells, ((share, pairs, reach, _),), *_ in parts:
        means = np.bincount(
            pairs.site, values[cells.numbers][pairs.cell] * pairs.weight, share.real
        )
        np.testing.assert_allclose(
            means[: share.real], (values @ weights)[share.numbers[: share.real]]
        )
        felt = (of_site[share.numbers][reach.index] * reach.weight).sum(axis=0)
        whole = (of_site[layout.reach.index] * layout.reach.weight).sum(axis=0)
        np.testing.assert_allclose(felt[: cells.own], whole[cells.owned])


@pytest.mark.slow
def test_cutting_a_region_between_footprints_changes_nothing(tmp_path, monkeypatch):
    config = awrax.example("twin-enkf", tmp_path)
    seen = xr.load_dataarray(tmp_path / "top_soil.nc")
    coarse = seen.coarsen(latitude=2, longitude=2).mean().assign_attrs(seen.attrs)
    changes = {"period.end": "2002-02-15", "output.path": None}
    whole = awrax.assimilate(config, observations={"top_soil": coarse}, overrides=changes)
    monkeypatch.setattr(design, "JOINT_WIDTH", 48)
    changes |= {"compute.tile": 6}
    cut = awrax.assimilate(config, observations={"top_soil": coarse}, overrides=changes)
    assert abs(whole.increment).max() > 1
    for name in "ss", "increment", "ss_spread":
        np.testing.assert_allclose(cut[name], whole[name], atol=0.01)
