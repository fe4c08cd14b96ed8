"""A generated loop as machine code for Linux on x86-64, which NumPy's or XLA's arrays can enter."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from typing import Any

import jax
import numpy as np

from awrax_kernels._generated import handler, machine_code
from awrax_kernels._generated.function import Function
from awrax_kernels._generated.loops import ARGUMENTS, Written, from_buffers
from awrax_kernels._tuning import VECTOR_LANES as WIDTH

PLATFORM = "cpu"
ATTRIBUTES = (
    'noinline "min-legal-vector-width"="512" "prefer-vector-width"="512" "probe-stack"="inline-asm"'
)
_FLUSH_TO_ZERO = 0x9FC0  # as XLA sets it: subnormal numbers can be a hundred times slower
target, compiled = machine_code.host, machine_code.for_host


def module(written: Written) -> str:
    """The loop, with `@run` for `Kernel` and `@handle` for XLA."""
    run = Function(f"dso_local void @run({ARGUMENTS}) nounwind")
    mode, before = run.add("alloca i32"), run.add("alloca i32")
    run.do(f"""call void @llvm.x86.sse.stmxcsr(ptr {before})
        store i32 {_FLUSH_TO_ZERO}, ptr {mode}
        call void @llvm.x86.sse.ldmxcsr(ptr {mode})
        call void @loop({ARGUMENTS})
        call void @llvm.x86.sse.ldmxcsr(ptr {before})""")
    return written.text + run.text() + from_buffers(written) + handler.text(written.arrays, WIDTH)


def custom_call(code: bytes) -> Callable[..., Any]:
    """`call(results, *buffers)`, for the buffers of `from_buffers`."""
    name = _registered(code)
    return lambda results, *buffers: jax.ffi.ffi_call(name, results)(*buffers)


@cache  # XLA may call the code for as long as the process lasts
def _engine(code: bytes) -> Any:
    return machine_code.loaded(code)


@cache
def _registered(code: bytes) -> str:
    name = f"awrax_{sha256(code).hexdigest()[:24]}"
    engine, libc = _engine(code), ctypes.CDLL(None)
    table = ctypes.cast(engine.get_global_value_address("libc"), ctypes.POINTER(ctypes.c_void_p))
    for number, each in enumerate(handler.C_FUNCTIONS):
        table[number] = ctypes.cast(getattr(libc, each), ctypes.c_void_p)
    function = ctypes.CFUNCTYPE(None)(engine.get_function_address("handle"))
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(function), platform=PLATFORM)
    return name


class Kernel:
    """A forward loop on NumPy's arrays, where they lie. Other threads run while it does."""

    def __init__(self, code: bytes) -> None:
        address = _engine(code).get_function_address("run")
        self._run = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5, *[ctypes.c_void_p] * 4)(address)

    def __call__(
        self,
        uniform: np.ndarray,
        dates: np.ndarray,
        slots: np.ndarray,
        read: Sequence[np.ndarray],
        written: Sequence[np.ndarray],
    ) -> None:
        """`dates` is `(days, values)`, and `slots` the row that each day writes.

        It reads the own arrays and then the inputs, and writes the last carry and then the outputs.
        Each is `(rows, lanes)`, or all lanes are in vectors and some are `(vectors, rows, WIDTH)`.
        They must have the rows that the `Loop` declared.
        """
        lanes, dtype = written[0].shape[-1], uniform.dtype
        if lanes < WIDTH:
            read = [each[:, np.minimum(np.arange(WIDTH), lanes - 1)] for each in read]
            wide = [np.empty((len(each), WIDTH), dtype) for each in written]
            self(uniform, dates, slots, read, wide)
            for target, values in zip(written, wide, strict=True):
                target[:] = values[:, :lanes]
            return
        arrays = [*(each if _is_dense(each) else each.copy() for each in read), *written]
        if any(each.dtype != dtype or not _is_dense(each) for each in arrays):
            raise ValueError(f"expected arrays of {dtype}, with adjacent lanes")
        counts = {each.shape[-1] * (len(each) if each.ndim == 3 else 1) for each in arrays}
        (lanes,) = counts
        table = [
            (a.ctypes.data, a.strides[-2], a.strides[0] // WIDTH if a.ndim == 3 else a.itemsize)
            for a in arrays
        ]
        unwanted = np.empty(WIDTH, dtype)  # takes every saved carry
        table.append((unwanted.ctypes.data, 0, 0))
        kinds = (uniform, dtype), (dates, dtype), (slots, np.int32), (table, np.uint64)
        held = [np.ascontiguousarray(np.array(each).astype(kind)) for each, kind in kinds]
        self._run(0, lanes, lanes, len(dates), len(dates), *(each.ctypes.data for each in held))


def _is_dense(array: np.ndarray) -> bool:
    return array.strides[-1] == array.itemsize
