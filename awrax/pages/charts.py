"""The figures of a run's output, which `awrax.plot` and the report share."""

from collections.abc import Sequence
from math import ceil
from textwrap import fill
from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from awrax.inputs.grids.domain import Domain
from awrax.pages import places
from awrax.pages.page import WIDTH, literal, new_figure
from awrax.stats.balance import GAIN, RESIDUAL, Balance
from awrax.stats.comparison import category_shares, regional_anomalies
from awrax.stats.output import Output, Quantity
from awrax.stats.reading import Swept
from awrax.stats.seasons import CATEGORIES, Seasons
from awrax.stats.timeline import YEAR, Timeline

RAIN, FLOW, EVAPORATION, STORAGE = "#7fb3d5", "#14467a", "#4c9a52", "#c9923e"
DRIER, WETTER, SHADE = "#a6611a", "#018571", "#e6e9ec"
_COLOURS = {
    "precip": RAIN, "qtot": FLOW, "etot": EVAPORATION, "e0": EVAPORATION, GAIN: STORAGE,
    "river_recharge": "#3fb8af", "lateral_flow": "#8e7cc3", "boundary_flow": "#8a949c",
    "increment": "#d873ac", "pumped": "#c0392b", "precip_correction": "#bcd9ee",
    "deep_loss": "#6b4f3a", "channel_loss": "#d9c95b",
}  # fmt: skip
_OTHER_FLUX = "#5d4e8c"
_MAP_COLOURS = {"precip": "Blues", "etot": "YlGn", "e0": "YlOrBr", "qtot": "PuBu", "dd": "Purples"}
_STEP_UNITS = {"daily": "d", "monthly": "month", "annual": "year"}
_MOST_YEAR_BARS = 15
_ONE_MAP = 7  # inches
_TITLE_WIDTH = 35  # letters, over a third of the page


class Panel(NamedTuple):
    title: str
    values: np.ndarray
    colours: str
    unit: str


def overall_panel(output: Output, swept: Swept) -> Panel:
    quantity = swept.quantity
    factor, unit = output.overall_scale(quantity)
    colours = _MAP_COLOURS.get(quantity.name, "YlGnBu")
    return Panel(quantity.description, factor * swept.maps["overall"], colours, unit)


def maps_figure(domain: Domain, panels: Sequence[Panel]) -> Figure:
    figure, axes = _panel_grid(domain, len(panels))
    for axis, panel in zip(axes, panels, strict=True):
        places.draw_values(axis, domain, panel.values, panel.colours, panel.unit)
        _title(axis, panel.title, _TITLE_WIDTH * (1 if len(panels) > 2 else 2))
    return figure


def series_figure(output: Output, swept: Sequence[Swept]) -> Figure:
    timeline = output.timeline
    height = 0.5 + 1.45 * len(swept) if len(swept) > 1 else 3.2
    figure, axes = new_figure(len(swept), 1, height, sharex=True, squeeze=False)
    edges = timeline.drawn_edges()
    for axis, each in zip(axes.flat, swept, strict=True):
        quantity = each.quantity
        colour = _COLOURS.get(quantity.name, FLOW if quantity.is_flux else STORAGE)
        held = np.column_stack([each.series, each.series[:, -1]])  # to the end of the last step
        if len(held) > 1:
            spread = held.min(axis=0), held.max(axis=0)
            axis.fill_between(edges, *spread, step="post", color=colour, alpha=0.3, linewidth=0)
        width = 0.7 if len(timeline) > 500 else 1.3
        axis.step(edges, held.mean(axis=0), where="post", color=colour, linewidth=width)
        for step in np.flatnonzero(~timeline.whole):
            axis.axvspan(edges[step], edges[step + 1], color=SHADE, zorder=0)
        if quantity.is_flux and (held >= 0).all():
            axis.set_ylim(0, 1.05 * held.max() or 1)
        axis.set_ylabel(literal(_step_unit(quantity, timeline)))
        _title(axis, quantity.description)
        date_axis(axis, edges)
    return figure


