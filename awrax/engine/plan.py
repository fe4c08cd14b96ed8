"""Choose tiles and epochs to suit the files and the machine, and estimate the memory needed.

An epoch is a stretch of days that every tile finishes before a checkpoint is taken. Epochs and
windows follow the chunks of the forcing, so that each chunk is decoded once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, prod
from typing import NamedTuple

from awrax.base.errors import AwraxError
from awrax.base.periods import SHORTEST_PERIOD
from awrax.base.progress import log
from awrax.engine.kernel import accelerator
from awrax.engine.kernel.calls import CALL_DAYS, COUPLED_DAYS, CallShape, call_shape, coupled_shape
from awrax.engine.machine import Machine
from awrax.engine.tiles import Tile, Window, make_tiles, make_windows
from awrax.inputs.job import Job
from awrax.inputs.weather.forcing import Chunking, Source, overlap
from awrax_kernels.routing.variables import RIVER_OUTPUTS

MIB = 2**20
TILE_CELLS = 128 * 128
SMALLEST_TILE_LANES = 1024  # below this, splitting a tile for more threads gains nothing
CELL_DAYS_PER_THREAD = 15e6  # in an epoch: about a second of work between checkpoints
LONGEST_EPOCH = 32 * CALL_DAYS
CHUNK_VALUES = 2**20  # in a chunk of daily output
READ_BYTES = 32 * MIB  # one read, where the file's chunks allow
COMFORTABLE_BYTES = 1024 * MIB  # of weather and outputs in flight; more buys no speed
MOST_KEPT_BYTES = 1600 * MIB  # of weather that a spin-up repeats: a year of the continent
HOST_BYTES_PER_DEVICE_BYTE = 8  # a call is also held as read, in blocks, and as written
LATERAL_MAPS = 60  # arrays of the whole grid that lateral flow holds
SEGMENT_BYTES = 600  # for each segment of a river: its arrays, and those of one call
PROCESS_BYTES = 700 * MIB  # Python, the libraries and the compiler


class Chunks(NamedTuple):
    """The shape of the output's chunks."""

    members: int
    periods: int
    space: Sequence[int]


