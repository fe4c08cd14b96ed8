"""Turn the config's choices into a method, its outputs, its windows, and each tile's setup."""

from dataclasses import replace

import jax
import numpy as np

from awrax.base.periods import Periods
from awrax.engine.calls import DEVICE_ROUNDING
from awrax.engine.plan import Plan
from awrax.engine.stream import program_for
from awrax.engine.tiles import Tile
from awrax.inputs.job import Job
from awrax.jobs.assimilate.geography import knots_of, reach_of
from awrax.jobs.assimilate.observations import ObservationSet
from awrax.jobs.assimilate.tile_task import SPREAD, TileSet, TileSetup
from awrax.settings.assimilation import Assimilation
from awrax_calibration.assimilation.cycle import Method
from awrax_calibration.assimilation.rescaling import Rescaling
from awrax_calibration.assimilation.system import Footprints
from awrax_calibration.assimilation.water_balance import Errors, StoreErrors, shock_counts
from awrax_kernels._tuning import CPU_BLOCK
from awrax_kernels.awral.variables import OUTPUTS, Variable, in_use

FILTER_MEMBERS = 32
SHARED_CORRELATION = 50.0  # km
INCREMENTS = {
    "increment": Variable(
        "increment", "mm", "Water that assimilation added to the stores", over_time="sum"
    ),
    "rain_increment": Variable(
        "rain_increment", "mm", "Analysed less given precipitation", over_time="sum"
    ),
}
BALANCE = ("precip", "etot", "qtot", "storage")


def member_count(settings: Assimilation) -> int:
    return settings.members or (FILTER_MEMBERS if settings.method == "enkf" else 1)


class Design:
    """Cells are `joint` where they share observations or errors, and must be analysed together."""

    def __init__(self, job: Job, sets: list[ObservationSet]) -> None:
        self.job, self.sets = job, sets
        self.settings = settings = job.config.settings.assimilation
        self.members, is_filter = member_count(settings), settings.method == "enkf"
        shared = [each for each in sets if each.weights is not None]
        radius, length = settings.localisation * is_filter, settings.correlation_length
        if length is None:
            length = SHARED_CORRELATION * bool(
                radius or any(not s.settings.withheld for s in shared)
            )
        self.joint = bool(shared or radius or length)
        label = job.config.label
        self._knots = knots_of(job.domain, length, label)
        self._reach = [
            reach_of(each.weights, job.domain, radius * (not each.settings.withheld), label)
            if is_filter
            else None
            for each in sets
        ]

        chosen = job.config.settings.output.variables
        names = tuple(dict.fromkeys([*chosen, *BALANCE]))
        self.outputs = {name: OUTPUTS[name] for name in names} | INCREMENTS
        for name in chosen * (self.members > 1):
            about = f"{OUTPUTS[name].description}: daily standard deviation among members"
            self.outputs[name + SPREAD] = replace(
                OUTPUTS[name], description=about, over_time="mean", standard_name=None
            )
        self.method = Method(
            program=program_for(job)._replace(outputs=names, slots=0, totals=False),
            errors=_errors(settings),
            operators=tuple(each.kind.operator for each in sets),
            limits=tuple(each.settings.background_check for each in sets),
            is_filter=is_filter,
            iterations=settings.iterations,
            relaxation=settings.inflation,
        )
        self.windows = _windows(job.days, "month" if is_filter else settings.window)
        self._check_operators()

    def site_count(self, each: ObservationSet) -> int:
        return self.job.domain.size if each.weights is None else each.weights.shape[1]

    def sites_of(self, each: ObservationSet, cells: np.ndarray) -> np.ndarray:
        """The numbers of a set's sites in the tile that has these cells."""
        return cells if each.weights is None else np.arange(self.site_count(each))

    def tile_setups(
        self, plan: Plan, stored: list[Tile], rescalings: list[Rescaling]
    ) -> list[TileSetup]:
        usual = DEVICE_ROUNDING * 8 if plan.machine.device_memory else CPU_BLOCK
        width = self.job.domain.size if self.joint else usual
        setups = []
        for tile in plan.tiles:
            sets = []
            for each, rescaling, reach in zip(self.sets, rescalings, self._reach, strict=True):
                sites, footprints = self.sites_of(each, tile.cells), None
                if each.weights is not None:
                    pairs = each.weights.tocoo()
                    footprints = Footprints(pairs.col, pairs.row, pairs.data)
                ids = sites if footprints else self.job.domain.places[sites]
                sets.append(
                    TileSet(
                        each.settings,
                        tuple(each.sources),
                        ids,
                        rescaling.at(sites),
                        footprints,
                        reach,
                    )
                )
            parts = stored if self.joint else [tile._replace(cells=np.arange(len(tile.cells)))]
            setups.append(
                TileSetup(
                    self.method, sets, self._knots, width, self._longest, self.settings.seed, parts
                )
            )
        return setups

    def require_room(self, plan: Plan) -> None:
        """Refuse what cannot fit, by a rough count of the arrays in a window."""
        rows, shocks = len(self.job.states) + 1, shock_counts(self.method.errors)[1]
        blend = 1 if self._knots is None else len(self._knots.index)
        reach = sum(len(each.index) for each in self._reach if each)
        if self.method.is_filter:
            working = self.members * (6 * (rows + reach) + shocks * (blend + self._longest))
        else:
            working = self._longest * (2 * rows + shocks * (blend + 50))
        at_once = self.job.domain.size if self.joint else CPU_BLOCK * plan.machine.threads
        held = 3 * (1 + self.members) * rows * self.job.domain.size
        needed = plan.fixed_bytes() + self._longest * plan.bytes_per_day()
        needed += (at_once * working + held) * self.job.dtype.itemsize
        if needed > plan.machine.memory:
            raise self.job.config.error(
                "assimilation",
                f"needs about {needed / 2**30:.1f} GiB of memory, and "
                f"{plan.machine.memory / 2**30:.1f} GiB is available; "
                "use fewer members, a shorter window or a smaller [region]",
            )

    @property
    def _longest(self) -> int:
        return (
            31
            if self.method.is_filter or self.settings.window == "month"
            else int(self.settings.window)
        )

    def _check_operators(self) -> None:
        one_day = dict.fromkeys(
            in_use(OUTPUTS, self.job.physics), jax.ShapeDtypeStruct((3,), np.float32)
        )
        for each in self.sets:
            key = f"assimilation.observations.{each.name}.kind"
            try:
                seen = jax.eval_shape(each.kind.operator, one_day)
            except KeyError as error:
                raise self.job.config.error(key, f"the run has no output {error}") from None
            if getattr(seen, "shape", None) != (3,):
                raise self.job.config.error(key, "its operator must give one value for each cell")


def _errors(settings: Assimilation) -> Errors:
    background, controls = settings.background, settings.controls
    return Errors(
        stores=StoreErrors(
            background.s0,
            background.ss,
            background.sd,
            background.lai,
            background.sg,
            background.swe,
        ),
        layer_correlation=background.layer_correlation,
        starting=float("state" in controls),
        daily=settings.model_error * ("model_error" in controls),
        rain=settings.rain_error * ("rain" in controls),
        rain_bias=settings.rain_bias * ("rain" in controls),
        unbiased_rain=settings.method == "enkf",
    )


def _windows(days: range, length: int | str) -> list[range]:
    if isinstance(length, int):
        return [days[start : start + length] for start in range(0, len(days), length)]
    months = Periods("monthly", days)
    return [range(*pair) for pair in months.bounds(np.arange(months.count)).tolist()]
