"""The keys of a catalog entry that say what is peculiar to a product's grids."""

from awrax.base.keys import Section
from awrax.catalog.patterns import Pattern


class GridKeys(Section):
    last_resort: bool = False
    """Whether these names serve only for forcing, and only where neither another product's name
    nor a `standard_name` finds the variable."""
    by_long_name: bool = False
    """Whether these names may also be a variable's `long_name`."""
    wind_components: list[tuple[str, str]] = []
    """Pairs of names for the eastward and northward wind at 10 m."""
    hour_ending: list[str] = []
    """Variables that, in hourly files, are for the hour that ends at their stamp."""
    recognised_by: Pattern | None = None
    """Found in the attributes of its files. It shows that `mean_over` and `short_leap_years` hold
    for them."""
    short_leap_years: bool = False
    """Whether its leap years lack 31 December."""
