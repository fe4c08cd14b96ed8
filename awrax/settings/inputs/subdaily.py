"""The keys of `[inputs]` for weather that comes more often than daily."""

from typing import Annotated, Literal

from pydantic import Field

from awrax.base.keys import Section
from awrax.settings.effects import GRIDS, PINNED_IF_SET, TRAINS, by, needs


class SubdailyKeys(Section):
    day_start: Annotated[float, Field(gt=-24, lt=24), PINNED_IF_SET] = 0.0
    """The hour at which a day of sub-daily weather starts. A negative one is on the eve."""
    stamped_at: Annotated[
        Literal["start", "middle", "end"] | None,
        TRAINS | by(GRIDS, needs("inputs.forcing")),
        PINNED_IF_SET,
    ] = None
    """`start`, `middle` or `end`: where in its step each sub-daily value is stamped, in any
    format. By default as its time bounds or its product say, and otherwise at the start."""
