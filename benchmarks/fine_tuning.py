"""Fit each Australian catchment to the first half of its record, and score the second half."""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import awrax
from awrax.inputs.job import open_config, open_job
from benchmarks.pretrain.__main__ import MEMBERS
from benchmarks.pretrain.rivers import folds_of, read_records
from benchmarks.pretrained_skill import australia

FITS = {
    "pretrained": {"calibration.start_from": "pretrained", "calibration.steps": 1},
    "fine-tuned": {"calibration.start_from": "pretrained"},
    "gr4j": {"calibration.model": "gr4j"},
}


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
    records = read_records(data)
    fold = dict(zip((each.gauge for each in records), folds_of(records, MEMBERS), strict=True))
    members = {"model.parameters": "pretrained", "model.spread": True}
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
    parser.add_argument("data", type=Path, help="the folder with mopex/, australia/ and camels_us/")
    data = parser.parse_args().data
    logging.getLogger("awrax").setLevel(logging.ERROR)
    start, flows = unseen_start(data), halves(data / "australia")
    scores = pd.DataFrame(
        {k: held_out_nse(data, v, None if k == "gr4j" else start, *flows) for k, v in FITS.items()}
    )
    print(scores.round(3), scores.median().round(3), sep="\n")
    print(
        "Fine-tuning beats GR4J at",
        (scores["fine-tuned"] > scores["gr4j"]).sum(),
        "of",
        len(scores),
    )


if __name__ == "__main__":
    main()
