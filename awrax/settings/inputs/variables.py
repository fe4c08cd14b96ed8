"""`[inputs.variables]`: what a user's files call things."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from awrax.base.keys import OneOrMore, Section
from awrax_kernels.core.arguments import refuse_unknown
from awrax_kernels.weather.variables import FORCING

NAMEABLE = (*FORCING, "streamflow", "et", "soil_moisture", "date", "quality", "id")
_OF_COLUMNS = {"date": {"name", "shift"}, "quality": {"name"}, "id": {"name"}}


class Naming(Section):
    """One entry of `[inputs.variables]`. Text alone is its `name`."""

    name: Annotated[str, Field(min_length=1)] | None = None
    """The variable or column in the files. By default it is recognised as usual. A `date` in
    several columns is named as `"Yr, Mo, Dy"`."""
    unit: Annotated[str, Field(min_length=1)] | None = None
    """Its unit. This overrules the file's."""
    missing: Annotated[list[float | str], OneOrMore] = []
    """Numbers or words that mark a gap."""
    shift: Annotated[int, Field(ge=-366, le=366)] = 0
    """Days to add to its dates: -1 for rain that is dated the morning after it fell."""
    running_total: bool | None = None
    """Whether its amounts are a total that grows until it starts again. By default the values
    decide."""


def _as_table(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


def _known(variables: dict[str, Naming]) -> dict[str, Naming]:
    refuse_unknown("variable", variables, NAMEABLE)
    for key, usable in _OF_COLUMNS.items():
        if key in variables and (idle := variables[key].model_fields_set - usable):
            raise ValueError(f"{key} takes no {min(idle)}, only {' and '.join(sorted(usable))}")
    return variables


Entry = Annotated[Naming, BeforeValidator(_as_table)]
Variables = Annotated[dict[str, Entry], AfterValidator(_known)]
