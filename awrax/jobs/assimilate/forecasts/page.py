"""The sections of the report on forecasts."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from awrax.base.progress import counted
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.forecasts.files import Forecasts
from awrax.jobs.assimilate.forecasts.scores import Verified
from awrax.jobs.assimilate.passes.record import Record
from awrax.pages.page import Section, literal, new_figure

SHOWN_DAYS, MOST_PANELS = 120, 4
_SERIES = {
    "": ("Forecast", "C0"),
    "_corrected_open_loop": ("Corrected open loop", "C3"),
    "_uncorrected": ("Filter alone", "C9"),
    "_autoregressive": ("Autoregressive correction", "C2"),
    "_persistence": ("Persistence", "C7"),
    "_open_loop": ("Open loop", "C1"),
}


def label_dates(axis: Any, most: int) -> None:
    axis.xaxis.set_major_locator(locator := AutoDateLocator(minticks=most // 3, maxticks=most))
    axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def forecast_sections(
    design: Design, record: Record, forecasts: Forecasts, verified: Verified, by_lead: list[Any]
) -> list[Section]:
    kinds = dict.fromkeys(each["gauges"] for each in by_lead)
    return [
        *(_skill([each for each in by_lead if each["gauges"] == kind]) for kind in kinds),
        _spread(verified),
        *([_hydrograph(design, record, forecasts, verified)] if design.outlets.names else []),
    ]


def learned_section(learned: dict[str, Any]) -> Section:
    text = (
        f"The days from {learned['from']} to {learned['to']} were analysed first, and any "
        "forecasts' correction was fitted to them. The filter took these errors. Each is a day's "
        "standard deviation. Soils are in shares of capacity, groundwater in mm, and the rest in "
        "shares of what there is; power is the transform's."
    )
    sizes = learned["errors"]
    table = [[name.replace("_", " ") for name in sizes], [f"{v:.2g}" for v in sizes.values()]]
    return Section("The past, and the errors", text, None, table)


def outlook_section(design: Design, outlook: xr.Dataset) -> Section:
    name = "gauge_discharge" if "gauge_discharge" in outlook else "qtot"
    flow, names = outlook[name], design.outlets.names[:MOST_PANELS]
    figure, axes = new_figure(1, len(names) or 1, 3.0, squeeze=False)
    for number, axis in enumerate(axes[0]):
        own = flow[..., number] if names else flow.mean(flow.dims[2:])
        axis.plot(own["time"], own.T, color="C0", linewidth=0.5, alpha=0.4)
        axis.plot(own["time"], own.median("member"), color="black", linewidth=1.2)
        axis.set(title=literal(names[number]) if names else "Mean over cells", ylim=(0, None))
        label_dates(axis, 5)
    axes[0, 0].set_ylabel("Flow (mm/d)" if name == "qtot" else "Discharge (m3/s)")
    asked = design.settings.outlook
    weather = "members of the weather" if asked and asked.forcing else "past years' weather"
    text = (
        f"From the analysis of {outlook.attrs['issued']}, under {flow.sizes['member']} {weather}. "
        "The black line is their median."
    )
    return Section("Outlook", text, figure)


def _skill(by_lead: list[dict[str, Any]]) -> Section:
    leads, first = [each["lead"] for each in by_lead], by_lead[0]
    figure, axes = new_figure(1, 2, 3.2)
    for axis, score, label in zip(axes, ("nse", "crps"), ("NSE", "CRPS (mm/d)"), strict=True):
        for suffix, (name, colour) in _SERIES.items():
            values = np.array([each[score + suffix] for each in by_lead], float)
            axis.plot(leads, values, "o-", color=colour, label=name, linewidth=1 if suffix else 2)
        axis.set(
            xlabel="Lead (days)", ylabel=f"Median {label}", xticks=leads[:: len(leads) // 12 + 1]
        )
    axes[0].set_ylim(max(axes[0].get_ylim()[0], -0.5), 1)
    axes[1].set_ylim(0, None)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=6, frameon=False
    )
    columns = {f"nse{suffix}": f"NSE, {name.lower()}" for suffix, (name, _) in _SERIES.items()}
    formats = dict.fromkeys([*columns, "crps"], ".3f") | {"bias": "+.1%", "coverage_90": ".0%"}
    table = [["Lead (days)", *columns.values(), "CRPS (mm/d)", "Bias", "In the 90% interval"]]
    for each in by_lead:
        cells = ("" if each[key] is None else format(each[key], f) for key, f in formats.items())
        table.append([str(each["lead"]), *cells])
    text = (
        f"Medians over {counted(first['count'], 'gauge')}, all on the same days. The forecasts "
        "are driven by the forcing, so they hold no error of a weather forecast. "
        "The corrected open loop is each gauge's regression alone, with no filter and no "
        "network. Persistence is the last reading. The autoregressive correction adds to the "
        "open loop its last error times that error's autocorrelation. "
        "The CRPS of a forecast with no spread is its mean absolute error."
    )
    if first["gauges"] == "withheld":
        text += " Persistence and the autoregressive correction use these gauges' readings, "
        text += "which the forecast never sees."
    return Section(f"Forecasts at {first['gauges']} gauges", text, figure, table)


def _spread(verified: Verified) -> Section:
    leads = [lead for lead, counts in verified.ranks.items() if counts.any()]
    leads = leads[:: max(1, -(-len(leads) // MOST_PANELS))]
    figure, axes = new_figure(1, len(leads) or 1, 2.6, squeeze=False, sharey=True)
    for axis, lead in zip(axes[0], leads, strict=False):
        shares = 100 * verified.ranks[lead] / verified.ranks[lead].sum()
        axis.stairs(shares, np.linspace(0, 1, len(shares) + 1), fill=True, alpha=0.6)
        axis.axhline(100 / len(shares), color="black", linewidth=0.8)
        axis.set(title=f"Lead of {lead} d", xlabel="Quantile of the forecast")
    axes[0, 0].set_ylabel("Share of days (%)")
    text = (
        "Where each reading fell among its forecast's quantiles. A flat histogram means that the "
        "spread is right, a U that it is too narrow, and a slope that the forecasts are biased."
    )
    return Section("Rank histograms", text, figure)


def _hydrograph(
    design: Design, record: Record, forecasts: Forecasts, verified: Verified
) -> Section:
    assert forecasts.quantiles is not None
    table, lead = verified.table, int(verified.table["lead"].min())
    rows = table[table["lead"] == lead].sort_values(["gauges", "nse"])
    rows = rows[rows["gauges"] == rows["gauges"].iloc[0]]
    name = rows["site"].iloc[len(rows) // 2]
    site, row = design.outlets.names.index(name), design.settings.leads.index(lead)
    observed, free = (
        each[len(design.past) :, site] for each in (record.observed, record.open_loop)
    )
    first = max(0, min(int(np.nanargmax(observed)) - SHOWN_DAYS // 2, len(observed) - SHOWN_DAYS))
    shown = np.arange(first, min(first + SHOWN_DAYS, len(observed)))
    dates = (design.job.days.start + shown).astype("datetime64[D]")
    figure, axis = new_figure(1, 1, 3.2)
    low, high = forecasts.quantiles[[0, -1], row][:, shown, site]
    axis.fill_between(dates, low, high, color="C0", alpha=0.25, linewidth=0, label="90% interval")
    axis.plot(dates, forecasts.flow[row, shown, site], color="C0", label="Forecast")
    axis.plot(dates, free[shown], color="C1", linewidth=0.9, label="Open loop")
    axis.plot(dates, observed[shown], ".", color="black", markersize=4, label="Observed")
    axis.set(ylabel="Flow (mm/d)", ylim=(0, None))
    label_dates(axis, 9)
    figure.legend(loc="outside upper left", ncols=4, frameon=False)
    text = f"Gauge {name} has the median NSE. This is its largest flood, at a lead of {lead} d."
    return Section("A typical gauge", text, figure)
