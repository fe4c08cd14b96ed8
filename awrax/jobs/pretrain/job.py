"""`awrax.pretrain`: train networks that give any place its parameters."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.progress import counted, log, progress, warn_of
from awrax.engine.scheduler import Graph, Scheduler, open_scheduler, send
from awrax.inputs.parameters.pretrained.shipped import SET_FILE, name_of, packed
from awrax.jobs.pretrain.data import require_loss, sources_of, training_data
from awrax.jobs.pretrain.page import STEPS, training_sections
from awrax.jobs.pretrain.scores import held_out_scores, medians, poor_scores
from awrax.pages.page import render_page
from awrax.settings.config import Config, ConfigSource, load_config
from awrax.settings.effects import pinned
from awrax.store.folder import result_folder
from awrax.store.identity import Identity, computed, digest
from awrax.store.training import Checkpoints
from awrax_calibration.pretraining.intervals import with_intervals
from awrax_calibration.pretraining.records import OWN
from awrax_calibration.pretraining.stretches import TrainingData
from awrax_calibration.pretraining.training import Member, as_set, trained, untrained

STEPS_IN_A_TASK = 50


def pretrain(
    config: ConfigSource = None,
    *,
    loss: Callable[[Any, Any], Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Train a pretrained set, and return each place's held-out scores.

    The folder `output.path` gets the set, `scores.csv`, `summary.json` and `report.html`. It can
    then stand wherever `"pretrained-2"` can. Arguments not listed here are those of `awrax.run`.

    Args:
        loss: A JAX function `loss(simulated, observed)` of three years of one gauge's flow, to
            minimise in place of `pretrain.score`. Both are in mm/d at the gauge's own step, and
            `observed` has NaN for gaps.
        resume: Continue from the folder's checkpoint.
    """
    loaded = load_config(config, overrides)
    if not loaded.settings.output.path:
        raise loaded.error("output.path", "is required, or the set would be lost")
    if loss:
        require_loss(loaded, loss)
    with (
        result_folder(loaded, "pretrain", resume, overwrite) as folder,
        open_scheduler(loaded, scheduler) as workers,
    ):
        data, fold = training_data(loaded, sources_of(loaded), loss)
        checkpoints = Checkpoints(folder, _identity(loaded, data, loss), loaded)
        mapping = as_set(data, _members(data, fold, workers, checkpoints, progress))
        log.info("Scoring the held-out places")
        mapping = with_intervals(mapping, data.learned, data.records, fold)
        mapping = mapping._replace(credit=loaded.settings.pretrain.credit)
        scores = held_out_scores(mapping, data.learned, data.records, fold)
        doubts = poor_scores(middle := medians(scores))
        page = render_page("Pretraining", training_sections(scores, middle, doubts), mapping.credit)
        summary = {
            "pretrained": name_of(mapping),
            "predictors": mapping.land,
            "held_out": json.loads(middle.to_json(orient="records")),
            "warnings": doubts,
        }
        folder.write(
            {SET_FILE: packed(mapping), "scores.csv": scores, "report.html": page}, summary
        )
    for row in middle.to_dict("records"):
        log.info(
            "Held out, %s %s at %s of %s%s: median error in volume %.0f%%%s",
            STEPS[row["step"]], row["observed"], counted(row["places"], "place"), row["source"],
            f" (stand-in {row['stand_in']})" * bool(row["stand_in"]), 100 * row["volume_error"],
            f", NSE {row['nse']:.3f}" * (row["step"] != "record"),
        )  # fmt: skip
    warn_of(doubts)
    return xr.Dataset(scores.rename_axis("record"), attrs={"pretrained": name_of(mapping)})


def _identity(config: Config, data: TrainingData, loss: Any) -> Identity:
    own = [each for each in data.records if each.kind == OWN]
    sums = [[v.sum(dtype=float) for v in each.weather.values()] for each in own]
    sites = np.array([[each.source, each.id] for each in own])
    identity = {
        **pinned(config.settings, "pretrain"),
        "the loss": loss and getattr(loss, "__qualname__", "a function"),
        "the places or their weights": digest(sites, data.weight),
        **computed("the predictors", *data.known.values()),
        **computed("the weather", np.concatenate(sums), np.array([k.climates for k in own])),
        **computed("the observations", np.concatenate([each.observed.values for each in own])),
    }
    return dict(json.loads(json.dumps(identity)))


def _members(
    data: TrainingData, fold: np.ndarray, workers: Scheduler, checkpoints: Checkpoints, shown: bool
) -> list[Member]:
    """Each is a task of its own for some steps, after which all are stored."""
    members = checkpoints.resumed([untrained(data, number) for number in range(fold.max() + 1)])
    steps, (shared,) = data.design.steps, send(workers, [data])
    with progress("Training", steps, shown) as report:
        report(done := int(members[0].step), "compiling")
        while done < steps:
            done, graph = min(done + STEPS_IN_A_TASK, steps), Graph()
            tasks = [
                graph.add(trained, shared, member, number, fold != number, done)
                for number, member in enumerate(members)
            ]
            members = workers.compute(graph, tasks)
            checkpoints.offer_tree(members, done == steps)
            report(done, f"step {done:,}")
    return members
