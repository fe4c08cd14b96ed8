"""Fit each Australian catchment to the first half of its record, and score the second half."""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import awrax
from awrax.inputs.job import open_config, open_job
from awrax.jobs.pretrain.data import sources_of, training_data
from awrax.settings.config import load_config
from benchmarks.pretrained_skill import CONFIG
from benchmarks.rivers import australia

TUNED = {"calibration.start_from": "pretrained-2"}


def halves(folder: Path) -> tuple[xr.DataArray, xr.DataArray]:
    """The earlier and the later half of each gauge's observed days."""
    paths = sorted((folder / "flow").glob("*.csv"))
    columns = {
        each.stem: pd.read_csv(each, index_col=0, parse_dates=True).squeeze() for each in paths
    }
    table = pd.concat(columns, axis=1, sort=True).rename_axis(index="time", columns="catchment")
    flow = xr.DataArray(table, attrs={"units": "mm/d"})
    early = flow.notnull().cumsum("time") <= flow.count("time") / 2
    return flow.where(early), flow.where(~early)


def unseen_start(data: Path) -> xr.Dataset:
    """For each catchment, the parameters of the member that was not trained on it."""
    training, folds = training_data(config := load_config(CONFIG), sources_of(config))
    fold = {
        k.id: n for k, n in zip(training.records, folds, strict=True) if k.source == "australia"
    }
    members = {"model.parameters": "pretrained-2", "model.spread": True}
    job = open_job(open_config("run", australia(data / "australia"), members), own_days=True)
    ids = job.domain.per_cell("catchment")
    own = [fold[id_] for id_ in ids], np.arange(len(ids))
    fields = {k: ("catchment", v[own]) for k, v in job.parameters.items() if v.size > 1}
    return xr.Dataset(fields, {"catchment": ids})


def held_out_nse(
    data: Path, changes: dict, start: xr.Dataset | None, fitted: xr.DataArray, later: xr.DataArray
) -> pd.Series:
    changes = changes | {"calibration.sets": "catchment", "calibration.score": "nse"}
    fit = awrax.calibrate(
        australia(data / "australia"),
        overrides=changes,
        parameters=start,
        streamflow=fitted,
        progress=False,
    )
    error = ((fit["simulated_streamflow"] - later) ** 2).mean("time")
    return (1 - error / later.var("time")).to_series()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with australia/")
    data = parser.parse_args().data
    logging.getLogger("awrax").setLevel(logging.ERROR)
    start, flows = unseen_start(data), halves(data / "australia")
    fits = {
        "unseen member": (TUNED | {"calibration.steps": 1}, start),
        "unseen member, tuned": (TUNED, start),
        "shipped set, tuned": (TUNED, None),
        "gr4j": ({"calibration.model": "gr4j"}, None),
    }
    scores = pd.DataFrame({name: held_out_nse(data, *fit, *flows) for name, fit in fits.items()})
    gain = scores.sub(scores["gr4j"], axis=0)
    summary = {
        "median": scores.median(),
        "median gain on GR4J": gain.median(),
        "wins": (gain > 0).sum(),
    }
    print(scores.round(3), pd.DataFrame(summary).round(3), sep="\n")


if __name__ == "__main__":
    main()
