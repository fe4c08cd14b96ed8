"""`awrax.calibrate`: fit parameters to many catchments at once, by gradients."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from awrax.base.progress import counted, log, warn_of
from awrax.engine.scheduler import open_scheduler
from awrax.gauges.held_out import period_lines, period_medians, scored_periods, worse_when_held_out
from awrax.gauges.problems import open_problem
from awrax.gauges.results import (
    SERIES_DIMS,
    medians,
    poor_scores,
    scores_frame,
    scores_line,
    step_entry,
)
from awrax.gauges.steps import DAILY
from awrax.gauges.study import Given, Study, open_study
from awrax.inputs.parameters.free import free_parameters
from awrax.inputs.parameters.learned import Learned
from awrax.inputs.parameters.networks import networks_attrs
from awrax.inputs.parameters.sets import GivenParameters, with_fitted_options
from awrax.inputs.weather.derivation import derived_attrs
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.calibrate.fit import describe_fit, run_search, search_identity, with_uncertainty
from awrax.jobs.calibrate.fitted import parameter_files
from awrax.jobs.calibrate.learning import MappingTrainer, with_usual_processes
from awrax.jobs.calibrate.local import LocalTuner
from awrax.jobs.calibrate.page import fit_sections
from awrax.jobs.calibrate.tuning import Tuner, require_tunable, starting_from_pretrained
from awrax.jobs.calibrate.values import value_lines, water_of
from awrax.pages.page import inputs_notice, render_page
from awrax.pages.rivers import skill_sections
from awrax.settings.config import ConfigSource, load_config
from awrax.store.editions import edition_of_search
from awrax.store.fingerprints import of_inflows
from awrax.store.folder import ResultFolder, result_folder
from awrax.store.schema import input_titles, pretrained_attrs
from awrax.store.training import Checkpoints
from awrax_calibration.objectives import SCORES, Score, f_score_of_composites


def calibrate(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    streamflow: xr.DataArray | None = None,
    et: xr.DataArray | None = None,
    soil_moisture: xr.DataArray | None = None,
    score: Score | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Calibrate, and return the parameters, scores, series and diagnostics.

    With `output.path` set, that folder gets `parameters.json`, `scores.csv`, `summary.json` and
    `report.html`. Arguments not listed here are those of `awrax.run`.

    Args:
        parameters: Values for those that are not free.
        streamflow: Observed flow over `(time, catchment)`, in place of `calibration.streamflow`.
        et: Likewise for `calibration.et`.
        soil_moisture: Likewise for `calibration.soil_moisture`.
        score: A JAX function `score(simulated, observed, month)` of one catchment, to maximise in
            place of `calibration.score`. The first two map names to daily series, so it needs
            daily flow.
        resume: Continue from the folder's checkpoint.
    """
    loaded = starting_from_pretrained(load_config(config, overrides).for_calibration())
    require_tunable(loaded := with_fitted_options(loaded, parameters))
    settings = loaded.settings.calibration
    model = loaded.land_model
    for option in (each for each in loaded.physics.options if each not in model.options):
        key = "model.physics" if settings.model == "awral" else "calibration.model"
        raise loaded.error(key, f"{model.name} cannot use {option}")
    possible = model.TARGETS if score or settings.score == "f" else ("streamflow",)
    targets = ["streamflow", *(settings.targets or possible)]
    observations = {"streamflow": streamflow, "et": et, "soil_moisture": soil_moisture}
    given = Given(landscape, forcing, parameters, observations)
    with result_folder(loaded, "calibrate", resume, overwrite, given.config_keys) as folder:
        loaded = with_usual_processes(loaded.resuming(edition_of_search(folder)))
        free_parameters(loaded)  # refuses bad bounds before the inputs are read
        whole = open_study(loaded, given, set(targets) & set(possible))
        study, free = whole.fitted, free_parameters(whole.job.config)
        if daily := [name for name in study.job.forcing if name in model.parameters]:
            raise loaded.error(
                "model.parameters",
                f"{daily[0]} varies in time, which a fit cannot store; use awrax.open_model",
            )
        study.warnings[:0] = folder.warnings
        if unmet := [name for name in settings.targets if name not in study.observed]:
            raise loaded.error(
                "calibration.targets",
                f"{unmet[0]} has no observations, or this model or score cannot use it",
            )
        if study.step != DAILY and (score or settings.samples):
            raise loaded.error(
                "score" if score else "calibration.samples",
                f"needs daily flow, and calibration.streamflow is {study.step}; leave it out",
            )
        groups = study.groups(settings.sets)
        trainer, learned = MappingTrainer(study, free) if settings.mapping != "none" else None, None
        kind = LocalTuner if settings.local_km else Tuner
        is_tuned = loaded.pretrained or (model.networks and not trainer)
        tuner = kind(study, groups, free) if is_tuned else None
        chosen, by_cell = settings.score, trainer or tuner
        if by_cell and len(study.observed) == 1 and "score" not in settings.model_fields_set:
            chosen = "nse"
        score_name = getattr(score, "__qualname__", "a function") if score else chosen
        by_month = chosen == "f" and study.composite_soil
        if coarse := study.of_totals(chosen):
            score, score_name = coarse, f"{study.step.name} {chosen}"
        score = score or (f_score_of_composites if by_month else SCORES[chosen])
        identity = search_identity(study, groups, free, score_name)
        checkpoints = Checkpoints(folder, identity | (by_cell.identity if by_cell else {}), loaded)
        log.info(
            "Fitting %s to %s at %s",
            counted(len(free), "parameter"),
            f"{study.step} " * (study.step != DAILY) + ", ".join(study.targets),
            counted(len(study.gauges), "gauge"),
        )
        with open_scheduler(loaded, scheduler) as workers:
            posed = groups, free, score, workers, folder.path, progress
            with open_problem(study, *posed) as problem:
                inflows = of_inflows(study.job, study.period.stop)
                checkpoints.require_same_inputs(study.fingerprints | inflows)
                if trainer:
                    learned, position, fit = trainer.learn(problem, checkpoints, progress)
                elif tuner:
                    position, fit = tuner.learn(problem, checkpoints, progress)
                else:
                    search = run_search(study, problem, checkpoints, progress)
                    fit, position = describe_fit(study, problem, search, groups), search.winner
                if settings.samples:
                    fit = with_uncertainty(study, problem, fit)
            if whole.held_out:
                with open_problem(whole, *posed) as problem:
                    simulated = (problem.by_cell() if by_cell else problem).series(position)
                both = scored_periods(whole, simulated)
                fit = fit.drop_dims(SERIES_DIMS, errors="ignore").assign(both)
                fit = fit.assign_coords(held_out=both["held_out"])  # even with no daily series
        scores = scores_frame(fit)
        water = water_of(fit, study.job)
        doubts = [*water.warnings, *poor_scores(scores), *worse_when_held_out(scores)]
        study.warnings.extend(doubts)
        fit.attrs = {
            "physics": loaded.model,
            "score": score_name,
            "warnings": json.dumps(study.warnings),
            "water": "; ".join(water.notes),
        }
        fit["parameters"].attrs["edition"] = loaded.edition
        fit["parameters"].attrs |= derived_attrs(loaded, study.job.forcing)
        fit["parameters"].attrs |= pretrained_attrs(study.job)
        fit.attrs |= input_titles(study.job) | pretrained_attrs(study.job)
        trained = networks_attrs(study.job.model.with_weights(position[0, len(free) :]))
        for each in fit, fit["parameters"]:
            each.attrs |= trained
        if folder.path:
            _store(folder, whole, fit, learned)
    for line in [
        *value_lines(fit, study.job.model),
        *(note[0].upper() + note[1:] for note in water.notes),
    ]:
        log.info("%s", line)
    log.info("Objective %.4f, %s", fit["objective"].mean(), scores_line(scores))
    for line in period_lines(scores):
        log.info("Over the %s", line)
    warn_of(doubts)
    return fit.squeeze("set", drop=True) if settings.sets == "global" and not learned else fit


