"""Turn the config's choices into a method, its outputs, its windows, and the parts of the cells."""

from dataclasses import replace
from math import ceil

import numpy as np

from awrax.base.periods import Periods
from awrax.engine.kernel import accelerator
from awrax.engine.machine import Machine
from awrax.engine.plan import MIB, Plan
from awrax.engine.tile_task import program_for
from awrax.inputs.job import Job
from awrax.inputs.weather.forcing import record_of
from awrax.jobs.assimilate.estimated import augmentation_of, checked_analysis, estimated_outputs
from awrax.jobs.assimilate.geography import reach_of
from awrax.jobs.assimilate.network import Network
from awrax.jobs.assimilate.observations import ObservationSet, days_of_use
from awrax.jobs.assimilate.outlets import outlets_of
from awrax.jobs.assimilate.parts import Part, SiteGeometry, groups_of, make_parts, routed_parts
from awrax.settings.assimilation import Assimilation
from awrax_calibration.assimilation.correction import LEVELS, SHORTEST_HORIZON
from awrax_calibration.assimilation.cycle import Method
from awrax_calibration.assimilation.ensemble import Analysis
from awrax_calibration.assimilation.streamflow import STRONGEST_PULL
from awrax_calibration.assimilation.system import Weighted
from awrax_calibration.assimilation.water_balance import (
    ON_A_NETWORK,
    Errors,
    ErrorSizes,
    StoreErrors,
    shock_counts,
    sizes_of,
)
from awrax_kernels._tuning import CPU_BLOCK
from awrax_kernels.core.model import LandModel
from awrax_kernels.core.variables import Variable

FILTER_MEMBERS = 32
SHARED_CORRELATION, BASIN_REACH = 50.0, 80.0  # km
BESIDE_PARAMETERS = 0.1  # of the stores' daily errors, which would hide a wrong parameter
SHORTEST_PAST = 365  # days that are worth learning from
# Cells in a part: where the cut is exact, and where it is not.
JOINT_WIDTH, HALO_WIDTH = 4 * CPU_BLOCK, 4096
ROUTED_WIDTH = 16_384  # each network is compiled for itself, so there should be few
STEP_VALUES = 100  # that XLA holds while one cell takes one day
BATCH_BYTES = 384 * MIB  # of parts that are computed at once
INCREMENTS = {
    "increment": Variable(
        "increment", "mm", "Water that assimilation added to the stores", over_time="sum"
    ),
    "rain_increment": Variable(
        "rain_increment", "mm", "Analysed less given precipitation", over_time="sum"
    ),
}
SPREAD = "_spread"
BALANCE = ("precip", "etot", "qtot", "storage")
_LABELS = {"precip_correction": "The model's correction to rain"}
_STORE_KEYS = dict(zip(StoreErrors._fields, ("s0", "ss", "sd", "lai", "sg", "swe"), strict=True))


def other_fluxes(model: LandModel) -> dict[str, str]:
    """Those that cross a cell's bounds beside rain, evaporation and flow, with their labels."""
    crossing = (k for k, v in model.outputs.items() if v.balance and "exchanges" not in v.needs)
    return {
        k: _LABELS.get(k, k.replace("_", " ").capitalize()) for k in crossing if k not in BALANCE
    }


def is_whole_month(days: range) -> bool:
    edges = np.array([days.start, days.stop]).astype("datetime64[D]")
    return bool((edges.astype("datetime64[M]") == edges).all())


def member_count(settings: Assimilation) -> int:
    return settings.members or (FILTER_MEMBERS if settings.method == "enkf" else 1)


