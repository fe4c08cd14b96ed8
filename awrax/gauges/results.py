"""A study's simulated and observed series, with their scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.gauges.steps import DAILY
from awrax.gauges.study import Study
from awrax.gauges.unscored import some_of
from awrax_calibration import percentile_objective
from awrax_calibration.diagnostics import score_table

METRICS = {
    "nse_daily": "Daily NSE",
    "nse_monthly": "Monthly NSE",
    "nse_annual": "Annual NSE",
    "absolute_bias": "Absolute bias",
    "f": "F",
    "kge": "KGE",
    "r_et": "Monthly r, ET",
    "r_soil_moisture": "Monthly r, soil moisture",
}
SERIES_DIMS = "time", "period"


def step_in(scores: pd.DataFrame | xr.Dataset | Mapping[str, Any]) -> str:
    """That of the flow that was scored: daily, monthly or annual."""
    return next((k for k in ("daily", "monthly", "annual") if f"nse_{k}" in scores), "daily")


def step_entry(scores: pd.DataFrame) -> dict[str, str]:
    """For a summary. That of daily flow has none."""
    return {"flow_step": step_in(scores)} if "flow_step" in scores else {}


def labels(step: str) -> dict[str, str]:
    """`METRICS`, with the step of any that would be taken for daily."""
    return METRICS | {k: f"{step.title()} {METRICS[k]}" for k in ("f", "kge") if step != "daily"}


def f_name(step: str) -> str:
    return "F" if step == "daily" else f"{step} F"


def scored_series(study: Study, simulated: dict[str, np.ndarray]) -> xr.Dataset:
    """Scores over `catchment`, and `simulated_*` and `observed_*` over `(time, catchment)`.

    Monthly or annual flow is over `(period, catchment)`, by each period's first day.
    """
    result = series_of(study, simulated)
    table = score_table(simulated, study.observed, study.month, study.of_totals("f"))
    for name, values in table.items():
        result[name] = "catchment", values
    result["absolute_bias"] = abs(result["bias"])
    return result


def series_of(study: Study, simulated: dict[str, np.ndarray]) -> xr.Dataset:
    result = xr.Dataset(coords={"time": study.dates, "catchment": study.gauges})
    for name, observed in study.observed.items():
        result[f"simulated_{name}"] = ("time", "catchment"), study.where_run(simulated[name])
        result[f"observed_{name}"] = ("time", "catchment"), observed
    for name in "simulated_streamflow", "observed_streamflow":
        if study.step != DAILY:
            means = study.step.means(result[name].values, study.scored)
            result[name] = ("period", "catchment"), means.to_numpy()
            firsts = means.index.to_numpy().astype("datetime64[D]")
            result = result.assign_coords(period=firsts, flow_step=study.step.name)
        result[name].attrs["units"] = "mm d-1"
    return result


def scores_frame(result: xr.Dataset) -> pd.DataFrame:
    """A row for each catchment."""
    return result[
        [name for name, array in result.items() if array.dims == ("catchment",)]
    ].to_dataframe()


def medians(scores: pd.DataFrame) -> dict[str, float]:
    """The medians of the report's Table 5, with any others that apply."""
    return {
        name: float(scores[name].median())
        for name in METRICS
        if name in scores and scores[name].count()
    }


def scores_line(scores: pd.DataFrame) -> str:
    """The main medians, for the log."""
    middle, step = medians(scores), step_in(scores)
    printed = {"f": f_name(step), f"nse_{step}": f"{step} NSE"}
    printed |= {"r_et": "r of ET", "r_soil_moisture": "r of soil moisture"}
    return "median " + ", ".join(f"{v} {middle[k]:.3f}" for k, v in printed.items() if k in middle)


def poor_scores(scores: pd.DataFrame) -> list[str]:
    """Warnings, where the model does no better than the simplest baseline."""
    middle, step, warnings = scores.median(numeric_only=True), step_in(scores), []
    if (nse := middle[f"nse_{step}"]) <= 0:
        warnings.append(
            f"the scores are poor: the median {step} NSE is {nse:.3g}, and each "
            f"gauge's mean flow scores 0; the median bias is {middle['bias']:+.0%}; check the "
            "units of flow and rain, the catchments' areas and the spin-up"
        )
    if poor := scores["f"][scores["f"] < 0].sort_values().to_dict():
        listed = some_of([f"{gauge} ({f:.3g})" for gauge, f in poor.items()])
        warnings.append(
            f"{f_name(step)} is poor, below 0, at {len(poor)} of {len(scores)} gauges: {listed}"
        )
    others = {
        "r_et": "monthly correlation of ET",
        "r_soil_moisture": "monthly correlation of soil moisture",
        "held_out_score": "score of held-out gauges",
    }
    return warnings + [
        f"the median {what} is poor, at {middle[name]:.3g}"
        for name, what in others.items()
        if name in middle and middle[name] <= 0
    ]


def flow_objective(scores: pd.DataFrame) -> float:
    """Equation 84 on equation 83."""
    return float(percentile_objective(scores["f"].to_numpy()))
