"""The report of `subgrid`, with the kinds of figure in Viney and Sivapalan's paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from awrax.jobs.subgrid.infiltration import SWEPT, along
from awrax.pages.page import Section, inputs_notice, new_figure, render_page

Summary = Mapping[str, Any]

_LABELS = {
    "mean_depth": "Mean water-table depth (m)",
    "decay": "Decay f (1/m)",
    "conductivity": "Surface conductivity (mm/d)",
}
_MAPS = {
    "pref": "Reference precipitation (mm/d)",
    "coefficient": "Coefficient a (mm/d)",
    "exponent": "Exponent b",
    "r_squared": "R² of the power law",
    "deficit": "Moisture deficit (mm)",
    "saturated_area": "Saturated share of the area",
}
_ERRORS = {"mean": "Mean of the point model", "bias": "Bias", "rmse": "RMSE", "nse": "NSE"}


def subgrid_page(results: xr.Dataset, summary: Summary) -> str:
    """The page of whichever experiment was run."""
    parts = {
        "infiltration": (_power_law, _catchment, _sweeps, _held_out, _reference),
        "evaporation": (_responses, _held_out_days),
        "grid": (_maps,),
    }[summary["experiment"]]
    first, *others = (part(results, summary) for part in parts)
    notice = "The laws are fitted to a point model, not to observations. " + inputs_notice(results)
    sections = [first._replace(warnings=summary["warnings"]), *others]
    return render_page(f"Subgrid scaling: {summary['experiment']}", sections, notice)


def _number(value: float | None) -> str:
    return (
        "undefined"
        if value is None
        else f"{value:,.0f}"
        if abs(value) >= 1e3
        else f"{value:#.3g}".rstrip(".")
    )


def _error_table(rows: Mapping[str, Summary]) -> list[list[str]]:
    body = [[name, *(_number(row[key]) for key in _ERRORS)] for name, row in rows.items()]
    return [["", *_ERRORS.values()], *body]


def _capacities(axes: Axes, store: Any, capacity: Any, law: Any, **style: Any) -> None:
    """Points on logarithmic axes, and the line of `law` through them if there is one."""
    store, capacity = np.ravel(store), np.ravel(capacity)
    shown = (store > 0) & (capacity > 0)
    (points,) = axes.loglog(store[shown], capacity[shown], "o", **style)
    if law and shown.any():
        ends = np.array([store[shown].min(), store[shown].max()])
        axes.plot(ends, float(law[0]) * ends ** -float(law[1]), color=points.get_color(), lw=1)
    axes.set(xlabel="Infiltration G (mm)", ylabel="Capacity g* (mm/d)")


def _one_to_one(axes: Axes, quantity: str) -> None:
    axes.axline((0, 0), slope=1, color="0.5", lw=0.8, zorder=0)
    axes.set(xlabel=f"{quantity}, aggregated point model", ylabel=f"{quantity}, lumped")


def _power_law(results: xr.Dataset, summary: Summary) -> Section:
    figure, (left, right) = new_figure(1, 2, 4.2)
    law = summary["coefficient"], summary["exponent"]
    _capacities(left, results["store"], results["capacity"], law, color="k", ms=0)
    ends = results.isel(step=-1)
    names = [
        f"{r:g} mm in {h:g} h" for r, h in zip(ends.rain.values, ends.hours.values, strict=True)
    ]
    for storm, name in enumerate(names):
        curves = results["store"][storm], results["capacity"][storm]
        _capacities(left, *curves, None, ms=5, alpha=0.7, label=name)
    if len(names) <= 10:
        left.legend()
    start = np.zeros(len(names))
    for part in "infiltration", "infiltration_excess", "saturation_excess":
        colour = {"infiltration": "0.75", "infiltration_excess": "C9"}.get(part, "navy")
        label = part.replace("_", " ").capitalize()
        right.barh(range(len(names)), ends[part], left=start, color=colour, label=label)
        start = start + ends[part].values
    right.set(yticks=range(len(names)), yticklabels=names, xlabel="Depth (mm)")
    right.legend()
    text = (
        f"Across the storms, g* = {_number(law[0])} G^-{law[1]:.3f} mm/d, with R² "
        f"{summary['r_squared']:.3f} in logarithms (the paper's Figure 2). Both g* and G are means "
        "over the ground that is not yet saturated. On the right is where each storm's rain goes."
    )
    return Section("One power law", text, figure)


def _catchment(results: xr.Dataset, summary: Summary) -> Section:
    figure, (left, right) = new_figure(1, 2, 3.2)
    left.fill_between(results["topographic_index"], results["index_area"], step="mid")
    left.set(xlabel="Topographic index", ylabel="Share of the area in a bin")
    for rain, saturated in zip(results["rain"], results["saturated"], strict=True):
        right.plot([0, *rain.values], [summary["saturated_area"], *saturated.values])
    right.set(xlabel="Rain so far (mm)", ylabel="Saturated share of the area")
    text = (
        f"The index comes from {results.attrs['index_source']}. With the water table "
        f"{results.attrs['mean_depth']:g} m down on average, the mean deficit is "
        f"{_number(summary['deficit'])} mm and {summary['saturated_area']:.1%} of the area starts "
        "saturated. That area grows through each storm."
    )
    return Section("The catchment", text, figure)


def _sweeps(results: xr.Dataset, summary: Summary) -> Section:
    figure, panels = new_figure(3, 3, 9, height_ratios=[2, 1, 1])
    general = summary["equation_6"]
    for name, (curves, exponents, coefficients) in zip(SWEPT, panels.T, strict=True):
        sweep = along(results, name)
        colours = colormaps["viridis"](np.linspace(0, 0.9, sweep.sizes[name]))
        for value, colour in zip(sweep[name].values, colours, strict=True):
            one = sweep.sel({name: value})
            law = one["sweep_coefficient"], one["sweep_exponent"]
            style = {"color": colour, "ms": 2, "label": f"{value:.4g}"}
            _capacities(curves, one["sweep_store"], one["sweep_capacity"], law, **style)
        curves.legend(title=_LABELS[name], fontsize=8, title_fontsize=8, ncols=2, loc="lower left")
        scale = sweep["conductivity"] * (general["alpha1"] + general["beta1"] * sweep["mean_depth"])
        power = general["alpha2"] + general["beta2"] * sweep["decay"]
        for axes, key, line in (exponents, "exponent", power), (coefficients, "coefficient", scale):
            axes.plot(sweep[name], sweep[f"sweep_{key}"], "o", label="Each catchment's own law")
            axes.plot(sweep[name], line.broadcast_like(sweep[name]), label="Equation 6")
            axes.set(xlabel=_LABELS[name], ylabel=_MAPS[key])
            axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    panels[1, 0].legend(fontsize=8)
    found = summary["findings"]
    text = (
        "Each column varies one property (the paper's Figures 3 and 4). Equation 6 is fitted to "
        f"every combination: g* = K ({general['alpha1']:.3g} {general['beta1']:+.3g} D) "
        f"G^-({general['alpha2']:.3g} {general['beta2']:+.3g} f), with R² "
        f"{general['r_squared']:.3f} in logarithms."
    )
    rises = "rises" if found["exponent_rises_with_decay"] else "does not rise"
    table = [
        ["The paper finds", "Here"],
        ["One power law", f"The lowest R² in the sweep is {_number(found['lowest_r_squared'])}"],
        [
            "b does not depend on depth",
            f"It spans {_number(found['exponent_range_over_mean_depth'])}",
        ],
        [
            "b rises with f",
            f"It {rises} at every step, and spans {_number(found['exponent_range_over_decay'])}",
        ],
        [
            "a is proportional to conductivity",
            f"It goes as the power {_number(found['coefficient_power_of_conductivity'])}",
        ],
    ]
    return Section("Depth, decay and conductivity", text, figure, table)


def _held_out(results: xr.Dataset, summary: Summary) -> Section:
    figure, (left, right) = new_figure(1, 2, 4.2)
    names = {
        "power_law": "Power law",
        "mean_point": "Point model at the mean parameters",
        "equation_6": "Equation 6, in random catchments",
    }
    for (key, name), colour in zip(names.items(), ("C0", "C1", "C2"), strict=True):
        axes, truth = (right, "test_other_runoff") if key == "equation_6" else (left, "test_runoff")
        axes.plot(results[truth], results[f"test_{key}"], "o", ms=3, color=colour, label=name)
    for axes in left, right:
        _one_to_one(axes, "Runoff (mm)")
        axes.legend()
    text = (
        f"Runoff (mm) of {results.sizes['test']} random storms that no law was fitted to. Equation "
        "6 meets each in a new catchment, drawn from within the range of the sweep."
    )
    table = _error_table({name: summary["held_out"][key] for key, name in names.items()})
    return Section("Other storms", text, figure, table)


def _reference(results: xr.Dataset, summary: Summary) -> Section:
    figure, axes = new_figure(1, 1, 3.2)
    axes.plot(results["day_rain"], results["day_runoff"], "o", label="Aggregated point model")
    axes.plot(results["day_rain"], results["day_equation_13"], label="Equation 13")
    axes.set(xlabel="Net rain of a day (mm)", ylabel="Runoff of unsaturated ground (mm)")
    axes.legend()
    text = (
        f"AWRA-L's equation 13 gives the point model's mean runoff at {_number(summary['pref'])} "
        f"mm/d, with an RMSE of {_number(summary['pref_error'])} mm on a wet day. Its NSE is "
        f"{_number(summary['pref_nse'])}, and that of a fixed share of the rain is "
        f"{_number(summary['pref_rival_nse'])}. Small falls are far more common than large ones, "
        "so they weigh more."
    )
    return Section("Reference precipitation", text, figure)


def _responses(results: xr.Dataset, summary: Summary) -> Section:
    figure, panels = new_figure(1, 3, 4)
    table = [["Store", "Median R²", "Lowest R²"]]
    for axes, (store, scores) in zip(panels, summary["stores"].items(), strict=True):
        shown = results.sel(source=store).isel(hillslope=slice(10))
        for number, curve in enumerate(shown["response"]):
            axes.plot(shown["level"], curve, "o", ms=2, color=f"C{number}")
            axes.plot(shown["level"], shown["fitted_response"][number], lw=1, color=f"C{number}")
        axes.set(xlabel=f"{store} / {store}max", ylabel=f"e{store} / (ep L)")
        table.append([store, *(_number(scores[f"{k}_r_squared"]) for k in ("median", "lowest"))])
    text = (
        "Uptake from each store of up to ten hillslopes (the paper's Figures 5 and 6). Dots are "
        "the aggregated point model, and lines the fitted laws, whose constants are in laws.csv."
    )
    return Section("The three stores", text, figure, table)


def _held_out_days(results: xr.Dataset, summary: Summary) -> Section:
    figure, panels = new_figure(1, 3, 3.8)
    for axes, store in zip(panels, summary["stores"], strict=True):
        days = results.sel(source=store)
        axes.plot(days["test_uptake"], days["test_laws"], "o", ms=3)
        _one_to_one(axes, f"e{store} (mm/d)")
    rows = {store: scores["held_out"] for store, scores in summary["stores"].items()}
    text = (
        f"Uptake (mm/d) on {results.sizes['test']} days that no law was fitted to, with random "
        "levels in all three stores, potential evaporation and leaf area."
    )
    return Section("Other days", text, figure, _error_table(rows | {"All": summary["held_out"]}))


def _maps(results: xr.Dataset, summary: Summary) -> Section:
    figure, panels = new_figure(2, 3, 6)
    for axes, (name, title) in zip(panels.flat, _MAPS.items(), strict=True):
        values = results[name]
        if values.ndim == 2 and min(values.shape) > 1 and values.notnull().any():
            ends = dict(zip(("vmin", "vmax"), np.nanpercentile(values, [1, 99]), strict=True))
            places = values["longitude"], values["latitude"]
            figure.colorbar(axes.pcolormesh(*places, values, **ends), ax=axes)
            axes.set(title=title, xlabel="Longitude", ylabel="Latitude")
            axes.locator_params(nbins=4)
        else:
            axes.hist(values.values[values.notnull()].astype(float), bins=20)
            axes.set(xlabel=title, ylabel="Cells")
    text = (
        f"The power law g* = a G^-b and AWRA-L's reference precipitation in {summary['cells']:,} "
        f"cells. The index comes from {results.attrs['index_source']}, unless index_spread is "
        "mapped."
    )
    rows = [[title, _number(summary["median"][name])] for name, title in _MAPS.items()]
    return Section("Every cell", text, figure, [["", "Median"], *rows])
