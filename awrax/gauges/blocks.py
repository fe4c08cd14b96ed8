"""Pack a study's cells into blocks, whose weather waits on disk when there is much of it."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from awrax.base.errors import blaming
from awrax.base.progress import log
from awrax.engine.plan import MIB
from awrax.engine.scheduler import Scheduler
from awrax.engine.weather_reader import WeatherReader
from awrax.gauges.study import Study
from awrax.inputs.job import model_inputs
from awrax.store.fingerprints import joined, weighted_sums
from awrax_calibration.batches import Block

WEATHER_IN_MEMORY = 256 * MIB


def block_loaders(
    study: Study,
    cells: np.ndarray,
    weights: list[np.ndarray],
    free: Collection[str],
    scheduler: Scheduler,
    scratch: Path,
    shown: bool,
) -> list[Callable[[], Block]]:
    """A loader for each row of `cells`, which is `(blocks, width)`."""
    job, names = study.job, tuple(study.job.forcing)
    timelines = study.timelines
    days = len(timelines.days) if timelines else sum(map(len, study.spans))
    spilled = days * len(names) * cells.size * job.dtype.itemsize > WEATHER_IN_MEMORY
    files = [scratch / f"block{number}" for number in range(len(cells))]
    held = []
    for weather in _weather(study, scheduler, shown):
        if not spilled:
            held.append(weather)
            continue
        with blaming(scratch, "cannot hold the catchments' weather"):
            scratch.mkdir(parents=True, exist_ok=True)
            for path, own in zip(files, cells, strict=True):
                with path.open("ab") as file:
                    file.write(weather[..., own].tobytes())

    blocks = [
        Block(
            *model_inputs(job, own, free),
            {},
            each.astype(job.dtype),
            *(timelines.of_block(own) if timelines else ()),
        )
        for own, each in zip(cells, weights, strict=True)
    ]
    if spilled:
        return [partial(_load, *pair, names) for pair in zip(blocks, files, strict=True)]
    whole = np.concatenate(held).swapaxes(0, 1)
    filled = (
        block._replace(
            forcing={k: np.ascontiguousarray(v[:, own]) for k, v in zip(names, whole, strict=True)}
        )
        for block, own in zip(blocks, cells, strict=True)
    )
    return [partial(Block, *block) for block in filled]


def _weather(study: Study, scheduler: Scheduler, shown: bool) -> Iterator[np.ndarray]:
    """`(days, variables, cells)`, checked and filled as for a run, a stretch at a time."""
    job = study.job
    reader, rain, steps = WeatherReader.of(job, scheduler), np.zeros(job.domain.size), 0
    for weather in _steps(study, reader, shown):
        yield weather
        rain += weather[:, list(job.forcing).index("precip")].sum(axis=0)
        for name, values in zip(job.forcing, weather.swapaxes(0, 1), strict=True):
            sums = weighted_sums(values[:, np.newaxis], np.arange(job.domain.size))
            own = np.array([steps + np.arange(len(sums)), sums])
            study.fingerprints[name] = joined(study.fingerprints.get(name), own)
        steps += len(weather)
    repairs = sorted((+reader.repairs).items())
    found = [f"{repair}: {count:,} cell-days" for repair, count in repairs]
    for warning in [*found, *_flow_beyond_rain(study, rain / steps)]:
        if warning not in study.warnings:
            study.warnings.append(warning)
            log.warning(warning)


def _steps(study: Study, reader: WeatherReader, shown: bool) -> Iterator[np.ndarray]:
    if not study.timelines:
        yield from reader.read_all(study.spans, shown)
        return
    days = study.timelines.days
    weather = np.concatenate(list(reader.read_all([range(days.min(), days.max() + 1)], shown)))
    yield np.take_along_axis(weather, (days - days.min())[:, np.newaxis], axis=0)


def _flow_beyond_rain(study: Study, mean_rain: np.ndarray) -> list[str]:
    """Flow in another unit is the usual cause."""
    if "streamflow" not in study.observed:
        return []
    rows = study.cells
    rain = (rows["share"] * mean_rain[rows["cell"]]).groupby(rows["gauge"]).sum()[study.gauges]
    gauges = rain.index[np.nanmean(study.observed["streamflow"], axis=0) > rain]
    return [f"gauge {gauge} has more flow than rain; check that it is in mm/d" for gauge in gauges]


def _load(block: Block, path: Path, names: tuple[str, ...]) -> Block:
    with blaming(path, "cannot be read back"):
        weather = np.fromfile(path, block.weights.dtype).reshape(-1, len(names), len(block.weights))
    return block._replace(forcing=dict(zip(names, weather.swapaxes(0, 1), strict=True)))