def _store(folder: ResultFolder, study: Study, fit: xr.Dataset, learned: Learned | None) -> None:
    scores = scores_frame(fit)
    sections = [*fit_sections(fit, study.job.model), *skill_sections(study.job, fit)]
    page = render_page("Calibration", sections, inputs_notice(fit))
    files = {
        **parameter_files(study, fit, learned),
        "scores.csv": scores.reset_index(),
        "report.html": page,
    }
    summary: dict[str, Any] = {
        "objective": float(fit["objective"].mean()),
        **step_entry(scores),
        "median": medians(scores),
        "catchments": len(study.gauges),
        "cells": study.cells["cell"].nunique(),
        "targets": study.targets,
        "scored": [study.dates[0], study.fitted.dates[-1]],
        "water": fit.attrs["water"],
        "warnings": study.warnings,
        **derived_attrs(study.job.config, study.job.forcing),
        **pretrained_attrs(study.job),
    }
    if later := study.held_out:
        summary |= {
            "held_out": [later.dates[0], later.dates[-1]],
            "periods": period_medians(scores),
        }
    if learned:
        summary["cross_validation"] = {
            "penalty": fit["chosen_penalty"].item(),
            "step": fit["chosen_step"].item(),
            "median_held_out_score": float(fit["held_out_score"].median()),
        }
    else:
        summary["objective_by_set"] = fit["objective"].to_series().to_dict()
    folder.write(files, summary)
