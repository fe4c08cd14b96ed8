"""The keys of a catalog entry, declared once."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from awrax.base.keys import OneOrMore, Section
from awrax.catalog.download_keys import Download
from awrax.catalog.grid_keys import GridKeys
from awrax.catalog.patterns import Capture, Pattern

SHIPPED = "shipped"
"""The context of our own entries. The tests check their `means`, since doing so loads JAX."""
_OTHER_MEANINGS = (
    *("streamflow", "et", "soil_moisture", "stage", "head", "pressure", "specific_humidity"),
    *("id", "longitude", "area", "unused"),
    *("downstream", "length", "upstream_area", "divergence"),
    *("sequence", "next_sequence", "from_node", "to_node"),
)


def meanings() -> list[str]:
    """What a product's variable may be."""
    from awrax_kernels.awral.variables import LANDSCAPE, OPTIONAL_LANDSCAPE, STATES
    from awrax_kernels.weather.variables import FORCING

    return [*(FORCING | LANDSCAPE | OPTIONAL_LANDSCAPE | STATES), *_OTHER_MEANINGS]


def _known(name: str, info: ValidationInfo) -> str:
    if info.context != SHIPPED:
        from awrax_kernels.core.arguments import refuse_unknown

        refuse_unknown("variable", [name], meanings())
    return name


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


Names = Annotated[list[str], OneOrMore]


class Quantity(Section):
    """What one of a product's variables is."""

    means: Annotated[str, AfterValidator(_known)]
    """awrax's name for it, or `unused` for a variable that must not be taken for another."""
    unit: str = ""
    """As UDUNITS spells it. By default awrax's own unit."""
    missing: Annotated[list[float], OneOrMore] = []
    """Values that mark a gap."""
    mean_over: str | None = None
    """The column or variable of the seconds in each day that this rate is a mean over."""
    otherwise: str = ""
    """In a table, the column that is read where this one has a gap."""
    header: Pattern | None = None
    """In a table, found in the column's header, where that differs between files."""
    unit_from: Capture | None = None
    """In a table, finds the unit in the notes, where that differs between files."""


Quantities = dict[str, Annotated[Quantity, _short_for("means")]]


class Grids(GridKeys):
    """A product's netCDF or zarr files, which are recognised by their variables' names."""

    variables: Quantities
    """By the product's names, in any letter case."""
    labelled: bool = False
    """Whether the files state their own units and gaps, so that those here only describe them."""
    gives_way: bool = False
    """Whether these names are used only where no file has another name for the variable."""
    unit_spellings: dict[str, str] = {}
    """The product's own spellings of units, and how UDUNITS spells each."""


class Sign(Section):
    """What shows that a table is of one layout. All that is given must hold."""

    columns: Names = []
    """Headers that it has."""
    notes: Pattern | None = None
    """Found in the lines above the header, whose cells are joined by spaces."""
    file_name: Pattern | None = None
    """Found in the file's name."""
    first_row: Pattern | None = None
    """Found in the first row of a file that has no header."""
    opening: Pattern | None = None
    """Found in the first lines of a file that has notes and then no header, as they are written."""


class Fact(Section):
    """Something that a table's notes say."""

    pattern: Capture
    """Its one group is the value."""
    scale: float = 1.0
    """Turns a number into degrees north or east, metres, km2, or hours."""


FactName = Literal[
    "id", "name", "latitude", "longitude", "elevation", "area", "variable", "unit", "utc_offset"
]


class Layout(Section):
    """One layout of a product's tables."""

    recognised_by: Annotated[list[Sign], OneOrMore, Field(min_length=1)]
    """Any one of these is enough."""
    variables: Quantities = {}
    """By header. With `wide`, by file name; with `values`, by the fact `variable`."""
    header: Names = []
    """The names of the columns, for files that have no header."""
    date: Annotated[Names, Field(max_length=3)] = []
    """The column of dates; or those of year and day of year; or of year, month and day. By default
    they are found by their usual names."""
    morning_stamps: bool = False
    """Whether days are stamped between midnight and noon, so that an evening stamp with a UTC
    offset is of the next day."""
    wide: bool = False
    """Whether a file holds one variable, with a column for each site."""
    values: str | None = None
    """The one column of values, where the notes say what it holds."""
    missing: Annotated[list[float], OneOrMore] = []
    """Values that mark a gap in any column."""
    quality: Names = []
    """Names of the column of quality codes."""
    excluded_codes: Names = []
    """Codes whose values are not observations, and are left out by default."""
    notes_column: str | None = None
    """A column of notes. Its rows that have no date are dropped."""
    notes_beside: bool = False
    """Whether notes stand to the right of the columns, under no header."""
    only_rows: dict[str, Pattern] = {}
    """For files that mix variables, what the cells of some columns must be for a row to be read."""
    id_column: str | None = None
    """The column of the sites' ids. By default it is found by its usual names."""
    id_prefix: str = ""
    """What to take off the start of each id."""
    short_leap_years: bool = False
    """Whether leap years lack 31 December. It takes the 30th's weather, with no rain."""
    facts: dict[FactName, Annotated[Fact, _short_for("pattern")]] = {}
    """Patterns for the site's `id`, `name`, `latitude`, `longitude`, `elevation` and `area`, for
    the `utc_offset` of stamps within a day, and for the `variable` and `unit` of `values`."""
    id_in_file_name: Capture | None = None
    """Finds the site's id where the file does not state it. By default it is the file's stem."""


class Product(Section):
    """One data product."""

    title: str
    """What it is, in a line."""
    time: str = ""
    """How its values are dated."""
    notes: str = ""
    """What else a user should know."""
    licence: str = ""
    """The terms of its use."""
    credit: str = ""
    """Whom to credit."""
    source: str = ""
    """Where to get it."""
    grids: Grids | None = None
    """How its netCDF or zarr files are read."""
    tables: list[Layout] = []
    """How its text files are read."""
    download: Download | None = None
    """How it is downloaded."""
