"""The keys of `[inputs]` that say how tables are written."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from awrax.base.keys import OneOrMore, Section
from awrax.settings.effects import ALL, PINNED_IF_SET, STEPPED, TABLES, TRAINS, by

SheetUse = Literal["forcing", "streamflow", "et", "soil_moisture", "sites", "other"]


def _is_code_page(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; try cp1252 or cp1250") from None
    return name


class TableKeys(Section):
    encoding: Annotated[
        Annotated[str, AfterValidator(_is_code_page)] | None, TRAINS | by(ALL) | by(STEPPED, TABLES)
    ] = None
    """The code page of tables that are not Unicode, such as `cp1250`. By default Windows-1252,
    with a warning."""
    sheet: Annotated[
        str | dict[SheetUse, str] | None, TRAINS | by(ALL) | by(STEPPED, TABLES), PINNED_IF_SET
    ] = None
    """The sheet to read in a workbook that has several. Where they differ, give one for each use:
    `{forcing = "Weather", streamflow = "Flow", sites = "Gauges"}`."""
    date_order: Annotated[
        Literal["day-first", "month-first"] | None, TRAINS | by(ALL) | by(STEPPED, TABLES)
    ] = None
    """`day-first` or `month-first`, for dates such as 01/02/2005 that could be either."""
    decimal_mark: Annotated[
        Literal["point", "comma"] | None, TRAINS | by(ALL) | by(STEPPED, TABLES)
    ] = None
    """`point` or `comma`, for numbers such as 1,234 that could be either."""
    exclude_codes: (
        Annotated[list[Annotated[str, Field(coerce_numbers_to_str=True)]], OneOrMore] | None
    ) = None
    """Quality codes whose days are left out. By default those that a product marks as filled by a
    model."""
    utc_offset: Annotated[Annotated[float, Field(ge=-12, le=14)] | None, PINNED_IF_SET] = None
    """The sites' hours ahead of UTC. A table's stamps that have a time zone are moved to this one
    before they are dated. By default each is taken as it is dated."""
