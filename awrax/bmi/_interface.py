"""The BMI's functions, as bmipy declares them."""

from contextlib import ExitStack
from math import floor
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from awrax.base.errors import AwraxError, optional_module
from awrax.bmi._model import HEADS, SteppedModel
from awrax.bmi._nodes import Nodes
from awrax.settings.config import ConfigSource
from awrax_kernels.awral.variables import OUTPUTS, needs_option
from awrax_kernels.core.variables import Variable, unknown_name

if TYPE_CHECKING:
    from bmipy import Bmi
else:
    Bmi = optional_module("bmipy", "bmi").Bmi

ROUNDING = 1e-6  # days: a clock that adds up hours falls just short of midnight


class AwraxBmi(Bmi):
    """AWRA-L, a day at a time. Every misuse raises `AwraxError`. See docs/tasks/bmi.md."""

    def __init__(self) -> None:
        self._running: SteppedModel | None = None
        self._stack = ExitStack()

    def initialize(self, config_file: ConfigSource) -> None:
        """Open the config of `awrax run`, and spin up. A run that is under way is finalized."""
        self.finalize()
        with ExitStack() as stack:
            self._running = SteppedModel(config_file, stack)
            self._stack = stack.pop_all()

    def update(self) -> None:
        self._model.advance()

    def update_until(self, time: float) -> None:
        """Run each day that ends at or before `time`."""
        now, end = self.get_current_time(), self.get_end_time()
        if not now - ROUNDING <= time <= end + ROUNDING:
            raise AwraxError(f"BMI: time {time:g} is not from now ({now:g}) to the end ({end:g})")
        for _ in range(floor(time + ROUNDING - now)):
            self.update()

    def finalize(self) -> None:
        model, self._running = self._running, None
        with self._stack:
            if model:
                model.finish()

    def get_component_name(self) -> str:
        return "awrax"

    def get_input_item_count(self) -> int:
        return len(self._model.inputs)

    def get_output_item_count(self) -> int:
        return len(self._model.outputs)

    def get_input_var_names(self) -> Any:
        return tuple(self._model.inputs)

    def get_output_var_names(self) -> Any:
        return tuple(self._model.outputs)

    def get_var_grid(self, name: str) -> int:
        self._declared(name)
        return 0

    def get_var_type(self, name: str) -> str:
        return self._array(name).dtype.name

    def get_var_units(self, name: str) -> str:
        return self._declared(name).unit

    def get_var_itemsize(self, name: str) -> int:
        return self._array(name).itemsize

    def get_var_nbytes(self, name: str) -> int:
        return self._array(name).nbytes

    def get_var_location(self, name: str) -> str:
        self._declared(name)
        return "node"

    def get_start_time(self) -> float:
        return 0.0

    def get_current_time(self) -> float:
        return float(self._model.day - self._model.job.days.start)

    def get_end_time(self) -> float:
        return float(len(self._model.job.days))

    def get_time_units(self) -> str:
        return "d"

    def get_time_step(self) -> float:
        return 1.0

    def get_current_date(self) -> str:
        """The day that `update` will run, as YYYY-MM-DD. This is not part of the BMI."""
        return self._model.date

    def get_value(self, name: str, dest: np.ndarray) -> np.ndarray:
        return _filled(dest, self._array(name), name, self._model.nodes.shape)

    def get_value_ptr(self, name: str) -> np.ndarray:
        """The model's own array, for the whole run. Only an input's can be written to."""
        view = self._array(name).view()
        view.flags.writeable = name in self._model.inputs
        return view

    def get_value_at_indices(self, name: str, dest: np.ndarray, inds: np.ndarray) -> np.ndarray:
        return _filled(dest, self._array(name)[self._indices(inds)], name)

    def set_value(self, name: str, src: np.ndarray) -> None:
        nodes = self._model.nodes
        self._assign(name, slice(None), src, (nodes.size,), nodes.shape)

    def set_value_at_indices(self, name: str, inds: np.ndarray, src: np.ndarray) -> None:
        indices = self._indices(inds)
        self._assign(name, indices, src, indices.shape)

    def get_grid_type(self, grid: int) -> str:
        return self._nodes(grid).kind

    def get_grid_rank(self, grid: int) -> int:
        return len(self._nodes(grid).axes)

    def get_grid_size(self, grid: int) -> int:
        return self._nodes(grid).size

    def get_grid_node_count(self, grid: int) -> int:
        return self._nodes(grid).size

    def get_grid_shape(self, grid: int, shape: np.ndarray) -> np.ndarray:
        if self.get_grid_type(grid) == "unstructured":
            self._lacks(grid, "shape")
        return _filled(shape, self._nodes(grid).shape, "the shape")

    def get_grid_spacing(self, grid: int, spacing: np.ndarray) -> np.ndarray:
        steps = self._nodes(grid).spacing or self._lacks(grid, "spacing")
        return _filled(spacing, steps, "the spacing")

    def get_grid_origin(self, grid: int, origin: np.ndarray) -> np.ndarray:
        if self.get_grid_type(grid) == "unstructured":
            self._lacks(grid, "origin")
        return _filled(origin, [axis[0] for axis in self._nodes(grid).axes], "the origin")

    def get_grid_x(self, grid: int, x: np.ndarray) -> np.ndarray:
        return _filled(x, self._nodes(grid).axes[-1], "x")

    def get_grid_y(self, grid: int, y: np.ndarray) -> np.ndarray:
        if self.get_grid_rank(grid) < 2:
            self._lacks(grid, "y, since its catchments have no longitude")
        return _filled(y, self._nodes(grid).axes[0], "y")

    def get_grid_z(self, grid: int, z: np.ndarray) -> np.ndarray:
        self._lacks(grid, "z")

    def get_grid_edge_count(self, grid: int) -> int:
        self._require_unstructured(grid)
        return 0

    def get_grid_face_count(self, grid: int) -> int:
        self._require_unstructured(grid)
        return 0

    def get_grid_edge_nodes(self, grid: int, edge_nodes: np.ndarray) -> np.ndarray:
        self._require_unstructured(grid)
        return edge_nodes

    def get_grid_face_edges(self, grid: int, face_edges: np.ndarray) -> np.ndarray:
        self._require_unstructured(grid)
        return face_edges

    def get_grid_face_nodes(self, grid: int, face_nodes: np.ndarray) -> np.ndarray:
        self._require_unstructured(grid)
        return face_nodes

    def get_grid_nodes_per_face(self, grid: int, nodes_per_face: np.ndarray) -> np.ndarray:
        self._require_unstructured(grid)
        return nodes_per_face

    @property
    def _model(self) -> SteppedModel:
        if self._running is None:
            raise AwraxError("BMI: no run is under way; call initialize first")
        return self._running

    def _declared(self, name: str) -> Variable:
        declared = self._model.declared
        if name in declared:
            return declared[name]
        if (
            name in OUTPUTS
            and OUTPUTS[name].needs
            and not (name in HEADS and HEADS[name] in declared)
        ):
            raise AwraxError(f"BMI: {needs_option(OUTPUTS[name])}")
        if name in HEADS:
            raise AwraxError(f'BMI: {name} needs "head" in output.variables')
        raise AwraxError(f"BMI: {unknown_name('variable', name, declared)}")

    def _array(self, name: str) -> np.ndarray:
        return self._model.arrays[self._declared(name).name]

    def _indices(self, inds: np.ndarray) -> np.ndarray:
        indices, size = np.ravel(inds), self._model.nodes.size
        whole = indices.dtype.kind in "iu" or not indices.size
        if not whole or ((indices < 0) | (indices >= size)).any():
            raise AwraxError(f"BMI: indices must be integers from 0 to {size - 1}")
        return indices.astype(int)

    def _assign(
        self, name: str, nodes: np.ndarray | slice, src: np.ndarray, *shapes: tuple[int, ...]
    ) -> None:
        self._declared(name)
        if name not in self._model.inputs:
            inputs = ", ".join(self._model.inputs)
            raise AwraxError(f"BMI: {name} is computed, and cannot be set; the inputs are {inputs}")
        values = np.ma.atleast_1d(src)
        if values.dtype.kind not in "fiu":
            raise AwraxError(f"BMI: {name} must be given as numbers")
        _require_shape(values, name, *shapes)
        self._model.assign(name, nodes, np.ma.filled(values.astype(float), np.nan).ravel())

    def _nodes(self, grid: int) -> Nodes:
        if grid != 0:
            raise AwraxError(f"BMI: there is no grid {grid}; every variable is on grid 0")
        return self._model.nodes

    def _require_unstructured(self, grid: int) -> None:
        """Catchments are nodes that nothing joins, so their lists of edges and faces are empty."""
        if self.get_grid_type(grid) != "unstructured":
            self._lacks(grid, "list of edges or faces")

    def _lacks(self, grid: int, what: str) -> NoReturn:
        raise _Undefined(f"BMI: this {self.get_grid_type(grid)} grid has no {what}")


class _Undefined(AwraxError, NotImplementedError):
    """Frameworks take `NotImplementedError` to mean that a function does not apply."""


def _filled(dest: np.ndarray, values: Any, name: str, *shapes: tuple[int, ...]) -> np.ndarray:
    _require_shape(dest, name, np.shape(values), *shapes)
    dest[...] = np.reshape(values, dest.shape)
    return dest


def _require_shape(array: np.ndarray, name: str, *shapes: tuple[int, ...]) -> None:
    if array.shape not in shapes:
        expected = " or ".join(map(str, dict.fromkeys(shapes)))
        raise AwraxError(f"BMI: {name} needs an array of shape {expected}, not {array.shape}")
