"""A study's simulated and observed series, with their scores."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.gauges.study import Study
from awrax.gauges.unscored import some_of
from awrax_calibration import percentile_objective
from awrax_calibration.diagnostics import score_table

METRICS = {
    "nse_daily": "Daily NSE",
    "nse_monthly": "Monthly NSE",
    "absolute_bias": "Absolute bias",
    "f": "F",
    "kge": "KGE",
    "r_et": "Monthly r, ET",
    "r_soil_moisture": "Monthly r, soil moisture",
}
_PRINTED = {
    "f": "F",
    "nse_daily": "daily NSE",
    "r_et": "r of ET",
    "r_soil_moisture": "r of soil moisture",
}


def scored_series(study: Study, simulated: dict[str, np.ndarray]) -> xr.Dataset:
    """Scores over `catchment`, and `simulated_*` and `observed_*` over `(time, catchment)`."""
    result = series_of(study, simulated)
    for name, values in score_table(simulated, study.observed, study.month).items():
        result[name] = "catchment", values
    result["absolute_bias"] = abs(result["bias"])
    return result


def series_of(study: Study, simulated: dict[str, np.ndarray]) -> xr.Dataset:
    result = xr.Dataset(coords={"time": study.dates, "catchment": study.gauges})
    for name, observed in study.observed.items():
        result[f"simulated_{name}"] = ("time", "catchment"), study.where_run(simulated[name])
        result[f"observed_{name}"] = ("time", "catchment"), observed
    for kind in "simulated", "observed":
        result[f"{kind}_streamflow"].attrs["units"] = "mm d-1"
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
    middle = medians(scores)
    return "median " + ", ".join(f"{v} {middle[k]:.3f}" for k, v in _PRINTED.items() if k in middle)


def poor_scores(scores: pd.DataFrame) -> list[str]:
    """Warnings, where the model does no better than the simplest baseline."""
    middle, warnings = scores.median(numeric_only=True), []
    if middle["nse_daily"] <= 0:
        warnings.append(
            f"the scores are poor: the median daily NSE is {middle['nse_daily']:.3g}, and each "
            f"gauge's mean flow scores 0; the median bias is {middle['bias']:+.0%}; check the "
            "units of flow and rain, the catchments' areas and the spin-up"
        )
    if poor := scores["f"][scores["f"] < 0].sort_values().to_dict():
        listed = some_of([f"{gauge} ({f:.3g})" for gauge, f in poor.items()])
        warnings.append(f"F is poor, below 0, at {len(poor)} of {len(scores)} gauges: {listed}")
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
