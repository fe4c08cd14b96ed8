"""Everything that a report shows, gathered in one pass over each variable."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from awrax.base.formats import FORMAT_KEY, RESULTS_FORMAT
from awrax.stats.balance import Balance, balance_names, balance_of
from awrax.stats.comparison import anomaly_dataset, decile_dataset
from awrax.stats.output import Output
from awrax.stats.polygons import Polygons
from awrax.stats.reading import Request, Swept, sweep
from awrax.stats.seasons import NothingToCompare, Seasons, choose_seasons
from awrax.stats.timeline import GivenPeriod
from awrax.stats.totals import totals_dataset
from awrax.store.schema import place_coords

USUALLY_COMPARED = ("precip", "qtot", "etot", "s0", "ss", "sd")


@dataclass(frozen=True)
class Survey:
    output: Output
    shown: list[Swept]
    balance: Balance
    seasons: Seasons | None
    why_not_compared: str
    polygons: Polygons | None
    totals: xr.Dataset | None

    @property
    def compared(self) -> list[Swept]:
        return [each for each in self.shown if "category" in each.maps]

    def maps(self) -> xr.Dataset:
        """The numbers of every map."""
        output, variables = self.output, {}
        for each in self.shown:
            quantity = each.quantity
            factor, unit = output.overall_scale(quantity)
            attrs = {
                "long_name": f"{quantity.description}, {output.timeline}",
                "units": unit or "1",
            }
            variables[quantity.name] = xr.Variable(
                output.domain.dims, factor * each.maps["overall"], attrs
            )
            if self.seasons and "category" in each.maps:
                anomalies = anomaly_dataset(output, each, self.seasons)
                deciles = decile_dataset(output, each, self.seasons)
                for array in anomalies["anomaly"], deciles["decile"], deciles["category"]:
                    variables[f"{quantity.name}_{array.name}"] = array.variable
        coords = place_coords(output.domain)
        about = {FORMAT_KEY: RESULTS_FORMAT, "title": "Maps of a report", **output.titles}
        return xr.Dataset(variables, coords, about | (self.seasons.attrs if self.seasons else {}))


def take_survey(
    output: Output,
    variables: Sequence[str] | None = None,
    period: GivenPeriod = None,
    base: GivenPeriod = None,
    polygons: Polygons | None = None,
    shown: bool = True,
) -> Survey:
    """An output that is too short to compare is an error only if a comparison was asked for."""
    names, seasons, why_not = output.chosen(variables), None, ""
    try:
        seasons = choose_seasons(output, period, base)
    except NothingToCompare as error:
        if period is not None or base is not None:
            raise
        why_not = str(error).removeprefix(f"{output.label}: ")
    usual = [name for name in names if name in USUALLY_COMPARED] or names[: len(USUALLY_COMPARED)]
    compared = names if variables else usual
    requests = dict.fromkeys(balance_names(output), Request())
    requests |= {name: Request(seasons if name in compared else None, polygons) for name in names}
    swept = sweep(output, requests, shown)
    chosen = {name: swept[name] for name in names}
    totals = totals_dataset(output, polygons, chosen) if polygons else None
    balance = balance_of(output, swept)
    return Survey(output, list(chosen.values()), balance, seasons, why_not, polygons, totals)
