"""A fit's parameters in words: their values with units, and any water that they add or remove."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.inputs.job import Job
from awrax_calibration.space import Bounded
from awrax_kernels.core.model import LandModel

MOST_MOVED = 12  # of a fine-tuning's parameters, in the log
NOTABLE_SCALE = 0.05


def start_label(fit: xr.Dataset) -> str:
    """For the values that a fine-tuning began from."""
    return "Pretrained" if "pretrained" in fit.attrs else "Initial"


def value_table(fit: xr.Dataset, model: LandModel) -> pd.DataFrame:
    """Text, with a row for each free parameter. In a fine-tuning, those that moved most lead."""
    if "first_position" in fit:
        moved = abs(fit["position"] - fit["first_position"]).mean("catchment")
        fit = fit.sortby(moved, ascending=False)
    rows = []
    for name in fit["parameter"].values.tolist():
        own, declared = fit.sel(parameter=name), model.parameters[name]
        values, bounds = own["parameters"].values, (own["low"].item(), own["high"].item())
        row = {"Parameter": name, "Value": f"{np.median(values):.4g}"}
        row["Unit"] = "" if declared.unit == "1" else declared.unit
        if values.size > 1:
            row["Range"] = f"{values.min():.4g} to {values.max():.4g}"
        if "first_position" in fit:
            first = Bounded(name, *bounds).within(own["first_position"].values)
            row[start_label(fit)] = f"{np.median(first):.4g}"
        row |= {"Bounds": "{:.4g} to {:.4g}".format(*bounds), "Meaning": declared.description}
        rows.append(row)
    return pd.DataFrame(rows)


def value_lines(fit: xr.Dataset, model: LandModel) -> list[str]:
    table = value_table(fit, model)
    start = start_label(fit)
    shown = table.head(MOST_MOVED) if start in table else table
    heading = "Fitted values" + ", as medians" * ("Range" in table)
    heading += f" (the {len(shown)} of {len(table)} that moved most)" * (len(shown) < len(table))
    lines = [f"{heading}:"]
    for row in shown.to_dict("records"):
        notes = [row.get("Range"), row.get(start) and f"{start.lower()} {row[start]}"]
        value = f"{row['Parameter']} = {row['Value']} {row['Unit']}".rstrip()
        lines.append(f"  {value}" + f" ({'; '.join(filter(None, notes))})" * any(notes))
    return lines


class Water(NamedTuple):
    notes: list[str]
    warnings: list[str]


def water_of(fit: xr.Dataset, job: Job) -> Water:
    """What a fit adds to the given precipitation, or takes besides flow and evaporation."""
    free = {name: fit["parameters"].sel(parameter=name).values for name in fit["parameter"].values}
    values = job.parameters | free
    middle = {name: float(np.median(each)) for name, each in values.items()}
    water = Water([], [])
    change = np.ravel(values.get("precip_scale", 1.0)) - 1
    if np.abs(change).max() >= 0.005:
        usual = np.median(change)
        does = f"adds {usual:.0%} to" if usual > 0 else f"removes {-usual:.0%} of"
        text = f"the fit {does} the precipitation (precip_scale = {1 + usual:.3g})"
        if np.ptp(change) >= 0.01:
            text += f", and from {change.min():+.0%} to {change.max():+.0%} in places"
        if "precip_scale" not in free or np.abs(change).max() < NOTABLE_SCALE:
            water.notes.append(text)
        elif job.config.pretrained and not job.config.settings.calibration.free:
            water.warnings.append(f"{text}; to forbid that, set model.overrides.precip_scale = 1")
        else:
            water.warnings.append(f"{text}; to forbid that, list the others in calibration.free")
    if "deep_loss_share" in middle:
        deep, channel = middle["deep_loss_share"], middle["channel_loss_max"]
        water.notes.append(
            f"the fit removes water that no gauge sees: {deep:.0%} of baseflow as deep_loss, and "
            f"up to {channel:.2g} mm/d as channel_loss"
        )
    if "exchange" in job.model.outputs and (exchange := middle.get("x2")):
        water.notes.append(
            f"the fit {'adds' if exchange > 0 else 'removes'} water by groundwater exchange "
            f"(x2 = {exchange:.3g} mm/d)"
        )
    return water
