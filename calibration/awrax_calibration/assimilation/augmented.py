"""What is estimated beside the stores: parameters, recent rain, earlier days and datums.

Each is a row of `(cells,)` values in the state, so the analysis corrects it as it does a store.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_calibration.assimilation.operators import Operator, Outputs
from awrax_calibration.assimilation.system import Footprints, Observed, at_sites
from awrax_calibration.space import NEAREST_BOUND, Bounded
from awrax_kernels.core.model import Named

PARAMETER_DAYS = 3650  # the time over which a parameter's estimate fades, and drifts anew
RAIN_DAYS = 7  # on which readings revise one day's rain


class Augmentation(NamedTuple):
    """Which rows there are."""

    operators: tuple[Operator, ...]
    anomalies: tuple[int, ...] = ()
    """The numbers of the sets whose datum is unknown."""
    parameters: tuple[Bounded, ...] = ()
    rain_days: int = 0
    """For how many days the logarithm of the multiplier on rain is kept."""

    @property
    def first(self) -> dict[str, float]:
        """Each row's value at the start, or NaN where the first day or reading gives it."""
        unknown = [_datum(number) for number in self.anomalies]
        for number, each in enumerate(self.operators):
            unknown += _earlier(number, each.days - 1)
        zero = [*(each.name for each in self.parameters), *_earlier("rain", self.rain_days)]
        return dict.fromkeys(zero, 0.0) | dict.fromkeys(unknown, jnp.nan)

    def values(self, rows: Named, given: Named) -> Named:
        """The parameters. A row shifts the logit of the `given` one's position in its bounds."""
        found = {}
        for each in self.parameters:
            start = given[each.name]
            ends = each.low, each.high, jnp.clip(start, each.low, each.high)
            low, high, own = (jnp.log(k) if each.logarithmic else k for k in ends)
            position = jnp.clip((own - low) / (high - low), NEAREST_BOUND, 1 - NEAREST_BOUND)
            logit = jax.scipy.special.logit(position)
            now, then = (each.value(jax.nn.sigmoid(logit + k)) for k in (rows[each.name], 0))
            bounds = jnp.minimum(start, each.low), jnp.maximum(start, each.high)
            found[each.name] = jnp.clip(start + (now - then), *bounds)
        return found

    def seen(self, rows: Named, outputs: Outputs, rain: Array) -> tuple[Named, tuple[Array, ...]]:
        """The rows a day later, and what each set would see in each cell."""
        names = _earlier("rain", self.rain_days)
        rows, seen = rows | dict(zip(names, [rain, *(rows[k] for k in names)], strict=False)), []
        for number, each in enumerate(self.operators):
            today, names = each.in_cell(outputs), _earlier(number, each.days - 1)
            days = [today, *(jnp.where(jnp.isnan(rows[k]), today, rows[k]) for k in names)]
            rows |= dict(zip(names, days, strict=False))
            seen.append(each.over_days(jnp.stack(days[::-1])) if names else today)
        return rows, tuple(seen)

    def at_sites(
        self, rows: Named, seen: Sequence[Array], observed: Sequence[Observed], shock: Array
    ) -> tuple[Named, list[Array]]:
        """The rows, and each set's values at its sites.

        A site's first anomaly tells nothing of the stores, and only gives its datum. That is the
        limit of a prior that is ever wider, so no level is assumed.
        """
        found = list(map(_combined, self.operators, seen, observed))
        for number in self.anomalies:
            each, name = observed[number], _datum(number)
            first = found[number] - each.values - shock * each.errors
            first = _in_cells(first, each.footprints, len(rows[name]))
            rows = rows | {name: jnp.where(jnp.isnan(rows[name]), first, rows[name])}
            found[number] -= at_sites(jnp.nan_to_num(rows[name]), each)
        return rows, found

    def rain_within(self, rows: Named, most: Array) -> Named:
        return rows | {k: rows[k].clip(-most, most) for k in _earlier("rain", self.rain_days)}

    def rain_multipliers(self, rows: Named, live: Array) -> Array:
        """From `(days, cells)` rows: each day's, as the window's later readings leave it."""
        day = jnp.arange(len(live))
        later = jnp.clip(live.sum() - 1 - day, 0, self.rain_days - 1)
        kept = jnp.stack([rows[name] for name in _earlier("rain", self.rain_days)])
        return jnp.exp(kept[later, day + later])


def _datum(number: int) -> str:
    return f"datum of {number}"


def _earlier(of: object, days: int) -> list[str]:
    """The latest first."""
    return [f"day {day} of {of}" for day in range(days)]


def _combined(operator: Operator, seen: Array, observed: Observed) -> Array:
    if not (operator.over_cells and (pairs := observed.footprints)):
        return at_sites(seen, observed)
    shares = jnp.zeros((observed.values.shape[-1], len(seen)), seen.dtype)
    shares = shares.at[pairs.site, pairs.cell].add(pairs.weight)
    # A site that is padding has no cells, of which a function need make no sense.
    shares = jnp.where(shares.any(axis=1, keepdims=True), shares, 1 / len(seen))
    return jax.vmap(operator.over_cells, (None, 0))(seen, shares)


def _in_cells(values: Array, footprints: Footprints | None, count: int) -> Array:
    """From sites that share no cell. A cell in none of them has NaN."""
    if footprints is None:
        return values
    cell = jnp.where(footprints.weight > 0, footprints.cell, count)
    return jnp.full(count, jnp.nan, values.dtype).at[cell].set(values[footprints.site], mode="drop")
