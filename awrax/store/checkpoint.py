"""All that is needed to continue a run, as one object that is replaced atomically."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any, Self

import jax
import numpy as np

from awrax.base.calendars import STANDARD
from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import CHECKPOINT_FORMAT
from awrax.inputs.job import Job
from awrax.inputs.weather.forcing import regridding_of
from awrax.settings.effects import pinned
from awrax.store.archive import DAMAGED, pack, unpack
from awrax.store.fingerprints import Fingerprints
from awrax.store.identity import Identity, computed, digest, require_unchanged

EDITION_KEY = "model.edition"
"""In an identity. Edition 1 is older than the key, and has none."""
_ARRAYS = "carry", "settled", "climatology", "river", "fingerprints"


@dataclass
class Checkpoint:
    """Everything before `next_day` is in the store."""

    identity: Identity
    """What must not change for the run to be the same run."""
    chunks: list[Any]
    next_day: int
    carry: np.ndarray
    """`(rows, members, cells)`: the states, where NaN is the default, and open period totals."""
    settled: np.ndarray
    """`(members, cells)`: which cells have reached equilibrium."""
    reached_end: bool = False
    """Whether the period was finished, so that even a part-month at its end is stored."""
    spinup_passes: int = 0
    spinup: str = ""
    """A description, once spin-up has finished."""
    repairs: Counter[str] = field(default_factory=Counter)
    climatology: dict[str, np.ndarray] = field(default_factory=dict)
    river: dict[str, np.ndarray] = field(default_factory=dict)
    """A routed run's river state, and the open period totals of the river's outputs."""
    fingerprints: Fingerprints = field(default_factory=dict)
    """Of the inputs that have been read."""

    @classmethod
    def before(cls, job: Job, rows: int, chunks: list[Any]) -> Self:
        """The checkpoint of a run that has not begun."""
        carry = np.zeros((rows, job.members, job.domain.size), job.dtype)
        carry[: len(job.states)] = job.first_stores
        settled = np.zeros(carry.shape[1:], bool)
        river = {name: values.copy() for name, values in job.river_state.items()}
        return cls(identity_of(job), chunks, job.days.start, carry, settled, river=river)

    def to_bytes(self) -> bytes:
        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: plain.pop(name) for name in _ARRAYS}
        return pack(plain, CHECKPOINT_FORMAT, arrays, "_")

    @classmethod
    def from_bytes(cls, content: bytes, label: str) -> Self:
        with blaming(label, DAMAGED):
            plain, arrays = unpack(content, label, CHECKPOINT_FORMAT, "_")
            plain["repairs"] = Counter(plain["repairs"])
            return cls(**plain, **arrays)

    def require_same_run(self, job: Job, label: str) -> None:
        """Refuse to continue with anything changed but the end, new forcing files or [compute]."""
        now = identity_of(job)
        grown = set(self.identity["inputs.forcing"]) <= set(now["inputs.forcing"])
        exempt = ["inputs.forcing"] * grown
        self.identity = require_unchanged(self.identity, now, job.config, label, exempt)
        if job.days.stop < self.next_day + (not self.reached_end):
            raise AwraxError(
                f"{label}: already runs to {job.calendar.text(self.next_day - 1)}, and cannot be "
                f"cut short at {job.calendar.text(job.days[-1])}"
            )


def identity_of(job: Job) -> Identity:
    """Settings as they are, and inputs by their content, so that a moved folder still resumes."""
    settings, land = job.config.settings, job.landscape
    axes = [land.domain.coords[dim].values for dim in land.domain.dims]
    starts = np.maximum(0 if job.records is None else job.records[0] - job.days.start, 0)
    optional = {
        "the first days of the sites' records": starts.any() and digest(starts),
        "the forcing's calendar": job.calendar != STANDARD and job.calendar.name,
        "the options of [model] or [groundwater]": [
            option for option in job.config.physics.options if option != "natural_log"
        ],
        "model.networks": [
            [each.process, dict(each.keys), digest(each.weights)] for each in job.model.networks
        ],
        EDITION_KEY: settings.model.edition > 1 and settings.model.edition,
        "inputs.variables": {
            name: each.model_dump(exclude_defaults=True)
            for name, each in settings.inputs.variables.items()
        },
        "the regridding": regridding_of(job.forcing),
        "groundwater.max_stages": job.lateral and list(job.lateral.stages),
        "groundwater.points": settings.groundwater.points
        and [settings.groundwater.points, settings.groundwater.points_unit],
    }
    return {
        **{key: value for key, value in optional.items() if value},
        **pinned(settings, "run"),
        "the forcing variables": {
            name: sources[0].members for name, sources in job.forcing.items()
        },
        "inputs.fill": sorted(settings.inputs.fill),
        "inputs.climatology": digest(*job.climatology.values()),
        "inputs.state": job.state and digest(job.state.values),
        "period.start": job.calendar.text(job.days.start),
        "the members": [job.members, job.ensemble],
        "the cells of the landscape or region": digest(*axes, *land.domain.cells),
        "landscape height": digest(land.heights, land.percentiles),
        **_each_of("landscape", land.maps),
        **_each_of("parameter", job.parameters),
        **(_identity_of_rivers(job) if job.network else {}),
    }


def _each_of(kind: str, arrays: dict[str, np.ndarray]) -> Identity:
    parts = (computed(f"{kind} {name}", values) for name, values in arrays.items())
    return {key: value for part in parts for key, value in part.items()}


def _identity_of_rivers(job: Job) -> Identity:
    """Measured inflows count by name, as forcing does, so that they may grow."""
    rivers, settings = job.rivers, job.config.settings.routing
    return {
        "output.variables": list(job.outputs),
        **computed("the river network", *jax.tree.leaves(rivers.basin)),
        "routing.gauges": digest(np.array(rivers.gauges.ids, str), rivers.gauges.segment),
        "routing.withdrawals": digest(rivers.demands),
        "routing.inflows": [*settings.inflows, *map(str, rivers.measured.columns)],
        "routing.steps_per_day": rivers.steps,
        **pinned(job.config.settings, "rivers"),
        "the river's state or routing.recharge_delay": digest(*job.river_state.values()),
    }
