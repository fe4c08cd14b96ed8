"""Score each river under the network that never saw it or its neighbours."""

from collections.abc import Collection

import jax
import numpy as np
import pandas as pd

from awrax_calibration.pretrained import TREES, Pretrained
from benchmarks.pretrain import model
from benchmarks.pretrain.forests import TREE_COVERS, zhang_gain
from benchmarks.pretrain.training import TrainingData, monthly_correlation

USUALLY_GIVEN = {
    "mopex": ("area", TREES),
    "camels": ("area", TREES, "slope", "elevation"),
    "australia": ("area", TREES),
}
WARMUP_DAYS = {"mopex": 1826, "camels": 2556, "australia": 730}


def held_out(
    data: TrainingData,
    mapping: Pretrained,
    fold: np.ndarray,
    without: tuple[str, ...] = (),
    kind: str = "native",
    given: Collection[str] | None = None,
    trees: float | None = None,
) -> pd.DataFrame:
    """A row for each river that has this kind of weather, with its climate and its scores."""
    mapping, held, rows = (
        mapping._replace(networks=jax.device_get(mapping.networks)),
        data.held(without),
        [],
    )
    for source, usual in USUALLY_GIVEN.items():
        own = [n for n, r in enumerate(data.records) if (r.source, r.kind) == (source, kind)]
        if not (records := [data.records[n] for n in own]):
            continue
        climate, places = (
            pd.DataFrame([r.climates[0] for r in records]),
            pd.DataFrame([r.place for r in records]),
        )
        known = places.filter(usual if given is None else given)
        members = mapping.values(climate.join(known), records[0].given, apart=True)
        values = np.transpose([each[fold[own], np.arange(len(own))] for each in members.values()])
        fixed = held[own]
        fixed[:, -1] = known.get(TREES, np.nan) if trees is None else trees
        days = max(len(r.flow) for r in records)
        weather = {
            k: np.stack([np.resize(r.weather[k], days) for r in records], 1)
            for k in records[0].weather
        }
        dates = np.stack([np.resize(r.dates.day_of_year, days) for r in records], 1)
        start = np.full((len(own), len(model.STORES)), np.nan, np.float32)
        arguments = (
            np.float32(np.where(np.isnan(fixed), values, fixed)),
            data.latitude[own],
            start,
            weather,
            dates,
        )
        series = jax.device_get(model.flow(*arguments)[0])
        for record, flow, et in zip(records, series["qtot"].T, series["etot"].T, strict=True):
            scored = ~np.isnan(record.flow) & (np.arange(len(record.flow)) >= WARMUP_DAYS[source])
            simulated, observed = flow[: len(scored)][scored], record.flow[scored]
            nse = 1 - np.mean((simulated - observed) ** 2) / observed.var()
            scores = {
                "nse": nse,
                "flow": simulated.mean(),
                "ratio": simulated.sum() / observed.sum(),
            }
            settled = slice(WARMUP_DAYS[source], len(scored))
            scores["r_et"] = monthly_correlation(et[settled], record.et[settled])
            scores["et_share"] = et[settled].sum() / record.weather["precip"][settled].sum()
            rows.append(
                {"source": source, "gauge": record.gauge}
                | record.climates[0]
                | record.place
                | scores
            )
    return pd.DataFrame(rows)


def medians(scores: pd.DataFrame) -> str:
    by_source = scores.groupby("source", sort=False)["nse"].median()
    parts = [f"{source} {value:.3f}" for source, value in by_source.items()]
    text = f"{', '.join(parts)}; mean above zero {scores['nse'].clip(0).mean():.3f}"
    return (
        text
        + f"; r with the published ET {scores['r_et'].median():.3f}"
        * scores["r_et"].notna().any().item()
    )


def clearing(data: TrainingData, mapping: Pretrained, fold: np.ndarray) -> pd.DataFrame:
    """Yearly rain, and the yearly flow that fewer trees add, here and by Zhang's curves (mm)."""
    wooded, cleared = (held_out(data, mapping, fold, trees=each) for each in TREE_COVERS)
    daily = {
        "rain": wooded["rain"],
        "gain": cleared["flow"] - wooded["flow"],
        "zhang": zhang_gain(wooded["rain"]),
    }
    return 365.25 * pd.DataFrame(daily)
