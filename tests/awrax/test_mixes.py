"""Each job and its page, under seeded random mixes of valid options. The inputs are synthetic.

`AWRAX_MIXES=20 pytest tests/awrax/test_mixes.py` tries twenty of each. Each compiles anew.
"""

import os
import random
import re

import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.inputs.job import open_config
from awrax_kernels.awral.physics import PROCESSES
from awrax_kernels.awral.processes import BUILDS_ON
from awrax_kernels.awral.variables import OUTPUTS
from awrax_kernels.core.variables import in_use

pytestmark = pytest.mark.slow
SEEDS = range(int(os.environ.get("AWRAX_MIXES", "1")))
SHORT_FIT = {"calibration.steps": 4, "calibration.starts": 2, "period.end": "2003-06-30"}
OFF = object()


class Mix(random.Random):
    def some(self, items, share=0.5):
        return [each for each in items if self.random() < share]

    def of(self, choices):
        """One value for each key, where `OFF` leaves the key unset."""
        chosen = {key: self.choice(values) for key, values in choices.items()}
        return {key: value for key, value in chosen.items() if value is not OFF}

    def model(self):
        if self.random() < 0.4:
            return {"model.parameters": self.choice(["pretrained", "pretrained-2"])}
        snow = self.random() < 0.5
        drawn = self.some(PROCESSES)
        processes = [k for k in drawn if BUILDS_ON.get(k, k) in (*drawn, *["snow"] * snow)]
        choices = {
            "model.physics": ["v5", "report"],
            "model.lag": [True, False],
            "groundwater.confined": [True, False, False],
        }
        return {"model.snow": snow, "model.processes": processes} | self.of(choices)

    def flow(self, config, rules, folder):
        """The example's flow, as means by one of some of pandas's rules."""
        flow = pd.read_csv(config.parent / "streamflow.csv", index_col=0, parse_dates=True)
        flow.resample(self.choice(rules)).mean().to_csv(folder / "flow.csv")
        return {"calibration.streamflow": str(folder / "flow.csv")}

    def stations(self, config):
        """Now and then, some of the example's places serve as stations, with gaps."""
        if self.random() < 0.7 or not (config.parent / "forcing.nc").exists():
            return {}
        weather = xr.load_dataset(config.parent / "forcing.nc").drop_encoding()
        if "catchment" not in weather.dims:
            weather = weather.stack(station=["latitude", "longitude"]).reset_index("station")
            weather = weather.dropna("station", how="all").thin(station=11)
        weather["precip"][::3, 0] = float("nan")
        weather.to_netcdf(config.parent / "stations.nc")
        cells = {"routing.cell_size": 0.1} if config.parent.name == "rivers" else {}
        return {"inputs.forcing": "stations.nc", "inputs.stations": True} | cells

    def outputs(self, config, settings):
        physics = open_config("run", config, settings).physics
        share = self.choice([0.05, 0.3, 1])
        return {
            "output.variables": self.some(in_use(OUTPUTS, physics), share) or ["qtot"],
            "output.frequency": self.choice(["daily", "daily", "monthly", "annual"]),
        }


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    root = tmp_path_factory.mktemp("examples")

    def config(name):
        made = root / name / "config.toml"
        return made if made.exists() else awrax.example(name, root / name)

    return config


@pytest.fixture(params=SEEDS)
def mix(request):
    return Mix(request.node.name)


def do(job, config, settings, output):
    print(config.parent.name, settings)
    return getattr(awrax, job)(
        config, overrides=settings | {"output.path": str(output)}, progress=False
    )


def assert_whole_page(folder):
    text = re.sub(r"<img [^>]*>", "<img>", (folder / "report.html").read_text())
    assert "<img>" in text
    assert not re.findall(r".{0,40}\b(?:nan|inf)\b.{0,10}", text)
    return text


@pytest.mark.parametrize("name", ["run", "catchments", "point", "rivers", "groundwater"])
def test_run_and_report(example, mix, name, tmp_path):
    config, settings = example(name), {"spinup.years": 1}
    settings |= mix.model() if name in ("run", "catchments") else {}
    settings |= mix.outputs(config, settings)
    output = tmp_path / mix.choice(["out.zarr", "out.nc"])
    settings |= mix.stations(config)
    do("run", config, settings, output)
    text = assert_whole_page(awrax.report(output, progress=False).parent)

    if asked := re.search(r"add ([\w, ]+) to output.variables", text):
        settings["output.variables"] += asked[1].split(", ")
        do("run", config, settings, output := tmp_path / "advised.nc")
        text = assert_whole_page(awrax.report(output, progress=False).parent)
    assert "Residual" in text


