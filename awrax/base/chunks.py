"""Which chunks of an array a window meets, and where."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

Corner = tuple[int, ...]
"""A chunk's number along each dimension."""


class Part(NamedTuple):
    corner: Corner
    in_chunk: tuple[slice, ...]
    in_window: tuple[slice, ...]


def chunks_within(window: Sequence[range], sides: Sequence[int]) -> Iterator[Part]:
    def along(span: range, side: int) -> Iterator[tuple[int, slice, slice]]:
        for number in range(span.start // side, span[-1] // side + 1):
            first = number * side
            start, stop = max(span.start, first), min(span.stop, first + side)
            in_window = slice(start - span.start, stop - span.start)
            yield number, slice(start - first, stop - first), in_window

    for each in product(*map(along, window, sides)):
        yield Part._make(zip(*each, strict=True))
