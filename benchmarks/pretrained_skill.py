"""Cross-validate pretrained-2 beside its baselines, check its physics, or compare designs."""

import argparse
import logging
from collections import ChainMap
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from dask.system import CPU_COUNT

import awrax
from awrax.inputs.parameters.pretrained.shipped import read_pretrained, shipped
from awrax.jobs.pretrain.data import sources_of, training_data
from awrax.jobs.pretrain.learned import LEARNED
from awrax.jobs.pretrain.scores import scores_of
from awrax.settings.config import load_config
from awrax_calibration.knots import on_globe
from awrax_calibration.pretrained import PLACE, TREES, Pretrained
from awrax_calibration.pretraining import held_out, training
from awrax_calibration.pretraining.design import Learned
from awrax_calibration.pretraining.folds import folds_of
from awrax_calibration.pretraining.losses import YEAR, zhang_gain
from awrax_calibration.pretraining.records import OWN, Record, Source, records_of
from awrax_calibration.pretraining.stretches import TrainingData, warmed
from benchmarks import lstm
from benchmarks.rivers import bureau

CONFIG = Path(__file__).parent / "basins/pretrained-2.toml"
DATA = Path(__file__).parents[2] / "shared/data"
DAILY = ("mopex", "camels", "caravan", "australia")
FIRST_SOURCES = ("mopex", "camels", "australia")  # those of pretrained-1
SOIL_AND_GREENNESS = ("ssfracAWC", "kssat", "clay", "ndvi", "greenness_max")
DROUGHT = np.datetime64("1997"), np.datetime64("2010")
NEW_PROCESSES = ("intake_decline", "wet_area_storm", "wet_area_top", "melt_rain", "snow_shield")


def learned_of(mapping: Pretrained) -> Learned:
    model = replace(LEARNED.model, options=("snow", "lag", *mapping.processes))
    return LEARNED._replace(model=model, free=mapping.free, fixed=tuple(mapping.fixed.items()))


def first_folds(records: Sequence[Record]) -> dict[tuple[str, str], int]:
    """The folds with which pretrained-1 was trained."""
    rivers = pd.DataFrame([{"source": r.source, "id": r.id} | r.known for r in records])
    rivers = rivers[rivers["source"].isin(FIRST_SOURCES)]
    tree = scipy.cluster.hierarchy.linkage(on_globe(*rivers[[*PLACE]].to_numpy().T), "complete")
    group = scipy.cluster.hierarchy.fcluster(tree, 150, "distance")
    shares = pd.crosstab(group, rivers["source"].to_numpy(), normalize="columns")
    shares, filled, fold = shares.sample(frac=1, random_state=0), np.zeros((10, 3)), {}
    for each in shares.sum(axis=1).sort_values(ascending=False, kind="stable").index:
        fold[each] = int((filled @ shares.loc[each].to_numpy()).argmin())
        filled[fold[each]] += shares.loc[each].to_numpy()
    return {(s, k): fold[g] for s, k, g in zip(rivers["source"], rivers["id"], group, strict=True)}


def summary(scores: pd.DataFrame) -> dict[str, float]:
    by_source = scores.groupby("source")
    nse, daily = by_source["nse"].median(), scores[scores["source"].isin(DAILY)]
    totals = scores[scores["source"].isin(["monthly", "annual"])]
    drying = daily[daily["observed_dry_days"] > 0.1]
    return {
        **{f"NSE, {name}": nse.get(name) for name in (*DAILY, "monthly")},
        "mean NSE above 0, daily": daily["nse"].clip(0).mean(),
        "volume, Australia": totals["volume_error"].median(),
        "volume, under 700 mm": totals["volume_error"][totals["precip"] * YEAR < 700].median(),
        "RMSE, towers": by_source["rmse"].median().get("towers"),
        "factor, recharge": by_source["factor"].median().get("recharge"),
        "drying rivers that dry": (drying["dry_days"] > 0.01).mean(),
        "their dry days": drying["dry_days"].median(),
        "their observed dry days": drying["observed_dry_days"].median(),
        "perennial rivers that dry": (
            daily.query("observed_dry_days == 0")["dry_days"] > 0.01
        ).mean(),
    }


