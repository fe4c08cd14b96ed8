"""`awrax.floodplain`: soil moisture and the water table beside a river."""

import json
from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from typing import Any

import jax
import pandas as pd
import xarray as xr

from awrax.base.progress import log, warn_of
from awrax.jobs.floodplain.fitting import calibrate
from awrax.jobs.floodplain.layout import Transects, canopy, parameters
from awrax.jobs.floodplain.page import floodplain_page
from awrax.jobs.floodplain.records import read_records
from awrax.jobs.floodplain.results import as_dataset, cautions, relative_balance_error
from awrax.jobs.floodplain.running import run_strips
from awrax.jobs.floodplain.scoring import datum_doubts, poor_matches, score_lines, score_table
from awrax.settings.config import Config, ConfigSource, load_config
from awrax.settings.idle import readers_of
from awrax.store.folder import result_folder

MOST_VALUES = 10**8  # kept from a run, which is 0.8 GB
MOST_CELL_STEPS = 10**11  # about a day of computing
_SHARED = ("model", "inputs", "spinup", "region", "output", "calibration")


def floodplain(
    config: ConfigSource = None,
    *,
    forcing: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Run HaughFlow, after any calibration, and return daily results over `(time, site)`.

    With `output.path` set, that folder gets `floodplain.nc`, `water_table.csv`, `summary.json` and
    `report.html`. The result's `summary` attribute holds the summary as JSON.

    Args:
        forcing: Daily series over `time`, wells included, in place of `inputs.forcing`.
    """
    loaded = load_config(config, overrides)
    _check_keys(loaded)
    settings = loaded.settings.floodplain
    with result_folder(loaded, "floodplain", False, overwrite) as folder, jax.enable_x64(True):
        records = read_records(loaded, forcing)
        _check_size(loaded, len(records.forcing))
        fit, fit_warnings = None, list[str]()
        if settings.calibration:
            settings, fit, fit_warnings = calibrate(loaded, records, settings.calibration, progress)
        layout = Transects(settings)
        simulated = run_strips(loaded, layout, records.forcing, progress)
        result = as_dataset(layout, records, simulated)
        scores = score_table(result, records, settings)
        sites = result[["amplitude_ratio", "delay"]].reset_coords().to_dataframe()
        summary = {
            "relative_balance_error": relative_balance_error(layout, simulated),
            "period": [str(day.date()) for day in records.forcing.index[[0, -1]]],
            "sites": _without_nan(sites).to_dict("index"),
            "scores": _without_nan(scores).to_dict("records"),
            "calibration": fit,
            "warnings": [
                *records.warnings,
                *datum_doubts(result),
                *poor_matches(scores),
                *fit_warnings,
                *cautions(layout, simulated, result),
            ],
        }
        result.attrs |= {"summary": json.dumps(summary), "forcing_title": " ".join(records.titles)}
        files = {"floodplain.nc": result, "water_table.csv": partial(_levels, result)}
        files |= {} if scores.empty else {"scores.csv": scores}
        folder.write(files | {"report.html": partial(floodplain_page, result, summary)}, summary)
    if fit:
        log.info("Fitted %s", ", ".join(f"{k} = {v:.6g}" for k, v in fit["parameters"].items()))
    for line in score_lines(scores):
        log.info("%s", line)
    warn_of(summary["warnings"])
    log.info("Relative balance error %.1e", summary["relative_balance_error"])
    return result


def _check_keys(config: Config) -> None:
    settings = config.settings.floodplain
    for section, keys in config.settings.model_dump(exclude_defaults=True).items():
        for key in keys if section in _SHARED else ():
            if "floodplain" not in readers_of((section, key)):
                raise config.error(
                    f"{section}.{key}", "does not apply to floodplain, which has its own keys"
                )
    if not settings.transects:
        raise config.error("floodplain.transects", "name one; `awrax example floodplain` shows how")
    if settings.station:
        grass = canopy(parameters(settings))
        if grass.wind_height - grass.displacement <= grass.roughness:
            raise config.error(
                "floodplain.station.wind_height", "must exceed displacement plus roughness"
            )


def _check_size(config: Config, days: int) -> None:
    settings = config.settings.floodplain
    days += settings.spinup_days
    counts = [len(transect.sites) for transect in settings.transects.values()]
    sites = len(counts) * max(counts) if settings.columns == "every" else sum(counts)
    columns = {"none": 0, "one": sites, "every": len(counts) * settings.nodes}[settings.columns]
    kept = days * sites * (settings.nodes + 2 * settings.cells * bool(columns))
    work = days * settings.steps_per_day * (columns * settings.cells + sites * settings.nodes)
    if kept > MOST_VALUES or work > MOST_CELL_STEPS:
        raise config.error(
            "floodplain",
            f"{sites} sites over {days} days are too much for one run at this resolution; split "
            "the transects or the period, or lower cells, nodes or steps_per_day",
        )


def _without_nan(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(table.notna(), None)


def _levels(result: xr.Dataset) -> pd.DataFrame:
    """As decimals, because six significant digits of an elevation may not reach a millimetre."""
    levels = pd.DataFrame(result["water_table"].to_pandas()).map(lambda m: Decimal(f"{m:.4f}"))
    levels.insert(0, "date", result["time"].dt.strftime("%Y-%m-%d").values)
    return levels
