"""Stand in for the 31 December that some products drop from leap years."""

from collections.abc import Sequence

import numpy as np

from awrax.inputs.grids.lazy import Field, formula
from awrax.inputs.names import gridded_products
from awrax.inputs.weather.datasets.meaning import shifted
from awrax.inputs.weather.datasets.pieces import Piece


def dropped_days(name: str, pieces: Sequence[Piece]) -> list[Piece]:
    """The 30th again, with no rain, wherever the record goes on into January."""
    short = [grids for grids in gridded_products() if grids.short_leap_years]
    dated = [each for each in pieces if each.array.indexes.get("time") is not None]
    dated = [each for each in dated if each.array["time"].dtype.kind == "M"]
    days = [each.array["time"].values.astype("datetime64[D]") for each in dated]
    every = np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *days]))
    year_ends = every[:-1][np.diff(every).astype(int) == 2]
    year_ends = year_ends[(year_ends - year_ends.astype("datetime64[Y]")).astype(int) == 364]
    year_ends = year_ends[
        year_ends.astype("datetime64[Y]")
        == (year_ends + np.timedelta64(1, "D")).astype("datetime64[Y]")
    ]
    added = []
    for piece, own in zip(dated, days, strict=True) if len(year_ends) else ():
        for at in (
            np.flatnonzero(np.isin(own, year_ends)) if any(map(piece.file.is_of, short)) else ()
        ):
            eve = piece.array.isel(time=slice(at, at + 1))
            if name == "precip":
                eve = formula(_dry, [Field(eve.variable)], eve)
            added.append(shifted(piece._replace(array=eve), 1))
    return added


def _dry(rain: np.ndarray) -> np.ndarray:
    return rain * 0  # the sea stays a gap
