"""From a config to what training needs: records, their folds, and what is learned."""

from logging import INFO
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from awrax.base.progress import counted, listed, log, progress
from awrax.inputs.parameters.pretrained.survey import DECLARED
from awrax.jobs.pretrain.learned import LEARNED, USUAL_PREDICTORS
from awrax.jobs.pretrain.sources import read_sources
from awrax.settings.config import Config
from awrax_calibration.climate import CLIMATE
from awrax_calibration.pretrained import PLACE, TREES
from awrax_calibration.pretraining.design import Design
from awrax_calibration.pretraining.folds import folds_of
from awrax_calibration.pretraining.losses import NAMED_LOSSES
from awrax_calibration.pretraining.records import OWN, Record, Source, records_of
from awrax_calibration.pretraining.stretches import TrainingData, stretch_starts


def sources_of(config: Config) -> list[Source]:
    return list(read_sources(config, LEARNED.untrained(_wanted(config))))


def _wanted(config: Config) -> tuple[str, ...]:
    if (stated := config.settings.pretrain.predictors) is None:
        return USUAL_PREDICTORS
    names = tuple(dict.fromkeys(name if name in DECLARED else name.lower() for name in stated))
    for name in (each for each in names if each in (TREES, *PLACE, *CLIMATE)):
        raise config.error("pretrain.predictors", f"{name} is always used; leave it out")
    return names


def training_data(
    config: Config, sources: list[Source], loss: Any = None
) -> tuple[TrainingData, np.ndarray]:
    """With each record's fold."""
    settings, wanted = config.settings.pretrain, _wanted(config)
    records: list[Record] = []
    with progress("Climates", len(sources), log.isEnabledFor(INFO)) as report:
        for done, source in enumerate(sources):
            report(done, source.name)
            records += records_of(source)
    records = _long_enough(config, records)
    values = {name: np.array([each.known[name] for each in records]) for name in wanted}
    land = tuple(k for k, v in values.items() if len(np.unique(v[~np.isnan(v)])) > 1)
    for name in (each for each in wanted if each not in land and settings.predictors):
        raise config.error(
            "pretrain.predictors",
            f"{name} is not known at two places that differ; give it in inputs.attributes",
        )
    sites = len({(each.source, each.id) for each in records})
    fold = folds_of(records, settings.members, settings.block_km) if sites > 1 else np.zeros(1)
    if (blocks := len(np.unique(fold))) < settings.members:
        raise config.error(
            "pretrain.members",
            f"is {settings.members}, and the places make only {counted(blocks, 'block')} of "
            f"{settings.block_km:g} km; lower it or pretrain.block_km, or give more places",
        )
    log.info("Training on %s, from %s", counted(sites, "place"), ", ".join(["the climate", *land]))
    design = Design(
        land,
        settings.steps,
        settings.regional_km,
        loss or NAMED_LOSSES.get(settings.score),
        settings.seed,
    )
    return TrainingData(records, LEARNED, design), fold


def _long_enough(config: Config, records: list[Record]) -> list[Record]:
    usable = [len(stretch_starts(each)) > 0 for each in records]
    need = "four calendar years of weather, with observations after the first"
    if not any(usable):
        raise config.error("pretrain", f"no place has {need}")
    short = [
        each.id for each, ok in zip(records, usable, strict=True) if not ok and each.kind == OWN
    ]
    if short:
        log.warning("%s: left out, for lack of %s: %s", config.label, need, listed(short))
    return [each for each, ok in zip(records, usable, strict=True) if ok]


def require_loss(config: Config, loss: Any) -> None:
    flow = jnp.ones(8)
    try:
        slopes = jax.jit(jax.grad(loss))(flow, jnp.arange(8.0).at[3].set(jnp.nan))
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise config.error(
            "loss", f"must turn two series into one number, in JAX ({cause})"
        ) from error
    if not np.isfinite(slopes).all():
        raise config.error(
            "loss", "has no gradient where `observed` has a gap; replace NaN before any arithmetic"
        )