def show(title: str, table: object) -> None:
    print(f"\n{title}\n{pd.DataFrame(table).astype(float).round(3).to_string()}", flush=True)


class Study:
    def __init__(self, mapping: Pretrained) -> None:
        config = load_config(CONFIG)
        self.mapping, self.sources = mapping, sources_of(config)
        self.data, self.every_fold = training_data(config, self.sources)
        self.is_own = np.array([each.kind == OWN for each in self.data.records])
        self.records = [each for each in self.data.records if each.kind == OWN]
        self.fold = self.every_fold[self.is_own]

    def values(
        self, hidden: Sequence[str] = SOIL_AND_GREENNESS, records: Sequence[Record] = ()
    ) -> np.ndarray:
        return held_out.values_of(self.mapping, LEARNED, records or self.records, self.fold, hidden)

    def series(self, values: np.ndarray, records: Sequence[Record] = ()) -> list[np.ndarray]:
        return list(held_out.simulated(LEARNED, records or self.records, values))

    @cached_property
    def usual(self) -> list[np.ndarray]:
        return self.series(self.values())

    @cached_property
    def first(self) -> list[np.ndarray]:
        """pretrained-1: the member that never saw a river, or the whole set where none did."""
        mapping, folds = shipped("pretrained-1"), first_folds(self.records)
        fold = np.array([folds.get((each.source.split()[0], each.id), -1) for each in self.records])
        given = mapping, (learned := learned_of(mapping)), self.records
        apart, whole = (held_out.values_of(*given, k, SOIL_AND_GREENNESS) for k in (fold, None))
        return list(held_out.simulated(learned, self.records, np.where(fold < 0, whole, apart)))

    def skill(self) -> None:
        runs = {"pretrained-1": self.first, "pretrained-2": self.usual}
        hidings = {
            "with soil, greenness": (),
            "no longitude": (*SOIL_AND_GREENNESS, "longitude"),
            "weather and place": (*self.mapping.land, TREES),
        }
        runs |= {name: self.series(self.values(hidden)) for name, hidden in hidings.items()}
        show("Held out", {k: summary(scores_of(self.records, v)) for k, v in runs.items()})
        show(
            "Flow in the Millennium drought over that before",
            {k: self._drought(v) for k, v in runs.items()},
        )
        show("Error in volume of Fu's Budyko curve", self._budyko())
        named = [dict(zip((k.name for k in LEARNED.free), v, strict=True)) for v in self.values().T]
        scores = scores_of(self.records, self.usual, named)
        show("Days within the interval", scores.groupby("source")["coverage"].describe().dropna())
        gains = (scores["nse"] - scores_of(self.records, self.first)["nse"]).dropna()
        by_source = gains.groupby(scores["source"])
        show(
            "NSE gained on pretrained-1",
            by_source.agg(median="median", wins=lambda k: np.mean(k > 0)),
        )
        self._bands(scores)

    def _bands(self, scores: pd.DataFrame) -> None:
        known = pd.DataFrame([each.predictors for each in self.records])
        places, gauged = on_globe(*known[[*PLACE]].to_numpy().T), scores["observed"] == "streamflow"
        km = scipy.spatial.distance.cdist(places, places[gauged])
        known["km"] = np.where(self.fold[:, None] == self.fold[gauged], np.inf, km).min(axis=1)
        edges = {"aridity": (1, 1.7), "snow_share": (0.4,), "area": (200,), "km": (50, 100)}
        scores = scores[scores["source"].isin(FIRST_SOURCES)]
        for name, inner in edges.items():
            bands = scores.groupby(pd.cut(known[name], [-1, *inner, np.inf]), observed=True)
            show(name, bands[["nse", "volume_error"]].median().assign(rivers=bands.size()))

    def _drought(self, series: list[np.ndarray]) -> dict[str, float]:
        """The median of simulated over observed, in the south-east."""
        found: dict[str, list[float]] = {"monthly": [], "annual": []}
        for record, daily in zip(self.records, series, strict=True):
            if (
                record.source in found
                and record.known["latitude"] < -33
                and record.known["longitude"] > 138
            ):
                dates, model, observed = held_out.paired(record, daily)
                parts = (dates >= DROUGHT[0]) & (dates < DROUGHT[1]), dates < DROUGHT[0]
                if min(each.mean() for each in parts) > 0.1:
                    during, before = (model[k].sum() / observed[k].sum() for k in parts)
                    found[record.source].append(during / before)
        return {name: np.median(ratios) for name, ratios in found.items()}

    def _budyko(self) -> dict[str, dict[str, float]]:
        """Its one parameter is fitted to the Australian totals of the other folds."""
        rows = [n for n, each in enumerate(self.records) if each.source in ("monthly", "annual")]
        means = []
        for record in (self.records[n] for n in rows):
            _, rain, flow = held_out.paired(record, record.weather["precip"])
            means.append((rain.mean(), record.predictors["demand"], flow.mean()))
        (rain, demand, flow), fold = np.transpose(means), self.fold[rows]
        power = np.linspace(1.5, 5, 141)[:, np.newaxis]
        errors = abs(((rain**power + demand**power) ** (1 / power) - demand) / flow - 1)
        best = [np.median(errors[:, fold != own], axis=1).argmin() for own in fold]
        held = errors[best, np.arange(len(rows))]
        return {
            "Budyko": {"all": np.median(held), "under 700 mm": np.median(held[rain * YEAR < 700])}
        }

    def lstm(self, steps: int) -> None:
        rows = [n for n, each in enumerate(self.records) if each.source in (*DAILY, "monthly")]

        def held(fold: int) -> dict[int, np.ndarray]:
            seen = [self.records[n] for n in rows if self.fold[n] != fold]
            seen = [each for each in seen if each.source in DAILY]
            weights = lstm.trained(self.mapping, seen, steps, int(fold))
            unseen = [n for n in rows if self.fold[n] == fold]
            own = [self.records[n] for n in unseen]
            flows = lstm.simulated(weights, self.mapping, own, SOIL_AND_GREENNESS)
            print(f"Fold {fold} is trained", flush=True)
            return dict(zip(unseen, flows, strict=True))

        with ThreadPoolExecutor(CPU_COUNT) as pool:
            series = ChainMap(*pool.map(held, np.unique(self.fold)))
        runs = {
            "LSTM": [series[n] for n in rows],
            "pretrained-2": [self.usual[n] for n in rows],
            "their mean": [(series[n] + self.usual[n]) / 2 for n in rows],
        }
        records = [self.records[n] for n in rows]
        show(
            "Held out",
            pd.DataFrame({k: summary(scores_of(records, v)) for k, v in runs.items()})[:6],
        )

    def physics(self) -> None:
        """With the shipped consensus, at every place, for the mean of flow."""

        def flow(records: list[Record], values: np.ndarray) -> np.ndarray:
            flows = [each._replace(target="streamflow") for each in records]
            return YEAR * np.array([each.mean() for each in self.series(values, flows)])

        def values(records: list[Record]) -> np.ndarray:
            return held_out.values_of(self.mapping, LEARNED, records, None)

        usual = values(self.records)
        before, changes = flow(self.records, usual), {}
        covers = [
            flow(self.records, np.r_[usual[:-1], np.full_like(usual[:1], k)])
            for k in (0.9, 0.5, 0.1)
        ]
        changes["trees 0.9 to 0.5"], changes["trees 0.5 to 0.1"] = np.diff(covers, axis=0)
        for name, change in {"10% more rain": _wetter, "2 K less": _cooler}.items():
            changed = list(self._changed(change))
            changes[f"{name}, climate held"] = flow(changed, usual) - before
            changes[f"{name}, climate anew"] = flow(changed, values(changed)) - before
        table = {
            k: {
                "falls": np.mean(v < 0),
                "by over 1 mm": np.mean(v < -1),
                "worst": v.min(),
                "median": np.median(v),
            }
            for k, v in changes.items()
        }
        show(f"Change in yearly flow at {len(before)} places (mm)", pd.DataFrame(table).T)
        rain = np.array([each.predictors["rain"] for each in self.records])
        gains = pd.DataFrame(
            {"gain": covers[2] - covers[0], "Zhang": 0.8 * YEAR * zhang_gain(rain)}
        )
        bands = gains.groupby(pd.cut(YEAR * rain, [0, 600, 900, 1200, 1600, np.inf]), observed=True)
        show("Trees 0.9 to 0.1, by yearly rain (mm)", bands.median().assign(places=bands.size()))

    def _changed(self, change: object) -> Iterator[Record]:
        kept = {(each.source, each.id) for each in self.records}
        for source in self.sources:
            own = takewhile(lambda each: each.kind == OWN, records_of(change(source)))
            yield from (each for each in own if (each.source, each.id) in kept)

    def trials(self, only: Sequence[str] = ()) -> None:
        """Shorter trainings on three folds, scored with all that is known."""
        fold, usual = folds_of(self.data.records, 3, 150), self.data.design._replace(steps=500)
        trials = {
            "as shipped": (usual, ()),
            "another seed": (usual._replace(seed=1), ()),
            "no regional traits": (usual._replace(regional_km=0), ()),
            "no soil or greenness": (usual._replace(land=usual.land[:3]), ()),
            "no wetting": (usual, NEW_PROCESSES[:3]),
            "no snow_energy": (usual, NEW_PROCESSES[3:]),
            "neither": (usual, NEW_PROCESSES),
            "neither, another seed": (usual._replace(seed=1), NEW_PROCESSES),
            "no pools": (usual, ("pool_depth", "pool_area")),
        }
        found = {}
        for name in only or trials:
            design, zeros = trials[name]
            data = TrainingData(self.data.records, LEARNED, design)
            columns = [n for n, each in enumerate(LEARNED.free) if each.name in zeros]
            data.held[:, columns] = 0
            members = [
                training.trained(data, training.untrained(data, n), n, fold != n, design.steps)
                for n in range(3)
            ]
            mapping = training.as_set(data, members)
            values = held_out.values_of(mapping, LEARNED, self.records, fold[self.is_own])
            values[columns] = 0
            found[name] = summary(scores_of(self.records, self.series(values)))
        show("Trials", found)

    def grid(self) -> None:
        """Two gridded catchments with satellite data, through `awrax evaluate`."""
        runs = {"published": {}, "pretrained-1": "pretrained-1", "pretrained-2": "pretrained-2"}
        result = awrax.evaluate(bureau(DATA / "bom"), overrides={"evaluation.runs": runs})
        names = ["nse_daily", "bias", "r_et", "r_soil_moisture"]
        show("On a grid", result[names].to_dataframe()[names])


def _wetter(source: Source) -> Source:
    return source._replace(weather=source.weather | {"precip": 1.1 * source.weather["precip"]})


def _cooler(source: Source) -> Source:
    return source._replace(weather=source.weather | warmed(source.weather, -2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["skill", "physics", "grid", "trials", "lstm"])
    parser.add_argument("--set", type=Path, help=f"one that was trained by {CONFIG.name}")
    parser.add_argument("--lstm-steps", type=int, default=2000)
    parser.add_argument("--trials", nargs="+", default=(), help="by default all")
    options = parser.parse_args()
    logging.getLogger("awrax").setLevel(logging.ERROR)
    study = Study(read_pretrained(options.set) if options.set else shipped("pretrained-2"))
    arguments = {"lstm": [options.lstm_steps], "trials": [options.trials]}
    for part in options.parts:
        getattr(study, part)(*arguments.get(part, ()))


if __name__ == "__main__":
    main()
