"""The page about a run's output."""

import json
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from awrax.pages import charts
from awrax.pages.page import Section
from awrax.pages.places import describe_place
from awrax.pages.rivers import river_sections
from awrax.stats.balance import RESIDUAL
from awrax.stats.comparison import category_shares
from awrax.stats.seasons import CATEGORIES
from awrax.stats.survey import Survey
from awrax.stats.timeline import STANDARD, YEAR
from awrax.stats.totals import coverage_caution

MOST_ROWS = 60
MOST_COLUMNS = 6
_ATTRIBUTES = {
    "pretrained": "Parameters",
    "physics": "Equations",
    "options": "Options",
    "spinup": "Spin-up",
    "source": "Run by",
}


def run_sections(survey: Survey, more_maps: Sequence[charts.Panel] = ()) -> list[Section]:
    output = survey.output
    return [
        _maps(survey, more_maps),
        *river_sections(output.dataset, output.timeline, output.label),
        _series(survey),
        _balance(survey),
        *_comparisons(survey),
        *_catchments(survey),
        *_polygons(survey),
    ]


def about_section(survey: Survey) -> Section:
    output, timeline = survey.output, survey.output.timeline
    attrs, land = output.dataset.attrs, int(survey.shown[0].land.sum())
    calendar = "" if timeline.calendar == STANDARD else f", on the {timeline.calendar} calendar"
    rows = [["Period", f"{timeline}, {timeline.frequency}{calendar}"]]
    rows += [["Catchments" if output.is_lumped else "Land cells", f"{land:,}"]]
    rows += [["Members", f"{output.members:,}"]] * (output.members > 1)
    rows += [[label, str(attrs[key])] for key, label in _ATTRIBUTES.items() if key in attrs]
    if str(attrs.get("repairs")).startswith('{"'):
        repairs = json.loads(attrs["repairs"]).items()
        rows += [["Repair", f"{repair}: {count:,}"] for repair, count in repairs]
    present = survey.shown[0].present
    run = slice(None) if present is None else present.any(axis=1)
    gappy = [each.quantity.name for each in survey.shown if np.isnan(each.series[:, run]).any()]
    uneven = (
        "The catchments' records differ. Maps are over each one's own years, and series are means "
        "of those that have a record then. Anomalies and deciles are blank for a catchment that "
        "lacks some of the period or the base; choose years that it has with --period and --base."
    )
    gaps = f"Values are missing on land in {', '.join(gappy)}. Whatever includes one is left blank."
    text = "maps.nc and the CSV files beside this page hold its numbers."
    return Section(
        "The run",
        text,
        None,
        [["Output", PurePath(output.label).name], *rows],
        [gaps] * bool(gappy) + [uneven] * (present is not None),
    )


def _maps(survey: Survey, more_maps: Sequence[charts.Panel]) -> Section:
    output = survey.output
    panels = [*more_maps, *(charts.overall_panel(output, each) for each in survey.shown)]
    fluxes = "per year" if output.lasts_a_year else "totals"
    text = f"Over {output.timeline}. Fluxes are {fluxes}, and the rest are means."
    if output.members > 1:
        text += f" All but the series show the mean of {output.members} members."
    if not survey.shown[0].land.all() and not output.is_lumped:
        text += " Grey is sea, or was not run."
    return Section("Maps", text, charts.maps_figure(output.domain, panels))


def _series(survey: Survey) -> Section:
    output, land = survey.output, survey.shown[0].land
    text = f"{output.timeline.frequency.capitalize()} values: {describe_place(output.domain, land)}"
    if land.sum() > 1:
        equal = ", which count equally because the output lacks their areas"
        text += equal if output.is_lumped else ", weighted by area"
    text += "." + " The band is the range of the members." * (output.members > 1)
    text += " A grey step is only partly covered." * (not output.timeline.whole.all())
    return Section("Series", text, charts.series_figure(output, survey.shown))


