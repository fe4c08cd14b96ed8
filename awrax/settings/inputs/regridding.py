"""The keys of `[inputs]` for weather on another grid."""

from awrax.base.keys import Section


class RegriddingKeys(Section):
    crs: str | None = None
    """The projection of every file that names none, such as `EPSG:3035`."""
