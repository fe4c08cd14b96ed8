"""A site's daily rain and its observed depths, from tables or from arrays."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.grids.time_axis import days_of
from awrax.inputs.names import spellings
from awrax.inputs.series import find_header, read_series
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax.storms.gridded_rain import FEWEST_DAYS
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import FORCING

FEWEST_READINGS = 10
_DEPTH = Variable("depth", "m", "Depth to water", -5, 250)


def read_rain(config: Config, given: xr.DataArray | None) -> pd.Series | None:
    """Every day of the period. A gap is NaN, and an error unless `inputs.fill` has `precip`."""
    settings, period = config.settings.watertable, config.settings.period
    if given is not None:
        label, rain = "rain", _from_array(config, given, FORCING["precip"], "rain")
    elif settings.rain:
        table = read_table(config, label := config.locate(settings.rain))
        usual = (name for name in ("rain", *spellings("precip")) if find_header(table, name))
        name = settings.rain_column or next(usual, "rain")
        rain = read_series(
            table, {name: FORCING["precip"]}, gaps=[name], start=period.start, end=period.end
        )[name]
    else:
        return None
    if rain.hasnans and "precip" not in config.settings.inputs.fill:
        raise AwraxError(
            f"{label}: rain is missing on {rain.isna().sum()} days, first on "
            f"{rain.isna().idxmax():%Y-%m-%d}; to leave such days out, add 'precip' to inputs.fill"
        )
    if rain.count() < FEWEST_DAYS:
        raise AwraxError(f"{label}: has {rain.count()} days of rain, and needs {FEWEST_DAYS}")
    return rain


def read_depths(config: Config, given: xr.DataArray | None) -> pd.Series | None:
    """The days that have a reading, in order, as depths below the ground (m)."""
    settings, period = config.settings.watertable, config.settings.period
    ground, declared = settings.ground_level, _DEPTH
    if ground is not None:
        declared = replace(_DEPTH, name="level", low=ground - _DEPTH.high, high=ground - _DEPTH.low)
    if given is not None:
        label, values = "observed", _from_array(config, given, declared, "observed")
    elif settings.observed:
        label, name = config.locate(settings.observed), settings.observed_column
        values = read_series(
            read_table(config, label),
            {name: declared},
            gaps=[name],
            start=period.start,
            end=period.end,
        )[name]
    else:
        return None
    depths = values.dropna() if ground is None else ground - values.dropna()
    if len(depths) < FEWEST_READINGS:
        raise AwraxError(f"{label}: has {len(depths)} readings, and needs {FEWEST_READINGS}")
    if depths.median() <= 0:
        raise AwraxError(
            f"{label}: most readings are at or above the ground. Depths are positive downward; "
            "for water levels, set watertable.ground_level"
        )
    return depths


def _from_array(config: Config, array: xr.DataArray, declared: Variable, label: str) -> pd.Series:
    if array.dims != ("time",):
        raise AwraxError(f"{label}: must have time as its only dimension")
    values = conversion_for(array, declared, label).apply(array.values).astype(float)
    series = pd.Series(values, pd.DatetimeIndex(days_of(array, label), name="time")).sort_index()
    if series.index.has_duplicates:
        raise AwraxError(f"{label}: must have at most one value a day")
    period = config.settings.period
    days = pd.date_range(period.start or series.index[0], period.end or series.index[-1])
    series = series.reindex(days.as_unit("s").rename("time"))
    if len(bad := series[series.notna() & infeasible(series.to_numpy(), declared)]):
        place = f" on {bad.index[0]:%Y-%m-%d}"
        raise AwraxError(f"{label}: {complaint(declared, bad.iloc[0], place)}")
    return series
