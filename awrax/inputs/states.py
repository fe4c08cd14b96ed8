"""Read a starting state: ours, the Bureau's files, or a day of an earlier output."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.formats import FORMAT_KEY, STATE_FORMAT, require_readable
from awrax.base.progress import log
from awrax.inputs.accounting import account, assumed_unit
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import LUMPED, Domain, read_cells
from awrax.inputs.grids.ranges import require_feasible
from awrax.inputs.grids.time_axis import calendar_of, day_numbers
from awrax.inputs.names import recognise
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config


class StartingState(NamedTuple):
    """The stores before the first day."""

    values: np.ndarray
    """`(states, members, cells)`, with one member where all start alike."""
    day: int | None
    """The day at whose end they stand. An undated state suits any day."""

    @property
    def ended(self) -> np.ndarray:
        """The sites that have no stores, because their records ended before that day."""
        return np.asarray(np.isnan(self.values).all(axis=(0, 1)))


def read_state(
    config: Config, given: xr.Dataset | None, domain: Domain, calendar: Calendar = STANDARD
) -> StartingState | None:
    """The state for the eve of `period.start`, or else the latest one."""
    pattern = config.settings.inputs.state
    if given is not None:
        return _packed({"state": given}, "state", config, domain, calendar)
    if pattern is None:
        return None
    datasets = {each: open_gridded(each) for each in expand(config, "inputs.state", pattern)}
    try:
        return _packed(datasets, config.locate(pattern), config, domain, calendar)
    finally:
        for dataset in datasets.values():
            dataset.close()


def _packed(
    datasets: dict[str, xr.Dataset], source: str, config: Config, domain: Domain, calendar: Calendar
) -> StartingState:
    found: dict[str, tuple[str, xr.DataArray]] = {}
    model, was_on = config.stated_model, set()
    wanted = model.stores
    for label, dataset in datasets.items():
        was_on |= set(str(dataset.attrs.get("options", "")).split())
        require_readable(label, dataset.attrs.get(FORMAT_KEY, 1), STATE_FORMAT)
        if dataset.attrs.get("frequency", "daily") != "daily":
            raise AwraxError(f"{label}: holds means, not the stores of one day; use output.state")
        for name, array in recognise(with_standard_axes(dataset), wanted, label).items():
            if name in found:
                raise AwraxError(f"{label}: {name} is also in {found[name][0]}")
            found[name] = label, array
    # A store that the earlier run did not have starts from its default.
    new = [k for k, v in wanted.items() if k not in found and v.needs and v.needs[0] not in was_on]
    new += [v.name for each in model.networks for v in each.stores if v.name not in found]
    if missing := [name for name in wanted if name not in (*found, *new)]:
        raise AwraxError(f"{source}: lacks the state {', '.join(missing)}")
    if new:
        log.warning("%s: has no %s; the default is used", source, ", ".join(new))
    if dropped := [v.name for v in model.STORES if v.name not in wanted and was_on & set(v.needs)]:
        log.warning("%s: its %s is not used, since that option is off", source, ", ".join(dropped))

    start = config.settings.period.start
    day = int(calendar.first_from(start)) - 1 if start else None
    rows, dated = [], False
    for name, declared in wanted.items():
        if name in new:
            rows.append(np.full((1, 1), np.nan))
            continue
        label, array = found[name]
        if "time" in array.coords:
            if (own := calendar_of(array, label)) != calendar:
                raise AwraxError(
                    f"{label}: {name} has the {own.name!r} calendar, and the forcing has the "
                    f"{calendar.name!r} one; a state with no time coordinate suits any run"
                )
            days, dated = day_numbers(array, label, calendar), True
            day = int(days.max()) if day is None else day
            if day not in days:
                raise AwraxError(
                    f"{label}: {name} is for the end of {calendar.text(days.max())}, but a run "
                    f"from {calendar.text(day + 1)} needs the end of {calendar.text(day)}"
                )
            array = array.isel(time=int(np.argmax(days == day)), missing_dims="ignore")
        account(label, (), {str(array.name): assumed_unit(array, declared)})
        values = read_cells(domain, array, label, ["member"])
        rows.append(conversion_for(array, declared, label).apply(values))
        if domain.dims != LUMPED:
            require_feasible(rows[-1], declared, domain, label, "; if it is sea, set inputs.mask")
    *rows, _ = np.broadcast_arrays(*rows, np.empty(domain.size))
    state = StartingState(np.stack(rows), day if dated else None)
    if domain.dims == LUMPED:
        for row, (name, declared) in zip(rows, wanted.items(), strict=True):
            if name in found:
                held = np.where(state.ended, declared.low, row)
                require_feasible(held, declared, domain, found[name][0])
    return state


def require_stores(config: Config, state: StartingState, domain: Domain, due: np.ndarray) -> None:
    """Refuse a state that lacks a site which is `due` to run."""
    if (lacking := state.ended & due).any():
        raise config.error(
            "inputs.state",
            f"has no stores for {domain.describe(int(lacking.argmax()))}, whose record had ended "
            "when it was saved, and which now has days to run; leave that site out, or run again "
            "from before its record's old end",
        )
