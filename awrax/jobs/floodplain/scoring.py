"""How well a floodplain matches its wells, and whether all its levels share a datum."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.jobs.floodplain.fitting import fitted_observations
from awrax.jobs.floodplain.records import Records
from awrax.settings.floodplain import Floodplain
from awrax_calibration.floodplain import evaluation
from awrax_calibration.scores import nse

POOR_NSE = 0.5
CLEARLY_BETTER = 0.01  # in NSE
# A well's mean level may differ from the river's by this much (m), and by this gradient.
USUAL_STEP, USUAL_GRADIENT = 3.0, 0.01
LEAST_OFFSET = 1.0  # m of mean error, which must also be twice the well's standard deviation
_COLUMNS = ["site", "period", "days", "r2", "nse", "pbias", "mean_error", "rival_nse"]


def score_table(result: xr.Dataset, records: Records, settings: Floodplain) -> pd.DataFrame:
    """Each well's scores, with the days that were fitted kept apart from the rest.

    The baseline is a straight line on the same day's stage. It is fitted to the days that the model
    was, or else to all of the well's.
    """
    observed = records.observed
    parts, fitted = {"all": observed}, observed
    if settings.calibration:
        fitted = fitted_observations(settings.calibration, observed).reindex_like(observed)
        parts = {"calibration": fitted, "validation": observed.where(fitted.isna())}
    rows = []
    for part, wells in parts.items():
        for name, well in wells.dropna(axis="columns", how="all").items():
            site = result.sel(site=name)
            table, gauge = (
                site["water_table"].values,
                settings.transects[site.transect.item()].stage,
            )
            baseline = _line(records.forcing[gauge], fitted[name] if fitted[name].count() else well)
            scores = evaluation(table, well.to_numpy()) | {
                "mean_error": (table - well).mean(),
                "rival_nse": nse(baseline, well.to_numpy()),
            }
            row = {key: float(value) for key, value in scores.items()}
            rows.append({"site": name, "period": part, "days": int(well.count()), **row})
    return pd.DataFrame(rows, columns=_COLUMNS)


def _line(stage: pd.Series, well: pd.Series) -> np.ndarray:
    seen = well.notna()
    terms = np.column_stack([np.ones(len(stage)), stage - stage[seen].mean()])
    return np.asarray(terms @ np.linalg.lstsq(terms[seen], well[seen])[0])


def score_lines(scores: pd.DataFrame) -> list[str]:
    return [
        f"{row['site']}, {row['period']} ({row['days']:,} days): NSE {row['nse']:.3f}, mean error "
        f"{row['mean_error']:+z.2f} m. A straight line on the stage has NSE {row['rival_nse']:.3f}"
        for row in scores.to_dict("records")
    ]


def poor_matches(scores: pd.DataFrame) -> list[str]:
    """A sentence for each score that is low, or below the rival's."""
    advice = {
        "all": "Fit it with [floodplain.calibration]",
        "calibration": "Free more parameters, as `awrax example floodplain-fit` does",
        "validation": "Do not trust it beyond the days and wells that were fitted",
    }
    return [
        f"{row['site']}: the model matches the well poorly on {row['period']} days, with an NSE of "
        f"{row['nse']:.2f} where a straight line on the stage has {row['rival_nse']:.2f}. "
        f"{advice[row['period']]}."
        for row in scores.to_dict("records")
        if row["nse"] < max(POOR_NSE, row["rival_nse"] - CLEARLY_BETTER)
    ]


def datum_doubts(result: xr.Dataset) -> list[str]:
    """At most a sentence for each site. A fit can hide a wrong datum, so scores cannot tell."""
    return [
        f"{name}: {doubt}. Check that gauge_zero, surface and the well's readings are elevations "
        "on one datum."
        for name in result["site"].values
        if (doubt := _datum_doubt(result.sel(site=name)))
    ]


def _datum_doubt(site: xr.Dataset) -> str | None:
    river, ground = site["stage"].to_series(), site["surface"].item()
    well = site.get("observed_water_table", np.nan * site["stage"]).to_series().dropna()
    if len(well):
        step = (well - river).mean()
        if abs(step) > USUAL_STEP + USUAL_GRADIENT * site["distance"].item():
            return f"on average the well is {_apart(step)} the river"
        error = (site["water_table"].to_series() - well).mean()
        if abs(error) > max(LEAST_OFFSET, 2 * well.std(ddof=0)):
            return f"on average the simulated water table is {_apart(error)} the well"
        if well.median() > ground:
            return f"the well's median level is {_apart(well.median() - ground)} the ground"
    if river.median() > ground:
        return f"the river's median level is {_apart(river.median() - ground)} the ground"
    return None


def _apart(height: float) -> str:
    return f"{abs(height):.1f} m {'above' if height > 0 else 'below'}"