class Design:
    """All that is settled before any day is run."""

    def __init__(
        self,
        job: Job,
        sets: list[ObservationSet],
        network: Network | None,
        machine: Machine,
        analysis: Analysis | None = None,
    ) -> None:
        self.job, self.sets, self.network = job, sets, network
        self.settings = settings = job.config.settings.assimilation
        self.members, is_filter = member_count(settings), settings.method == "enkf"
        self.runs = 1 + is_filter + self.members
        """States that are carried: the open loop, the analysis, and the other members."""
        self.outlets = outlets_of(job.domain, sets, network)
        self.weather_end = min(record_of(sources).stop for sources in job.forcing.values())
        extra = augmentation_of(job, sets)

        chosen = job.config.settings.output.variables
        others = other_fluxes(job.model)
        names = tuple(dict.fromkeys([*chosen, *BALANCE, *others]))
        self.outputs = {name: job.model.outputs[name] for name in names} | INCREMENTS
        self.outputs |= estimated_outputs(job, extra)
        for name in [*chosen, *(each.name for each in extra.parameters)] * (self.members > 1):
            about = f"{self.outputs[name].description}: daily standard deviation among members"
            self.outputs[name + SPREAD] = replace(
                self.outputs[name], description=about, over_time="mean", standard_name=None
            )
        takes_flow = any(each.is_flow and not each.settings.withheld for each in sets)
        self.corrects = bool(self.outlets.of_sets and (settings.leads or settings.outlook))
        """Whether forecasts are corrected, and have a spread."""
        self.method = Method(
            program=program_for(job)._replace(outputs=names, slots=0, totals=False),
            errors=_errors(settings, takes_flow, len(extra.parameters)),
            extra=extra,
            analysis=analysis and checked_analysis(job, analysis),
            limits=tuple(_limit(each, n in extra.anomalies) for n, each in enumerate(sets)),
            is_filter=is_filter,
            iterations=settings.iterations,
            relaxation=settings.inflation,
            gauged=tuple((n, _stated(each)) for n, each in enumerate(sets) if each.is_flow),
            horizon=max([SHORTEST_HORIZON * self.corrects, *settings.leads]),
        )
        self.sizes, self.free_sizes = _sizes(
            settings, self.method.errors, ON_A_NETWORK if network else ErrorSizes()
        )
        self._length = "month" if is_filter else settings.window
        self.longest = self._length if isinstance(self._length, int) else 31
        self.past = self._past()
        """The days before the period from which something is learned about flow."""
        self.rows = len(job.states) + 1 + len(extra.first)
        self._split(machine)
        if network:
            self.method = self.method._replace(
                routed=tuple(each.stations is not None for each in sets),
                river_rows=network.rows,
                river_steps=network.rivers.steps,
            )
        self.rows += self.method.river_rows

    def first_rows(self, stores: np.ndarray) -> np.ndarray:
        """`(rows, cells)`: some stores, no bias in rain, the river's water, and the extra rows."""
        river = [self.network.first_rows().mean(axis=0)] if self.network else []
        extra = [np.full_like(stores[:1], each) for each in self.method.extra.first.values()]
        return np.vstack([stores, np.zeros_like(stores[:1]), *river, *extra])

    @property
    def river_rows(self) -> slice:
        first = len(self.job.states) + 1
        return slice(first, first + self.method.river_rows)

    def windows(self, days: range) -> list[range]:
        if isinstance(length := self._length, int):
            return [days[start : start + length] for start in range(0, len(days), length)]
        months = Periods("monthly", days)
        return [range(*pair) for pair in months.bounds(np.arange(months.count)).tolist()]

    def is_final(self, window: range) -> bool:
        """Whether a later end of the period would leave this window's results as they are."""
        if isinstance(self._length, int):
            whole = len(window) == self._length
        else:
            whole = is_whole_month(range(window.stop, window.stop))
        return whole and window.stop + self.method.horizon <= self.job.days.stop

    @property
    def before(self) -> range:
        """The days before the period that may be learned from."""
        return range(days_of_use(self.job).start, self.job.days.start)

    def site_count(self, each: ObservationSet) -> int:
        return self.job.domain.size if each.weights is None else each.weights.shape[1]

    def working_bytes(self, part: Part, on_device: bool = False) -> int:
        """For one part in one window."""
        reach = sum(len(each.reach.index) for each in part.sets if each.reach)
        return self._cell_bytes(reach, bool(part.knots), on_device) * len(part.cells.numbers)

    def _cell_bytes(self, reach: int, knots: bool, on_device: bool) -> int:
        """By a rough count of the arrays. An accelerator steps all members at once."""
        rows, shocks = self.rows, shock_counts(self.method.errors)[1]
        if self.method.is_filter:
            values = self.runs * (10 * (rows + reach) + shocks * (3 if knots else self.longest))
        else:
            values = self.longest * shocks * 80
        values += 3 * self.longest * (rows + len(self.outputs) + self.method.horizon)
        values += on_device * (self.runs + self.longest * bool(self.method.horizon)) * STEP_VALUES
        return values * self.job.dtype.itemsize

    def require_room(self, plan: Plan) -> None:
        """Refuse what cannot fit."""
        job, horizon, outlook = self.job, self.method.horizon, self.settings.outlook
        held = self.runs * self.rows + 2 * len(job.forcing) * (self.longest + horizon)
        written = len(self.settings.leads) * (1 + self.corrects * len(LEVELS))
        each_day = 3 * horizon + 7 + 2 * written
        forecast = bool(horizon) * each_day * (len(self.past) + len(job.days))
        forecast += 6 * (outlook.days or 90) * (outlook.years or 30) if outlook else 0
        needed = plan.fixed_bytes() + max(BATCH_BYTES, *map(self.working_bytes, self.parts))
        needed += (held * job.domain.size + forecast * self.outlets.count) * job.dtype.itemsize
        largest = max(self.working_bytes(part, True) for part in self.parts)
        advice = "use fewer members, a shorter window or a smaller [region]"
        at_once = min(accelerator.TURNS, len(self.parts))
        accelerator.require_room(job.config, plan.machine, at_once * largest, advice)
        if needed > plan.machine.memory:
            raise job.config.error(
                "assimilation",
                f"needs about {needed / 2**30:.1f} GiB of memory, and "
                f"{plan.machine.memory / 2**30:.1f} GiB is available; use fewer members, "
                + ("fewer leads or days, " if forecast else "")
                + "a shorter window or a smaller [region]",
            )

    def _past(self) -> range:
        flows = (self.sets[number] for number in self.outlets.of_sets)
        spans = [each.dated_within(self.before) for each in flows if each.can_teach]
        longest = max(spans, key=len, default=self.before[:0])
        is_useful = len(longest) >= SHORTEST_PAST and (self.method.is_filter or self.corrects)
        return longest if is_useful else range(self.job.days.start, self.job.days.start)

    def _split(self, machine: Machine) -> None:
        settings, domain, label = self.settings, self.job.domain, self.job.config.label
        is_filter = self.method.is_filter
        shared = [each for each in self.sets if each.weights is not None]
        radius, length = settings.localisation * is_filter, settings.correlation_length
        if length is None:
            is_shared = radius or any(not each.settings.withheld for each in shared)
            length = SHARED_CORRELATION * bool(is_shared and "longitude" in domain.coords)
        network, outlets = self.network, self.outlets
        layouts = [self._layout(each, radius) for each in self.sets]
        layouts.append(SiteGeometry(outlets.weights, stations=outlets.stations))
        links = [each.weights for each in shared] + ([network.basins] if network else [])
        self.group = groups_of(domain.size, links)
        if network:
            network.settle_in(self.group)
            if is_filter and settings.interpolate and "longitude" in domain.coords:
                network.interpolate()
            self.parts = routed_parts(
                domain, self.group, layouts, ROUTED_WIDTH, length, label, network
            )
            return
        if machine.device_memory:
            reach = sum(len(each.reach.index) for each in layouts if each.reach)
            room = min(accelerator.room(machine), machine.memory / 4)
            room /= 1.5 if radius else 1.05  # for the halo, or the padding
            fits = int(room / self._cell_bytes(reach, bool(length), True))
            width = max(1, min(fits, ceil(domain.size / machine.processes)))
        elif radius or (not is_filter and (shared or length)):
            width = HALO_WIDTH
        else:
            width = JOINT_WIDTH if shared or length else CPU_BLOCK
        self.parts = make_parts(domain, self.group, layouts, width, length, label)

    def _layout(self, each: ObservationSet, radius: float) -> SiteGeometry:
        domain, layout = self.job.domain, SiteGeometry(each.weights, stations=each.stations)
        if not self.method.is_filter:
            return layout
        if each.settings.withheld:
            none = np.zeros((0, domain.size), np.int32)
            return layout._replace(reach=Weighted(none, none.astype(float)))
        label, within = self.job.config.label, None
        if self.network and each.stations:
            layout = layout._replace(river_reach=self.network.reach_of(each.stations))
            if (
                "localisation" not in self.settings.model_fields_set
                and "longitude" in domain.coords
            ):
                basins, radius = self.network.basins, BASIN_REACH
                within = basins @ (basins.T @ each.weights)
        return layout._replace(reach=reach_of(each.weights, domain, radius, label, within))