def _balance(survey: Survey) -> Section:
    years, terms, notes, lacks = survey.balance
    if not terms:
        text = "Not shown: the output has none of its terms."
        return Section("Water balance", text, warnings=lacks)
    table = [["Year", "Days", *(each.attrs["long_name"] for each in terms.values())]]
    for row, (start, days) in enumerate(zip(years.starts, years.days, strict=False)):
        amounts = (
            _number(each.values[row], 4 if name == RESIDUAL else 1) for name, each in terms.items()
        )
        table.append([str(start // YEAR), str(days), *amounts])
    text = " ".join(["The region's totals in each calendar year, in mm.", *notes])
    return Section("Water balance", text, charts.balance_figure(survey.balance), table, lacks)


def _comparisons(survey: Survey) -> list[Section]:
    output, seasons, compared = survey.output, survey.seasons, survey.compared
    if not seasons:
        text = f"Not shown: the output {survey.why_not_compared}."
        return [Section("Anomalies and deciles", text)]
    step = "year" if output.timeline.frequency == "annual" else "month"
    anomalies = (
        f"{seasons}. Left: that period less the mean of the same dates in the base. Right: each "
        f"whole {step} less the base's mean for {'a year' if step == 'year' else 'that month'}, "
        "with the period in grey."
    )
    deciles = (
        f"{seasons}. The period is ranked among the same dates in {seasons.years_ranked} years. "
        "Average is deciles 4 to 7, below and above average are 2 to 3 and 8 to 9, and very much "
        "so is 1 or 10. Years that tie share their middle rank, so a place that is always dry is "
        f"average. The table gives the share of the {'catchments' if output.is_lumped else 'land'}."
    )
    table = [["Variable", *CATEGORIES]] + [
        [each.quantity.name, *(f"{share:.0f}%" for share in category_shares(output, each))]
        for each in compared
    ]
    cautions = [seasons.caution] if seasons.caution else []
    return [
        Section("Anomalies", anomalies, charts.anomalies_figure(output, compared, seasons)),
        Section("Deciles", deciles, charts.deciles_figure(output, compared), table, cautions),
    ]


def _catchments(survey: Survey) -> list[Section]:
    output = survey.output
    if not output.is_lumped:
        return []
    columns = {}
    for each in survey.shown[:MOST_COLUMNS]:
        panel = charts.overall_panel(output, each)
        columns[_header(each.quantity.name, panel.unit)] = panel.values
    table, cut = _table("Catchment", output.domain.per_cell("catchment"), columns)
    return [Section("Catchments", f"The values under Maps.{cut}", None, table)]


def _polygons(survey: Survey) -> list[Section]:
    output, totals = survey.output, survey.totals
    if totals is None:
        return []
    columns = {"Area (km²)": totals["area"], "On land (km²)": totals["covered_area"]}
    means = totals.mean("member", skipna=False) if "member" in totals.dims else totals
    for quantity in (each.quantity for each in survey.shown[:MOST_COLUMNS]):
        factor, unit = output.overall_scale(quantity)
        weights = factor if quantity.is_flux else totals["days"] / totals["days"].sum()
        columns[_header(quantity.name, unit)] = (weights * means[quantity.name]).sum(
            "time", skipna=False
        )
    table, cut = _table("Polygon", totals["polygon"].values, columns)
    text = (
        f"Over {output.timeline}, with each cell weighted by its area inside the polygon.{cut} "
        "polygons.csv has every variable and period, with volumes in ML."
    )
    caution = coverage_caution(totals)
    return [Section("Polygons", text, None, table, [caution] if caution else [])]


def _header(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _table(kind: str, names: np.ndarray, columns: Mapping[str, Any]) -> tuple[list[list[str]], str]:
    """The first rows, and a sentence to say so if there are more."""
    values = np.column_stack([np.asarray(each)[:MOST_ROWS] for each in columns.values()])
    decimals = [1 if np.nan_to_num(np.abs(column)).max() >= 10 else 3 for column in values.T]
    rows = [
        [str(name), *map(_number, row, decimals)] for name, row in zip(names, values, strict=False)
    ]
    cut = f" These are the first {MOST_ROWS} of {len(names):,}." * (len(names) > MOST_ROWS)
    return [[kind, *columns], *rows], cut


def _number(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}" if np.isfinite(value) else ""
