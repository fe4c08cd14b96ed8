"""The report of `hillslope`: the diagram, the cycles, their basins and a run of weather."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from awrax.pages.page import Section, new_figure, render_page

BLUE, OCHRE, RED, GREY, GREEN = "#14467a", "#c9821e", "#b03a2e", "#9aa3ab", "#4c9a52"
Summary = dict[str, Any]


def hillslope_page(result: xr.Dataset, summary: Summary) -> str:
    sections = [_diagram(result, summary), _cycles(result, summary), _flows(result)]
    sections += [_fold_checks(summary)] if summary["fold_checks"] else []
    sections += [_basins(result, summary)] if summary["basins"] else []
    sections += [_weather(result, summary)] if summary["weather"] else []
    synthetic = ", ".join(name if name == "rain" else name.upper() for name in summary["synthetic"])
    notice = f"Synthetic in the usual year: {synthetic}. They stand in for the paper's weather."
    return render_page("Hillslope", [*sections, _climate(result)], notice * bool(synthetic))


def _colour(name: str) -> str:
    kinds = {"shallow": BLUE, "deep": OCHRE, "repellor": RED, "undecided": GREY}
    return kinds.get(name.split()[0], GREEN)


def _style(name: str) -> dict[str, str]:
    return {"color": _colour(name), "linestyle": "--" if "repellor" in name else "-", "label": name}


def _joined(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _log_if_wide(axis: Any, which: str, values: Any) -> None:
    if 0 < 8 * np.nanmin(values) < np.nanmax(values):
        axis.set(**{f"{which}scale": "log"})
        ticks = getattr(axis, f"{which}axis")
        ticks.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ticks.set_major_formatter("{x:g}")


def _depth_axis(axis: Any, depths: xr.DataArray) -> None:
    _log_if_wide(axis, "y", depths.values)
    axis.set_ylabel(f"Depth to water at {float(depths['position']):g} m (m)")
    axis.invert_yaxis()


def _along(axis: Any, result: xr.Dataset, values: xr.DataArray, colour: str = BLUE) -> None:
    """Draw each branch: solid where it attracts, dashed where it repels, dotted for comparison."""
    x, y, stable, branch = (
        each.values for each in (result["value"], values, result["stable"], result["branch"])
    )

    def kind(at: int) -> str:
        if branch[at] != branch[at + 1]:
            return ""
        return (
            ":" if result["comparison"].values[at] else "-" if stable[at : at + 2].any() else "--"
        )

    for line, members in groupby(range(len(x) - 1), kind):
        if line and (ends := list(members)):
            part = slice(ends[0], ends[-1] + 2)
            axis.plot(x[part], y[part], line, color=GREY if line == ":" else colour, linewidth=1.8)
    axis.plot(x[result["fold"].values], y[result["fold"].values], "o", color=RED, markersize=4)
    unit = result["value"].attrs["units"]
    axis.set_xlabel(result.attrs["parameter"] + ("" if unit == "1" else f" ({unit})"))
    _log_if_wide(axis, "x", x)


def _diagram(result: xr.Dataset, summary: Summary) -> Section:
    count, name = result.sizes["position"], summary["parameter"]
    figure, axes = new_figure(2, count, 7, squeeze=False, sharex=True, height_ratios=(3, 2))
    for number, (top, bottom) in enumerate(axes.T):
        here = result.isel(position=number)
        _along(top, result, here["depth"])
        _depth_axis(top, here["depth"])
        top.axvline(summary["value"], color=GREY, linewidth=0.6)
        top.set_xlabel("")
        for extreme, colour in (("least", OCHRE), ("most", BLUE)):
            _along(bottom, result, here[f"{extreme}_moisture"], colour)
        bottom.set_ylabel("Soil moisture: the year's\nmost (blue) and least (ochre)")
    keys = [("-", BLUE, "Attractor"), ("--", BLUE, "Repellor"), ("o", RED, "Fold")]
    keys += [(":", GREY, "Without feedback")] * bool(summary["without_feedback"])
    handles = [Line2D([], [], color=c, label=text, **_line(line)) for line, c, text in keys]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
    folds = (
        f"Folds are at {name} = {_joined(summary['folds'])}." if summary["folds"] else "No fold."
    )
    text = (
        f"Each point is a repeating year; depths are on 1 January. {folds} The largest mass "
        f"balance error in any month is {summary['balance_error_mm_per_day']:.2g} mm a day."
    )
    return Section("Attractors and repellors", text, figure, warnings=summary["warnings"])


def _line(mark: str) -> dict[str, Any]:
    return {"marker": mark, "linestyle": ""} if mark == "o" else {"linestyle": mark}


def _cross_section(axis: Any, result: xr.Dataset) -> None:
    axis.plot(result["distance"], result["surface"], color="black", linewidth=0.8)
    axis.fill_between(result["distance"], result["bed"], result["bed"].min(), color="#ddd6c9")
    axis.set(xlabel="Distance from the outlet (m)", ylabel="Elevation (m)", xmargin=0, ymargin=0)


def _cycles(result: xr.Dataset, summary: Summary) -> Section:
    figure, (section, profile, phase) = new_figure(1, 3, 3.8)
    _cross_section(section, result)
    first = result.isel(position=0)
    for name in summary["cycles"]:
        cycle = first.sel(cycle=name)
        section.plot(cycle["distance"], cycle["surface"] - cycle["cycle_profile"], **_style(name))
        profile.plot(cycle["distance"], cycle["cycle_profile"], **_style(name))
        loop = (
            np.append(each, each[0]) for each in (cycle["cycle_moisture"], cycle["cycle_depth"])
        )
        phase.plot(*loop, **_style(name))
    section.legend(frameon=False)
    _log_if_wide(profile, "y", result["cycle_profile"].values)
    profile.set(xlabel="Distance from the outlet (m)", ylabel="Depth to water (m)")
    profile.invert_yaxis()
    _depth_axis(phase, first["cycle_depth"])
    phase.set_xlabel("Soil moisture through the year")

    others = (summary["without_feedback"] or {}).get("cycles", {})
    cycles = summary["cycles"] | {f"{name}, without feedback": c for name, c in others.items()}
    header = ["Cycle", f"Depth at {', '.join(f'{x:g}' for x in summary['positions'])} m (m)"]
    table = [[*header, "Multiplier", "Resilience (m)", "Baseflow (m/year)", "Total flow (m/year)"]]
    for name, each in cycles.items():
        endless = "no repellor found" if each["stable"] else ""
        resilience = endless if each["resilience"] is None else f"{each['resilience']:.3g}"
        flows = [f"{each[key]:.3g}" for key in ("baseflow", "total_flow")]
        table.append(
            [name, _joined(each["depth"]), f"{each['multiplier']:.4f}", resilience, *flows]
        )
    text = "A departure from a cycle grows each year by its largest Floquet multiplier."
    return Section(f"At {summary['parameter']} = {summary['value']:g}", text, figure, table)


def _flows(result: xr.Dataset) -> Section:
    finite = bool(result["resilience"].notnull().any())
    figure, axes = new_figure(1, 2 + finite, 3.6, sharex=True)
    labels = {"baseflow": "Baseflow (m/year)", "total_flow": "Total flow (m/year)"}
    labels["resilience"] = "Resilience (m)"
    for axis, (name, label) in zip(axes, labels.items(), strict=False):
        _along(axis, result, result[name])
        axis.set_ylabel(label)
    text = (
        "Flows are over the hillslope's area. Resilience is the root mean square distance from an "
        "attractor's water table to the repellor's; with no repellor it has no limit."
    )
    return Section("Flow and resilience", text, figure)


def _fold_checks(summary: Summary) -> Section:
    table = [["Fold", "Depth there (m)", "Run at", "Years", "Depth at the end (m)", "Confirmed"]]
    for check in summary["fold_checks"]:
        fold, verdict = f"{check['fold']:.4g}", "yes" if check["confirmed"] else "no"
        for side in ("inside", "outside"):
            run = check[side]
            ending = [f"{run['value']:.4g} ({side})", str(run["years"]), _joined(run["depth"])]
            table.append([fold, _joined(check["depth"]), *ending, verdict])
    text = (
        "Two runs start from each fold's cycle. Inside the fold the water table should go to the "
        "attractor that ends there, and outside it to another."
    )
    return Section("The folds, by time integration", text, table=table)


def _cycle_depths(axis: Any, first: xr.Dataset) -> None:
    for name in first["cycle"].values:
        depth = float(first["cycle_depth"].sel(cycle=name)[-1])
        axis.axhline(depth, color=_colour(name), linestyle=":", linewidth=1, label=name)


def _basins(result: xr.Dataset, summary: Summary) -> Section:
    figure, (paths, *sections) = new_figure(1, 3, 3.8)
    first = result.isel(position=0)
    for depths, name in zip(first["start_depth"], first["start_reaches"].values, strict=True):
        paths.plot(first["year"], depths, color=_colour(name), linewidth=1)
    _cycle_depths(paths, first)
    _depth_axis(paths, first["start_depth"])
    paths.set(xlabel="Years", xscale="symlog", xlim=(0, None))
    paths.xaxis.set_major_formatter("{x:g}")
    paths.legend(frameon=False)
    for axis, number in zip(sections, np.argsort(first["start"].values)[[0, -1]], strict=True):
        run = first.isel(start=number)
        heads, name = (
            run["surface"].values - run["start_profile"].values,
            run["start_reaches"].item(),
        )
        axis.plot(run["distance"], heads.T, color=GREY, linewidth=0.5)
        axis.plot(run["distance"], heads[0], ":", color="black", label="start")
        if name in summary["cycles"]:
            final = run["surface"] - run["cycle_profile"].sel(cycle=name)
            axis.plot(run["distance"], final, **_style(name))
        _cross_section(axis, result)
        axis.legend(frameon=False, title=f"From {float(run['start']):.0%} full")
    table = [["Start", "Reaches", "Years"]]
    table += [[f"{b['start']:.1%}", b["reaches"], str(b["years"])] for b in summary["basins"]]
    text = "Each start runs until it stays near an attractor. Grey water tables are 20 years apart."
    return Section("Basins of attraction", text, figure, table)


def _weather(result: xr.Dataset, summary: Summary) -> Section:
    figure, (rain, depth, flow) = new_figure(3, 1, 6.5, sharex=True, height_ratios=(1, 2, 1))
    first, time = result.isel(position=0), result["time"].values
    rain.fill_between(time, result["rain"], step="post", color="#7fb3d5", linewidth=0)
    rain.set(ylabel="Rain (mm/month)", ylim=(0, None), xmargin=0)
    for name in first["run"].values:
        run = first.sel(run=name)
        depth.plot(time, run["run_depth"], color=_colour(name), linewidth=1)
        flow.plot(time, run["run_total_flow"], color=_colour(name), linewidth=1)
    _cycle_depths(depth, first)
    _depth_axis(depth, first["run_depth"])
    depth.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    flow.set_ylabel("Flow (mm/month)")
    words = {True: "yes", False: "no", None: "undecided"}
    table = [["From", "Then reaches", "Tipped"]]
    table += [[run["start"], run["reaches"], words[run["tipped"]]] for run in summary["weather"]]
    text = (
        "The record is run from each attractor. The usual year then repeats until an attractor "
        "is reached. Dotted lines are the cycles' depths on 1 January."
    )
    return Section("The weather record", text, figure, table)


def _climate(result: xr.Dataset) -> Section:
    figure, (water, leaf) = new_figure(1, 2, 2.8)
    water.bar(result["month"], result["usual_rain"], color="#7fb3d5", label="Rain")
    water.step(result["month"], result["usual_pet"], where="mid", color=OCHRE, label="PET")
    water.legend(frameon=False)
    leaf.bar(result["month"], result["usual_lai"], color=GREEN)
    for axis, label in ((water, "mm"), (leaf, "LAI")):
        axis.set(ylabel=label, xticks=range(1, 13), xticklabels=list("JFMAMJJASOND"))
    rain, pet = (float(result[name].sum()) for name in ("usual_rain", "usual_pet"))
    return Section("The usual year", f"{rain:.0f} mm of rain and {pet:.0f} mm of PET.", figure)
