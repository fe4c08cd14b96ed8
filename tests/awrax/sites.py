"""Synthetic lumped sites whose records span different years."""

from functools import cache

import numpy as np
import pandas as pd

from awrax.synthetic.catchments import synthetic_catchments

RECORDS = {
    "001": slice("2001-01-01", "2003-05-20"),
    "002": slice("2001-07-11", "2004-12-31"),
    "003": slice("2002-02-17", "2004-10-09"),
}


@cache
def _whole():
    return {k: v.sel(catchment=list(RECORDS)) for k, v in synthetic_catchments().items()}


def landscape():
    return _whole()["landscape.nc"].copy(deep=True)


def weather(records=RECORDS):
    """NaN before and after each record."""
    padded = _whole()["forcing.nc"].copy(deep=True)
    for site, days in records.items():
        outside = padded.indexes["time"].difference(padded.sel(time=days).indexes["time"])
        for name in padded:
            padded[name].loc[{"time": outside, "catchment": site}] = np.nan
    return padded


def alone(site):
    """The arguments for one site, with only its own days."""
    own = {"catchment": [site]}
    return {
        "landscape": landscape().sel(own),
        "forcing": weather().sel(own).sel(time=RECORDS[site]),
    }


def write_tables(folder, forcing):
    """A file for each site, with rows for its own days."""
    for site in forcing["catchment"].values:
        table = forcing.sel(catchment=site).reset_coords(drop=True).to_dataframe()
        table.dropna(how="all").astype(float).to_csv(folder / f"{site}.csv")
    return str(folder / "0*.csv")


def flow():
    """Rain through a linear store, with noise, on every day whatever the records."""
    rain = _whole()["forcing.nc"]["precip"].transpose("time", "catchment")
    slow = pd.DataFrame(rain.values).ewm(alpha=0.3).mean().to_numpy()
    noise = np.random.default_rng(0).lognormal(0, 0.1, slow.shape)
    return rain.copy(data=0.2 * slow * noise).drop_attrs().assign_attrs(units="mm d-1")