def balance_figure(balance: Balance) -> Figure:
    figure, axis = new_figure(1, 1, 3.6)
    years, whole = balance.years.starts[:-1] // YEAR, balance.years.whole
    names = [name for name in map(str, balance.terms) if name != RESIDUAL]
    width = 0.8 / len(names)
    for place, name in enumerate(names):
        term = balance.terms[name]
        style = {"label": term.attrs["long_name"], "color": _COLOURS.get(name, _OTHER_FLUX)}
        if len(years) > _MOST_YEAR_BARS:
            axis.plot(years, term, marker=".", **style)
        else:
            axis.bar(years - 0.4 + width * (place + 0.5), term, 0.95 * width, **style)
    for year in years[~whole]:
        axis.axvspan(year - 0.5, year + 0.5, color=SHADE, zorder=0)
    if len(years) <= _MOST_YEAR_BARS:
        labels = [f"{y}" if w else f"{y}\n(part)" for y, w in zip(years, whole, strict=True)]
        axis.set_xticks(years, labels)
    else:
        axis.locator_params("x", integer=True)
    axis.axhline(0, color="black", linewidth=0.6)
    axis.set(ylabel="mm", xlim=(years[0] - 0.5, years[-1] + 0.5))
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
    return figure


def anomalies_figure(output: Output, swept: Sequence[Swept], seasons: Seasons) -> Figure:
    """For each variable, the period's map beside the region's series."""
    height = len(swept) * places.panel_height(output.domain, 3.6)
    figure, axes = new_figure(len(swept), 2, height + 0.3, squeeze=False, width_ratios=(1, 2))
    period = seasons.timeline[seasons.period].drawn_edges()
    for (left, right), each in zip(axes, swept, strict=True):
        quantity, anomaly = each.quantity, each.maps["value"] - each.maps["base_mean"]
        places.draw_departures(left, output.domain, anomaly, quantity.unit)
        _title(left, quantity.description, _TITLE_WIDTH)
        steps, regional = regional_anomalies(each, seasons)
        edges, regional = steps.drawn_edges(), np.nan_to_num(regional)
        right.axvspan(period[0], period[-1], color=SHADE, zorder=0)
        right.stairs(regional.clip(0, None), edges, fill=True, color=WETTER)
        right.stairs(regional.clip(None, 0), edges, fill=True, color=DRIER)
        right.axhline(0, color="black", linewidth=0.6)
        right.set_ylabel(literal(_step_unit(quantity, steps)))
        place = places.describe_place(output.domain, each.land)
        _title(right, f"{steps.frequency.capitalize()} anomaly, {place}")
        date_axis(right, edges)
    return figure


def deciles_figure(output: Output, swept: Sequence[Swept]) -> Figure:
    """With one variable, the key gives each class's share of the land."""
    figure, axes = _panel_grid(output.domain, len(swept), key_width=2.4)
    for axis, each in zip(axes, swept, strict=True):
        maps = each.maps
        scale = places.draw_categories(axis, output.domain, maps["category"], maps["percentile"])
        _title(axis, each.quantity.description, _TITLE_WIDTH * (1 if len(swept) > 1 else 2))
    labels = list(CATEGORIES)
    if len(swept) == 1:
        shares = category_shares(output, swept[0])
        labels = [f"{label} ({share:.0f}%)" for label, share in zip(labels, shares, strict=True)]
    key = figure.colorbar(scale, ax=axes, shrink=min(0.9, 3.5 / figure.get_figheight()), aspect=14)
    key.set_ticks(range(len(labels)), labels=labels)
    key.minorticks_off()
    return figure


def _panel_grid(domain: Domain, count: int, key_width: float = 0) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = ceil(count / columns)
    width = min(WIDTH, _ONE_MAP + key_width / 2) if count == 1 else WIDTH
    height = rows * places.panel_height(domain, (width - key_width) / columns)
    figure, axes = new_figure(rows, columns, height + 0.3, width, squeeze=False)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def _step_unit(quantity: Quantity, timeline: Timeline) -> str:
    per_step = f"{quantity.unit}/{_STEP_UNITS[timeline.frequency]}"
    return per_step if quantity.is_flux else quantity.unit


def _title(axis: Axes, text: str, width: int = 100) -> None:
    axis.set_title(literal(fill(text, width)), loc="left", fontsize="medium")


def date_axis(axis: Axes, edges: np.ndarray) -> None:
    days = (edges[-1] - edges[0]) / np.timedelta64(1, "D")
    locator = dates.DayLocator() if days < 8 else dates.AutoDateLocator(minticks=3)
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axis.set_xlim(edges[0], edges[-1])
