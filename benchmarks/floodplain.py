"""The floodplain's speed and accuracy: `python -m benchmarks.floodplain PART...`."""

import argparse
import json
import time
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import awrax
from awrax.jobs.floodplain.examples import CONFIG, FIT_CONFIG, synthetic_records
from awrax.jobs.floodplain.layout import Layout
from awrax.settings.config import load_config
from awrax_kernels.floodplain import simulate
from benchmarks.timing import describe_machine
from tests.cases import SHARED
from tests.kernels.floodplain import solutions

DECADE = "2011-07-01", "2021-06-30"


def old_mollee(*sites: str, **keys: Any) -> dict[str, Any]:
    """The example's config with some of its sites, and no files."""
    table = tomllib.loads(CONFIG)["floodplain"]
    transect = table["transects"]["old_mollee"]
    transect["sites"] = {name: transect["sites"][name] for name in sites or transect["sites"]}
    return {"floodplain": table | keys}


def speed() -> None:
    """A coupled decade and its two years of spin-up, at the default resolution."""
    print(describe_machine())
    for label, config in (
        ("one column", old_mollee("50m")),
        ("a column at each of 32 nodes", old_mollee(columns="every")),
    ):
        layout = Layout(load_config(config).settings.floodplain)
        inputs = (
            layout.transects(layout.values),
            layout.forcing(layout.values, synthetic_records(*DECADE)),
        )
        inputs = jax.tree.map(lambda each: each[0], inputs)
        start = time.perf_counter()
        program = simulate.lower(*inputs).compile()
        compiling = time.perf_counter() - start
        jax.block_until_ready(program(*inputs))
        seconds = time.perf_counter() - start - compiling
        print(f"{label}: {seconds:.1f} s, after {compiling:.1f} s of compiling", flush=True)


def resolution() -> None:
    """The most active site's decade, against twice the cells, the nodes and the steps."""
    forcing = synthetic_records(*DECADE).rename_axis("time").to_xarray()
    default, fine = (
        awrax.floodplain(old_mollee("50m", **keys), forcing=forcing, progress=False)
        for keys in ({}, {"cells": 128, "nodes": 64, "steps_per_day": 16})
    )
    for name in ("water_table", "interval_water_content"):
        gap = abs(default[name] - fine[name])
        over = [dim for dim in gap.dims if dim != "site"]
        print(name, "RMS", np.sqrt((gap**2).mean(over)).values, "largest", gap.max(over).values)
    for name in ("evapotranspiration", "recharge"):
        print(
            name, "total, %", 100 * (default[name].sum("time") / fine[name].sum("time") - 1).values
        )
    print("range of the water table", np.ptp(fine["water_table"].values, axis=0))


def exact() -> None:
    """Errors against known solutions, and the orders at which they fall."""
    wave, tide = partial(solutions.wave_errors, cells=320), solutions.tide_errors
    for label, errors in {
        "front, space": solutions.in_space(wave, (0.08, 0.04, 0.02), 100),
        "front, time": solutions.in_time(wave, 0.02, (20, 40, 80)),
        "ripple, space": solutions.in_space(tide, (8, 16, 32), 240),
        "ripple, time": solutions.in_time(tide, 128, (60, 120, 240)),
    }.items():
        print(label, "errors", errors, "orders", solutions.orders(errors).round(2), flush=True)
    print("Dupuit", solutions.dupuit_error(32))
    for label, profile in (
        ("model", solutions.celia(400, 320)),
        ("SciPy", solutions.celia_reference(1000)),
    ):
        print("Celia", label, np.array(solutions.infiltration_and_front(*profile)))


def twin() -> None:
    """Recover the paper's Ks and Dr at 320 m, coupled, from the paper's start of 1 and 0."""
    forcing = synthetic_records(end="2013-06-30").rename_axis("time").to_xarray()
    truth = awrax.floodplain(old_mollee("320m"), forcing=forcing, progress=False)
    level = truth["water_table"].values[:, 0]
    for method in ("criteria", "gradient"):
        plan = {"method": method, "start": "2012-07-01"}
        result = awrax.floodplain(
            old_mollee("320m", conductivity=1.0, drainage=0.0, calibration=plan),
            forcing=forcing.assign(well=("time", level)),
            overrides={"floodplain.transects.old_mollee.sites.320m.observed": "well"},
            progress=False,
        )
        print(json.loads(result.attrs["summary"])["calibration"], flush=True)


def well() -> None:
    """The example's seven-parameter fit on the real well, up to 2016, scored on 2017-2021."""
    changes = {
        "inputs.forcing": Path(SHARED, "data", "river_well", "USA.csv"),
        "period": {"start": "2000-01-01", "end": "2021-12-31"},
        "floodplain.rain": "rr",
        "floodplain.transects.river.sites.well.observed": "head_full",
        "floodplain.calibration.end": "2016-12-31",
    }
    config = {"floodplain": tomllib.loads(FIT_CONFIG)["floodplain"]}
    print(json.dumps(json.loads(awrax.floodplain(config, overrides=changes).summary), indent=1))


PARTS = {part.__name__: part for part in (speed, resolution, exact, twin, well)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default="speed", choices=PARTS)
    chosen = parser.parse_args().parts
    with jax.enable_x64(True):
        for name in [chosen] if isinstance(chosen, str) else chosen:
            PARTS[name]()