@dataclass(frozen=True)
class Plan:
    """How one job is cut up on one machine."""

    job: Job
    machine: Machine
    chunks: Chunks
    tiles: list[Tile]
    windows: dict[Chunking, list[Window]]
    call: CallShape
    read_ahead: bool
    """Whether the next epoch's weather is read while this one is computed."""
    usual_days: int
    most_days: int
    """Epochs are about `usual_days` long, and stretch to `most_days` to hold a chunk whole."""
    group: int
    """The members in one task: whole chunks of them."""

    @property
    def member_groups(self) -> list[range]:
        members, size = self.job.members, self.group
        return [range(first, min(first + size, members)) for first in range(0, members, size)]

    @property
    def shares_windows(self) -> bool:
        """Whether a window serves several tiles, so that tiles cannot be read one at a time."""
        return any(len(w.shares) > 1 for windows in self.windows.values() for w in windows)

    def in_one_piece(self) -> "Plan":
        """One tile for every cell. Files are still read in windows of the usual size."""
        domain = self.job.domain
        whole = make_tiles(domain, domain.shape)
        windows = {
            k: make_windows(domain, whole, tuple(self.chunks.space), k) for k in self.windows
        }
        return replace(self, tiles=whole, windows=windows)

    def epochs(self, days: range) -> list[range]:
        """Cut days into epochs."""
        sources = [source for each in self.job.forcing.values() for source in each]
        epochs, start = [], days.start
        while start < days.stop:
            reach = range(start + 1, min(start + self.most_days, days.stop) + 1)
            near = [s for s in sources if s.time_chunk > 1 and overlap(s.days, reach)]
            stop = self._best_stop(reach, near, days.stop)
            epochs.append(range(start, stop))
            start = stop
        return epochs

    def _best_stop(self, reach: range, near: list[Source], end: int) -> int:
        def whole_chunks(stops: range) -> Iterator[int]:
            return (d for d in stops if d == end or all(s.starts_chunk(d) for s in near))

        usual, beyond = reach[: self.usual_days], reach[self.usual_days :]
        if end in usual:
            return end
        clean = list(whole_chunks(usual)) or [next(whole_chunks(beyond), reach[-1])]
        # Ending on a chunk of the output too saves reading that chunk back in the next epoch.
        late = (day for day in reversed(clean) if day > usual[len(usual) // 2])
        ends_chunk = (d for d in late if (d - self.job.days.start) % self.chunks.periods == 0)
        return next(ends_chunk, clean[-1])

    def bytes_per_day(self) -> float:
        """Memory in one process for each day of an epoch."""
        job, threads = self.job, self.machine.threads
        output = job.config.settings.output
        weather = sum(sources[0].members for sources in job.forcing.values())
        cells = max(len(tile.cells) for tile in self.tiles)
        area = max(prod(tile.shape) for tile in self.tiles)
        written = self.group * (len(output.variables) * cells + 3 * area)
        task = 2 * weather * cells + written / SHORTEST_PERIOD[output.frequency]
        held: float = weather * min(cells * threads, job.domain.size)
        if self.shares_windows:
            held = weather * job.domain.size * (1 + self.read_ahead) / self.machine.processes
        if job.lateral:  # as read, read ahead and checked; and a group's outputs, twice
            results = 2 * self.group * len(output.variables) / SHORTEST_PERIOD[output.frequency]
            held = ((2 + self.read_ahead) * weather + results) * job.domain.size
        if job.network:  # the land's outputs are daily, and a group's are held whole
            places = max(job.domain.size, len(job.rivers.area))
            task += self.group * (len(output.variables) + 1) * cells
            held += self.group * (3 + 2 * len(RIVER_OUTPUTS.keys() & job.outputs)) * places
        return (self._tasks * task + held) * job.dtype.itemsize

    def fixed_bytes(self) -> float:
        """Memory in one process that does not depend on the length of an epoch."""
        job = self.job
        outputs = len(job.config.settings.output.variables)
        maps = len(job.landscape.maps) + len(job.landscape.heights)
        per_cell = (
            16 * maps + 100 * len(self.windows) + 4 * job.members * 8 * (len(job.states) + outputs)
        )
        fields = sum(3 * values.nbytes for values in job.parameters.values())
        reads = [
            max(READ_BYTES, 8 * source.members * source.time_chunk * prod(source.layout.chunks))
            for sources in job.forcing.values()
            for source in sources
        ]
        calls = self.device_bytes()
        if job.network:
            calls += 3 * sum(each.nbytes for each in job.river_state.values())
        buffers = self._tasks * 2 * max(reads)
        return PROCESS_BYTES + per_cell * job.domain.size + fields + buffers + calls

    @property
    def _tasks(self) -> int:
        """That run at once in one process."""
        return min(self.machine.threads, len(self.tiles) * len(self.member_groups))

    def device_bytes(self) -> float:
        """For the kernel's calls that run at once, on all of one process's devices."""
        job, size = self.job, self.job.dtype.itemsize
        series = len(job.forcing) + len(job.config.settings.output.variables)
        turns = accelerator.TURNS if self.machine.device_memory else self.machine.threads
        calls = min(turns, self._tasks) * 2 * self.call.bytes(series, size)
        if job.lateral:
            maps = self.call.devices * LATERAL_MAPS * prod(job.domain.shape) * size
            calls = min(turns, self.group) * (self.call.bytes(series, size, COUPLED_DAYS) + maps)
        if job.network:
            calls += (1 + min(turns, self.group)) * SEGMENT_BYTES * len(job.rivers.reach)
        return calls

    def peak_bytes(self) -> float:
        """An estimate of the most memory that one process will use."""
        longest = max(map(len, self.epochs(self.job.days)))
        return self.fixed_bytes() + longest * self.bytes_per_day()


def make_plan(job: Job, machine: Machine, chunks: Chunks | None = None) -> Plan:
    """Plan a job, keeping to `chunks` where the store exists. Refuse one that cannot fit."""
    asked = job.config.settings.compute
    time_chunk = max(s.time_chunk for sources in job.forcing.values() for s in sources)
    chunk_days = min(time_chunk, len(job.days))
    if chunks is not None:
        plan = _tiled(job, machine, chunks)
    else:
        # Smaller tiles let a long chunk of the forcing be held whole.
        for space in _tile_shapes(job, machine):
            plan = _tiled(job, machine, _chunks(job, space, time_chunk))
            room = min(COMFORTABLE_BYTES, machine.memory - plan.fixed_bytes())
            if plan.shares_windows or job.lateral or chunk_days * plan.bytes_per_day() <= room:
                break

    needed = plan.device_bytes() / machine.devices
    accelerator.require_room(job.config, machine, needed, "use a smaller [region]")
    room = machine.memory - plan.fixed_bytes()
    ahead = replace(plan, read_ahead=True)
    waits = plan.shares_windows or job.lateral
    if waits and chunk_days * ahead.bytes_per_day() <= min(room, COMFORTABLE_BYTES):
        plan = ahead
    most = int(room / plan.bytes_per_day())
    if most < 1:
        needed = plan.fixed_bytes() + plan.bytes_per_day()
        raise AwraxError(
            f"{job.config.label}: this run needs at least {needed / 2**30:.2f} GiB of memory, and "
            f"{machine.memory / 2**30:.2f} GiB is available; allow more, or use fewer threads, "
            "members or cells"
        )
    if most < chunk_days:
        log.warning(
            "the forcing's chunks of %d days do not fit in memory, so some are read twice",
            time_chunk,
        )
    if job.network and (routing := job.config.settings.routing).recharges:
        most = min(most, routing.recharge_delay)  # an epoch's recharge must be known before it
    if asked.days:
        return replace(plan, usual_days=min(asked.days, most), most_days=min(asked.days, most))
    work = CELL_DAYS_PER_THREAD * machine.threads * machine.processes
    usual = CALL_DAYS * ceil(work / (job.domain.size * job.members * CALL_DAYS) - 0.5) or CALL_DAYS
    # Every cell's weather is held with lateral flow, and an epoch should still fill a chunk.
    comfortable = max(COMFORTABLE_BYTES * (1.6 if job.lateral else 1), machine.device_memory or 0)
    usual = max(1, min(usual, LONGEST_EPOCH, most, int(comfortable / plan.bytes_per_day())))
    return replace(plan, usual_days=usual, most_days=min(most, max(usual, time_chunk)))


def _tiled(job: Job, machine: Machine, chunks: Chunks) -> Plan:
    series = len(job.forcing) + len(job.config.settings.output.variables)
    shape, group = tuple(chunks.space), chunks.members
    tiles = make_tiles(job.domain, shape)
    device = machine
    if machine.device_memory and job.network:  # the river keeps its share
        river = (1 + accelerator.TURNS) * SEGMENT_BYTES * len(job.rivers.reach)
        left = machine.device_memory - ceil(river / accelerator.PLANNED_SHARE)
        device = machine._replace(device_memory=max(1, left))
    if machine.device_memory and not job.lateral:
        widest = call_shape(device, job.domain.size * job.members, series, job.dtype.itemsize)
        affordable = machine.memory / HOST_BYTES_PER_DEVICE_BYTE / accelerator.TURNS
        lanes = widest.lanes * min(1, affordable / widest.bytes(series, job.dtype.itemsize))
        tiles, group = _widened(job, chunks, int(lanes), machine.processes)
    lanes = max(len(tile.cells) for tile in tiles) * group
    call = call_shape(device, lanes, series, job.dtype.itemsize)
    call = coupled_shape(machine, job.domain.size) if job.lateral else call
    layouts = {source.layout for sources in job.forcing.values() for source in sources}
    windows = {layout: make_windows(job.domain, tiles, shape, layout) for layout in layouts}
    return Plan(job, machine, chunks, tiles, windows, call, False, 1, 1, group)


def _widened(job: Job, chunks: Chunks, lanes: int, processes: int) -> tuple[list[Tile], int]:
    """Tiles, and the members in a task, that come nearest to an accelerator's lanes.

    Each process must be left a task.
    """
    shape = tuple(chunks.space)
    tiles, groups = make_tiles(job.domain, shape), ceil(job.members / chunks.members)
    while len(tiles) > 1:
        larger = make_tiles(job.domain, shape := tuple(2 * side for side in shape))
        too_wide = max(len(tile.cells) for tile in larger) * chunks.members > lanes
        if too_wide or len(larger) * groups < processes:
            break
        tiles = larger
    fitting = lanes // (max(len(tile.cells) for tile in tiles) * chunks.members)
    joined = max(1, min(fitting, groups // ceil(processes / len(tiles))))
    return tiles, min(job.members, joined * chunks.members)


def _tile_shapes(job: Job, machine: Machine) -> Iterator[tuple[int, ...]]:
    """Candidates, from the largest that keeps every thread busy down to a chunk of forcing."""
    domain, asked = job.domain, job.config.settings.compute.tile
    if asked:
        yield tuple(min(asked, length) for length in domain.shape)
        return
    in_file = job.forcing["precip"][0].layout.chunks
    units = in_file if prod(in_file) <= 4 * TILE_CELLS else (1,) * len(in_file)
    side, last = TILE_CELLS ** (1 / len(domain.dims)), None
    while side >= 1:
        pairs = zip(units, domain.shape, strict=True)
        shape = tuple(min(unit * max(1, round(side / unit)), length) for unit, length in pairs)
        tasks = len(make_tiles(domain, shape)) * job.members
        threads = machine.threads * machine.processes
        splittable = domain.size * job.members / tasks > 2 * SMALLEST_TILE_LANES
        if shape != last and not (tasks < 2 * threads and splittable):
            yield (last := shape)
        side /= 2
        if shape == tuple(map(min, units, domain.shape)) and last != shape:
            units = (1,) * len(units)


def _chunks(job: Job, space: tuple[int, ...], time_chunk: int) -> Chunks:
    members = min(job.members, max(1, TILE_CELLS // prod(space)))
    days = 2 ** max(5, min(10, (CHUNK_VALUES // (members * prod(space))).bit_length() - 1))
    if days % time_chunk and time_chunk * members * prod(space) <= 16 * CHUNK_VALUES:
        days = time_chunk * max(1, days // time_chunk)
    periods = max(1, days // SHORTEST_PERIOD[job.config.settings.output.frequency])
    return Chunks(members, periods, space)
