"""`forecasts.nc`: the forecasts by lead, and by the day that they are for."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from awrax.base.formats import FORMAT_KEY, RESULTS_FORMAT
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.passes.record import Record
from awrax.store.schema import provenance, time_attrs
from awrax_calibration.assimilation import correction

QUANTILE = ("quantile", correction.LEVELS, {"long_name": "Probability of less flow", "units": "1"})


class Forecasts(NamedTuple):
    """`(leads, days, outlets)` in mm/d, from the period's first day to the last forecast's."""

    flow: np.ndarray
    uncorrected: np.ndarray
    quantiles: np.ndarray | None
    """With the levels first."""


def forecasts_of(
    design: Design, record: Record, fitted: correction.Correction, source: str
) -> Forecasts:
    """The forecasts that were issued in the period, so its first days have none."""
    job, leads, first = design.job, design.settings.leads, len(design.past)
    days = min(len(job.days) + leads[-1], design.weather_end - job.days.start)

    def by_day_forecast(values: np.ndarray, lead: int) -> np.ndarray:
        found = np.full((*values.shape[:-2], days, values.shape[-1]), np.nan, job.dtype)
        count = max(0, min(len(job.days), days - lead))
        found[..., lead : lead + count, :] = values[..., first : first + count, :]
        return found

    own = np.stack([by_day_forecast(record.flow[:, lead - 1], lead) for lead in leads])
    if not design.corrects:
        return Forecasts(own, own, None)
    flows, quantiles, issued = [], [], record.issued(design, source)
    for lead in leads:
        flow, spread = correction.corrected(issued, fitted, lead)
        flows.append(by_day_forecast(flow, lead))
        quantiles.append(by_day_forecast(spread, lead))
    return Forecasts(np.stack(flows), own, np.stack(quantiles, axis=1))


def forecast_dataset(design: Design, forecasts: Forecasts) -> xr.Dataset:
    # With a unit of days, some readers would turn the leads into time spans.
    lead = "lead", design.settings.leads, {"long_name": "Lead in days", "units": "1"}
    days = design.job.days.start + np.arange(forecasts.flow.shape[1])
    return flow_dataset(design, f"{design.job.model.title} forecasts", lead, days, forecasts)


def flow_dataset(
    design: Design, title: str, axis: tuple[str, Any, Any], days: np.ndarray, flows: Forecasts
) -> xr.Dataset:
    """`axis` is the coordinate before time. Quantiles that are over all of it lack it."""
    job, outlets, dims = design.job, design.outlets, (axis[0], "time")
    series: dict[str, Any] = {"": (dims, flows.flow, "Forecast streamflow")}
    coords = outlets.coords() | {axis[0]: axis}
    if flows.quantiles is not None:
        own = ("quantile", *dims[4 - flows.quantiles.ndim :])
        series["_uncorrected"] = dims, flows.uncorrected, "Streamflow as the model forecast it"
        series["_quantile"] = own, flows.quantiles, "Quantiles of forecast streamflow"
        coords["quantile"] = QUANTILE
    variables, name = {}, "gauge_discharge" if outlets.stations else "qtot"
    for suffix, (own, values, about) in series.items():
        attrs = {"long_name": about, "units": "mm", "cell_methods": "time: sum"}
        if outlets.stations:
            attrs |= {"units": "m3 s-1", "cell_methods": "time: mean"}
        variables[name + suffix] = (*outlets.placed(own, values), attrs)
    time = time_attrs(job.calendar)
    encoding = {key: time.pop(key) for key in ("units", "calendar")}
    coords["time"] = xr.Variable("time", job.calendar.stamps(days), time, encoding)
    found = xr.Dataset(variables, coords, {"title": title, FORMAT_KEY: RESULTS_FORMAT})
    for each in found.coords.values():
        each.encoding["_FillValue"] = None
    return found.assign_attrs(provenance(job))
