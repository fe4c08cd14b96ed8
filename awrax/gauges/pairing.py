"""Pair the only gauge with the only catchment, whatever each is called."""

from pathlib import Path

from awrax.base.progress import log
from awrax.gauges.catchments import POLYGON_SUFFIXES, polygon_cells
from awrax.gauges.observations import Observations
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.domain import LUMPED, Domain
from awrax.inputs.vocabulary import ID_NAMES
from awrax.settings.config import Config


def partner_of(config: Config, domain: Domain, flow: Observations) -> str | None:
    """The catchment of a lone gauge whose id is no catchment's.

    It is the only one, or the one whose id differs in leading zeros alone.
    """
    if len(flow.gauges) != 1:
        return None
    (gauge,), ids = flow.gauges, _catchment_ids(config, domain)
    alike = [each for each in ids if each.lstrip("0") == gauge.lstrip("0")]
    if len(found := alike or ids) != 1:
        return None
    if not alike:
        log.warning(
            "%s: its only series, %s, is taken as the flow of the only catchment, %s",
            flow.label,
            gauge,
            found[0],
        )
    return found[0]


def under_id(observations: Observations, id_: str) -> Observations:
    """A lone series under another id."""
    if len(observations.gauges) != 1:
        return observations
    return observations._replace(gauges=dict.fromkeys([id_], *observations.gauges.values()))


def _catchment_ids(config: Config, domain: Domain) -> list[str]:
    settings = config.settings.calibration
    if domain.dims == LUMPED or not settings.catchments:
        return list(map(str, domain.per_cell("catchment")))
    location = config.locate(settings.catchments)
    if Path(location).suffix.lower() in POLYGON_SUFFIXES:
        ids = polygon_cells(location, settings.id_field, domain)["gauge"].tolist()
    else:
        table = read_table(config, location)
        ids = table.texts(table.column(*ID_NAMES)).tolist()
    return list(dict.fromkeys(ids))
