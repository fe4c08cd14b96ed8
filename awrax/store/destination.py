"""Where a run's output goes: what is there already, and how it is safely continued or replaced.

A new zarr store is written in place. A netCDF file, or a store that replaces or extends a finished
one, is built in `PATH.partial` and moved into place when it is whole, so that the old result
outlives a failure. A store that cannot be moved is extended in place, since a copy is slow.
"""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import xarray as xr

from awrax.base.atomic import replacing
from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import FORMAT_KEY, OUTPUT_FORMAT, require_readable
from awrax.base.progress import progress
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.job import Job
from awrax.settings.config import is_url
from awrax.store import netcdf
from awrax.store.checkpoint import Checkpoint
from awrax.store.lease import Lease
from awrax.store.lost_chunks import require_stored
from awrax.store.rivers import routed_schema
from awrax.store.schema import Schema, output_schema, status_attrs
from awrax.store.writer import WRITE_FAILED, Writer
from awrax.store.zarr_store import ZarrStore


class Destination:
    """Creating one only looks. Nothing is written before `begin`."""

    def __init__(
        self,
        job: Job,
        location: str,
        resume: bool,
        overwrite: bool,
        shown: bool,
        lease: Lease | None,
    ) -> None:
        self._job, self.location, self._shown, self._lease = job, location, shown, lease
        self._netcdf = location.lower().endswith(".nc")
        if self._netcdf and is_url(location):
            raise job.config.error("output.path", "only a zarr store can be written to a URL")
        self.previous: Checkpoint | None = None
        """The checkpoint to continue from."""
        self.is_complete = False
        self._reads_back = False
        with blaming(location, "cannot be inspected"):
            self._inspect(resume, overwrite)
        if self.previous:
            self.previous.require_same_run(job, location)
        if self.previous and not self._reads_back:
            schema = self._schema_for(self.previous)
            require_stored(
                self._work, schema, job, self.previous.next_day, self.previous.reached_end
            )

    def _inspect(self, resume: bool, overwrite: bool) -> None:
        final, partial = (ZarrStore(self.location + end, self._lease) for end in ("", ".partial"))
        for store in final, partial:
            is_file = store is final and self._netcdf
            if not (Path(self.location).exists() if is_file else not store.is_vacant()):
                continue
            attrs = netcdf.own_attrs(Path(self.location)) if is_file else store.own_attrs()
            if attrs is None or "status" not in attrs:
                raise AwraxError(
                    f"{store.location}: exists and is not the output of a run, so it is left "
                    "alone; choose another output.path"
                )
            if not resume and not overwrite:
                raise AwraxError(
                    f"{store.location}: already exists ({attrs['status']}); continue it with "
                    "--resume, replace it with --overwrite, or choose another output.path"
                )
            if resume:
                require_readable(store.location, attrs[FORMAT_KEY], OUTPUT_FORMAT)
                saved = (
                    netcdf.read_checkpoint(Path(self.location))
                    if is_file
                    else store.read_checkpoint()
                )
                if saved is None and attrs["status"] == "complete":
                    raise AwraxError(
                        f"{store.location}: has lost its checkpoint, and cannot resume"
                    )
                if saved:
                    self.previous = Checkpoint.from_bytes(saved, store.location)
                    self.is_complete = store is final and attrs["status"] == "complete"
                    self._reads_back, self._work = is_file, partial if is_file else store
        if not self.previous:
            replaces = not final.is_vacant() and overwrite
            self._work = partial if self._netcdf or replaces else final
        self._final, self._partial = final, partial

    def free_bytes(self) -> float:
        """Room on the disk, or infinity for a URL."""
        if is_url(self.location):
            return float("inf")
        return shutil.disk_usage(next(p for p in Path(self.location).parents if p.exists())).free

    def begin(self, checkpoint: Checkpoint, windows: netcdf.Windows) -> Writer:
        """Mark the store unfinished, and make room in it for the whole period."""
        self._windows = windows
        self._schema = self._schema_for(checkpoint)
        with blaming(self.location, WRITE_FAILED):
            if not self.previous or self._reads_back:
                self._work.remove()
            elif self.is_complete and self._final.is_movable:
                self._work = self._partial
                self._work.branch(self._final)
            elif not is_url(self.location):
                self._work.sweep()
            if self._work is not self._partial:
                self._partial.remove()
            self._arrays = self._work.prepare(
                self._schema, status_attrs(self._job, checkpoint, False)
            )
            if self._reads_back:
                self._follow(
                    netcdf.read_back(Path(self.location), self._schema, self._arrays, windows)
                )
        self.commit(checkpoint)
        return Writer(self.location, self._arrays, self._job.ensemble, self._lease)

    def _schema_for(self, checkpoint: Checkpoint) -> Schema:
        return (routed_schema if self._job.network else output_schema)(self._job, checkpoint.chunks)

    def commit(self, checkpoint: Checkpoint) -> None:
        """Record that everything before the checkpoint is stored."""
        with blaming(self.location, WRITE_FAILED):
            self._work.commit(checkpoint.to_bytes(), status_attrs(self._job, checkpoint, False))

    def abandon(self) -> None:
        """Remove a store that this run created, and that holds nothing yet."""
        if not self.previous:
            with suppress(Exception):  # the failure that led here is the one to report
                self._work.remove()

    def drain(self) -> None:
        """Wait for writes that a failure left running."""
        self._work.drain()

    def finish(self, checkpoint: Checkpoint) -> None:
        """Mark the output complete, and put it in its place."""
        status, path = status_attrs(self._job, checkpoint, True), Path(self.location)
        with blaming(self.location, WRITE_FAILED):
            if self._netcdf:
                with replacing(path) as temporary:
                    saved = checkpoint.to_bytes()
                    self._follow(
                        netcdf.write_netcdf(
                            temporary, self._schema, status, self._arrays, self._windows, saved
                        )
                    )
                self._work.remove()
                return
            self._work.mark(status)
            if self._work is self._partial:
                self._final.give_way_to(self._work)

    def open(self) -> xr.Dataset:
        """The finished output, read lazily."""
        return open_gridded(self.location) if self._netcdf else xr.open_zarr(self.location)

    def _follow(self, fractions: Iterator[float]) -> None:
        with progress("Copying", 1000, self._shown) as report:
            for fraction in fractions:
                report(int(1000 * fraction), Path(self.location).name)
