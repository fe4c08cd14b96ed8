"""A run's output, opened and checked for plotting and summing."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.formats import FORMAT_KEY, OUTPUT_FORMAT, require_readable
from awrax.base.text import read_json
from awrax.inputs.formats.locations import is_zarr
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import GRID, LUMPED, Domain, domain_of
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.weather.derivation import DERIVED_KEY
from awrax.settings.config import is_url
from awrax.stats.timeline import GivenPeriod, Span, Timeline, parse_span, timeline_of
from awrax.store.folder import SUMMARY
from awrax_kernels.awral.variables import OUTPUTS
from awrax_kernels.core.variables import Variable, unknown_name
from awrax_kernels.routing.variables import RIVER_OUTPUTS

SPREAD = "_spread"  # ends the name of an analysis's deviation among members

Result = xr.Dataset | str | os.PathLike[str]


class Quantity(NamedTuple):
    name: str
    description: str
    unit: str
    is_flux: bool
    """A flux is summed over time, and anything else is averaged."""


@dataclass(frozen=True)
class Output:
    """Nothing but the axes is read until a variable is swept."""

    dataset: xr.Dataset
    label: str
    domain: Domain
    timeline: Timeline
    quantities: dict[str, Quantity]

    @property
    def members(self) -> int:
        return self.dataset.sizes.get("member", 1)

    @property
    def is_lumped(self) -> bool:
        return self.domain.dims == LUMPED

    @property
    def weights(self) -> np.ndarray:
        """In proportion to each cell's area. Catchments count equally: their areas are unknown."""
        if self.is_lumped:
            return np.ones(self.domain.shape)
        widths = np.cos(np.radians(self.domain.coords["latitude"].values))
        return np.broadcast_to(widths[:, None], self.domain.shape)

    @property
    def titles(self) -> dict[str, Any]:
        """The inputs' own titles, which say what is synthetic, and what was derived."""
        attrs = self.dataset.attrs
        return {key: attrs[key] for key in attrs if key.endswith("_title") or key == DERIVED_KEY}

    @property
    def lasts_a_year(self) -> bool:
        return bool(self.timeline.days.sum() >= int(self.timeline.days_a_year))

    def overall_scale(self, quantity: Quantity) -> tuple[float, str]:
        """The factor and unit that show a flux's total per year, if the output lasts that long."""
        if not quantity.is_flux or not self.lasts_a_year:
            return 1, quantity.unit
        years = self.timeline.coarsened("annual")[0]
        count = len(years) if years.whole.all() else years.days.sum() / years.days_a_year
        return float(1 / count), f"{quantity.unit}/year"

    def chosen(self, names: str | Sequence[str] | None) -> list[str]:
        """The variables that are named, or all of them in the model's order."""
        if not names:
            spreads_last = sorted(self.quantities, key=lambda name: name.endswith(SPREAD))
            usual = ("precip", *OUTPUTS, *(k for k in spreads_last if k not in RIVER_OUTPUTS))
            return [k for k in dict.fromkeys(usual) if k in self.quantities] or spreads_last
        names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
        return [self.quantity(name).name for name in names]

    def quantity(self, name: str) -> Quantity:
        if name in self.quantities:
            return self.quantities[name]
        if name in OUTPUTS:
            raise AwraxError(
                f"{self.label}: has no {name}, only {', '.join(self.quantities)}; add it to "
                "output.variables, and run again"
            )
        raise AwraxError(f"{self.label}: {unknown_name('variable', name, self.quantities)}")

    def span(self, period: GivenPeriod) -> Span:
        """A period that has days in the output, and that splits none of its steps."""
        span, timeline = parse_span(period, "period"), self.timeline
        steps = timeline.steps_in(span)
        if steps.start == steps.stop:
            raise AwraxError(f"{self.label}: covers {timeline}, with no day of period {period!r}")
        if timeline.cuts_a_step(span):
            raise AwraxError(
                f"{self.label}: is {timeline.frequency}, and period {period!r} splits a step of it"
            )
        return span

    def during(self, period: GivenPeriod) -> Self:
        """The part that lies in a period, or all of it."""
        if period is None:
            return self
        steps = self.timeline.steps_in(self.span(period))
        return replace(self, dataset=self.dataset.isel(time=steps), timeline=self.timeline[steps])


