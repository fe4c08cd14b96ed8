"""Forecast CAMELS-US flow for 2005-2010 under synthetic errors in the rain after the day of issue.

Each day's rain is multiplied by a lognormal number of mean 1, and partly moved to the next or the
last day. Both errors grow with the lead. The past, and all that is learned, has the observed rain.
"""

import argparse
from pathlib import Path
from typing import Any

import jax
import numpy as np

from awrax_calibration import nse
from awrax_calibration.assimilation import correction
from awrax_calibration.assimilation import forecast_network as network
from awrax_calibration.assimilation.correction import SHORTEST_HORIZON, Issued
from awrax_calibration.assimilation.verification import crps
from benchmarks.forecast_network import hindcast, opened
from benchmarks.forecasts import LEADS

FIRST, PAST = 1990, 5479  # the year, and the days before 2005
AHEAD = np.arange(1, SHORTEST_HORIZON + 1)
SPREAD, MOVED = 0.2 + 0.05 * AHEAD, 0.04 * AHEAD  # of the logarithm, and the share of the rain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the weather and flow")
    files = ["forcing.nc", "landscape.nc", "streamflow.nc"]
    rivers = opened(parser.parse_args().data, files, "pretrained-1", FIRST, 2010)
    model, random = rivers.model, np.random.default_rng(0)
    filtered, modelled = hindcast(rivers, rivers.flow)
    issues = np.arange(PAST, len(filtered.flow) - 1)
    later = issues[:, np.newaxis] + AHEAD

    given = model.forcing["precip"]
    shape = given[later].shape
    other = np.where(random.random(shape) < 0.5, given[later - 1], given[later + 1])
    wrong = given[later] + MOVED[:, np.newaxis] * (other - given[later])
    wrong *= random.lognormal(-(SPREAD[:, np.newaxis] ** 2) / 2, SPREAD[:, np.newaxis], shape)
    weather = {k: v[later] for k, v in model.forcing.items()} | {"precip": wrong.astype("f4")}

    def run_on(state: Any, forcing: Any, dates: Any) -> jax.Array:
        return model.simulate(["qtot"], state=state, forcing=forcing, day_of_year=dates).outputs[
            "qtot"
        ]

    free, flow = (
        np.asarray(
            jax.vmap(run_on)(
                {k: v[issues] for k, v in stores.items()}, weather, model.day_of_year[later]
            )
        )
        for stores in (
            model.simulate(list(model.state)).outputs,
            jax.jit(rivers.cycle)(rivers.flow).analysis,
        )
    )

    def back(past: np.ndarray, ahead: np.ndarray, lead: int) -> list[np.ndarray]:
        days = range(lead, lead - correction.LAGS - 1, -1)
        return [ahead[:, k - 1] if k > 0 else past[issues + k] for k in days]

    def by_network(lead: int) -> np.ndarray:
        pairs = (modelled.open_loop, free), (filtered.background, flow), (given, wrong)
        warmth = back(modelled.temperature, modelled.temperature[later], lead)
        series = (
            *(back(*pair, lead) for pair in pairs),
            warmth,
            model.day_of_year[later[:, [lead - 1]]],
        )
        return factors[issues, lead - 1] * network.forecast_of(
            gauge, network.Ahead._make(series), lead
        )

    gauge = jax.tree.map(lambda each: each[issues], network.gauge_of(filtered, modelled))
    days, (improved, factors) = len(filtered.flow), network.improved(filtered, modelled)
    by_lead = np.stack([modelled.open_loop[lead:][:days] for lead in AHEAD], axis=1)
    sources: dict[str, tuple[Issued, np.ndarray]] = {
        "open loop": (filtered._replace(flow=by_lead, background=modelled.open_loop[:days]), free),
        "filter": (filtered, flow),
        "network": (improved, np.stack([*map(by_network, AHEAD)], 1)),
    }
    print("Synthetic errors of rain. Medians of NSE before and after the regression, CRPS, cover:")
    for name, (issued, ahead) in sources.items():
        fitted = correction.fitted(issued.first(PAST), name == "network")
        recent = correction.Recent._make(each[issues] for each in correction.recent_of(issued))
        for lead in LEADS:
            own = back(issued.background, ahead, lead), back(given, wrong, lead)
            situation = correction.Situation(recent, *own, model.day_of_year[later[:, [lead - 1]]])
            mean, quantiles = correction.predict(situation, fitted, lead)
            truth = rivers.flow[issues + lead]
            inside = np.where(
                np.isnan(truth), np.nan, (quantiles[0] <= truth) & (truth <= quantiles[-1])
            )
            scores = (
                nse(ahead[:, lead - 1], truth),
                nse(mean, truth),
                np.nanmean(crps(quantiles, truth), 0),
                np.nanmean(inside, 0),
            )
            print(f"{name:10} lead {lead}:", *(f"{np.median(each):.3f}" for each in scores))


if __name__ == "__main__":
    main()
