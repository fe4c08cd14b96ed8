"""Where an analysis is built, so that the folder's finished results stay until it is whole.

The store is hidden. So is its checkpoint, while the folder holds finished results. A hidden
checkpoint is saved before its store is made, and counts only beside one.
"""

from contextlib import suppress
from uuid import uuid4

import xarray as xr
import zarr

from awrax.base.errors import AwraxError, blaming
from awrax.inputs.job import Job
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.passes.resume import Progress, as_begun
from awrax.settings.config import Config
from awrax.store.editions import climate_of_run
from awrax.store.folder import SUMMARY, ResultFolder, hidden
from awrax.store.lost_chunks import require_stored
from awrax.store.schema import Schema, status_attrs
from awrax.store.writer import WRITE_FAILED
from awrax.store.zarr_store import ZarrStore

ANALYSIS = "analysis.zarr"


class Draft:
    """With no folder, it is in memory and has no checkpoint."""

    def __init__(self, folder: ResultFolder) -> None:
        self._kept = self._checkpoint = folder.checkpoint
        if not (folder.path and folder.checkpoint):
            self.store = self._source = self._shown = ZarrStore(f"memory://awrax-{uuid4().hex}")
            return
        self.store = ZarrStore(str(hidden(folder.path / ANALYSIS)))
        self._shown = ZarrStore(str(folder.path / ANALYSIS))
        self._source = self._shown if self.store.is_vacant() else self.store
        self._is_finished = (folder.path / SUMMARY).exists()
        if self._is_finished or hidden(folder.checkpoint).exists():
            self._checkpoint = hidden(folder.checkpoint)

    def as_begun(self, config: Config) -> Config:
        """With the method of the checkpoint that is resumed."""
        return as_begun(config, self._kept) if self._kept and self._kept.exists() else config

    def climate(self, config: Config) -> xr.Dataset | None:
        """That with which the analysis was begun, if its parameters are pretrained."""
        path = self._source.location
        return climate_of_run(config.with_values("output", path=path)) if self._kept else None

    def resumed(self, design: Design) -> Progress | None:
        """The latest progress that suits the job."""
        if not (self._kept and self._kept.exists()):
            return None
        if self._source is self._shown or not hidden(self._kept).exists():
            return Progress.load(self._kept, design, self._is_finished)
        try:
            return Progress.load(hidden(self._kept), design, False)
        except AwraxError:
            with suppress(AwraxError):  # the draft may be of an --overwrite that was given up
                found = Progress.load(self._kept, design, self._is_finished)
                self._source = self._shown
                return found
            raise

    def open(
        self, job: Job, schema: Schema, found: Progress, resumed: bool
    ) -> dict[str, zarr.Array]:
        """Make room in the store for the whole period."""
        if resumed:
            require_stored(self._source, schema, job, found.run.next_day, False)
        with blaming(self.store.location, "cannot be written"):
            if resumed and self._source is self.store:
                self.store.sweep()
            else:
                self.store.remove()
                self.save(found)
                if resumed and not self._shown.is_vacant():
                    self.store.branch(self._shown)
            return self.store.prepare(schema, status_attrs(job, found.run, False))

    def save(self, found: Progress) -> None:
        if self._checkpoint:
            with blaming(self.store.location, WRITE_FAILED):
                self.store.drain()
            found.save(self._checkpoint)

    def discard(self) -> None:
        self.store.remove()
        if self._checkpoint:
            self._checkpoint.unlink()
