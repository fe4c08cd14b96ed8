"""The evaporation experiment: laws for random hillslopes, and their errors on other days."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from awrax.base.progress import log
from awrax.engine.batches import over_cases
from awrax.jobs.subgrid.results import Outcome, dataset, errors, plain
from awrax.settings.config import Config
from awrax.settings.subgrid import Subgrid
from awrax.storms.cases import soil_of
from awrax.storms.scoring import judge_law
from awrax_kernels.subgrid import (
    Hillslope,
    Stores,
    daily_evaporation,
    fit_evaporation,
    hillslope_uptake,
)
from awrax_kernels.subgrid.evaporation import LEVELS

STORES = ["A", "F", "B"]
_WEATHER = "potential", "leaf_area"


def drawn(settings: Subgrid, random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    """Values from each range of `[subgrid.evaporation]`."""
    ranges = settings.evaporation.model_dump(exclude={"sets"})
    return {name: random.uniform(ends[0], ends[-1], count) for name, ends in ranges.items()}


def hillslope_of(settings: Subgrid, values: Mapping[str, Any]) -> Hillslope:
    """One draw, on the config's soil."""
    return Hillslope(soil_of(settings), *(values[name] for name in Hillslope._fields[1:]))


def evaporation_experiment(config: Config, shown: bool) -> Outcome:
    """Fit each hillslope's laws, and test them on random levels, weather and leaf area."""
    settings, threads = config.settings.subgrid, config.settings.compute.threads
    random = np.random.default_rng(settings.seed)
    slopes = drawn(settings, random, settings.evaporation.sets)

    def fit(own: Mapping[str, Any]) -> Any:
        return fit_evaporation(hillslope_of(settings, own), *(own[name] for name in _WEATHER))

    def test(case: Any) -> tuple[Stores, Stores]:
        own, own_laws, *day = case
        return hillslope_uptake(hillslope_of(settings, own), *day), daily_evaporation(
            own_laws, *day
        )

    log.info("Fitting the laws of %d hillslopes", settings.evaporation.sets)
    laws, fits = over_cases(fit, 5, "Hillslopes", shown, threads)(slopes)
    which = np.arange(settings.held_out) % settings.evaporation.sets
    days = drawn(settings, random, settings.held_out)
    levels = Stores(*random.uniform(size=(len(STORES), settings.held_out)))
    cases = *jax.tree.map(lambda a: a[which], (slopes, laws)), levels, *map(days.get, _WEATHER)
    uptake, lumped = map(np.array, over_cases(test, 50, "Days", shown, threads)(cases))

    constants = {name: [getattr(law, name) for law in laws] for name in ("alpha", "beta")}
    constants["law_r_squared"] = [each.r_squared for each in fits]
    results = dataset(
        {
            ("hillslope",): slopes | {"threshold": laws.unsaturated.threshold},
            ("source", "hillslope"): constants,
            ("source", "hillslope", "level"): {
                "response": [each.observed for each in fits],
                "fitted_response": [each.fitted for each in fits],
            },
            ("source", "test"): {"test_uptake": uptake, "test_laws": lumped},
        },
        {"source": STORES, "level": LEVELS},
    )
    summary: dict[str, Any] = {
        store: {
            "median_r_squared": np.median(each.r_squared),
            "lowest_r_squared": each.r_squared.min(),
            "held_out": errors(uptake[row], lumped[row]),
        }
        for row, (store, each) in enumerate(zip(STORES, fits, strict=True))
    }
    warnings = [
        f"the law of the {store} store did not converge for hillslope "
        + ", ".join(map(str, np.flatnonzero(~each.converged)))
        for store, each in zip(STORES, fits, strict=True)
        if not each.converged.all()
    ]
    for store, own in summary.items():
        worst = own["lowest_r_squared"]
        warnings += judge_law(f"the law of the {store} store", worst, own["held_out"])
    table = results[list(slopes)].to_dataframe()
    for store, law, each in zip(STORES, laws, fits, strict=True):
        for name, values in (law._asdict() | {"r_squared": each.r_squared}).items():
            table[f"{name}_{store}"] = values
    total = errors(uptake.sum(axis=0), lumped.sum(axis=0))
    whole = plain({"stores": summary, "held_out": total})
    return Outcome(results, whole, {"laws.csv": table.reset_index()}, warnings)
