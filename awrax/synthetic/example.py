"""What an example is."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

Files = dict[str, xr.Dataset | str | bytes]


class Example(NamedTuple):
    command: str
    summary: str
    files: Callable[[], Files]