def _limit(each: ObservationSet, is_anomaly: bool) -> float:
    """A run that has drifted from an anomaly would never be drawn back, if that were rejected."""
    is_usual = "background_check" not in each.settings.model_fields_set
    is_wide = is_usual and (each.is_flow or is_anomaly)
    return STRONGEST_PULL if is_wide else each.settings.background_check


def _stated(each: ObservationSet) -> float | None:
    settings = each.settings
    return settings.relative_error if settings.error or settings.relative_error else None


def _errors(settings: Assimilation, takes_flow: bool, parameters: int) -> Errors:
    background, controls = settings.background, settings.controls
    return Errors(
        stores=StoreErrors._make(getattr(background, key) for key in _STORE_KEYS.values()),
        layer_correlation=background.layer_correlation,
        starting=float("state" in controls),
        daily=settings.model_error * ("model_error" in controls),
        rain=settings.rain_error * ("rain" in controls),
        rain_bias=settings.rain_bias * ("rain" in controls),
        channel=takes_flow,
        parameters=(settings.parameter_error,) * parameters,
    )


def _sizes(
    settings: Assimilation, errors: Errors, usual: ErrorSizes
) -> tuple[ErrorSizes, np.ndarray]:
    """The daily errors, and which of them are the defaults for flow, since they are not set."""
    keys, stores = settings.model_fields_set, settings.background.model_fields_set
    stated = {name for name, key in _STORE_KEYS.items() if "model_error" in keys or key in stores}
    stated |= {"rain"} if "rain_error" in keys else set()
    stated |= {"rain_bias"} & keys
    free = [name for name in ErrorSizes._fields if errors.channel and name not in stated]
    sizes = sizes_of(errors)._replace(**{name: getattr(usual, name) for name in free})
    if errors.parameters and "model_error" not in keys:
        of_stores = (*StoreErrors._fields, "baseflow", "slow", "stream")
        sizes = sizes._replace(**{k: BESIDE_PARAMETERS * getattr(sizes, k) for k in of_stores})
    return sizes, np.isin(ErrorSizes._fields, free)
