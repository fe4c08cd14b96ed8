"""A generated loop as one kernel for an NVIDIA GPU: a thread takes its lane through every day.

The kernel is PTX, which the card's driver compiles, and which XLA launches as a custom call.
"""

import re
from collections.abc import Callable
from math import ceil
from typing import Any

import jax

from awrax_kernels._generated import machine_code
from awrax_kernels._generated.function import Function
from awrax_kernels._generated.loops import ARGUMENTS, Written, from_buffers

PLATFORM = "cuda"
WIDTH = 1
ATTRIBUTES = "alwaysinline"
THREADS = 64  # in a block. Small blocks spread a fit's few lanes over more of the card.
CUSTOM_CALL = "__gpu$xla.gpu.ptx"
target, compiled = machine_code.nvidia, machine_code.for_nvidia


def module(written: Written) -> str:
    """The loop, and the kernel `@lanes`, whose arguments are the buffers of `from_buffers`."""
    run = Function(f"internal void @run({ARGUMENTS}) alwaysinline")
    run.do(f"call void @loop({ARGUMENTS})")
    names = [f"%buffer{number}" for number in range(4 + written.arrays)]
    kernel = Function(f"ptx_kernel void @lanes({', '.join(f'ptr {name}' for name in names)})")
    buffers = kernel.add(f"alloca [{len(names)} x ptr]")
    for number, name in enumerate(names):
        kernel.put("ptr", name, buffers, number)
    block, thread = (
        kernel.add(f"zext i32 {kernel.add(f'call i32 @llvm.nvvm.read.ptx.sreg.{name}.x()')} to i64")
        for name in ("ctaid", "tid")
    )
    lane = kernel.whole("add", kernel.whole("mul", block, THREADS), thread)
    kernel.do(f"call void @share(ptr {buffers}, i64 {lane}, i64 {kernel.whole('add', lane, 1)})")
    return written.text + run.text() + from_buffers(written) + kernel.text()


def custom_call(code: bytes) -> Callable[..., Any]:
    """`call(results, *buffers)`, for the buffers of `from_buffers`."""
    source = re.sub(r"//.*", "", code.decode()).replace("\t", " ")
    source = source.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")

    def call(results: Any, *buffers: Any) -> Any:
        launch = (
            f'{{name = "lanes", kernel_type = "ptx", kernel_data = "{source}", '
            f"grid_x = {ceil(results[0].shape[-1] / THREADS)}, grid_y = 1, grid_z = 1, "
            f"block_x = {THREADS}, block_y = 1, block_z = 1, shared_mem_bytes = 0}}"
        )
        options: Any = {"custom_call_api_version": 1, "legacy_backend_config": launch}
        return jax.ffi.ffi_call(CUSTOM_CALL, results, **options)(*buffers)

    return call
