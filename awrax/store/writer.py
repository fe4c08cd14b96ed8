"""What a task holds in order to write its window of the output."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import zarr

from awrax.base.errors import blaming
from awrax.store.lease import Lease

WRITE_FAILED = "cannot be written; put that right, and continue with --resume"


class Writer(NamedTuple):
    label: str
    arrays: Mapping[str, zarr.Array | np.ndarray]
    ensemble: bool
    lease: Lease | None = None

    def write(
        self,
        name: str,
        members: range,
        periods: range,
        window: tuple[slice, ...],
        values: np.ndarray,
    ) -> None:
        """Store `(members, periods, *window)`."""
        place = (slice(members.start, members.stop), slice(periods.start, periods.stop), *window)
        if self.lease:
            self.lease.glance()
        with blaming(self.label, WRITE_FAILED):
            if self.ensemble:
                self.arrays[name][place] = values
            else:
                self.arrays[name][place[1:]] = values[0]
