"""Moments, quantiles, probabilities and mean fluxes of a steady distribution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import TINY, greater
from awrax_kernels.core.variables import Variable
from awrax_kernels.watertable.column import lateral_inflow, uptake
from awrax_kernels.watertable.parameters import Number
from awrax_kernels.watertable.recharge import log_throughfall_rate
from awrax_kernels.watertable.steady import (
    Distribution,
    probability_above,
    quantile,
    zero_flux_probability_above,
)

ROOT_DEPTHS_IN_REACH = 3.0  # holds 95% of the roots
# In a dry climate the table rests on its lower bound, closer than any mesh resolves.
RESOLVED = 0.001  # m


class Statistics(NamedTuple):
    """`STATISTICS` gives the meanings and units."""

    mean_depth: Array
    std_depth: Array
    skewness: Array
    depth_p05: Array
    median_depth: Array
    depth_p95: Array
    lower_bound: Array
    critical_depth: Array
    field_capacity: Array
    mean_zero_flux_depth: Array
    p_shallow: Array
    p_within_reach: Array
    p_capillary_reach: Array
    recharge: Array
    lateral_inflow: Array
    groundwater_uptake: Array
    runoff: Array
    groundwater_dependence: Array


STATISTICS = {
    each.name: each
    for each in (
        Variable("mean_depth", "m", "Mean depth of the water table"),
        Variable("std_depth", "m", "Standard deviation of that depth"),
        Variable("skewness", "1", "Skewness of that depth"),
        Variable("depth_p05", "m", "Depth that the table is above 5% of the time"),
        Variable("median_depth", "m", "Median depth of the water table"),
        Variable("depth_p95", "m", "Depth that the table is above 95% of the time"),
        Variable("lower_bound", "m", "Deepest possible water table"),
        Variable("critical_depth", "m", "Depth of saturated soil at the change of regime"),
        Variable("field_capacity", "1", "Saturation at field capacity"),
        Variable("mean_zero_flux_depth", "m", "Mean depth of the zero-flux surface"),
        Variable("p_shallow", "1", "Probability of the shallow regime"),
        Variable("p_within_reach", "1", "Probability that the table is within reach of roots"),
        Variable("p_capillary_reach", "1", "Probability that capillary rise is within that reach"),
        Variable("recharge", "mm d-1", "Rain that passes the low-moisture zone"),
        Variable("lateral_inflow", "mm d-1", "Net inflow from the water body"),
        Variable("groundwater_uptake", "mm d-1", "Transpiration fed by the saturated zone"),
        Variable("runoff", "mm d-1", "Water that overflows a saturated column"),
        Variable("groundwater_dependence", "1", "Share of transpiration fed by the saturated zone"),
    )
}


@jax.jit
def statistics(steady: Distribution, reach: Number | None = None) -> Statistics:
    """Long-term figures. Roots `reach` this depth (m), by default three times their mean depth."""
    column, levels, site = steady.column, steady.levels, steady.column.site
    reach = ROOT_DEPTHS_IN_REACH * site.root_depth if reach is None else reach
    front = steady.mean(levels.front)
    # From each cell's middle: its two edges would add the cell's own width to the variance.
    departure = (steady.edges[:-1] + steady.edges[1:]) / 2 - column.fringe - front
    variance, third = (jnp.sum(jnp.exp(steady.log_mass) * departure**power) for power in (2, 3))
    spread = jnp.sqrt(variance + TINY)

    arriving = jnp.exp(levels.log_rate) * site.storm_depth
    recharge = steady.mean(arriving)
    from_groundwater = steady.mean(uptake(column, levels.zero_flux_depth))
    from_dry_zone = greater(jnp.exp(log_throughfall_rate(site)) * site.storm_depth - recharge, 0.0)
    # Each storm that saturates the column spills one mean storm, as its depth has no memory.
    spilt = jnp.exp(steady.log_crossings[0]) * site.storm_depth
    seepage = greater(lateral_inflow(column, 0.0) - site.transpiration, 0.0)
    flooded = seepage > 0
    wet, median, dry = quantile(steady, jnp.array([0.05, 0.5, 0.95]))
    shallow, capillary = zero_flux_probability_above(steady, jnp.array([0.0, reach]))
    return Statistics(
        mean_depth=front + column.fringe,
        std_depth=spread,
        skewness=jnp.where(spread > RESOLVED, third / greater(spread, RESOLVED) ** 3, 0.0),
        depth_p05=wet,
        median_depth=median,
        depth_p95=dry,
        lower_bound=steady.edges[-1],
        critical_depth=column.critical_depth,
        field_capacity=column.field_capacity,
        mean_zero_flux_depth=steady.mean(levels.zero_flux_depth),
        p_shallow=shallow,
        p_within_reach=probability_above(steady, reach),
        p_capillary_reach=capillary,
        recharge=recharge,
        lateral_inflow=lateral_inflow(column, front),
        groundwater_uptake=from_groundwater,
        runoff=jnp.where(flooded, recharge + seepage, spilt),
        groundwater_dependence=from_groundwater / greater(from_groundwater + from_dry_zone, TINY),
    )
