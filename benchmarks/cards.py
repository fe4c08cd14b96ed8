"""Compile the fused kernels for an A100 and an H100, with no card. Count launches and spills.

`make .venv/cuda` installs XLA's CUDA compiler and ptxas. Put that folder on `PYTHONPATH`.
"""

import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc
from jax.sharding import Mesh, NamedSharding, PartitionSpec, use_abstract_mesh

from awrax_kernels import _kernels
from awrax_kernels._generated import gpu, library
from awrax_kernels.backends.fused import advance_fused
from awrax_kernels.backends.lane import DATES, packed
from awrax_kernels.backends.xla import Blocks, Common
from awrax_kernels.core.model import LandModel
from awrax_kernels.simulation import simulate
from benchmarks.gpu import CASES, inputs_of

CELLS, DAYS = 1000, 100
_DESCRIPTION = """gpu_device_info {{
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_block_optin: {shared} shared_memory_per_core: {shared_per_core}
  threads_per_core_limit: 2048 core_count: {cores} fpus_per_core: {units}
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: {bandwidth} l2_cache_size: {cache} clock_rate_ghz: {clock}
  device_memory_size: 84978434048 cuda_compute_capability {{ major: {major} }}
  registers_per_core_limit: 65536 registers_per_block_limit: 65536 }}
platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 10 }}
runtime_version {{ major: 12 minor: 9 }} device_description_str: "NVIDIA {name}"
"""
_KEYS = "major", "cores", "units", "shared", "shared_per_core", "bandwidth", "cache", "clock"
CARDS = {
    "A100": (8, 108, 64, 166912, 167936, 2039040000000, 41943040, 1.41),
    "H100": (9, 132, 128, 232448, 233472, 3352320000000, 52428800, 1.98),
}


class Compiled(NamedTuple):
    """One program on one card."""

    case: str
    card: str
    program: str
    launches: int
    """Of generated kernels."""
    loops: int
    """Those left to XLA, which would launch each day's kernels in turn."""
    registers: int
    spilled: int
    """Bytes that a thread stores. These two are of the program's last generated kernel."""


def programs(model: LandModel, dtype: str) -> dict[str, tuple[Callable[..., Any], Any]]:
    """Each function, and its arguments."""
    parameters, maps, forcing, days = inputs = inputs_of(model, CELLS, DAYS, dtype)

    def flow(*inputs: Any) -> jax.Array:
        return simulate(model, *inputs, outputs=["qtot"]).outputs["qtot"].var()

    program, shared, fields = packed(model, parameters, maps, tuple(forcing), ("qtot",), DAYS)
    own = (
        np.int32(DAYS),
        fields,
        tuple(forcing.values()),
        np.ones((program.carry_rows, CELLS), dtype),
    )
    *blocks, carry = jax.tree.map(lambda each: each[np.newaxis], own)
    streamed = Common(shared, np.ones((DAYS, DATES), dtype), days), Blocks(*blocks), carry
    return {
        "run": (partial(advance_fused, program), streamed),
        "simulate": (flow, inputs),
        "gradient": (jax.grad(flow), inputs),
    }


def compiled_for(card: str, function: Callable[..., Any], arguments: Any) -> str:
    """The program as XLA leaves it."""
    described = _DESCRIPTION.format(name=card, **dict(zip(_KEYS, CARDS[card], strict=True)))
    devices = get_topology_desc(card, "cuda", target_config=described, topology="1x1x1").devices
    mesh = Mesh(np.array(devices), ("card",))
    like = partial(jax.ShapeDtypeStruct, sharding=NamedSharding(mesh, PartitionSpec()))
    shapes = jax.tree.map(lambda each: like(each.shape, each.dtype), arguments)
    with use_abstract_mesh(mesh.abstract_mesh):
        return jax.jit(function).lower(*shapes).compile().as_text()


def assembled(card: str, launch: str, compiler: Path) -> tuple[int, int]:
    """The registers and the spilled bytes of the PTX in a launch."""
    source = re.search(r'kernel_data = "(.*)", grid_x', launch)[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(source.replace("\\n", "\n"))
        command = compiler / "bin/ptxas", "-v", f"-arch=sm_{CARDS[card][0]}0", "kernel.ptx"
        said = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stderr
    return int(re.search(r"(\d+) registers", said)[1]), int(
        re.search(r"(\d+) bytes spill st", said)[1]
    )


def each_program() -> Iterator[Compiled]:
    compiler = Path(find_spec("nvidia.cuda_nvcc").submodule_search_locations[0])
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    os.environ["XLA_FLAGS"] = f"--xla_gpu_autotune_level=0 --xla_gpu_cuda_data_dir={compiler}"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    with ExitStack() as stack:  # as on a card, but for the checks, which need one
        stack.enter_context(patch.object(_kernels, "on_cpu", lambda: False))
        stack.enter_context(patch.object(library, "_once"))
        for case, (model, dtype) in CASES.items():
            with jax.enable_x64(dtype == "float64"):
                for name, (function, arguments) in programs(model, dtype).items():
                    for card in CARDS:
                        text = compiled_for(card, function, arguments)
                        launches = [k for k in text.splitlines() if gpu.CUSTOM_CALL in k]
                        counts = len(launches), text.count(" while(")
                        yield Compiled(
                            case, card, name, *counts, *assembled(card, launches[-1], compiler)
                        )


def main() -> None:
    print(*Compiled._fields, sep="\t")
    for each in each_program():
        print(*each, sep="\t", flush=True)


if __name__ == "__main__":
    main()
