"""A floodplain's results as a dataset, and what is read off them."""

from typing import Any

import numpy as np
import xarray as xr

from awrax.base.formats import FORMAT_KEY, RESULTS_FORMAT
from awrax.jobs.floodplain.layout import DAYS_IN_CYCLE, Transects
from awrax.jobs.floodplain.records import Records
from awrax.jobs.floodplain.response import response
from awrax.jobs.floodplain.running import Simulated
from awrax.store.conventions import following_cf
from awrax_kernels.core.variables import Variable

SETTLED = 0.05  # m of water table, from one year of the spin-up to the next

OUTPUTS = {
    each.name: each
    for each in (
        Variable("distance", "m", "Distance from the river"),
        Variable("surface", "m", "Elevation of the ground"),
        Variable("node_distance", "m", "Distance of a node from the river"),
        Variable("depth", "m", "Depth of a cell's centre"),
        Variable("thickness", "m", "Thickness of a cell"),
        Variable("interval_top", "m", "Depth of an interval's top"),
        Variable("interval_bottom", "m", "Depth of an interval's bottom"),
        Variable("stage", "m", "Elevation of the river"),
        Variable("water_table", "m", "Elevation of the water table"),
        Variable("observed_water_table", "m", "Observed elevation of the water table"),
        Variable("transect_water_table", "m", "Elevation of the water table across the transect"),
        Variable("saturation", "1", "Effective saturation"),
        Variable("water_content", "m3 m-3", "Volumetric water content"),
        Variable("interval_water_content", "m3 m-3", "Mean water content of a depth interval"),
        Variable("pond", "mm", "Water on the surface"),
        Variable("precip", "mm", "Precipitation"),
        Variable("potential_et", "mm", "Evapotranspiration from a saturated soil"),
        Variable("evapotranspiration", "mm", "Actual evapotranspiration"),
        Variable("runoff", "mm", "Overflow of the pond"),
        Variable("recharge", "mm", "Flow from the soil column to the aquifer"),
        Variable("from_river", "mm", "Inflow from the river, over the transect's area"),
        Variable("balance_error", "mm", "The transect's net inflow less its gain in storage"),
        Variable("amplitude_ratio", "1", "Standard deviation of the water table over the gauge's"),
        Variable("delay", "d", "Lag at which the water table best follows the river"),
    )
}


def as_dataset(layout: Transects, records: Records, simulated: Simulated) -> xr.Dataset:
    sites = [_site(name, layout, records, simulated) for name in layout.places]
    result = xr.concat(sites, "site", data_vars="all", coords="all").transpose("time", "site", ...)
    result = result.assign_coords(time=records.forcing.index, site=list(layout.places))
    if "cell" in result.dims:
        marks = np.array(layout.settings.intervals, float)
        result = result.assign_coords(
            interval_top=("interval", marks[:-1]), interval_bottom=("interval", marks[1:])
        )
    for name in OUTPUTS.keys() & result.variables.keys():
        result[name].attrs = {"units": OUTPUTS[name].unit, "long_name": OUTPUTS[name].description}
    result = result.assign_attrs({FORMAT_KEY: RESULTS_FORMAT, "columns": layout.settings.columns})
    names = {"site": "Name of the site", "transect": "Name of the site's transect"}
    return following_cf(result, "Floodplain water table and soil water", names)


def _site(name: str, layout: Transects, records: Records, simulated: Simulated) -> xr.Dataset:
    number, slot, node = layout.places[name]
    strip, (transects, forcing, run) = layout.strips[number], simulated
    site, kept = strip.sites[name], (number, slice(layout.settings.spinup_days, None))
    stage, across = forcing.stage[kept], run.water_table[kept]
    gauge = records.forcing[layout.settings.transects[strip.transect].stage].to_numpy()
    data: dict[str, Any] = {
        "stage": ("time", stage),
        "water_table": ("time", across[:, node]),
        "transect_water_table": (("time", "node"), across),
        "from_river": ("time", run.budget.from_river[kept]),
        "balance_error": ("time", run.budget.error[kept]),
        **response(gauge, across[:, node]),
    }
    coords = {
        "transect": strip.transect,
        "distance": site.distance,
        "surface": site.surface,
        "node_distance": ("node", transects.aquifer.distances[number]),
    }
    if not records.observed.empty:
        data["observed_water_table"] = "time", records.observed.reindex(columns=[name])[name]
    if run.soils is not None:
        for key, values in run.soils._asdict().items():
            data[key] = ("time", "cell")[: values.ndim - 2], values[kept][:, slot]
        edges = layout.edges(strip.transect, site)
        shares = _interval_shares(edges, np.array(layout.settings.intervals))
        data["interval_water_content"] = ("time", "interval"), data["water_content"][1] @ shares
        data["precip"], data["potential_et"] = (("time", x[kept]) for x in forcing[1:3])
        coords["depth"] = "cell", (edges[:-1] + edges[1:]) / 2
        coords["thickness"] = "cell", np.diff(edges)
    return xr.Dataset(data, coords)


def _interval_shares(edges: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Each cell's share of each interval. An interval that outruns the column has no mean."""
    overlap = np.diff(np.clip(edges[:, None], marks[:-1], marks[1:]), axis=0)
    return np.where(marks[1:] <= edges[-1] + 1e-9, overlap / np.diff(marks), np.nan)


def relative_balance_error(layout: Transects, simulated: Simulated) -> float:
    """The worst strip's summed daily errors, over all the water that crosses its bounds."""
    budget, kept = simulated.run.budget, np.s_[:, layout.settings.spinup_days :]
    crossing = (
        budget.rain,
        budget.from_river,
        budget.evapotranspiration,
        budget.runoff,
        budget.drainage,
    )
    moved = np.abs(crossing).sum(axis=0)[kept].sum(axis=1)
    return float((np.abs(budget.error[kept]).sum(axis=1) / np.maximum(moved, 1.0)).max())


def cautions(layout: Transects, simulated: Simulated, result: xr.Dataset) -> list[str]:
    """What a reader should know before trusting the results."""
    settings, found = layout.settings, []
    spun = settings.spinup_days
    for name, (strip, _, node) in layout.places.items():
        site, table = result.sel(site=name), simulated.run.water_table[strip, :, node]
        if settings.spinup == "repeat" and spun > DAYS_IN_CYCLE:
            drift = table[spun - 1] - table[spun - 1 - min(DAYS_IN_CYCLE, site.sizes["time"])]
            if abs(drift) > SETTLED:
                found.append(
                    f"{name}: the water table moved {drift:+.2f} m in the last year of the "
                    "spin-up; raise spinup_days."
                )
        if "cell" in site.dims:
            bottom = site["surface"] - site["thickness"].sum()
            if below := int((site["water_table"] < bottom).sum()):
                found.append(
                    f"{name}: the water table is below the soil column on {below} days, when its "
                    f"bottom is {settings.bottom}."
                )
    return found
