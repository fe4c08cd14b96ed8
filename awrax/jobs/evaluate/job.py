"""`awrax.evaluate`: the report's benchmark scheme, for one parameter set or several."""

import json
from collections.abc import Mapping
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import counted, log, warn_of
from awrax.engine.scheduler import Scheduler, open_scheduler
from awrax.gauges.held_out import period_lines, scored_periods, worse_when_held_out
from awrax.gauges.observations import OBSERVED
from awrax.gauges.problems import open_problem
from awrax.gauges.results import poor_scores, scores_frame, scores_line
from awrax.gauges.study import GLOBAL, Given, Study, open_study
from awrax.inputs.parameters.pretrained.finding import is_whole_set
from awrax.inputs.parameters.sets import GivenParameters, stored_fit, with_fitted_options
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.evaluate.points import KINDS, has_points, open_points, point_medians, score_points
from awrax.jobs.evaluate.results import Results, combined, store
from awrax.jobs.evaluate.series import compared, flow_at_gauges, read_other_models
from awrax.settings.config import Config, ConfigSource, load_config
from awrax.settings.water_balance import PRETRAINED
from awrax.store.folder import result_folder
from awrax.store.schema import input_titles
from awrax_calibration import f_score
from awrax_calibration.space import Bounded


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
    catchment's `subset`. Those at towers and probes start with `point_`, and are over `point`.
    With `output.path` set, that folder gets `scores.csv`, `medians.csv`, any `points.csv`,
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
        runs = _runs(loaded)
        trials = _trials(loaded, runs, given)
        studies = {subset: each.study for (_, subset), each in trials.items()}
        _require_held_out(loaded, studies)
        others = {
            (name, subset): flow_at_gauges(study, series)
            for name, series in read_other_models(loaded).items()
            for subset, study in studies.items()
        }
        at_points, skipped = _point_trials(loaded, runs, given)
        with open_scheduler(loaded, scheduler) as workers:
            simulate = partial(_simulate, workers=workers, folder=folder.path, shown=progress)
            results = {k: scored_periods(v.study, simulate(v)) for k, v in trials.items()}
            points = {k: score_points(v.study, simulate(v)) for k, v in at_points.items()}
        opened = [each.study for each in (*trials.values(), *at_points.values())]
        titles, doubts = input_titles(opened[0].job), list[str]()
        for (name, subset), flow in others.items():
            added, doubt = compared(name, subset, studies[subset], flow, results)
            results, doubts = results | added, doubts + doubt
        scores = {", ".join(k): scores_frame(v) for k, v in results.items()}
        medians_at_points = [row for each in points.items() for row in point_medians(*each)]
        doubts += _poor(results, medians_at_points)
        found = [text for study in opened for text in study.warnings]
        warnings = list(dict.fromkeys([*folder.warnings, *found, *skipped, *doubts]))
        if folder.path:
            jobs = {key: each.study.job for key, each in trials.items()}
            store(folder, results, points, titles, warnings, jobs)
    for key, each in scores.items():
        log.info("%s: %s at %s", key, scores_line(each), counted(int(each["f"].count()), "gauge"))
        for line in period_lines(each):
            log.info("%s, over the %s", key, line)
    for row in medians_at_points:
        log.info(
            "%s: median monthly r of %s %.3f at %d points; their seasonal cycles score %.3f",
            row["run"], KINDS[row["observed"]], row.get("r", np.nan), row["points"],
            row.get("rival_r", np.nan),
        )  # fmt: skip
    warn_of(doubts)
    return combined(results, points).assign_attrs(titles, warnings=json.dumps(warnings))


