"""What the CF conventions ask of every dataset that a command stores in its folder."""

from collections.abc import Mapping
from importlib.metadata import version

import xarray as xr

from awrax.store.schema import crs_attrs, time_attrs


def with_crs(dataset: xr.Dataset) -> xr.Dataset:
    """A copy whose maps name their projection."""
    return dataset.assign(
        {name: each.assign_attrs(crs_attrs(each.dims)) for name, each in dataset.data_vars.items()}
    )


def following_cf(
    dataset: xr.Dataset, title: str, long_names: Mapping[str, str] | None = None
) -> xr.Dataset:
    """A copy with the global attributes, and with coordinates that are stored as CF wants.

    `long_names` describes the coordinates that have no declaration, such as those of text.
    """
    dataset = dataset.copy()
    for name in dataset.coords:
        axis = dataset.variables[name]
        if axis.dims == (name,):
            axis.encoding["_FillValue"] = None
        if axis.dtype.kind == "M":  # xarray adds the units and the calendar as it writes
            axis.attrs |= {k: v for k, v in time_attrs().items() if k not in ("units", "calendar")}
        if long_names and name in long_names:
            axis.attrs["long_name"] = long_names[str(name)]
    source = f"awrax {version('awrax')}"
    return dataset.assign_attrs(
        Conventions="CF-1.11", title=title, source=source, history=f"Written by {source}"
    )
