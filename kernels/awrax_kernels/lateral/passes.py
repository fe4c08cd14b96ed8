"""`lateral_inflow` as passes over a flat map, from which loops are generated.

XLA stores each link's fall as a map of its own. A pass finds them anew, which is far quicker.
"""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

import numpy as np
from jax import Array

from awrax_kernels._loop import Loop
from awrax_kernels.lateral import flow
from awrax_kernels.lateral.flow import NEIGHBOURS, OWN_LINKS, Nearby, Network
from awrax_kernels.lateral.grid import Grid


def _share(_: Array, links: Nearby, base: Nearby, rise: Nearby, own: Nearby) -> list[Array]:
    return [flow.affordable_share(links, flow.head_falls(base, rise), *own)]


def _starting(_: Array, links: Nearby, base: Nearby, rise: Nearby, shares: Nearby) -> list[Array]:
    falls = flow.head_falls(base, rise)
    return [flow.inflow(flow.narrowed(links, falls, shares), falls)]


def _moved(stage: Array, own: Nearby) -> list[Array]:
    total, head_per_volume, source = own
    return [flow.head_change(total, head_per_volume, source, stage[0], stage[1])]


def _stage(stage: Array, *nearby: Nearby) -> list[Array]:
    links, base, rise, shares, moved, (starting, total, last) = nearby
    links = flow.narrowed(links, flow.head_falls(base, rise), shares)
    return list(flow.next_stage(links, moved, starting, (total, last), stage[0], stage[1]))


_LINKS, _NEAR = len(OWN_LINKS), len(NEIGHBOURS)
PASSES: dict[str, tuple[Callable[..., list[Array]], tuple[int, ...], int]] = {
    "share": (_share, (_LINKS, _NEAR, _NEAR, 1), 1),
    "starting": (_starting, (_LINKS, _NEAR, _NEAR, _NEAR), 1),
    "moved": (_moved, (3,), 1),
    "stage": (_stage, (_LINKS, _NEAR, _NEAR, _NEAR, _NEAR, 3), 2),
}
"""Each function, the values in each of its arguments, and the values that it gives."""


def pass_loop(name: str, dtype: np.dtype) -> Loop:
    """It has no days. Lanes share the stage's number and weight."""
    function, counts, results = PASSES[name]

    def begin(stage: Array, *own: Array) -> tuple[Any, list[Array]]:
        values = (each[0] for each in own)
        return (), function(stage, *(list(islice(values, count)) for count in counts))

    return Loop(
        begin, lambda _, carry, *__: (carry, []), dtype, 2, (1,) * sum(counts), results, 0, 0, 0
    )


class MappedAquifer:
    """One aquifer's maps, flat and with a rim, so that a neighbour is always equally far away."""

    def __init__(
        self, kernels: Mapping[str, Callable[..., None]], network: Network, grid: Grid, stages: int
    ) -> None:
        self._kernels, self._stages = kernels, stages
        columns, dtype = grid.cell.shape[1], network.base.dtype
        self._cell, self._columns = np.pad(grid.cell, 1).ravel().astype(np.intp), columns + 2
        self._place = grid.place.astype(np.intp) + 2 * (grid.place // columns) + columns + 3
        links = [np.asarray(each).ravel() for each in network.conductance]
        self._links = [self._shifted(links[kind], y, x) for kind, y, x in OWN_LINKS]
        self._base, self._head_per_volume = (
            np.pad(each, 1).ravel() for each in (network.base, network.head_per_volume)
        )
        self._maps = np.zeros((10, len(self._cell)), dtype)

    def inflow(self, terms: tuple[Array, Array, Array]) -> np.ndarray:
        """`lateral_inflow`, from and to cells."""
        rise, source, available, share, starting, moved = self._maps[:6]
        for target, values in zip((rise, source, available), terms, strict=True):
            if target is not source or self._stages > 1:
                np.asarray(values).take(self._cell, out=target, mode="clip")
        heads = self._links + self._around(self._base, rise)
        self._run("share", 1, heads + self._own(available), share)
        heads += self._around(share)
        self._run("starting", 1, heads, starting)
        if self._stages == 1:
            return starting.take(self._place, mode="clip")
        done, following = self._maps[6:8], self._maps[8:]
        np.multiply(starting, flow.stage_weight(self._stages), out=done)
        for number in range(2, self._stages + 1):
            self._run("moved", number, self._own(done[0], self._head_per_volume, source), moved)
            read = heads + self._around(moved) + self._own(starting, *done)
            self._run("stage", number, read, following)
            done, following = following, done
        return done[0].take(self._place, mode="clip")

    def _run(self, name: str, number: int, read: list[np.ndarray], written: np.ndarray) -> None:
        stage = np.array([number, flow.stage_weight(self._stages)], written.dtype)
        self._kernels[name](stage, np.empty((0, 0)), np.empty(0), read, self._own(written))

    def _shifted(self, values: np.ndarray, down: int, across: int) -> np.ndarray:
        """`(rows, lanes)`: a lane for each place from the first cell to the last."""
        rim, step = self._columns + 1, down * self._columns + across
        return np.atleast_2d(values)[:, rim + step : len(self._cell) - rim + step]

    def _own(self, *maps: np.ndarray) -> list[np.ndarray]:
        return [self._shifted(each, 0, 0) for each in maps]

    def _around(self, *maps: np.ndarray) -> list[np.ndarray]:
        return [self._shifted(each, y, x) for each in maps for y, x in NEIGHBOURS]
