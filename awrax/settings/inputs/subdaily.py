"""The keys of `[inputs]` for weather that comes more often than daily."""

from typing import Annotated

from pydantic import Field

from awrax.base.keys import Section


class SubdailyKeys(Section):
    day_start: Annotated[float, Field(gt=-24, lt=24)] = 0.0
    """The hour at which a day of sub-daily weather starts. A negative one is on the eve."""
