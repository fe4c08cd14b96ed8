"""Totals over polygons, as a dataset and as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.progress import listed, log
from awrax.stats.output import SPREAD, Output
from awrax.stats.polygons import Polygons
from awrax.stats.reading import Swept
from awrax.stats.timeline import spelled

WELL_COVERED = 0.99


def totals_dataset(output: Output, polygons: Polygons, swept: Mapping[str, Swept]) -> xr.Dataset:
    """Means over the part of each polygon that has values, and the volumes on that part."""
    dims = "member", "time", "polygon"
    variables: dict[str, Any] = {}
    for name, each in swept.items():
        quantity = each.quantity
        covered = polygons.overlaps @ each.land.ravel()
        days = 1 if quantity.is_flux else polygons.periods.days[:, None]
        amounts = np.where(covered > 0, each.by_polygon / days, np.nan)
        amounts = np.broadcast_to(amounts, (output.members, *amounts.shape[1:]))
        attrs = {
            "long_name": quantity.description,
            "cell_methods": f"time: {'sum' if quantity.is_flux else 'mean'}",
        }
        with np.errstate(invalid="ignore"):
            variables[name] = dims, amounts / covered, attrs | {"units": quantity.unit or "1"}
        # 1 mm on 1 km2 is 1 ML. A spread among members does not add up over cells.
        if quantity.unit == "mm" and not name.endswith(SPREAD):
            variables[f"{name}_volume"] = dims, amounts, attrs | {"units": "ML"}
    coords = polygons.periods.coordinates() | {
        "polygon": polygons.ids,
        "area": ("polygon", polygons.areas, {"long_name": "Area", "units": "km2"}),
        "covered_area": ("polygon", covered, {"long_name": "Area on land cells", "units": "km2"}),
    }
    totals = xr.Dataset(variables, coords, output.titles)
    if caution := coverage_caution(totals):
        log.warning(caution)
    if "member" not in output.dataset.dims:
        return totals.squeeze("member")
    return totals.assign_coords(member=output.dataset["member"].values)


def coverage_caution(totals: xr.Dataset) -> str:
    short = totals["polygon"].values[totals["covered_area"] < WELL_COVERED * totals["area"]]
    if not len(short):
        return ""
    return f"Totals are for land cells alone, which do not cover all of: {listed(list(short))}."


def totals_table(polygons: Polygons, totals: xr.Dataset) -> pd.DataFrame:
    """A row for each polygon, member and period. A column's name ends in its unit."""
    periods = polygons.periods
    dated = totals.assign_coords(
        start=("time", list(map(spelled, periods.starts[:-1]))),
        end=("time", list(map(spelled, periods.ends[1:]))),
    ).drop_vars("time")
    keys = [dim for dim in ("polygon", "member") if dim in totals.dims]
    table = dated.to_dataframe([*keys, "time"]).reset_index()
    measured = ["area", "covered_area", *map(str, totals.data_vars)]
    headers = {
        name: f"{name.removesuffix('_volume')}_{totals[name].attrs['units']}".replace(" ", "_")
        for name in measured
        if totals[name].attrs["units"] != "1"
    }
    return table[[*keys, "start", "end", "days", *measured]].rename(columns=headers)
