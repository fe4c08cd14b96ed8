"""Train what forecasts take from other rivers: the filter's error sizes, and then the network.

Only MOPEX, Caravan's US rivers and the CAMELS-US calibration catchments are used, before 2005.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import xarray as xr

import awrax
from awrax_calibration import ErrorSizes, forecast_cycle
from awrax_calibration.assimilation import forecast_network as network
from awrax_calibration.assimilation.correction import SHORTEST_HORIZON, Issued
from awrax_calibration.assimilation.forecast_network import Gauge, Inputs, Modelled

FILES = {  # of weather, of the landscape or sites, and of flow
    "camels": [f"camels_us/calibration/{k}.nc" for k in ("forcing", "landscape", "streamflow")],
    "mopex": ["mopex/forcing.nc", "mopex/attributes.csv", "mopex/streamflow.nc"],
    "caravan": ["caravan_us/rivers.nc"] * 3,
}
# Each with its parameters, its first year, and its share of the examples.
SOURCES = [
    ("camels", "pretrained-1", 1983, 0.16),
    ("camels", "pretrained-2", 1983, 0.09),
    ("camels", "v5", 1983, 0.05),
    ("mopex", "pretrained-1", 1980, 0.42),
    ("caravan", "pretrained-1", 1985, 0.28),
]
LEAD_SHARES = np.array([16, 6, 4, 3, 2, 2, 3]) / 36
EXAMPLES, NETWORKS, WIDTH, STEPS, BATCH = 8_000_000, 5, 96, 16_000, 1024
MEMBERS, WINDOW, WARM_UP, LEAST_POWER, REGULARISATION = 16, 50, 10, 0.35, 2e-4


class Rivers(NamedTuple):
    model: awrax.Model
    flow: np.ndarray

    def cycle(self, flow: Any, days: Any = slice(None), **options: Any) -> Any:
        model = self.model
        forcing, dates = jax.tree.map(
            lambda k: jnp.asarray(k)[days], (model.forcing, model.day_of_year)
        )
        options = {"state": model.state, "members": MEMBERS, **model.settings, **options}
        return forecast_cycle(model.parameters, model.landscape, forcing, dates, flow, **options)


def opened(data: Path, files: list[str], parameters: str, first: int, last: int = 2004) -> Rivers:
    forcing, places, flow = (data / each for each in files)
    observed = xr.load_dataset(flow)["streamflow"].sel(time=slice(str(first), str(last)))
    config = {
        "inputs": {"forcing": forcing, "sites" if places.suffix == ".csv" else "landscape": places},
        "model": {} if parameters == "v5" else {"parameters": parameters},
        "period": {"start": f"{first}-01-01", "end": str(observed["time"].values[-1])[:10]},
        "spinup": {"years": 7},
    }
    model = awrax.open_model(config, progress=False)
    observed = observed.reindex(catchment=model.unpack({})["catchment"]).transpose("time", ...)
    return Rivers(model, observed.where(observed >= 0).values.astype(np.float32))


def trained_sizes(rivers: Rivers, steps: int = 200) -> ErrorSizes:
    """One set for all rivers, from short windows that each start at a fixed analysis.

    A step then changes no later step's start, so rounding cannot feed back through the filter.
    """
    stores = jax.jit(rivers.cycle)(rivers.flow).analysis
    spread = np.nanstd(rivers.flow, axis=0)

    def loss(logarithms: ErrorSizes, first: jax.Array) -> jax.Array:
        days, errors = first + 1 + jnp.arange(WINDOW), jax.tree.map(jnp.exp, logarithms)
        flow, state = jnp.asarray(rivers.flow)[days], {k: v[first] for k, v in stores.items()}
        issued = rivers.cycle(flow, days, errors=errors, state=state, seed=first, horizon=7)
        miss = jnp.where(jnp.isnan(flow), 0, issued.forecasts - jnp.nan_to_num(flow)) / spread
        # Flow says little of the slow stores' errors, so they stay near their start.
        moved = sum((logarithms[k] - start[k]) ** 2 for k in range(len(start)))
        by_lead = optax.huber_loss(miss[:, WARM_UP:]).mean(axis=(1, 2))
        return by_lead @ LEAD_SHARES + REGULARISATION * moved

    gradient = jax.jit(jax.grad(loss))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.06, steps))
    logarithms = start = jax.tree.map(lambda size: np.log(np.float32(size)), ErrorSizes())
    memory = optimiser.init(logarithms)
    for first in np.random.default_rng(0).integers(len(rivers.flow) - WINDOW - 1, size=steps):
        update, memory = optimiser.update(gradient(logarithms, first), memory)
        logarithms = optax.apply_updates(logarithms, update)
        logarithms = logarithms._replace(power=logarithms.power.clip(np.log(LEAST_POWER)))
    return jax.tree.map(lambda each: float(f"{np.exp(each):.2g}"), logarithms)


def hindcast(rivers: Rivers, taken: np.ndarray, **options: Any) -> tuple[Issued, Modelled]:
    model, days = rivers.model, len(taken) - SHORTEST_HORIZON
    cycle = jax.jit(partial(rivers.cycle, horizon=SHORTEST_HORIZON, **options))
    by_lead, weather = np.asarray(cycle(taken).forecasts), model.forcing
    flow = np.stack([each[lead:][:days] for lead, each in enumerate(by_lead, 1)], axis=1)
    issued = Issued(flow, by_lead[0, :days], taken[:days], weather["precip"], model.day_of_year)
    free = np.asarray(model.simulate(["qtot"]).outputs["qtot"])
    return issued, Modelled(free, network.temperature_of(weather))


def with_gaps(flow: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """About a tenth of the days are hidden, in gaps of a day to two months."""
    taken = flow.copy()
    for day, site in np.argwhere(random.random(flow.shape) < 0.006):
        taken[day : day + int(60 ** random.random()), site] = np.nan
    return taken


def examples(
    issued: Issued, modelled: Modelled, flow: np.ndarray, count: int, random: np.random.Generator
) -> Iterator[tuple[Inputs, np.ndarray, np.ndarray]]:
    """Inputs, outcomes and weights. The record is begun three times, so some pasts are short."""
    total, horizon, sites = issued.flow.shape
    variance = np.nanmean((flow - modelled.open_loop) ** 2, 0) / 2 + np.nanvar(flow, 0) / 10
    for start, stop in (0, total // 12), (total // 12, total // 4), (total // 4, total):
        own = Issued._make(each[start:] for each in issued).first(stop - start)
        blind = np.where(random.random(sites) < 0.2, np.nan, 0).astype(np.float32)
        beside = Modelled(modelled.open_loop[start:], modelled.temperature[start:] + blind)
        whole, drawn = network.gauge_of(own, beside), 4 * count * (stop - start) // total
        day, site = random.integers(stop - start, size=drawn), random.integers(sites, size=drawn)
        lead = 1 + random.choice(horizon, drawn, p=LEAD_SHARES)

        # Floods hold most of the error, so they are drawn more often and each weighed less.
        free, outcome = beside.open_loop[day + lead, site], flow[start + day + lead, site]
        size = free + whole.recent.reading[day, site] / lead + own.rain[day + lead, site] / 10
        chance = np.sqrt(size**2 / variance[site] + 0.3).clip(max=8)
        chance = (chance / np.nanmean(chance) / 4).clip(max=1)
        weight = 0.4 / (variance[site] * chance * np.sqrt(1 + free / whole.recent.usual[day, site]))
        kept = (
            (random.random(drawn) < chance)
            & ~np.isnan(outcome)
            & (whole.recent.age[day, site] <= day)
        )
        day, site, lead = day[kept], site[kept], lead[kept]
        gauge: Gauge = jax.tree.map(lambda each, at=(day, site): each[at], whole)
        inputs = network.inputs_of(gauge, network.ahead_of(own, beside, day, site, lead), lead)
        yield inputs, outcome[kept], weight[kept].astype(np.float32)


def as_rows(parts: list[tuple[Inputs, np.ndarray, np.ndarray]]) -> tuple[np.ndarray, int]:
    """One array, which is quick to draw from, and the number of predictors."""
    rows = np.concatenate([np.column_stack(jax.tree.leaves(each)) for each in parts])
    return rows, parts[0][0].predictors.shape[1]


def trained_network(rows: np.ndarray, count: int, seed: int) -> network.Layers:
    random, widths = np.random.default_rng(seed), [count, WIDTH, WIDTH, rows.shape[1] - count - 3]
    layers = [
        (random.normal(0, scale / a**0.5, (a, b)).astype(np.float32), np.zeros(b, np.float32))
        for a, b, scale in zip(widths, widths[1:], (1, 1, 0.01), strict=False)
    ]
    rate = optax.warmup_cosine_decay_schedule(0, 4e-3, 200, STEPS)
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adamw(rate, weight_decay=0.05))

    def loss(layers: network.Layers, batch: jax.Array) -> jax.Array:
        free, outcome, weight = batch[:, -3:].T
        flow = network.applied(layers, Inputs(batch[:, :count], batch[:, count:-3], free))
        return 2 * optax.huber_loss((flow - outcome) * jnp.sqrt(weight), delta=1.5).mean()

    def step(carry: Any, batch: jax.Array) -> tuple[Any, None]:
        update, memory = optimiser.update(jax.grad(loss)(carry[0], batch), carry[1], carry[0])
        return (optax.apply_updates(carry[0], update), memory), None

    carry, steps = (layers, optimiser.init(layers)), jax.jit(partial(jax.lax.scan, step))
    for _ in range(STEPS // 20):
        carry, _ = jax.block_until_ready(
            steps(carry, rows[random.integers(len(rows), size=(20, BATCH))])
        )
    return jax.device_get(carry[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with camels_us, mopex and caravan_us")
    parser.add_argument("--sizes", action="store_true", help="print new defaults for ErrorSizes")
    options = parser.parse_args()
    if options.sizes:
        print(trained_sizes(opened(options.data, FILES["camels"], *SOURCES[0][1:3])))
        return
    random, parts = np.random.default_rng(0), []
    for name, *source, share in SOURCES:
        print("Hindcasting", name, *source, flush=True)
        rivers = opened(options.data, FILES[name], *source)
        record = hindcast(rivers, with_gaps(rivers.flow, random))
        parts += examples(*record, rivers.flow, int(share * EXAMPLES), random)
    rows, networks = as_rows(parts), []
    for seed in range(NETWORKS):
        print(f"Training network {seed + 1} of {NETWORKS}", flush=True)
        networks.append(jax.tree.leaves(trained_network(*rows, seed)))
    arrays = (np.array(each, np.float16) for each in zip(*networks, strict=True))
    np.savez_compressed(Path(network.__file__).with_name(network.WEIGHTS), *arrays)


if __name__ == "__main__":
    main()
