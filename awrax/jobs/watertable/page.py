"""The report of `watertable`: a site's distributions and checks, or maps."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.lines import Line2D

from awrax.inputs.grids.domain import GRID, bounding_slices
from awrax.jobs.watertable.cases import ONLY_CASE
from awrax.jobs.watertable.results import CHECKS, RESULTS, Study, per_case
from awrax.jobs.watertable.sensitivity import critical_depths, varied_densities
from awrax.pages.page import Section, inputs_notice, literal, new_figure, render_page
from awrax_kernels._textures import FITTED_CLAY, FITTED_SAND
from awrax_kernels.watertable.parameters import MM_PER_M, PARAMETERS
from awrax_kernels.watertable.summary import RESOLVED, STATISTICS

DEPTH = "Depth of the water table (m)"
DENSITY = "Density (1/m)"
_MAPS = {
    "storm_rate": ("Storms a day", "Blues"),
    "storm_depth": ("Mean storm (mm)", "Blues"),
    "mean_depth": ("Mean depth (m)", "viridis_r"),
    "std_depth": ("Its standard deviation (m)", "Purples"),
    "p_within_reach": ("Time within reach of roots", "YlGnBu"),
    "groundwater_dependence": ("Groundwater dependence", "YlGn"),
}


def watertable_page(study: Study) -> str:
    result = study.result
    sections = [_table("Results", study, STATISTICS | CHECKS)._replace(warnings=study.warnings)]
    if study.mapped:
        sections = [*(_maps(result.sel(case=name)) for name in study.cases), *sections]
    else:
        sections.insert(0, _distributions(result))
        optional = {
            "observed_depth": _readings,
            "daily_depth": _daily,
            "storm_day": _simulation,
            "numerical_critical_depth": _approximations,
            "depth": _sensitivity,
            "sweep_mean_depth": _triangles,
        }
        sections += [draw(study) for name, draw in optional.items() if name in result]
    notice = inputs_notice(result)
    if "maps_title" in result.attrs:
        notice += f" Maps: {result.attrs['maps_title']}."
    sections.append(_table("Parameters", study, PARAMETERS))
    return render_page("Stochastic water table", sections, notice)


def _each(result: xr.Dataset) -> list[tuple[xr.Dataset, Any]]:
    """Each case, with its colour."""
    colours = colormaps["tab10" if result.sizes["case"] <= 10 else "tab20"]
    return [(result.isel(case=at), colours(at)) for at in range(result.sizes["case"])]


def _legend(figure: Any, result: xr.Dataset) -> None:
    if list(result["case"].values) != [ONLY_CASE]:
        lines = [Line2D([], [], color=colour) for _, colour in _each(result)]
        names = [literal(name[:30]) for name in result["case"].values]
        figure.legend(lines, names, loc="outside upper center", ncols=4, frameon=False)


def _table(heading: str, study: Study, declared: dict[str, Any]) -> Section:
    rows = per_case(study)
    table = [["Quantity", "Name", "Unit", *study.cases]]
    for name in (name for name in declared if name in rows):
        unit = "" if declared[name].unit == "1" else declared[name].unit
        values = rows[name] if declared is PARAMETERS else rows[name].round(4)
        table.append([declared[name].description, name, unit, *(f"{v:z.3g}" for v in values)])
    notes = ["Each is the median over the cells."] if study.mapped else []
    for name, case in study.cases.items() if declared is PARAMETERS else ():
        if case.assumed:
            notes.append(
                f"{name}: as in Figure 7 of Laio et al. (2009): {', '.join(case.assumed)}."
            )
    return Section(heading, " ".join(notes), table=table)


def _binned(depth: Any, probability: Any, bins: int = 50) -> tuple[np.ndarray, np.ndarray]:
    """A density, from probabilities on a mesh."""
    top, bottom = np.interp([1e-4, 1 - 1e-4], probability, depth)
    edges = np.linspace(top, max(bottom, top + RESOLVED), bins + 1)
    shares = np.diff(np.interp(edges, depth, probability, left=0, right=1))
    return (edges[1:] + edges[:-1]) / 2, shares / np.diff(edges)


def _height(depth: Any, probability: Any) -> float:
    """Room for a density that may be infinite at the lower bound."""
    return 1.25 * float(_binned(depth, probability)[1].max())


def _distributions(result: xr.Dataset) -> Section:
    figure, (table, surface) = new_figure(1, 2, 4)
    for case, colour in _each(result):
        table.plot(case["depth"], case["density"], color=colour)
        if "simulated_probability" in case:
            table.plot(*_binned(case["depth"], case["simulated_probability"]), ".", color=colour)
        if "numerical_probability" in case:
            numerical = _binned(case["depth"], case["numerical_probability"], 100)
            table.plot(*numerical, "--", color=colour, linewidth=1)
        deep = case.where(case["zero_flux_depth"] > 0)
        atom = f"At the surface: {float(case['p_shallow']):.1%}"
        surface.plot(deep["zero_flux_depth"], deep["zero_flux_density"], color=colour, label=atom)
    top = max(_height(case["depth"], case["probability"]) for case, _ in _each(result))
    likely = result["depth"].where(result["probability"] > 1e-4)
    table.set(xlabel=DEPTH, ylabel=DENSITY, ylim=(0, top), xlim=(float(likely.min()) - 0.1, None))
    highest = min(surface.get_ylim()[1], 3 * top)
    surface.set(xlabel="Depth of the zero-flux surface (m)", ylim=(0, highest))
    surface.legend(frameon=False)
    _legend(figure, result)
    text = "Lines are the steady densities."
    text += " Dots are a simulation under random storms." * ("simulated_probability" in result)
    text += " Dashes use the numerical soil profiles." * ("numerical_probability" in result)
    return Section("Distributions", text, figure)


def _readings(study: Study) -> Section:
    result, readings = study.result, study.result["observed_depth"]
    figure, (histogram, cumulative) = new_figure(1, 2, 3.6, sharex=True)
    heights = histogram.hist(readings, 40, density=True, color="0.8")[0]
    cumulative.ecdf(readings, color="0.5")
    for case, colour in _each(result):
        histogram.plot(case["depth"], case["density"], color=colour)
        cumulative.plot(case["depth"], case["probability"], color=colour)
    histogram.set(xlabel=DEPTH, ylabel=DENSITY, ylim=(0, 1.5 * heights.max()))
    cumulative.set(xlabel=DEPTH, ylabel="Share of time above")
    _legend(figure, result)
    table = [["Case", "Parameter", "Fitted", "Rough standard error"]]
    for name, fit in study.fits.items():
        for key, error in fit["standard_errors"].items():
            table.append([name, key, f"{getattr(study.cases[name].site, key):.3g}", f"{error:.2g}"])
    text = f"Grey is the {readings.size:,} readings. Their order in time is not fitted."
    return Section("Readings", text, figure, table if table[1:] else ())


def _daily(study: Study) -> Section:
    figure, axis = new_figure(1, 1, 3.2)
    result = study.result.isel(time=slice(-3653, None))
    for case, colour in _each(result):
        axis.plot(case["time"], case["daily_depth"], color=colour, linewidth=0.8)
    if "observed_depth" in result:
        axis.plot(result["reading"], result["observed_depth"], "k.", markersize=2.5)
    axis.set(ylabel=DEPTH, xlim=result["time"].values[[0, -1]])
    axis.invert_yaxis()
    _legend(figure, result)
    text = "The jump process under the recorded rain: at most its last ten years."
    return Section("Day by day", text + " Dots are readings." * ("reading" in result.dims), figure)


def _simulation(study: Study) -> Section:
    figure, axis = new_figure(1, 1, 3)
    for case, colour in _each(study.result):
        depths = np.stack([case["depth_after_storm"], case["depth_after_drying"]], axis=1).ravel()
        axis.plot(np.repeat(case["storm_day"].values, 2)[1:], depths[:-1], color=colour, lw=0.8)
    axis.set(xlabel="Days", ylabel=DEPTH)
    axis.invert_yaxis()
    _legend(figure, study.result)
    return Section("Simulation", "The first of the synthetic storms, joined by lines.", figure)


def _approximations(study: Study) -> Section:
    figure, (yields, heights, critical) = new_figure(1, 3, 3.6)
    for (case, colour), each in zip(_each(study.result), study.cases.values(), strict=True):
        front = case["depth"] - case["air_entry"] / MM_PER_M
        for prefix, style in ("", "-"), ("numerical_", "--"):
            yields.plot(front, case[f"{prefix}specific_yield"], style, color=colour)
            heights.plot(front, front - case[f"{prefix}zero_flux_depth"], style, color=colour)
        roots, approximate, numerical = critical_depths(each.site)
        critical.plot(roots, approximate, "-", roots, numerical, "--", color=colour)
    label = "Depth of the saturated zone (m)"
    yields.set(xlabel=label, ylabel="Specific yield")
    heights.set(xlabel=label, ylabel="Height of the high-moisture zone (m)")
    critical.set(xlabel="Mean root depth (m)", ylabel="Critical depth (m)")
    _legend(figure, study.result)
    text = "Lines are the approximations. Dashes solve the steady Richards equation."
    return Section("Soil profiles", text, figure)


def _sensitivity(study: Study) -> Section:
    name, case = next(iter(study.cases.items()))
    varied = varied_densities(case.site)
    figure, axes = new_figure(1, len(varied), 3.4)
    for axis, (key, curves) in zip(axes, varied.items(), strict=True):
        for (value, curve), shade in zip(curves, (0.45, 0.7, 0.95), strict=True):
            colour = colormaps["Blues"](shade)
            axis.plot(*_binned(*curve, 100), color=colour, label=f"{value:.3g}")
        axis.legend(title=f"{key} ({PARAMETERS[key].unit})", frameon=False)
        axis.set(xlabel=DEPTH, ylim=(0, None))
    axes[0].set(ylabel=DENSITY)
    return Section("Climate and roots", f"{name}: one parameter is changed at a time.", figure)


def _triangles(study: Study) -> Section:
    case = study.result.isel(case=0)
    names = [name for name in RESULTS if name.startswith("sweep_")]
    figure, axes = new_figure(2, 2, 7)
    sand, clay = np.meshgrid(case["sand"], case["clay"])
    (least, most), (low, high) = FITTED_SAND, FITTED_CLAY
    outline = np.array(
        [(least, low), (most, low), (most, 100 - most), (100 - high, high), (least, high)]
    )
    for axis, name in zip(axes.flat, names, strict=True):
        values = case[name].values
        limits = dict(zip(("vmin", "vmax"), np.nanpercentile(values, [1, 99]), strict=True))
        image = axis.pcolormesh(*_ternary(sand, clay), values, shading="nearest", **limits)
        axis.fill(*_ternary(*outline.T), fill=False, color="white", linestyle="--")
        unit = "" if RESULTS[name].unit == "1" else f" ({RESULTS[name].unit})"
        axis.set(title=RESULTS[name].description + unit, xlim=(-8, 108), ylim=(-8, 95), aspect=1)
        for corner, x, y in ("Sand", 0, -7), ("Silt", 100, -7), ("Clay", 50, 89):
            axis.text(x, y, corner, ha="center")
        axis.set_axis_off()
        figure.colorbar(image, ax=axis, shrink=0.8, extend="both")
    text = (
        f"{case['case'].item()}: the same climate and plants on every soil. Outside the dashes, "
        "the pedotransfer functions extrapolate."
    )
    return Section("Soil texture", text, figure)


def _ternary(sand: np.ndarray, clay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 100 - sand - clay / 2, clay * np.sqrt(3) / 2


def _maps(case: xr.Dataset) -> Section:
    gridded = case["mean_depth"].dims == GRID and min(case["mean_depth"].shape) > 1
    if gridded:
        case = case[list(_MAPS)].sortby(list(GRID))
        window = bounding_slices(np.nonzero(case["mean_depth"].notnull().values))
        case = case.isel(
            {d: slice(max(w.start - 1, 0), w.stop + 1) for d, w in zip(GRID, window, strict=True)}
        )
    figure, axes = new_figure(2, 3, 5.8, sharex=gridded, sharey=gridded)
    for axis, (name, (title, colours)) in zip(axes.flat, _MAPS.items(), strict=True):
        values = case[name].values
        axis.set(title=title)
        if gridded:
            image = axis.pcolormesh(case["longitude"], case["latitude"], values, cmap=colours)
            figure.colorbar(image, ax=axis, shrink=0.85)
            stretch = 1 / np.cos(np.radians(float(case["latitude"].mean())))
            axis.set(facecolor="#c9ced3", aspect=stretch)
            axis.locator_params(nbins=4)
        else:
            axis.ecdf(values[~np.isnan(values)])
    text = f"{int(case['mean_depth'].count()):,} cells."
    text += " Grey is sea, or left out." if gridded else " Each panel is their distribution."
    if "rain_period" in case.attrs:
        text += f" Storms are from the rain of {case.attrs['rain_period']}."
    text += " Dependence is the share of transpiration that the saturated zone feeds."
    return Section(f"Maps: {case['case'].item()}", text, figure)
