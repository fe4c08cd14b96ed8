"""`awrax.evaluate`: the report's benchmark scheme, for one parameter set or several."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log, warn_of
from awrax.engine.scheduler import Scheduler, open_scheduler
from awrax.gauges.problems import open_problem
from awrax.gauges.results import (
    flow_objective,
    medians,
    poor_scores,
    scored_series,
    scores_frame,
    scores_line,
)
from awrax.gauges.study import GLOBAL, Given, Study, open_study
from awrax.inputs.parameters.sets import GivenParameters, stored_fit, with_fitted_options
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.evaluate.page import evaluation_sections
from awrax.pages.page import inputs_notice, render_page
from awrax.settings.config import Config, ConfigSource, load_config
from awrax.store.folder import ResultFolder, result_folder
from awrax.store.schema import input_titles
from awrax_calibration import f_score
from awrax_calibration.models import model_named
from awrax_calibration.space import Bounded

Results = dict[tuple[str, str], xr.Dataset]
"""By run, and by subset of the gauges."""


class Trial(NamedTuple):
    """One run, ready to score on one subset of the gauges."""

    study: Study
    groups: list[str]
    """Each gauge's parameter set."""
    sets: pd.DataFrame
    """A row for each set, of the parameters that differ between sets."""


def evaluate(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    streamflow: xr.DataArray | None = None,
    et: xr.DataArray | None = None,
    soil_moisture: xr.DataArray | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Score runs against observations. The arguments are those of `awrax.calibrate`.

    Returns scores over `(run, catchment)` and series over `(run, time, catchment)`, with each
    catchment's `subset`. With `output.path` set, that folder gets `scores.csv`, `medians.csv`,
    `summary.json` and `report.html`.
    """
    loaded = load_config(config, overrides).for_calibration()
    if parameters is not None and loaded.settings.evaluation.runs:
        raise loaded.error("evaluation.runs", "cannot be combined with the parameters argument")
    given = Given(
        landscape,
        forcing,
        parameters,
        {"streamflow": streamflow, "et": et, "soil_moisture": soil_moisture},
    )
    with result_folder(loaded, "evaluate", False, overwrite, given.config_keys) as folder:
        trials = {
            (run, subset): _open(*inputs)
            for run, each in _runs(loaded).items()
            for subset, inputs in _subsets(each, given).items()
        }
        _require_held_out(loaded, {subset: each.study for (_, subset), each in trials.items()})
        with open_scheduler(loaded, scheduler) as workers:
            results = {
                key: _score(each, workers, folder.path, progress) for key, each in trials.items()
            }
        titles = input_titles(next(iter(trials.values())).study.job)
        scores = {", ".join(key): scores_frame(result) for key, result in results.items()}
        poor = [f"{key}: {text}" for key, each in scores.items() for text in poor_scores(each)]
        found = [text for each in trials.values() for text in each.study.warnings]
        warnings = list(dict.fromkeys([*folder.warnings, *found, *poor]))
        if folder.path:
            _store(folder, results, titles, warnings)
    for key, each in scores.items():
        log.info("%s: %s at %d gauges", key, scores_line(each), len(each))
    warn_of(poor)
    return _combined(results).assign_attrs(titles, warnings=json.dumps(warnings))


def _runs(config: Config) -> dict[str, Config]:
    """A config for each run. Its parameters' path is absolute, since other inputs may use it."""

    def using(source: Any) -> Config:
        located = config.locate(source) if isinstance(source, str) else source
        return with_fitted_options(config.with_values("model", parameters=located))

    if not config.settings.evaluation.runs:
        only = using(config.settings.model.parameters)
        return {only.model: only}
    return {name: using(source) for name, source in config.settings.evaluation.runs.items()}


def _subsets(config: Config, given: Given) -> dict[str, tuple[Config, Given]]:
    validation = config.settings.evaluation.validation
    if not validation:
        return {"all": (config, given)}
    if validation.lower().endswith(".toml"):
        other = load_config(config.locate(validation)).with_model_of(config)
        held_out = other, Given(None, None, given.parameters, {})
    else:
        held_out = config.with_values("calibration", gauges=validation), given
    return {"calibration": (config, given), "validation": held_out}


def _require_held_out(config: Config, subsets: dict[str, Study]) -> None:
    if "validation" in subsets:
        for gauge in set(subsets["calibration"].gauges) & set(subsets["validation"].gauges):
            raise config.error(
                "evaluation.validation", f"gauge {gauge} is also a calibration gauge"
            )


def _open(config: Config, given: Given) -> Trial:
    stored, targets = stored_fit(config), model_named(config.model, config.physics).targets
    if "sets" not in stored or given.parameters is not None:
        study = open_study(config, given, targets)
        return Trial(study, study.groups("global"), pd.DataFrame(index=[GLOBAL]))
    study = open_study(config.without_set_fields(), given, targets)
    groups = study.groups(stored["sets_by"])
    if absent := [name for name in groups if name not in stored["sets"]]:
        raise AwraxError(
            f"{config.settings.model.parameters}: has no set for {stored['sets_by']} {absent[0]}"
        )
    sets = pd.DataFrame(stored["sets"]).T.loc[list(dict.fromkeys(groups))]
    replaced = sets.columns.str.lower().isin(list(map(str.lower, config.settings.model.overrides)))
    return Trial(study, groups, sets.loc[:, ~replaced])


def _score(trial: Trial, workers: Scheduler, folder: Path | None, shown: bool) -> xr.Dataset:
    study, groups, sets = trial
    # Between bounds of 0 and 1, a position is the value itself.
    varied = tuple(Bounded(str(name), 0, 1) for name in sets)
    with open_problem(study, groups, varied, f_score, workers, folder, shown) as problem:
        return scored_series(study, problem.series(sets.to_numpy(np.float64)))


def _combined(results: Results) -> xr.Dataset:
    runs: dict[str, list[xr.Dataset]] = {}
    for (run, subset), result in results.items():
        labels = "catchment", [subset] * result.sizes["catchment"]
        runs.setdefault(run, []).append(result.assign_coords(subset=labels))
    joined = [xr.concat(parts, "catchment", join="outer") for parts in runs.values()]
    return xr.concat(
        joined, pd.Index(list(runs), name="run"), join="outer", coords="minimal", compat="override"
    )


def _store(
    folder: ResultFolder, results: Results, titles: dict[str, str], warnings: list[str]
) -> None:
    scores = {key: scores_frame(result) for key, result in results.items()}
    rows = [
        {
            "run": run,
            "subset": subset,
            "catchments": len(each),
            "objective": flow_objective(each),
            **medians(each),
        }
        for (run, subset), each in scores.items()
    ]
    files = {
        "scores.csv": pd.concat(scores, names=["run", "subset"]).reset_index(),
        "medians.csv": pd.DataFrame(rows),
        "report.html": render_page(
            "Evaluation", evaluation_sections(results, rows, warnings), inputs_notice(titles)
        ),
    }
    folder.write(files, {"medians": rows, "warnings": warnings, **titles})
