"""A key that has no effect says so, and no other key does."""

import json
import logging
import re
import tomllib
from typing import get_origin

import pytest

from awrax import AwraxError
from awrax.examples import EXAMPLES
from awrax.settings import Settings
from awrax.settings.config import load_config, section_in
from awrax.store.folder import result_folder
from tests.cases import ROOT

SOIL = {"residual": 0.1, "porosity": 0.4, "alpha": 2, "n": 2, "conductivity": 1}


@pytest.fixture
def said(caplog):
    """The warnings and the information that a command logs for some keys."""

    def logged(command, keys, tables=None, *given):
        caplog.clear()
        config = load_config(tables, keys)
        config = config.with_values("output", path=None)
        caplog.set_level(logging.INFO, "awrax")
        with result_folder(config, command, False, False, *given):
            pass
        levels = logging.WARNING, logging.INFO
        return [[r.getMessage() for r in caplog.records if r.levelno == each] for each in levels]

    return logged


def test_every_key_is_classified_and_every_row_is_a_key():
    from awrax.settings.effects import Asked
    from awrax.settings.idle import READERS, readers_of

    def keys(schema, above):
        for name, field in schema.model_fields.items():
            path, inner = (*above, name), section_in(field.annotation)
            if readers_of(path) or not inner:
                yield path
            else:
                yield from keys(inner, (*path, *["*"] * (get_origin(field.annotation) is dict)))

    every = list(keys(Settings, ()))
    assert not [key for key in every if not readers_of(key)], (
        "give them readers: see settings/effects.py"
    )
    patterns = [re.compile(".".join(row).replace("*", "[^.]+")) for row in READERS]
    assert not [p for p in patterns if not any(p.fullmatch(".".join(key)) for key in every)]
    for row, readers in READERS.items():  # a condition that misspells a key raises
        for need in {need for needs in readers.values() for need in needs if "*" not in row}:
            need.holds(Asked(Settings(), (), row, None))


# The command, an idle key and its value, keys that leave it idle, and a key that makes it count.
IDLE = [
    ("run", "spinup.tolerance", 0.1, {}, {"spinup.equilibrium": True}),
    ("calibrate", "spinup.cycle_years", 3, {}, {"spinup.years": 6}),
    ("run", "groundwater.transmissivity", 50, {}, {"groundwater.lateral": True}),
    ("bmi", "groundwater.points_unit", "ML/d", {}, {"groundwater.points": "bores.csv"}),
    ("run", "inputs.climatology", "c.nc", {"inputs.fill": []}, {"inputs.fill": ["solar"]}),
    ("run", "inputs.attributes", "a.csv", {}, {"model.parameters": "fit"}),
    ("run", "compute.threads", 2, {"compute.scheduler": "x"}, {"compute.scheduler": None}),
    ("calibrate", "calibration.folds", 3, {}, {"calibration.mapping": "linear"}),
    (
        "calibrate",
        "calibration.steps",
        9,
        {"calibration.mapping": "linear"},
        {"calibration.mapping": "none"},
    ),
    ("calibrate", "calibration.regions", "r.csv", {}, {"calibration.sets": "region"}),
    ("evaluate", "calibration.soil_depth", 1, {}, {"calibration.soil_moisture": "s.csv"}),
    ("evaluate", "model.parameters", "a", {"evaluation.runs": {"B": "b"}}, {"evaluation.runs": {}}),
    ("assimilate", "assimilation.window", 10, {}, {"assimilation.method": "4dvar"}),
    ("assimilate", "assimilation.background.swe", 0.1, {}, {"model.snow": True}),
    ("landscape", "landscape.percentiles", [0, 100], {}, {"landscape.layers.dem": "dem.tif"}),
    (
        "floodplain",
        "floodplain.root_depth",
        1,
        {"floodplain.columns": "none"},
        {"floodplain.columns": "one"},
    ),
    (
        "hillslope",
        "hillslope.parameters.half_lai_depth",
        2,
        {"hillslope.feedback": False},
        {"hillslope.feedback": True},
    ),
    ("watertable", "watertable.ground_level", 0, {}, {"watertable.observed": "well.csv"}),
    ("subgrid", "subgrid.evaporation.sets", 3, {}, {"subgrid.experiment": "evaporation"}),
]


@pytest.mark.parametrize(("command", "key", "value", "others", "remedy"), IDLE)
def test_an_idle_key_is_named_with_its_remedy(said, command, key, value, others, remedy):
    (warning,), _ = said(command, {key: value} | others)
    assert warning.startswith(f"config: {key} has no effect")
    assert next(iter(remedy)) in warning
    assert not said(command, {key: value} | others | remedy)[0]
    assert not said(command, others)[0]


def test_keys_under_names_that_the_user_chose(said):
    (warning,), _ = said("floodplain", {"floodplain.soils.clay": SOIL})
    assert "floodplain.soils.clay.alpha" in warning
    wells = {"well.1": {"withheld": True, "background_check": 3}}
    (warning,), _ = said("assimilate", {"assimilation.observations": wells})
    assert "observations.well.1.background_check has no effect while the set is withheld" in warning


def test_the_summary_names_the_config_and_the_commands_that_read_a_key(tmp_path):
    (path := tmp_path / "c.toml").write_text('[output]\npath = "out"\nfrequency = "monthly"')
    with result_folder(load_config(path), "calibrate", False, False) as folder:
        folder.write({}, {"warnings": ["another"]})
    assert json.loads((tmp_path / "out/summary.json").read_text())["warnings"] == [
        f"{path}: output.frequency has no effect in calibrate, being read only by run, assimilate",
        "another",
    ]


@pytest.mark.parametrize("command", ["run", "evaluate", "assimilate", "landscape", "bmi"])
def test_what_is_for_other_commands_gets_one_line_and_no_warning(said, command):
    keys = {"calibration.starts": 2, "calibration.folds": 3, "subgrid.decay": 1}
    warnings, (line,) = said(command, keys)
    assert not warnings
    assert "calibration" in line
    assert "subgrid" in line


def test_an_argument_from_python_counts_as_its_key(said):
    keys = {"calibration.soil_depth": 1}
    assert not said("calibrate", keys, None, ["calibration.soil_moisture"])[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_draw_no_warning(said, name):
    tables = tomllib.loads(EXAMPLES[name].files()["config.toml"])
    assert not said(EXAMPLES[name].command, {}, tables)[0]


def test_the_docs_draw_no_warning(said):
    commands = {"assimilation": "assimilate", "evaluation": "evaluate", "calibration": "calibrate"}
    own = "pretrain", "landscape", "floodplain", "hillslope", "watertable", "subgrid"
    commands = {name: name for name in own} | commands
    checked = 0
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for block in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.S):
            if set(tables := tomllib.loads(block)) <= set(Settings.model_fields):
                command = next((v for k, v in commands.items() if k in tables), "run")
                try:
                    warnings = said(command, {}, tables)[0]
                except AwraxError:  # a part of a config
                    continue
                assert not warnings, page.name
                checked += 1
    assert checked >= 10


def test_run_warns(project, caplog):
    project.run(spinup__tolerance=1, dry_run=True)
    assert "spinup.tolerance has no effect without spinup.equilibrium" in caplog.text
