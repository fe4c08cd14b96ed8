"""A loop over lanes and days, forward or backward, as one LLVM function for any device.

A vector of lanes goes through all its days alone, so its constants and state never leave the
processor's first cache. The forward loop saves the carry at the start of each span of days.
The backward loop takes a span's segments last first: it runs one again, and goes back through it.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress, islice
from typing import Any, NamedTuple

import jax
import numpy as np

from awrax_kernels._generated.derivatives import floats, pullback, tangent_loop
from awrax_kernels._generated.function import Function
from awrax_kernels._generated.vectors import NAME, TYPES, Vectors
from awrax_kernels._loop import MOST_SEGMENTS, SEGMENT, Loop

CACHE_LINE = 64  # bytes
VECTORS_AHEAD = 4
MOST_TAPED = 2**20  # bytes for a segment, on a thread's stack, which may have only twice that
ARGUMENTS = (
    "i64 %first, i64 %stop, i64 %lanes, i64 %days, i64 %span, "
    "ptr %uniform, ptr %dates, ptr %slots, ptr %table"
)
"""It runs the lanes from `first` to `stop`. For each array, read and then written, the table has
its address, and the bytes between its rows and between its lanes."""
_TABLE = "ptr", "i64", "i64"

Place = tuple[str, str]
"""Where a vector starts in an array, and the bytes between its rows."""


class Written(NamedTuple):
    """The function `@loop`, which takes `ARGUMENTS`."""

    text: str
    arrays: int
    itemsize: int


def forward(loop: Loop, width: int, attributes: str, skipping_zeros: bool = False) -> Written:
    """It reads the own arrays and the inputs. It writes the last carry, the outputs and the saved
    carries, as `(spans * carried, lanes)`."""
    return _Writer(loop, width, attributes, skipping_zeros).forward()


def tangent(loop: Loop, width: int, attributes: str, moving: Sequence[bool]) -> Written:
    """`forward`, of `tangent_loop`."""
    return forward(tangent_loop(loop, moving), width, attributes, skipping_zeros=True)


def backward(loop: Loop, width: int, attributes: str, moving: Sequence[bool]) -> Written:
    """It reads what `forward` does, the saved carries, and the gradients in the last carry and the
    outputs. It writes each lane's gradient in the uniform values, own arrays and inputs that move.
    """
    with jax.enable_x64(loop.dtype == np.float64):
        return _BackwardWriter(loop, width, attributes).backward(moving)


class _Writer:
    def __init__(
        self, loop: Loop, width: int, attributes: str, skipping_zeros: bool = False
    ) -> None:
        self.loop, self.width, self.graph = loop, width, Vectors(width)
        self.code = Function(f"internal void @loop({ARGUMENTS}) nounwind {attributes}")
        self.vector, self.scalar = self.graph.type_of(loop.dtype), TYPES[loop.dtype.name]
        self.graph.skipping_zeros, new = skipping_zeros, self.graph.arguments
        self.begin, self.day = loop.traced()
        self.uniform, self.own = new(loop.uniform), list(map(new, loop.own))
        started = self.graph.call(self.begin, [self.uniform, *self.own])
        fixed = len(started) - loop.carried
        self.constants, self.start = started[:fixed], _names(started[fixed:])
        self.carry, self.date, self.inputs = new(loop.carried), new(loop.dates), new(loop.inputs)
        self.today = [*self.constants, *self.carry, *self.date, *self.inputs]
        self.found = _names(self.graph.call(self.day, self.today))
        self.cells = self.variables(loop.carried)
        self._steps: dict[Place, str] = {}  # the bytes between an array's lanes

    def forward(self) -> Written:
        loop, code = self.loop, self.code
        counts, due = (len(loop.own), loop.inputs, 1, loop.outputs, 1), code.add("alloca i64")
        with self.each_vector(counts) as (known, (own, inputs, (last,), outputs, (saved,))):
            ahead = VECTORS_AHEAD * self.width
            # A run of one day would otherwise mostly wait for the next vector.
            used = set(self.graph.needed([*self.start, *self.found]))
            for place, names in zip(own, self.own, strict=True):
                self.prefetch([place], (n for n, k in enumerate(names) if k in used), False, ahead)
            self.prefetch(inputs, [0], False, ahead)
            self.prefetch([last], range(loop.carried), True, ahead)
            self.prefetch(outputs, [0], True, ahead)
            self.keep(self.emit(self.start, known), self.cells)
            code.put("i64", 0, due, 0)
            with code.counting(0, "%days") as day:
                with code.only_if(code.whole("icmp eq", day, code.element("i64", due, 0))):
                    code.put("i64", code.whole("add", day, "%span"), due, 0)
                    first = code.whole("mul", code.whole("sdiv", day, "%span"), loop.carried)
                    for row, value in enumerate(self.kept(self.cells)):
                        self.store(value, saved, code.whole("add", first, row))
                slot = code.element("i32", "%slots", day)
                self.prefetch(inputs, [code.whole("add", day, 1)], False)
                self.prefetch(outputs, [slot], True)
                today = known | self.weather(inputs, day) | self.carried()
                found = self.emit(self.found, today)
                self.keep(found[: loop.carried], self.cells)
                for place, value in zip(outputs, found[loop.carried :], strict=True):
                    self.store(value, place, slot)
            for row, value in enumerate(self.kept(self.cells)):
                self.store(value, last, row)
        return Written(code.text(), sum(counts), loop.dtype.itemsize)

    @contextmanager
    def each_vector(self, counts: Sequence[int]) -> Iterator[tuple[dict[str, str], Any]]:
        """Yield the values that are constant in time, and the places of each kind of array."""
        code = self.code
        table = [
            [code.element(kind, "%table", 3 * number + k) for k, kind in enumerate(_TABLE)]
            for number in range(sum(counts))
        ]
        with code.counting("%first", "%stop", self.width) as first:
            # The last vector ends on the last lane, so it may repeat some.
            lane = code.whole("smin", first, code.whole("sub", "%lanes", self.width))
            places = [
                (code.at("i8", start, code.whole("mul", lane, step)), stride)
                for start, stride, step in table
            ]
            self._steps = {place: row[2] for place, row in zip(places, table, strict=True)}
            each = iter(places)
            kinds = [list(islice(each, count)) for count in counts]
            known = {name: self.splat("%uniform", row) for row, name in enumerate(self.uniform)}
            for place, names in zip(kinds[0], self.own, strict=True):
                known |= {name: self.load(place, row) for row, name in enumerate(names)}
            self.emit(_names(self.constants), known)
            yield known, kinds

    def emit(self, results: Sequence[str], known: dict[str, str]) -> list[str]:
        """Write what the results need, beyond the values that are known. Those then include it."""
        for name in self.graph.needed(results, known):
            instruction = self.graph.instructions[name]
            known[name] = self.code.add(NAME.sub(lambda each: known[each[0]], instruction))
        return [known.get(name, name) for name in results]

    def weather(self, inputs: list[Place], day: str) -> dict[str, str]:
        code, first = self.code, self.code.whole("mul", day, self.loop.dates)
        date = [self.splat("%dates", code.whole("add", first, n)) for n in range(self.loop.dates)]
        values = *date, *(self.load(place, day) for place in inputs)
        return dict(zip([*self.date, *self.inputs], values, strict=True))

    def carried(self) -> dict[str, str]:
        return dict(zip(self.carry, self.kept(self.cells), strict=True))

    def splat(self, array: str, index: Any) -> str:
        value, vector = self.code.element(self.scalar, array, index), self.vector
        one = self.code.add(f"insertelement {vector} poison, {self.scalar} {value}, i32 0")
        return self.code.add(
            f"shufflevector {vector} {one}, {vector} poison, <{self.width} x i32> zeroinitializer"
        )

    def prefetch(
        self, places: Sequence[Place], rows: Iterable[Any], to_write: bool, ahead: int = 0
    ) -> None:
        """Rows lie far apart, so a CPU cannot foresee them. A GPU runs other threads meanwhile."""
        code, size = self.code, self.width * self.loop.dtype.itemsize
        for row in rows if self.width > 1 else ():
            for place in places:
                start = code.at(
                    "i8", self.row(place, row), code.whole("mul", self._steps[place], ahead)
                )
                for offset in *range(0, size, CACHE_LINE), size - 1:
                    line = code.at("i8", start, offset)
                    code.do(
                        f"call void @llvm.prefetch.p0(ptr {line}, i32 {to_write:d}, i32 3, i32 1)"
                    )

    def row(self, place: Place, row: Any) -> str:
        return self.code.at("i8", place[0], self.code.whole("mul", place[1], row))

    def load(self, place: Place, row: Any) -> str:
        size = self.loop.dtype.itemsize
        return self.code.add(f"load {self.vector}, ptr {self.row(place, row)}, align {size}")

    def store(self, value: str, place: Place, row: Any) -> None:
        size = self.loop.dtype.itemsize
        self.code.do(f"store {self.vector} {value}, ptr {self.row(place, row)}, align {size}")

    def variables(self, count: int) -> list[str]:
        return [self.code.add(f"alloca {self.vector}") for _ in range(count)]

    def keep(self, values: Sequence[str], cells: Sequence[str]) -> None:
        for value, cell in zip(values, cells, strict=True):
            self.code.do(f"store {self.vector} {value}, ptr {cell}")

    def kept(self, cells: Sequence[str]) -> list[str]:
        return [self.code.add(f"load {self.vector}, ptr {cell}") for cell in cells]


class _BackwardWriter(_Writer):
    def backward(self, moving: Sequence[bool]) -> Written:
        loop, code, graph = self.loop, self.code, self.graph
        of_start, of_inputs = moving[: 1 + len(loop.own)], moving[1 + len(loop.own) :]
        in_forward = set(graph.instructions)
        graph.by_reciprocals = True

        # A day passes gradients back to the carry and its inputs, and adds to the constants'.
        later, felt = graph.arguments(loop.carried), graph.arguments(loop.outputs)
        back = _names(graph.call(pullback(self.day), [*self.today, *later, *felt]))
        fixed = len(back) - loop.carried - loop.dates - loop.inputs
        earlier = back[fixed : fixed + loop.carried]
        in_inputs = list(compress(back[len(back) - loop.inputs :], of_inputs))

        # The start passes those totals back to the arguments. Only some reach one that moves.
        shaped = compress(self.constants, floats(self.begin.out_avals))
        totals = [
            np.reshape(graph.arguments(each.size), each.shape).astype(object) for each in shaped
        ]
        in_start = graph.call(pullback(self.begin), [self.uniform, *self.own, *totals, *later])
        ends = [_names([each]) for each in compress(in_start, of_start)]
        used = set(graph.needed(_names(ends)))
        gains = {k: v for k, v in zip(_names(totals), back, strict=False) if k in used}

        daily = [*earlier, *gains.values(), *in_inputs]
        taped = self._worth_taping(daily, in_forward)
        tape = code.add(f"alloca {self.vector}, i64 {SEGMENT * len(taped)}")
        gradient, sums = self.variables(loop.carried), self.variables(len(gains))

        def on_tape(day: str) -> list[str]:
            first = code.at(self.vector, tape, code.whole("mul", day, len(taped)))
            return [code.at(self.vector, first, row) for row in range(len(taped))]

        starts = code.add(f"alloca {self.vector}, i64 {(MOST_SEGMENTS + 1) * loop.carried}")
        counts = len(loop.own), loop.inputs, 2, loop.outputs, len(ends), len(in_inputs)
        with self.each_vector(counts) as (known, places):
            _, inputs, (saved, last), outputs, to_start, to_inputs = places
            self.keep([self.load(last, row) for row in range(loop.carried)], gradient)
            self.keep(["zeroinitializer"] * len(sums), sums)
            with self._each_visit(saved, starts) as (first, is_back, following):
                length = code.whole("smin", SEGMENT, code.whole("sub", "%days", first))
                with code.counting(0, length) as number:
                    day = code.whole("add", first, number)
                    self.prefetch(inputs, [code.whole("sub", day, SEGMENT)], False)
                    self.prefetch(outputs, [day], False)
                    self.prefetch(to_inputs, [day], True)
                    today = known | self.weather(inputs, day) | self.carried()
                    after = self.found[: loop.carried]
                    found = self.emit([*after, *taped], today)
                    self.keep(found, [*self.cells, *on_tape(number)])

                self.keep(self.kept(self.cells), following)

                with code.counting(0, code.whole("mul", length, is_back)) as undone:
                    number = code.whole("sub", code.whole("sub", length, 1), undone)
                    day = code.whole("add", first, number)
                    values = self.kept([*on_tape(number), *gradient])
                    values += [self.load(place, day) for place in outputs]
                    today = known | self.weather(inputs, day)
                    today |= zip([*taped, *later, *felt], values, strict=True)
                    passed = iter(self.emit(daily, today))
                    self.keep(list(islice(passed, loop.carried)), gradient)
                    pairs = zip(self.kept(sums), passed, strict=False)
                    self.keep(
                        [code.add(f"fadd contract {self.vector} {a}, {b}") for a, b in pairs], sums
                    )
                    for place, value in zip(to_inputs, passed, strict=True):
                        self.store(value, place, day)

            known |= zip([*gains, *later], self.kept([*sums, *gradient]), strict=True)
            for place, names in zip(to_start, ends, strict=True):
                for row, value in enumerate(self.emit(names, known)):
                    self.store(value, place, row)
        return Written(code.text(), sum(counts), loop.dtype.itemsize)

    @contextmanager
    def _each_visit(self, saved: Place, starts: str) -> Iterator[tuple[str, str, list[str]]]:
        """Yield a segment's first day, 1 if it is to be undone, and where to keep its last carry.

        Its first carry is in the cells. Spans come last first. The visits go forward through one,
        to find where each of its segments starts, and then back.
        """
        code, whole, carried = self.code, self.code.whole, self.loop.carried

        def start_of(segment: Any) -> list[str]:
            first = code.at(self.vector, starts, whole("mul", segment, carried))
            return [code.at(self.vector, first, row) for row in range(carried)]

        final = whole("sdiv", whole("sub", "%days", 1), "%span")
        with code.counting(0, whole("add", final, 1)) as done:
            span = whole("sub", final, done)
            first, top = (whole("mul", span, each) for each in ("%span", carried))
            self.keep([self.load(saved, whole("add", top, k)) for k in range(carried)], start_of(0))
            days = whole("smin", "%span", whole("sub", "%days", first))
            turn = whole("sdiv", whole("sub", days, 1), SEGMENT)
            with code.counting(0, whole("add", last := whole("mul", turn, 2), 1)) as visit:
                segment = whole("smin", visit, whole("sub", last, visit))
                self.keep(self.kept(start_of(segment)), self.cells)
                is_back = code.add(f"zext i1 {whole('icmp sge', visit, turn)} to i64")
                following = start_of(whole("add", segment, 1))
                yield whole("add", first, whole("mul", segment, SEGMENT)), is_back, following

    def _worth_taping(self, results: list[str], in_forward: set[str]) -> list[str]:
        """The carry, and on a CPU the numbers of a day that its gradient reads.

        A GPU finds them again, which is quicker than its memory. So does a large network.
        """
        graph, size = self.graph, SEGMENT * self.width * self.loop.dtype.itemsize
        daily = graph.following([*self.carry, *self.date, *self.inputs]) & in_forward
        daily = {name for name in daily if graph.types.get(name) == self.vector}
        read = set(results).union(*(graph.operands[k] for k in graph.needed(results, daily)))
        taped = [name for name in graph.instructions if name in read and name in daily]
        fits = (2 * len(self.carry) + len(taped)) * size < MOST_TAPED
        return [*self.carry, *taped * (self.width > 1 and fits)]


def _names(values: Iterable[Any]) -> list[str]:
    return [name for each in values for name in np.ravel(np.array(each, object))]


def from_buffers(written: Written) -> str:
    """`@share(buffers, first, stop)`, which calls the loop on a custom call's arrays.

    They are its sizes, the uniform values, the dates, the slots, and then the loop's arrays. The
    sizes are the lanes, the days, the span, and the values between each array's rows.
    """
    code = Function("internal void @share(ptr %buffers, i64 %first, i64 %stop) alwaysinline")
    table = code.add(f"alloca [{3 * written.arrays} x i64]")
    sizes, *shared = (code.element("ptr", "%buffers", number) for number in range(4))
    counts = [code.element("i32", sizes, number) for number in range(3)]
    for number in range(written.arrays):
        stride = code.whole("mul", code.element("i32", sizes, 3 + number), written.itemsize)
        row = code.element("ptr", "%buffers", 4 + number), stride, written.itemsize
        for column, (kind, value) in enumerate(zip(_TABLE, row, strict=True)):
            code.put(kind, value, table, 3 * number + column)
    pointers = ", ".join(f"ptr {each}" for each in (*shared, table))
    whole = ", ".join(
        f"i64 {k}" for k in ("%first", code.whole("smin", "%stop", counts[0]), *counts)
    )
    code.do(f"call void @run({whole}, {pointers})")
    return code.text()
