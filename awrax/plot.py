"""Figures of a run's output.

Each function takes the Dataset that `run` or `assimilate` returned, any selection from it, or the
path of their output. It returns a matplotlib Figure, which shows in a notebook and has `savefig`.
A `period` or `base` is written as `2010`, `"2010-06"` or `("2010-06", "2010-08")`.
"""

from collections.abc import Sequence
from textwrap import wrap

import xarray as xr
from matplotlib.figure import Figure

from awrax.base.errors import AwraxError
from awrax.pages import charts
from awrax.pages.gradients import gradients_figure
from awrax.pages.page import inputs_notice, literal
from awrax.pages.places import describe_place
from awrax.pages.rivers import hydrographs_figure, rivers_figure, usual_gauges
from awrax.stats.balance import balance_names, balance_of, require_terms
from awrax.stats.output import Output, Result, open_output, open_result
from awrax.stats.reading import Request, Swept, sweep
from awrax.stats.rivers import gauge_table, river_lines
from awrax.stats.seasons import Seasons, choose_seasons
from awrax.stats.timeline import GivenPeriod, timeline_of
from awrax_kernels.core.variables import unknown_name

__all__ = [
    "anomalies",
    "deciles",
    "hydrographs",
    "map",
    "rivers",
    "sensitivity",
    "series",
    "water_balance",
]

Names = str | Sequence[str]


def map(result: Result, variable: Names, period: GivenPeriod = None) -> Figure:
    """Map the mean of a store, or a flux per year. For under a year, a flux is its total."""
    output = open_output(result).during(period)
    panels = [charts.overall_panel(output, each) for each in _read(output, variable)]
    return _captioned(charts.maps_figure(output.domain, panels), output, str(output.timeline))


def series(result: Result, variable: Names, period: GivenPeriod = None) -> Figure:
    """Plot the region's mean through time, with the range of an ensemble's members."""
    output = open_output(result).during(period)
    swept = _read(output, variable)
    place = describe_place(output.domain, swept[0].land)
    return _captioned(charts.series_figure(output, swept), output, f"{output.timeline}, {place}")


def water_balance(result: Result, period: GivenPeriod = None) -> Figure:
    """Plot the region's inflows, outflows and gain in storage in each calendar year."""
    output = open_output(result).during(period)
    swept = sweep(output, dict.fromkeys(balance_names(output), Request()))
    balance = require_terms(output, balance_of(output, swept))
    place = describe_place(output.domain, next(iter(swept.values())).land)
    title = f"Water balance, {place}"
    return _captioned(charts.balance_figure(balance), output, title, *balance.lacks)


def anomalies(
    result: Result, variable: Names, period: GivenPeriod = None, base: GivenPeriod = None
) -> Figure:
    """Map how a period departs from the same dates in a base period, beside a regional series.

    By default the period is the last 12 whole months, and the base is the whole output.
    """
    output = open_output(result)
    seasons = choose_seasons(output, period, base)
    figure = charts.anomalies_figure(output, _read(output, variable, seasons), seasons)
    return _captioned(figure, output, f"Anomalies of {seasons}")


def deciles(
    result: Result, variable: Names, period: GivenPeriod = None, base: GivenPeriod = None
) -> Figure:
    """Map a period's rank among the same dates in a base period, in the Bureau's classes.

    The defaults are those of `anomalies`.
    """
    output = open_output(result)
    seasons = choose_seasons(output, period, base)
    figure = charts.deciles_figure(output, _read(output, variable, seasons))
    return _captioned(figure, output, f"Deciles of {seasons}", seasons.caution)


def rivers(result: Result) -> Figure:
    """Map a routed run's rivers by their mean discharge, with any gauges."""
    dataset, label = open_result(result)
    timeline = timeline_of(dataset, label)
    if not (lines := river_lines(dataset, timeline, label)):
        raise AwraxError(f"{label}: has no discharge with places to map; run it with [routing]")
    gauges = gauge_table(dataset, timeline, label) if "gauge_discharge" in dataset else None
    figure = rivers_figure(lines, gauges, [] if gauges is None else usual_gauges(gauges))
    return _with_caption(figure, dataset, str(timeline))


def hydrographs(result: Result, gauges: Names = ()) -> Figure:
    """Plot the discharge at some gauges. By default, at up to six from largest to smallest."""
    dataset, label = open_result(result)
    if "gauge_discharge" not in dataset:
        raise AwraxError(f"{label}: has no gauge_discharge; run it with routing.gauges")
    dataset = dataset if "gauge" in dataset.dims else dataset.expand_dims("gauge")
    table = gauge_table(dataset, timeline := timeline_of(dataset, label), label)
    ids = [gauges] if isinstance(gauges, str) else list(gauges) or usual_gauges(table)
    for gauge in (each for each in ids if each not in table.index):
        raise AwraxError(f"{label}: {unknown_name('gauge', str(gauge), list(table.index))}")
    return _with_caption(hydrographs_figure(dataset, timeline, ids), dataset, str(timeline))


def sensitivity(result: xr.Dataset, variable: Names = ()) -> Figure:
    """Map what `awrax.sensitivity` returned. Daily inputs are summed, beside their series."""
    names = [variable] if isinstance(variable, str) else list(variable) or list(result)[:6]
    for name in (each for each in names if each not in result):
        raise AwraxError(unknown_name("variable", str(name), [str(each) for each in result]))
    about = result.attrs
    title = f"Gradient of {about['of']}" + f" at {about.get('gauge')}" * ("gauge" in about)
    title += f" on {about.get('time')}" * ("time" in about)
    return _with_caption(gradients_figure(result[names]), result, title)


def _read(output: Output, variable: Names, seasons: Seasons | None = None) -> list[Swept]:
    return list(sweep(output, dict.fromkeys(output.chosen(variable), Request(seasons))).values())


def _captioned(figure: Figure, output: Output, title: str, *notes: str) -> Figure:
    return _with_caption(figure, output.dataset, title, *notes)


def _with_caption(figure: Figure, dataset: xr.Dataset, title: str, *notes: str) -> Figure:
    """The inputs' titles go with the figure, since they say what is synthetic."""
    count = dataset.sizes.get("member", 1)
    members = f"Mean of {count} members." if count > 1 else ""
    small = " ".join(filter(None, [members, *notes, inputs_notice(dataset)]))
    lines = wrap(small, int(14 * figure.get_figwidth()))
    figure.set_figheight(figure.get_figheight() + 0.25 + 0.15 * len(lines))
    figure.suptitle(literal(title))
    if lines:
        figure.supxlabel(literal("\n".join(lines)), fontsize="small", color="#5b6770")
    return figure
