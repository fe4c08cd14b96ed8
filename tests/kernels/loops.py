"""Small loops, and ways to run them, for the tests of generated code."""

import ctypes
import re
from contextlib import contextmanager
from functools import cache
from math import ceil
from types import ModuleType
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

from awrax_kernels import _kernels
from awrax_kernels._generated import cpu, gpu, loops, machine_code
from awrax_kernels._loop import Loop, Recipe

RAIN = np.random.default_rng(0).random((70, 20), "float32")
RATES = np.array([0.1, 0.3], np.float32)


def kernel_of(loop):
    return cpu.Kernel(cpu.compiled(cpu.module(loops.forward(loop, cpu.WIDTH, cpu.ATTRIBUTES))))


@contextmanager
def plain_path():
    jax.clear_caches()
    with patch.object(_kernels, "fused_loop", lambda _: None):
        yield
    jax.clear_caches()


def reservoir_loop(dtype):
    """Lanes share a threshold. Each has a rate and a store, which spills above the threshold."""

    def day(fixed, carry, date, inputs):
        (threshold, rate), store = fixed, carry[0] + inputs[0] * date[0]
        return [store * (1 - rate)], [
            jnp.where(store > threshold, (store - threshold) ** 2 * rate, 0)
        ]

    def begin(uniform, rate, store):
        return (uniform[0], rate[0]), [store[0]]

    return Loop(begin, day, dtype, 1, (1, 1), 1, 1, 1, 1)


def reservoir(rate, rain=RAIN, threshold=1.0):
    """Its spill, through `run_loop`."""
    rain = jnp.asarray(rain)
    ones = jnp.ones_like(rain)
    arrays = [ones[:, :1], threshold * ones[0, :1], rate * ones[:1], 0 * ones[:1], rain]
    return _kernels.run_loop(Recipe(reservoir_loop, (rain.dtype,), is_ours=False), arrays)[1]


def by_hand(rate, rain=RAIN, threshold=1.0, xp=np):
    def day(store, today):
        store = store + today
        return store * (1 - rate), xp.where(store > threshold, (store - threshold) ** 2 * rate, 0)

    if xp is jnp:
        return jax.lax.scan(day, jnp.zeros_like(rain[0]), rain)[1]
    store, flows = 0, []
    for today in rain:
        store, flow = day(store, today)
        flows.append(flow)
    return np.array(flows)


def _for_this_processor(text):
    text = re.sub(r"call i32 @llvm.nvvm.read.ptx.sreg.(\w+).x\(\)", r"load i32, ptr @\1", text)
    counters = "".join(f"@{name} = dso_local global i32 0\n" for name in ("ctaid", "tid"))
    return machine_code.for_host(counters + text.replace("ptx_kernel", ""))


@cache
def _thread_by_thread(code):
    engine = machine_code.loaded(code)
    block, thread = (
        ctypes.c_int32.from_address(engine.get_global_value_address(k)) for k in ("ctaid", "tid")
    )

    def call(results, *buffers):
        def launch(*given):
            written = [np.full(each.shape, np.nan, each.dtype) for each in results]
            arrays = [*map(np.ascontiguousarray, given), *written]
            kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
            kernel, addresses = (
                kind(engine.get_function_address("lanes")),
                [a.ctypes.data for a in arrays],
            )
            for lane in range(ceil(results[0].shape[-1] / gpu.THREADS) * gpu.THREADS):
                block.value, thread.value = divmod(lane, gpu.THREADS)
                kernel(*addresses)
            return written

        return jax.pure_callback(launch, results, *buffers)

    return call


def emulated_card(platform):
    """The GPU's kernels, compiled for this processor in place of PTX, with their threads in turn.

    As "cuda" they are checked as a card's are. As "cpu" they serve `simulate` here.
    """
    card = ModuleType("emulated")
    vars(card).update(vars(gpu), PLATFORM=platform, target=lambda: f"emulated {cpu.target()}")
    card.compiled, card.custom_call = _for_this_processor, _thread_by_thread
    return card
