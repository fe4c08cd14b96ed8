"""A loop over lanes and days, as one function of machine code for Linux on x86-64.

A vector of lanes goes through all its days alone, so its constants and state never leave the
processor's first cache. It reads and writes NumPy's arrays where they lie.
"""

import ctypes
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from awrax_kernels._generated import machine_code, sample
from awrax_kernels._generated.vectors import TYPES, Vectors
from awrax_kernels._loop import Loop
from awrax_kernels._tuning import VECTOR_LANES as LANES

CACHE_LINE = 64  # bytes
LANES_AHEAD = 4 * LANES
_FLUSH_TO_ZERO = 0x9FC0  # as XLA sets it: subnormal numbers can be a hundred times slower
_ATTRIBUTES = (
    '"min-legal-vector-width"="512" "prefer-vector-width"="512" "probe-stack"="inline-asm"'
)


def generate(loop: Loop) -> bytes:
    """Code for `Kernel`."""
    return machine_code.compiled(_Writer(loop).text())


class Kernel:
    """Other threads run while it does. The arrays must have the rows that its `Loop` declared."""

    def __init__(self, code: bytes) -> None:
        address, self._engine = machine_code.loaded(code, "run")
        whole, pointer = ctypes.c_int64, ctypes.c_void_p
        self._run = ctypes.CFUNCTYPE(None, whole, whole, *[pointer] * 4)(address)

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
        Each is `(rows, lanes)`, or all lanes are in vectors and some are `(vectors, rows, LANES)`.
        """
        lanes, dtype = written[0].shape[-1], uniform.dtype
        if lanes < LANES:
            read = [each[:, np.minimum(np.arange(LANES), lanes - 1)] for each in read]
            wide = [np.empty((len(each), LANES), dtype) for each in written]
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
            (a.ctypes.data, a.strides[-2], a.strides[0] // LANES if a.ndim == 3 else a.itemsize)
            for a in arrays
        ]
        kinds = (uniform, dtype), (dates, dtype), (slots, np.int64), (table, np.uint64)
        held = [np.ascontiguousarray(np.array(each).astype(kind)) for each, kind in kinds]
        self._run(lanes, len(dates), *(each.ctypes.data for each in held))


def check(kernel: Kernel) -> None:
    """Raise unless the kernel of `sample_loop` gives NumPy's numbers."""

    def run(uniform: Any, own: Any, dates: Any, slots: Any, rain: Any) -> tuple[Any, Any]:
        written = np.zeros_like(own), np.zeros_like(rain)
        kernel(uniform, dates, slots, [own, rain], written)
        return written

    sample.check(run)


def _is_dense(array: np.ndarray) -> bool:
    return array.strides[-1] == array.itemsize