def test_calibrate(example, mix, tmp_path):
    settings = mix.choice([mix.model(), mix.model(), {"calibration.model": "gr4j"}])
    tuned = "model.parameters" in settings
    kinds = [{}, {"calibration.sets": "catchment"}]
    kinds += [{"calibration.local_km": 30}] if tuned else [{"calibration.samples": 3}]
    mapping = {"calibration.mapping": "linear", "calibration.mapping_steps": 3}
    kinds += [] if tuned else [mapping | {"calibration.folds": 2}]
    choices = {
        "calibration.score": ["f", "nse", "kge", OFF],
        "calibration.validate_from": ["2003-01-01", OFF],
        "spinup.years": [1, OFF],
    }
    settings |= SHORT_FIT | mix.choice(kinds) | mix.of(choices)
    settings |= mix.stations(example("calibrate"))
    if "calibration.samples" not in settings:
        settings |= mix.flow(example("calibrate"), ["D", "MS"], tmp_path)
    fit = do("calibrate", example("calibrate"), settings, tmp_path / "out")
    text = assert_whole_page(tmp_path / "out")
    assert all(f"<td>{name}</td>" in text for name in fit["parameter"].values)


def test_evaluate(example, mix, tmp_path):
    (tmp_path / "gr4j.json").write_text(
        '{"awrax_format": 3, "edition": 2, "physics": "gr4j", "parameters": {"x1": 300}}'
    )
    runs = {"Pretrained": "pretrained", "GR4J": str(tmp_path / "gr4j.json"), "Published": {}}
    choices = {
        "calibration.score_from": ["2002-01-01", None],
        "calibration.validate_from": ["2004-01-01", OFF],
        "evaluation.validation": ["validation.txt", None],
        "spinup.years": [1, OFF, OFF],
    }
    runs = dict(mix.sample(list(runs.items()), mix.choice([1, 2, 3])))
    settings = {"evaluation.runs": runs} | mix.of(choices)
    settings |= mix.stations(example("evaluate"))
    scores = do("evaluate", example("evaluate"), settings, tmp_path / "out")
    assert_whole_page(tmp_path / "out")
    assert scores["nse_daily"].notnull().all()


def test_assimilate_and_report(example, mix, tmp_path):
    name = mix.choice(["forecast", "twin-enkf", "twin-4dvar"])
    config, settings = example(name), mix.model()
    choices = {"assimilation.members": [4], "period.end": ["2003-04-30"]}
    choices |= {"assimilation.estimate": [[], ["rain"]]}
    if name == "forecast":
        choices |= {
            "assimilation.learn_years": [0, 1],
            "assimilation.leads": [[], [2]],
            "assimilation.outlook": [None, {"days": 10}],
            "assimilation.forecast": ["network", "filter", "open_loop"],
            "spinup.years": [1],
        }
    else:
        choices |= {
            "assimilation.iterations": [2],
            "assimilation.observations.top_soil.rescale": ["none", "mean", "cdf"],
            "region.box": [{"south": -34.2, "north": -34, "west": 148, "east": 148.3}],
        }
    settings |= mix.of(choices)
    settings |= mix.outputs(config, settings)
    settings |= mix.stations(config)
    do("assimilate", config, settings, tmp_path / "out")
    assert_whole_page(tmp_path / "out")
    assert_whole_page(awrax.report(tmp_path / "out", progress=False).parent)


COMPANIONS = {
    "landscape": {
        "model.physics": ["v5", "report"],  # v6 needs wind, which the example lacks
        "landscape.percentiles": [[0, 50, 100], OFF],
        "landscape.layers.dem": ["dem.tif", None],
        "landscape.layers.slope": ["default"],
        "landscape.layers.height": ["default"],
    },
    "floodplain": {
        "floodplain.columns": ["none", "one"],
        "floodplain.cells": [12],
        "floodplain.nodes": [8],
        "floodplain.steps_per_day": [1],
        "floodplain.spinup_days": [0, 30],
    },
    "hillslope-head": {
        "hillslope.feedback": [True, False],
        "hillslope.spacing": [100],
        "hillslope.diagram.confirm_folds": [False],
        "hillslope.diagram.without_feedback": [True, False],
        "hillslope.weather": [OFF, None],
    },
    "watertable": {
        "watertable.storms": [0, 2000],
        "watertable.richards": [False],
        "watertable.sweep": [True, False],
        "watertable.external_depth": [0.5, 2, 5],
    },
    "subgrid": {
        "subgrid.held_out": [20],
        "subgrid.texture": ["sand", "loam", "clay"],
        "subgrid.mean_depth": [0.5, 5],
    },
}


@pytest.mark.parametrize("name", COMPANIONS)
def test_the_other_jobs(example, mix, name, tmp_path):
    do(name.partition("-")[0], example(name), mix.of(COMPANIONS[name]), tmp_path / "out")
    assert_whole_page(tmp_path / "out")
