"""The numbers behind `awrax report` and `awrax.plot`, as xarray objects.

Each function takes the Dataset that `run` or `assimilate` returned, or the path of their output,
and reads it once, a few chunks at a time.
"""

import os
from collections.abc import Sequence

import xarray as xr

from awrax.base.progress import log
from awrax.stats.balance import balance_names, balance_of, require_terms
from awrax.stats.comparison import anomaly_dataset, decile_dataset
from awrax.stats.output import Result, open_output
from awrax.stats.polygons import lay_polygons
from awrax.stats.reading import Request, sweep
from awrax.stats.seasons import choose_seasons
from awrax.stats.timeline import GivenPeriod
from awrax.stats.totals import totals_dataset

__all__ = ["anomalies", "deciles", "polygon_totals", "water_balance"]


def anomalies(
    result: Result, variable: str, period: GivenPeriod = None, base: GivenPeriod = None
) -> xr.Dataset:
    """A period's total or mean in each cell, less the mean of the same dates in a base period.

    Returns the maps `value`, `base_mean` and `anomaly`, and the series `regional_anomaly`.

    Args:
        period: Such as `2010`, `"2010-06"` or `("2010-06", "2010-08")`. By default, the last 12
            whole months.
        base: Such as `(1991, 2020)`. By default, the whole output.
    """
    output = open_output(result)
    seasons = choose_seasons(output, period, base)
    swept = sweep(output, {variable: Request(seasons)})
    return anomaly_dataset(output, swept[variable], seasons)


def deciles(
    result: Result, variable: str, period: GivenPeriod = None, base: GivenPeriod = None
) -> xr.Dataset:
    """A period's rank in each cell, among the same dates in the years of a base period.

    Returns the maps `value`, `percentile`, `decile` (1 to 10) and `category` (0 for the lowest on
    record, to 6 for the highest). `period` and `base` are those of `anomalies`.
    """
    output = open_output(result)
    seasons = choose_seasons(output, period, base)
    if seasons.caution:
        log.warning(seasons.caution)
    swept = sweep(output, {variable: Request(seasons)})
    return decile_dataset(output, swept[variable], seasons)


def water_balance(result: Result, period: GivenPeriod = None) -> xr.Dataset:
    """The region's inflows, outflows, `storage_gain` and `residual` in each calendar year (mm).

    The `comment` attribute says which terms the output lacks.
    """
    output = open_output(result).during(period)
    swept = sweep(output, dict.fromkeys(balance_names(output), Request()))
    return require_terms(output, balance_of(output, swept)).terms


def polygon_totals(
    result: Result,
    polygons: str | os.PathLike[str],
    id_field: str | None = None,
    variables: Sequence[str] | None = None,
    frequency: str | None = None,
) -> xr.Dataset:
    """Totals of fluxes and means of stores, weighted by each cell's area inside each polygon.

    A variable in mm also has a `_volume`, in ML.

    Args:
        polygons: A GeoJSON file, shapefile or GeoPackage.
        id_field: The attribute that names a polygon. By default, one such as `id` or `name`.
        variables: By default, all.
        frequency: `daily`, `monthly` or `annual`. By default monthly, or annual if the output is.
    """
    output = open_output(result)
    names = output.chosen(variables)
    laid = lay_polygons(output, polygons, id_field, frequency, len(names))
    return totals_dataset(output, laid, sweep(output, dict.fromkeys(names, Request(None, laid))))
