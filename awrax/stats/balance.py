"""The region's water balance in each year, from whichever terms an output has."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.stats.output import Output
from awrax.stats.reading import Swept
from awrax.stats.timeline import Timeline
from awrax_kernels.awral.variables import OUTPUTS, STATES

GAIN, RESIDUAL = "storage_gain", "residual"


class Term(NamedTuple):
    label: str
    sign: int
    """1 for water that comes in, and -1 for water that leaves."""


FLUXES = {
    "precip": Term("Precipitation", 1),
    "precip_correction": Term("Correction to precipitation", 1),
    "river_recharge": Term("River recharge", 1),
    "lateral_flow": Term("Lateral inflow", 1),
    "boundary_flow": Term("Boundary inflow", 1),
    "increment": Term("Added by assimilation", 1),
    "etot": Term("Evapotranspiration", -1),
    "qtot": Term("Streamflow", -1),
    "deep_loss": Term("Deep loss", -1),
    "channel_loss": Term("Channel loss", -1),
    "pumped": Term("Pumping", -1),
}
FLUXES |= {
    k: Term(v.description, v.balance) for k, v in OUTPUTS.items() if v.balance and k not in FLUXES
}
STORES = ("s0", "ss", "sd", *(k for k, v in STATES.items() if v.water and not v.area))


class Balance(NamedTuple):
    years: Timeline
    terms: xr.Dataset
    notes: list[str]
    """How storage was found."""
    lacks: list[str]
    """What cannot be shown, and why."""


def _terms_of(output: Output) -> tuple[Mapping[str, Term], tuple[str, ...]]:
    """The model's fluxes and stores. Another model than AWRA-L lists its fluxes in the output."""
    if "balance" not in output.dataset.attrs:
        return FLUXES, STORES
    signs = json.loads(output.dataset.attrs["balance"])
    own = {name: Term(name.replace("_", " ").capitalize(), sign) for name, sign in signs.items()}
    common = {name: each for name, each in FLUXES.items() if name in (*signs, "increment")}
    return common | {name: each for name, each in own.items() if name not in common}, ("storage",)


def balance_names(output: Output) -> list[str]:
    """The variables to read."""
    fluxes, stores = _terms_of(output)
    stores = ("storage",) if "storage" in output.quantities else stores
    usable = stores if output.timeline.frequency == "daily" else ["balance_error"]
    return [name for name in (*fluxes, *usable) if name in output.quantities]


def balance_of(output: Output, swept: Mapping[str, Swept]) -> Balance:
    """Of the ensemble's mean. It has no terms if the output has no flux or store of water."""
    series = {name: swept[name].series.mean(axis=0) for name in balance_names(output)}
    present = next((swept[name].present for name in series), None)
    if present is not None:
        series = {name: np.where(present.any(axis=1), each, 0) for name, each in series.items()}
    all_fluxes, all_stores = _terms_of(output)
    fluxes = {name: series[name] for name in all_fluxes if name in series}
    net = sum((all_fluxes[name].sign * each for name, each in fluxes.items()), np.zeros(1))
    no_fluxes = _absent(output, all_fluxes)
    terms = {name: (all_fluxes[name].label, each) for name, each in fluxes.items()}
    stores = [name for name in ("storage", *STORES) if name in series]
    no_stores = [] if "storage" in output.quantities else _absent(output, all_stores)
    notes, lacks = [], []

    daily = output.timeline.frequency == "daily"
    if stores and len(output.timeline) > 1:
        closes = not no_fluxes and not no_stores
        gain = np.diff(sum(series[name] for name in stores), prepend=np.nan)
        fresh = np.arange(len(gain)) == 0
        if present is not None:  # the mean of other catchments is no gain
            fresh[1:] = (present[1:] != present[:-1]).any(axis=1)
        gain[fresh] = net[fresh] if closes else 0
        label = "Gain in storage" if not no_stores else f"Gain in {', '.join(stores)}"
        terms[GAIN] = label, gain
        if closes:
            terms[RESIDUAL] = "Residual", net - gain
            notes.append(
                "The residual is inflow less outflow and the gain in storage. The stores before "
                "the first day are unknown, so that day's gain is taken from its fluxes."
            )
        else:
            notes.append("The gain is counted from the end of the first day.")
    elif not no_fluxes:
        error = series.get("balance_error", 0)
        terms[GAIN] = "Gain in storage, inferred", net - error
        if "balance_error" in series:
            terms[RESIDUAL] = "Residual", series["balance_error"]
        why = "the output has no stores on two days" if daily else "stores are kept as means"
        notes.append(f"The gain in storage is inferred from inflow less outflow, because {why}.")

    if present is not None:
        notes.append(
            "Each step is the mean of the catchments that have a record then. A day on which one "
            "joins or leaves is treated as a first day."
        )
    wanted = no_fluxes + (["storage"] * bool(no_stores) if daily else [])
    wanted += ["balance_error"] * (not daily and "balance_error" not in series)
    if RESIDUAL not in terms and wanted:
        lacks.append(
            f"The balance cannot be checked: add {', '.join(wanted)} to output.variables for that."
        )
    years, holder = output.timeline.coarsened("annual")
    variables = {
        name: ("time", np.bincount(holder, each), {"long_name": label, "units": "mm"})
        for name, (label, each) in terms.items()
    }
    attrs = output.titles | {"comment": " ".join(notes + lacks)}
    return Balance(years, xr.Dataset(variables, years.coordinates(), attrs), notes, lacks)


def require_terms(output: Output, balance: Balance) -> Balance:
    if not balance.terms:
        raise AwraxError(
            f"{output.label}: has no term of the water balance; add precip, etot, qtot and storage "
            "to output.variables"
        )
    return balance


def _absent(output: Output, names: Mapping[str, Term] | tuple[str, ...]) -> list[str]:
    """Those that the run had, and did not write."""
    attrs = output.dataset.attrs
    options = set(str(attrs.get("options", "")).split())

    def in_the_run(name: str) -> bool:
        if name == "increment":
            return "summary" in attrs  # which only an analysis has
        needs = () if "balance" in attrs else OUTPUTS[name].needs
        return not needs or bool(options & set(needs))

    return [name for name in names if in_the_run(name) and name not in output.quantities]
