"""The warning that the default starting stores supply much of the flow."""

import re
import shutil
import tomllib

import numpy as np
import pytest

import awrax
from awrax.jobs.run import examples as water_balance
from awrax.jobs.run import groundwater_examples as groundwater
from tests.cases import ROOT, TESTS

WARNING = r"starting stores supply much of the flow(.*): (\S+) mm .* about (\S+) mm .*spinup\.years"


def warned(caplog):
    found = re.search(WARNING, caplog.text)
    caplog.clear()
    return found and (found[1], float(found[2]), float(found[3]))


@pytest.fixture
def dry_site(tmp_path):
    shutil.copytree(TESTS / "fixtures/no_spinup_dry_site", tmp_path / "site")
    return tmp_path / "site/config.toml"


@pytest.mark.slow
def test_a_dry_site_with_more_flow_than_rain_is_warned_of_whatever_is_stored(dry_site, caplog):
    flow = float(awrax.run(dry_site).qtot.sum())
    where, cold, warm = warned(caplog)
    assert (where, cold) == ("", pytest.approx(flow, abs=0.06))
    assert warm < 76 < cold  # the rain
    others = {"output.variables": ["ss"], "output.frequency": "annual"}
    awrax.run(dry_site, overrides=others, overwrite=True)
    assert warned(caplog) == pytest.approx(("", cold, warm), abs=0.11)


@pytest.mark.parametrize("frequency", ["daily", "monthly"])
def test_the_figures_are_those_of_a_grid_with_and_without_a_spin_up(project, caplog, frequency):
    dry = project.forcing.assign(precip=project.forcing.precip * 0.3)
    dry.solar[5] = np.nan
    options = {"forcing": dry, "output__frequency": frequency, "compute__tile": 2}
    cold = project.run(compute__days=300, **options).qtot.sum("time", min_count=1)
    where, *figures = warned(caplog)
    warm = project.run(spinup__years=8, spinup__cycle_years=2, **options).qtot.sum("time")
    assert not warned(caplog)
    swollen = (warm < 0.75 * cold) & (cold - warm > 1)
    assert where == f" in {int(swollen.sum())} of 11 cells"
    expected = [float(each.where(swollen).mean()) for each in (cold, warm)]
    assert figures == pytest.approx(expected, abs=0.06)


def test_a_large_grid_is_sampled(project, caplog):
    def wider(dataset):
        wide = dataset.isel(longitude=np.arange(32) % dataset.sizes["longitude"])
        return wide.assign_coords(longitude=140 + np.arange(32) / 20)

    dry = wider(project.forcing.assign(precip=project.forcing.precip * 0))
    project.run(landscape=wider(project.landscape), forcing=dry, compute__tile=8)
    assert re.fullmatch(r" in \d\d of 64 sampled cells", warned(caplog)[0])


def test_a_wet_run_and_one_from_a_state_are_not_warned_of(project, caplog):
    project.run(forcing=project.forcing.assign(precip=project.forcing.precip + 5))
    assert not warned(caplog)
    dry = project.forcing.assign(precip=project.forcing.precip * 0)
    project.run(forcing=dry, period__end="2003-07-20", output__state="state.nc")
    assert warned(caplog)
    project.run(forcing=dry, inputs__state="state.nc")
    assert not warned(caplog)


def test_every_example_of_run_spins_up():
    examples = (water_balance.EXAMPLES | groundwater.EXAMPLES).values()
    configs = [each.files()["config.toml"] for each in examples if each.command == "run"]
    for page in "running", "bmi":
        text = (ROOT / f"docs/tasks/{page}.md").read_text("utf-8")
        configs += re.findall(r"```toml\n(.*?)```", text, re.S)
    for each in map(tomllib.loads, configs):
        spins_itself_up = each.get("model", {}).get("parameters") == "pretrained-2"
        assert spins_itself_up or each["spinup"]["years"]
