"""The examples of `floodplain`."""

import tomllib
from typing import TYPE_CHECKING

import numpy as np

from awrax.jobs.floodplain.job import floodplain
from awrax.synthetic.example import Example, Files

if TYPE_CHECKING:
    import pandas as pd

CONFIG = """\
# Old Mollee on the Namoi River, with the sites, soils and aquifer of Evans et al. (2018).
# The weather and the river are SYNTHETIC.

[inputs]
forcing = ["weather.csv", "river.csv"]

[output]
path = "out"

[floodplain]
columns = "one"
conductivity = 5.756
specific_yield = 0.045
drainage = 0.01568

[floodplain.station]
latitude = -30.317
elevation = 230

[floodplain.soils]
ed199 = {residual = 0.08175, porosity = 0.4240, alpha = 2.171, n = 1.289, conductivity = 0.08725}
ed200 = {residual = 0.09066, porosity = 0.4599, alpha = 1.674, n = 1.300, conductivity = 0.1044}

[floodplain.transects.old_mollee]
base = 166
gauge_zero = 197.43

[floodplain.transects.old_mollee.sites]
50m = {distance = 50, surface = 202.25, soil = "ed199"}
140m = {distance = 140, surface = 204.37, soil = "ed200"}
320m = {distance = 320, surface = 203.82, soil = "ed200"}
"""
TRUE_SITE = {
    "conductivity": 30.0,
    "specific_yield": 0.15,
    "et_factor": 1.4,
    "root_depth": 0.7,
    "transects.river.gauge_zero": 150.4,
    "transects.river.stage_gain": 3.0,
    "transects.river.sites.well.surface": 155.0,
}
WELL_NOISE = 0.02  # m
FIT_CONFIG = """\
# A well whose nearest gauge is far away, on a reach that rises less, with a zero of its own.
# All is SYNTHETIC. The well is the model's own, read weekly with an error of {noise} m, under
{truth}

[inputs]
forcing = ["records.csv"]

[output]
path = "out"

[floodplain]
conductivity = 10.0
specific_yield = 0.1
et_factor = 1.0
root_depth = 1.0
spinup_days = 365
cells = 24  # a coarse grid, for a quick fit
nodes = 8
steps_per_day = 1

[floodplain.soils]
sandy_loam = {{residual = 0.065, porosity = 0.41, alpha = 7.5, n = 1.89, conductivity = 1.06}}

[floodplain.transects.river]
base = 130
gauge_zero = 151.0  # start from the well's mean level less the gauge's mean reading
stage_gain = 2.0

[floodplain.transects.river.sites]
well = {{distance = 200, surface = 156.0, soil = "sandy_loam", observed = "head"}}

[floodplain.calibration]
end = 2014-06-30  # later days are held out

[floodplain.calibration.free]
conductivity = [0.01, 1000]
specific_yield = [0.001, 0.4]
et_factor = [0.3, 3]
root_depth = [0.05, 5]
"transects.river.gauge_zero" = [140, 155]
"transects.river.stage_gain" = [0.2, 20]
"transects.river.sites.well.surface" = [153, 165]
""".format(noise=WELL_NOISE, truth="\n".join(f"#   {k} = {v:g}" for k, v in TRUE_SITE.items()))


def synthetic_records(start: str = "2011-07-01", end: str = "2015-06-30") -> "pd.DataFrame":
    """Subtropical weather with wet summers, and a river whose floods come mostly from upstream."""
    import pandas as pd

    days = pd.date_range(start, end, name="date")
    # A stream for each series, so that a longer record starts as a shorter one does.
    wetting, depth, upstream, warmth, gust = map(np.random.default_rng, range(5))
    summer = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365.25)
    wet = wetting.random(len(days)) < 0.18 + 0.04 * summer
    rain = wet * depth.gamma(0.7, 13 + 3 * summer)
    storms = np.maximum(upstream.random(len(days)) - 0.985, 0) / 0.015
    since = np.arange(120)
    wave = since / 3 * np.exp(1 - since / 3) + 0.15 * np.exp(-since / 25)
    flow = np.convolve(6 * storms**3 + rain / 150, wave)[: len(days)]
    tmax = 26.5 + 8 * summer - 3 * wet + warmth.normal(0, 2, len(days))
    tmin = tmax - 15 + 5 * wet
    columns = {
        "precip": rain,
        "tmax": tmax,
        "tmin": tmin,
        "dewpoint": tmin - 2 + 2 * wet,
        "wind": gust.gamma(8, 0.4, len(days)),
        "stage": 0.6 + 1.3 * flow**0.6,
    }
    return pd.DataFrame(columns, days).round(3)


def _old_mollee() -> Files:
    records = synthetic_records()
    weather, river = records.drop(columns="stage"), records[["stage"]]
    return {
        "config.toml": CONFIG,
        "weather.csv": "# SYNTHETIC weather.\n" + weather.to_csv(lineterminator="\n"),
        "river.csv": "# SYNTHETIC stage.\n" + river.to_csv(lineterminator="\n"),
    }


def _remote_gauge() -> Files:
    made = synthetic_records()
    records = made[["precip"]].assign(et=made["tmax"] / 9, stage=0.7 + made["stage"] / 4).round(3)
    keys = TRUE_SITE | {"calibration": None, "transects.river.sites.well.observed": None}
    truth = floodplain(
        {"floodplain": tomllib.loads(FIT_CONFIG)["floodplain"]},
        forcing=records.rename_axis("time").to_xarray(),
        overrides={f"floodplain.{name}": value for name, value in keys.items()},
        progress=False,
    )
    noise = np.random.default_rng(5).normal(0, WELL_NOISE, len(records))
    records["head"] = (truth["water_table"].values[:, 0] + noise).round(3)
    records["head"] = records["head"][::7]
    table = records.to_csv(lineterminator="\n")
    return {
        "config.toml": FIT_CONFIG,
        "records.csv": "# SYNTHETIC weather, stage and well.\n" + table,
    }


EXAMPLES = {
    "floodplain": Example("floodplain", "Three sites beside the Namoi River", _old_mollee),
    "floodplain-fit": Example("floodplain", "Fit a well that has a remote gauge", _remote_gauge),
}