def open_result(result: Result) -> tuple[xr.Dataset, str]:
    """A finished run's dataset, and its label."""
    if isinstance(result, xr.Dataset):
        dataset, label = result, "the dataset"
    elif isinstance(result, str | os.PathLike):
        label = _store_in(os.fspath(result))
        dataset = open_gridded(label)
    else:
        raise AwraxError(f"a result is a Dataset or a path, not a {type(result).__name__}")
    if dataset.attrs.get("status") == "unfinished":
        raise AwraxError(f"{label}: is an unfinished run; finish it with --resume")
    if FORMAT_KEY in dataset.attrs:
        if "status" not in dataset.attrs:
            raise AwraxError(f"{label}: is a state or another result, not the output of a run")
        require_readable(label, dataset.attrs[FORMAT_KEY], OUTPUT_FORMAT)
    return dataset, label


def open_output(result: Result) -> Output:
    """From a dataset, a zarr store, a netCDF file, or the folder that `assimilate` wrote."""
    dataset, label = open_result(result)
    dataset = _with_every_axis(with_standard_axes(dataset))
    axes = {"time", *(LUMPED if "catchment" in dataset.dims else GRID)}
    quantities = {
        str(name): _quantity(str(name), array)
        for name, array in dataset.data_vars.items()
        if set(array.dims) - {"member"} == axes and array.size and array.dtype.kind in "fiu"
    }
    if not quantities:
        raise AwraxError(
            f"{label}: is not the output of a run: no variable has values along time and either "
            "latitude and longitude, or catchment"
        )
    return Output(
        dataset, label, domain_of(dataset, label), timeline_of(dataset, label), quantities
    )


def _store_in(location: str) -> str:
    """Look inside a folder of results, and say what to do with one that holds no store."""
    folder = Path(location).expanduser()
    if is_url(location):
        return location
    if not folder.exists() and is_zarr(f"{folder}.partial"):
        raise AwraxError(f"{location}: is an unfinished run; finish it with --resume")
    if folder.suffix == ".toml":
        raise AwraxError(f"{location}: is a config; give the output that its run wrote")
    if not folder.is_dir() or is_zarr(str(folder)):
        return str(folder)
    summary = read_json(folder / SUMMARY) if (folder / SUMMARY).exists() else None
    command = summary.get("command") if isinstance(summary, dict) else None
    stores = sorted(each for each in folder.glob("[!.]*") if is_zarr(str(each)))
    if command == "assimilate" and stores:
        return str(stores[0])
    if command:
        page = folder / "report.html"
        where = f"its report is {page}" if page.exists() else "it has no water balance"
        raise AwraxError(
            f"{location}: holds the results of `awrax {command}`, not of a run; {where}"
        )
    advice = f"did you mean {stores[0]}?" if stores else "give a zarr store or a netCDF file"
    raise AwraxError(f"{location}: is a folder, and not the output of a run; {advice}")


def _with_every_axis(dataset: xr.Dataset) -> xr.Dataset:
    """Undo what selecting a single day, cell or catchment does to the dimensions."""
    axes = "time", *(LUMPED if "catchment" in dataset.coords else GRID)
    for axis in (each for each in axes if each in dataset.coords and not dataset[each].ndim):
        along = GRID if axis == "catchment" else ("time_bounds",) if axis == "time" else ()
        carried = [name for name in along if name in dataset.coords]
        dataset = dataset.reset_coords(carried).expand_dims(axis).set_coords(carried)
    return dataset


def _quantity(name: str, array: xr.DataArray) -> Quantity:
    declared = OUTPUTS.get(name, Variable(name, "", name))
    method = array.attrs.get("cell_methods", f"time: {declared.over_time}")
    unit = str(array.attrs.get("units", declared.unit))
    description = str(array.attrs.get("long_name", declared.description))
    return Quantity(name, description, "" if unit == "1" else unit, "time: sum" in method)
