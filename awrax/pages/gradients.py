"""Draw where and when an output is sensitive to its inputs."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from awrax.inputs.grids.domain import domain_of
from awrax.pages import places
from awrax.pages.charts import date_axis
from awrax.pages.page import literal, new_figure

SHOWN_SHARE = 0.95  # of the gradient's sum, which the days of a series hold
FEWEST_DAYS = 30


def gradients_figure(gradients: xr.Dataset) -> Figure:
    """A row for each input: its map, and for a daily one its sum over the cells on each day."""
    domain, columns = domain_of(gradients, "the gradients"), 1 + ("time" in gradients.dims)
    height = len(gradients) * places.panel_height(domain, 3.6) + 0.3
    figure, axes = new_figure(len(gradients), columns, height, squeeze=False)
    for row, (name, values) in zip(axes, gradients.items(), strict=True):
        is_daily = "time" in values.dims
        total = values.sum("time", min_count=1) if is_daily else values
        unit = f"Change in {gradients.attrs['of']} per unit of {name}"
        places.draw_departures(row[0], domain, total.values, "")
        row[0].set_title(literal(unit + ",\nsummed over the days" * is_daily), fontsize="medium")
        if not is_daily:
            row[-1].set_visible(columns == 1)
            continue
        series = values.sum(domain.dims)
        reached = np.cumsum(np.abs(series.values))
        first, last = np.searchsorted(reached, [(1 - SHOWN_SHARE) * reached[-1], reached[-1]])
        shown = series[max(0, min(first, last - FEWEST_DAYS)) : last + 1]
        edges = np.append(shown["time"].values, shown["time"].values[-1] + np.timedelta64(1, "D"))
        row[1].stairs(shown.values, edges, fill=True)
        row[1].set_title("By day, summed over the cells", fontsize="medium")
        date_axis(row[1], edges)
    return figure
