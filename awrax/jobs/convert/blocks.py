"""Choose the store's chunks, and the blocks of whole chunks that one task copies."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

from awrax.engine.plan import CHUNK_VALUES, LONGEST_EPOCH, MIB, READ_BYTES, TILE_CELLS
from awrax.inputs.weather.forcing import Source
from awrax.jobs.convert.survey import Survey

SHORTEST_CHUNK = 32  # days: a divisor of every usual epoch
LARGEST_BLOCK = 96 * MIB  # a continent's 32 days, for files with a chunk for each day
ENOUGH_CHUNKS = 4  # of a file, along a block's side: few are then split, and so decoded twice

Shape = tuple[int, ...]
"""Days, and then each dimension of space. Members are never split."""
Box = tuple[slice, ...]


def shape_of_store(found: Survey) -> Shape:
    return len(found.days), *found.domain.shape


def chunk_shape(found: Survey) -> Shape:
    """A run's tile, or a part of one for an ensemble, over more days where it is small."""
    shape = found.domain.shape
    side = _power_of_two((TILE_CELLS / found.members) ** (1 / len(shape)))
    space = [min(side, length) for length in shape]
    days = _power_of_two(CHUNK_VALUES / 2 / (found.members * prod(space)))
    return min(max(days, SHORTEST_CHUNK), LONGEST_EPOCH, len(found.days)), *space


def block_shape(sources: Sequence[Source], whole: Shape, chunk: Shape, itemsize: int) -> Shape:
    """Grow a chunk by doubling, first along whichever side splits the files' own chunks most."""
    in_files = ((each.time_chunk, *each.layout.chunks) for each in sources)
    theirs = [max(sides) for sides in zip(*in_files, strict=True)]
    each_value = sources[0].members * max(itemsize, *(s.variable.dtype.itemsize for s in sources))
    block = list(chunk)
    while open_sides := [axis for axis, length in enumerate(whole) if block[axis] < length]:
        axis = min(open_sides, key=lambda each: block[each] / theirs[each])
        limit = LARGEST_BLOCK if block[axis] < ENOUGH_CHUNKS * theirs[axis] else READ_BYTES
        grown = [*block[:axis], min(2 * block[axis], whole[axis]), *block[axis + 1 :]]
        if prod(grown) * each_value > limit:
            break
        block = grown
    return tuple(block)


def boxes(within: Box, shape: Shape) -> Iterator[Box]:
    """Cut a box into boxes of a shape, or less at its far edges."""
    sides = (
        [slice(at, min(at + step, span.stop)) for at in range(span.start, span.stop, step)]
        for span, step in zip(within, shape, strict=True)
    )
    return product(*sides)


def _power_of_two(most: float) -> int:
    return 1 << max(0, int(most).bit_length() - 1)