def _trials(config: Config, runs: dict[str, Config], given: Given) -> dict[tuple[str, str], Trial]:
    """Those at gauges, which points alone can do without."""
    settings = config.settings
    for name in set(settings.evaluation.series) & set(runs):
        raise config.error("evaluation.series", f"{name} is also the name of a run; rename it")
    of_gauges = [settings.evaluation.series, settings.evaluation.validation, given.config_keys]
    of_gauges += [getattr(settings.calibration, k) for k in (*OBSERVED, "validate_from")]
    if has_points(config) and not any(of_gauges):
        return {}
    trials = {
        (run, subset): _open(*inputs)
        for run, each in runs.items()
        for subset, inputs in _subsets(each, given).items()
    }
    if len(steps := sorted({str(each.study.step) for each in trials.values()})) > 1:
        raise config.error(
            "evaluation.validation" if settings.evaluation.validation else "evaluation.runs",
            f"would compare scores of {' and '.join(steps)} flow; evaluate each step apart",
        )
    # One run may spin itself up where another needs a warm-up.
    for key, trial in trials.items():
        baselines = [each.study for (_, subset), each in trials.items() if subset == key[1]]
        trials[key] = trial._replace(study=reduce(Study.scored_like, baselines, trial.study))
    return trials


def _point_trials(
    config: Config, runs: dict[str, Config], given: Given
) -> tuple[dict[str, Trial], list[str]]:
    """Those of the runs that give ET and soil moisture, and warnings of the others."""
    if not has_points(config):
        return {}, []
    able = {run: each for run, each in runs.items() if "et" in each.land_model.TARGETS}
    only_flow = {k: f"{v.model} gives only flow" for k, v in runs.items() if k not in able}
    if not able:
        raise config.error(
            "evaluation", f"{min(only_flow.values())}, so it cannot be scored at points"
        )
    skipped = [f"{run} is not scored at points: {why}" for run, why in only_flow.items()]
    warn_of(skipped)
    studies = {run: open_points(each, given) for run, each in able.items()}
    return {run: _with_one_set(study) for run, study in studies.items()}, skipped


def _poor(results: Results, medians_at_points: list[dict[str, Any]]) -> list[str]:
    scores = {", ".join(k): scores_frame(v) for k, v in results.items() if "days_of" not in v.attrs}
    return [
        f"{key}: {text}"
        for key, each in scores.items()
        for text in poor_scores(each) + worse_when_held_out(each)
    ] + [
        f"{row['run']}: the median monthly correlation of {KINDS[row['observed']]} at points is "
        f"poor, at {row['r']:.3g}"
        for row in medians_at_points
        if row.get("r", 1) <= 0
    ]


def _runs(config: Config) -> dict[str, Config]:
    """A config for each run. Its parameters' path is absolute, since other inputs may use it."""

    def using(source: Any) -> Config:
        is_path = isinstance(source, str) and not (
            source in PRETRAINED and is_whole_set(config, source)
        )
        located = config.locate(source) if is_path else source
        return with_fitted_options(config.with_values("model", parameters=located))

    if not config.settings.evaluation.runs:
        only = using(config.settings.model.parameters)
        tuned = "tuned " * bool(stored_fit(only))
        return {tuned + only.pretrained if only.pretrained else only.model: only}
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
    stored, targets = stored_fit(config), config.land_model.TARGETS
    if "sets" not in stored or given.parameters is not None:
        return _with_one_set(open_study(config, given, targets))
    study = open_study(config.without_set_fields(), given, targets)
    groups = study.groups(stored["sets_by"])
    if absent := [name for name in groups if name not in stored["sets"]]:
        raise AwraxError(
            f"{config.settings.model.parameters}: has no set for {stored['sets_by']} {absent[0]}"
        )
    sets = pd.DataFrame(stored["sets"]).T.loc[list(dict.fromkeys(groups))]
    replaced = sets.columns.str.lower().isin(list(map(str.lower, config.settings.model.overrides)))
    return Trial(study, groups, sets.loc[:, ~replaced])


def _with_one_set(study: Study) -> Trial:
    return Trial(study, study.groups("global"), pd.DataFrame(index=[GLOBAL]))


def _simulate(
    trial: Trial, workers: Scheduler, folder: Path | None, shown: bool
) -> dict[str, np.ndarray]:
    study, groups, sets = trial
    # Between bounds of 0 and 1, a position is the value itself.
    varied = tuple(Bounded(str(name), 0, 1) for name in sets)
    with open_problem(study, groups, varied, f_score, workers, folder, shown) as problem:
        return problem.series(sets.to_numpy(np.float64))
