"""Read observed series, one for each gauge."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.garbage import without_full_collections
from awrax.base.progress import files_text, log, once_each, quietly
from awrax.gauges.flows import VOLUME, flow_unit, is_volume, same_unit, warn_of_units
from awrax.gauges.layouts import series_in, table_files
from awrax.gauges.steps import DAILY, Step, step_of
from awrax.gauges.totals import amount_in, as_rates
from awrax.inputs.accounting import account
from awrax.inputs.advice import mending
from awrax.inputs.formats.opening import raw_files
from awrax.inputs.formats.raw import BY_DAY, File
from awrax.inputs.grids.domain import arranged
from awrax.inputs.grids.lazy import loaded
from awrax.inputs.grids.packing import is_gap_marker, is_likely_marker
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.normalise.axes import with_our_axes
from awrax.inputs.normalise.clock import are_subdaily
from awrax.inputs.normalise.days import as_daily
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.joining import joined, site_series
from awrax.inputs.normalise.meaning import piece_of
from awrax.inputs.normalise.sites import read_register
from awrax.inputs.units import conversion_from, unit_of
from awrax.inputs.weather.opening import forcing_files
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming
from awrax_kernels.core.variables import Variable

# Soil moisture is scored by correlation, so its unit does not matter.
OBSERVED = {
    "streamflow": Variable("streamflow", "mm d-1", "Streamflow", 0, 5000),
    "et": Variable("et", "mm d-1", "Evapotranspiration", -20, 50),
    "soil_moisture": Variable("soil_moisture", "1", "Soil moisture", -50, 1e5),
}
_MM_FROM_M3_PER_KM2 = 1e-3


class Gauge(NamedTuple):
    """One series, as it is written."""

    label: str
    values: pd.Series
    """By day number, with NaN for gaps."""
    unit: str
    area: float | None = None
    step: Step = DAILY
    """Found for flow alone. ET and soil moisture have other composites too."""


class Observations(NamedTuple):
    label: str
    gauges: dict[str, Gauge]

    def frame(self) -> pd.DataFrame:
        """A row for each day number and a column for each gauge, as they are written."""
        return pd.DataFrame({id_: gauge.values for id_, gauge in self.gauges.items()})


AreaOf = Callable[[str, float | None], float]
"""A gauge's area in km2, from its id and any that its own file states."""


@once_each()
@without_full_collections()
def read_observations(
    config: Config, name: str, source: Sequence[str] | xr.DataArray
) -> Observations:
    """From netCDF or zarr with `(time, catchment)`, or tables with a column or file per gauge."""
    use, by_id, marked = KeyUse(config.settings.inputs), defaultdict(list), 0
    naming = config.settings.inputs.variables.get(name, Naming())
    if isinstance(source, xr.DataArray):  # it has no other name
        label, files = name, iter([File(name, source.to_dataset(name=naming.name or name))])
    else:
        of_table = partial(table_files, config, name, read_register(config), use)
        label, files = files_text(source), raw_files(config, source, of_table, name)
    for file in files:
        file, key = series_in(config, name, with_our_axes(file, use), use)
        unit = naming.unit or unit_of(file.dataset[key])
        # It stays in its own unit, since a volume needs an area.
        declared = Variable(name, unit, "")
        piece = piece_of(file, key, declared, naming, [], use)
        array = loaded(arranged(piece.array, BY_DAY, file.label).sortby("time"))
        array = array.where(~(gaps := _are_markers(name, array)))
        if name == "streamflow" and are_subdaily([array])[0] and (array < 0).any():
            raise _impossible(
                config, name, f"{file.label}: {key} has a negative flow", array.min().item()
            )
        pieces = as_daily(declared, [piece._replace(array=array)], naming, use)
        marked += gaps.sum()
        area = array["area"].item() if file.held and "area" in array.coords else None
        for id_, series in site_series(declared, pieces).items():
            by_id[id_].append(Gauge(file.label, series, unit, area))
        account(file.label, file.series, file.read)
        if file.close:
            file.close()
    if use.unmatched:  # such an entry may be meant for the weather
        with quietly(), suppress(AwraxError):
            forcing_files(config, None, use)
    use.warn()
    if marked:
        log.warning("%s: took %d values such as -999 as gaps", label, marked)
    return Observations(label, {id_: _joined(config, name, id_, own) for id_, own in by_id.items()})


def in_model_units(
    config: Config, declared: Variable, gauges: Mapping[str, Gauge], area_of: AreaOf
) -> pd.DataFrame:
    """In a declared unit and range, by day number and gauge. Totals become means."""
    name, columns = declared.name, {}
    if name == "streamflow":
        warn_of_units(config, dict.fromkeys((each.label, each.unit) for each in gauges.values()))
    for id_, (label, series, unit, area, step) in gauges.items():
        what, values = f"{label}: {name} at gauge {id_}", series.to_numpy()
        if step != DAILY:
            starts, stops = step.bounds(series.index)
            unit = unit or config.settings.calibration.streamflow_unit * (name == "streamflow")
            values, unit = as_rates(values, unit, stops - starts)
        unit = flow_unit(config, unit) if name == "streamflow" else unit
        if name == "streamflow" and is_volume(unit):
            volumes = conversion_from(unit, VOLUME, what).apply(values)
            values = volumes * _MM_FROM_M3_PER_KM2 / area_of(id_, area)
        elif name != "soil_moisture":
            values = conversion_from(unit, declared, what).apply(values)
        if (bad := infeasible(values, declared) & ~np.isnan(values)).any():
            place = f" on {np.datetime64(int(series.index[bad][0]), 'D')} at gauge {id_}"
            problem = f"{label}: {complaint(declared, values[bad][0], place)}"
            raise _impossible(config, name, problem, *series[bad].unique())
        columns[id_] = pd.Series(values, series.index)
    return pd.DataFrame(columns)


def _impossible(config: Config, name: str, problem: str, *values: float) -> AwraxError:
    """Many different values are no mark for a gap."""
    lines = mending(config.settings.inputs.variables, name, f"missing = [{values[0]:.10g}]")
    advice = f" or say what marks them:{lines}" * (len(values) == 1)
    return AwraxError(f"{problem}; check the unit, and leave gaps empty{advice}")


def _are_markers(name: str, array: xr.DataArray) -> np.ndarray:
    """Flow is never negative, so more numbers can be trusted to mark its gaps."""
    values = array.values
    markers = is_gap_marker(values)
    if name == "streamflow":
        markers |= (values < 0) & is_likely_marker(values)
        others = (values < 0) & ~markers & (values != -1)
        markers |= (values == -1) & ~others.any(axis=array.get_axis_num("time"), keepdims=True)
    return markers


def _joined(config: Config, name: str, id_: str, parts: list[Gauge]) -> Gauge:
    first = parts[0]
    values = joined(f"gauge {id_}", ((each.label, each.values) for each in parts))
    first_month = config.settings.calibration.water_year_start
    step = step_of(values, first_month) if name == "streamflow" else DAILY
    for other in (each for each in parts if each.unit != first.unit):
        # Only over a day is mm the same as mm/d.
        differs = step != DAILY and bool(amount_in(first.unit)) != bool(amount_in(other.unit))
        if name != "streamflow" or differs or not same_unit(config, first.unit, other.unit):
            raise AwraxError(f"{other.label}: gauge {id_} has another unit than in {first.label}")
    return first._replace(values=values, step=step)