class _Writer:
    def __init__(self, loop: Loop) -> None:
        self._loop, self._code = loop, Vectors(LANES)
        self._vector, self._scalar = self._code.type_of(loop.dtype), TYPES[loop.dtype.name]

    def text(self) -> str:
        loop, add, write = self._loop, self._code.add, self._code.lines.append
        begin, day = loop.traced()
        kept = len(begin.out_avals) - loop.carried
        write("define void @run(i64 %lanes, i64 %days, ptr %uniform, ptr %dates, ptr %slots, ")
        write(f"ptr %table) nounwind {_ATTRIBUTES} {{")
        cells = [add(f"alloca {self._vector}") for _ in range(loop.carried)]
        mode, before = add("alloca i32"), add("alloca i32")
        write(f"call void @llvm.x86.sse.stmxcsr(ptr {before})")
        write(f"store i32 {_FLUSH_TO_ZERO}, ptr {mode}")
        write(f"call void @llvm.x86.sse.ldmxcsr(ptr {mode})")
        count = len(loop.own) + loop.inputs + 1 + loop.outputs
        table = [self._element("i64", "%table", number) for number in range(3 * count)]
        uniform = [self._splat("%uniform", number) for number in range(loop.uniform)]

        self._open("first", "%lanes")
        # The last vector ends on the last lane, so it may repeat some.
        lane = add(f"call i64 @llvm.smin.i64(i64 %first, i64 {add(f'sub i64 %lanes, {LANES}')})")
        self._prefetch_lanes(self._places(table, add(f"add i64 {lane}, {LANES_AHEAD}")))
        places = self._places(table, lane)
        own, inputs = ([next(places) for _ in range(n)] for n in (len(loop.own), loop.inputs))
        last, *outputs = places
        rows = [
            [self._load(at, row) for row in range(n)] for at, n in zip(own, loop.own, strict=True)
        ]
        started = self._code.call(begin, [uniform, *rows])
        self._keep(started[kept:], cells)

        self._open("day", "%days")
        first = add(f"mul i64 %day, {loop.dates}")
        date = [self._splat("%dates", add(f"add i64 {first}, {n}")) for n in range(loop.dates)]
        slot, later = self._element("i64", "%slots", "%day"), add("add i64 %day, 1")
        for place in inputs:
            self._prefetch(place, later, to_write=False)
        for place in outputs:
            self._prefetch(place, slot, to_write=True)
        today = [self._load(place, "%day") for place in inputs]
        found = self._code.call(day, [*started[:kept], *self._kept(cells), *date, *today])
        self._keep(found[: loop.carried], cells)
        for place, value in zip(outputs, found[loop.carried :], strict=True):
            self._store(value, place, slot)
        self._close("day", 1)

        for row, name in enumerate(self._kept(cells)):
            self._store(name, last, row)
        self._close("first", LANES)
        write(f"call void @llvm.x86.sse.ldmxcsr(ptr {before})")
        return "\n".join([*self._code.lines, "ret void }"])

    def _places(self, table: list[str], lane: str) -> Iterator[tuple[str, str]]:
        """Where a lane starts in each array, and the bytes between its rows."""
        add = self._code.add
        for start, stride, step in zip(*[iter(table)] * 3, strict=True):
            yield add(f"add i64 {start}, {add(f'mul i64 {lane}, {step}')}"), stride

    def _open(self, counter: str, stop: str) -> None:
        self._code.lines.append(f"""br label %{counter}.start
            {counter}.start: br label %{counter}.test
            {counter}.test:
            %{counter} = phi i64 [0, %{counter}.start], [%{counter}.next, %{counter}.step]
            %{counter}.more = icmp slt i64 %{counter}, {stop}
            br i1 %{counter}.more, label %{counter}.body, label %{counter}.end
            {counter}.body:""")

    def _close(self, counter: str, step: int) -> None:
        self._code.lines.append(f"""br label %{counter}.step
            {counter}.step: %{counter}.next = add i64 %{counter}, {step}
            br label %{counter}.test
            {counter}.end:""")

    def _element(self, kind: str, array: str, index: Any) -> str:
        add = self._code.add
        return add(f"load {kind}, ptr {add(f'getelementptr {kind}, ptr {array}, i64 {index}')}")

    def _splat(self, array: str, index: Any) -> str:
        value, vector = self._element(self._scalar, array, index), self._vector
        one = self._code.add(f"insertelement {vector} poison, {self._scalar} {value}, i32 0")
        return self._code.add(
            f"shufflevector {vector} {one}, {vector} poison, <{LANES} x i32> zeroinitializer"
        )

    def _at(self, place: tuple[str, str], row: Any) -> str:
        add, (start, stride) = self._code.add, place
        address = add(f"add i64 {start}, {add(f'mul i64 {stride}, {row}')}")
        return add(f"inttoptr i64 {address} to ptr")

    def _prefetch(self, place: tuple[str, str], row: Any, to_write: bool) -> None:
        """Rows lie far apart, so the processor cannot foresee them."""
        start, size = self._at(place, row), LANES * self._loop.dtype.itemsize
        for offset in *range(0, size, CACHE_LINE), size - 1:
            line = self._code.add(f"getelementptr i8, ptr {start}, i64 {offset}")
            self._code.lines.append(
                f"call void @llvm.prefetch.p0(ptr {line}, i32 {int(to_write)}, i32 3, i32 1)"
            )

    def _prefetch_lanes(self, places: Iterator[tuple[str, str]]) -> None:
        """What a later vector needs first. A run of one day would otherwise mostly wait."""
        loop = self._loop
        read, written = (*loop.own, *[1] * loop.inputs), (loop.carried, *[1] * loop.outputs)
        for number, (place, rows) in enumerate(zip(places, read + written, strict=True)):
            for row in range(rows):
                self._prefetch(place, row, to_write=number >= len(read))

    def _load(self, place: tuple[str, str], row: Any) -> str:
        return self._code.add(f"load {self._vector}, ptr {self._at(place, row)}, align 1")

    def _store(self, value: Any, place: tuple[str, str], row: Any) -> None:
        self._code.lines.append(
            f"store {self._vector} {value}, ptr {self._at(place, row)}, align 1"
        )

    def _keep(self, values: Sequence[Any], cells: list[str]) -> None:
        for value, cell in zip(values, cells, strict=True):
            self._code.lines.append(f"store {self._vector} {value}, ptr {cell}")

    def _kept(self, cells: list[str]) -> list[str]:
        return [self._code.add(f"load {self._vector}, ptr {cell}") for cell in cells]
