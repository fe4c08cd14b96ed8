"""Draw a value for each place: a map of a grid, or bars or points for catchments."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.ticker import FuncFormatter

from awrax.inputs.grids.domain import GRID, LUMPED, Domain, spacing
from awrax.pages.page import literal
from awrax.stats.seasons import CATEGORIES

NO_VALUE = "#c9ced3"
CATEGORY_COLOURS = ("#a50f15", "#ef5b4c", "#fcc5b5", "#ffffff", "#bcd7ee", "#4f9bd0", "#123f86")
MOST_BARS = 30
LONGEST_NAME = 24
_OUTLIERS = 1  # percent at each end, which would otherwise take up most of the colours
_LONE_CELL = 0.05  # degrees


def draw_values(axis: Axes, domain: Domain, values: np.ndarray, colours: str, unit: str) -> None:
    low, high = _limits(values)
    _draw_scaled(axis, domain, values, _scale(colours, low, high), unit)


def draw_departures(axis: Axes, domain: Domain, values: np.ndarray, unit: str) -> None:
    """Brown below zero, and green above."""
    reach = max(map(abs, _limits(values)))
    _draw_scaled(axis, domain, values, _scale("BrBG", -reach, reach), unit)


def draw_categories(
    axis: Axes, domain: Domain, category: np.ndarray, percentile: np.ndarray
) -> ScalarMappable:
    """Return the colours, for a key."""
    steps = BoundaryNorm(np.arange(len(CATEGORIES) + 1) - 0.5, len(CATEGORIES))
    scale = ScalarMappable(steps, ListedColormap(CATEGORY_COLOURS))
    if _is_mapped(domain):
        _draw_map(axis, domain, category, scale)
    else:
        _draw_bars(axis, domain, percentile, scale.to_rgba(category.ravel()))
        axis.set(xlim=(0, 100), xlabel="Percentile")
    return scale


def panel_height(domain: Domain, width: float) -> float:
    """The inches that suit a panel of some width, with its title and labels."""
    if not _is_mapped(domain):
        return 1.3 + 0.17 * min(domain.size, MOST_BARS)
    latitude, longitude = _axes(domain)
    least = np.nan_to_num(np.fmax(spacing(latitude), spacing(longitude)), nan=_LONE_CELL)
    shape = (np.ptp(latitude) + least) / (np.ptp(longitude) + least) * _aspect(latitude)
    return float(0.9 + 0.65 * width * np.clip(shape, 0.4, 1.2))


def describe_place(domain: Domain, land: np.ndarray) -> str:
    """What a regional series is the mean of."""
    if (count := int(land.sum())) == 1:
        return domain.describe(int(land.argmax()))
    return f"mean of {count:,} {'catchments' if domain.dims == LUMPED else 'cells'}"


def _is_mapped(domain: Domain) -> bool:
    if domain.dims == GRID:
        return domain.size > 1
    return domain.size > MOST_BARS and "longitude" in domain.coords


def _axes(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Latitude, and longitude without a jump at the date line."""
    latitude, longitude = (domain.coords[dim].values for dim in GRID)
    return latitude, np.unwrap(longitude, period=360) if domain.dims == GRID else longitude


def _aspect(latitude: np.ndarray) -> float:
    return 1 / max(0.2, np.cos(np.radians(latitude.mean())))


def _limits(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    if not known.size:
        return 0, 0
    low, high = np.percentile(known, [_OUTLIERS, 100 - _OUTLIERS])
    return (low, high) if known.size > 100 and low < high else (known.min(), known.max())


def _scale(colours: str, low: float, high: float) -> ScalarMappable:
    margin = 0 if low < high else 0.1 * abs(low) or 1
    return ScalarMappable(Normalize(low - margin, high + margin), colormaps[colours])


def _draw_scaled(
    axis: Axes, domain: Domain, values: np.ndarray, scale: ScalarMappable, unit: str
) -> None:
    if not _is_mapped(domain):
        _draw_bars(axis, domain, values, scale.to_rgba(values.ravel()))
        axis.set_xlabel(literal(unit))
        return
    _draw_map(axis, domain, values, scale)
    under, over = (values < scale.norm.vmin).any(), (values > scale.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
    key = axis.inset_axes((1.03, 0, 0.04, 1))
    axis.figure.colorbar(scale, cax=key, extend=extend, label=literal(unit))


def _draw_map(axis: Axes, domain: Domain, values: np.ndarray, scale: ScalarMappable) -> None:
    latitude, longitude = _axes(domain)
    colours: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
    if domain.dims == LUMPED:
        axis.scatter(longitude, latitude, 24, values, edgecolors="#555", linewidths=0.4, **colours)
    else:
        rows, columns = np.argsort(latitude), np.argsort(longitude)
        step = np.fmax(spacing(latitude), spacing(longitude))
        edges = _edges(longitude[columns], step), _edges(latitude[rows], step)
        axis.pcolorfast(*edges, values[np.ix_(rows, columns)], **colours)
        axis.set_facecolor(NO_VALUE)
    degree_axes(axis, latitude)


def degree_axes(axis: Axes, latitude: np.ndarray) -> None:
    """Shape and label a map of some latitudes."""
    axis.set_aspect(_aspect(latitude))
    axis.locator_params(nbins=4)
    axis.tick_params(labelsize="small")
    axis.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: _degrees(180 - (180 - x) % 360, "WE"))
    )
    axis.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "SN")))


def _degrees(angle: float, sides: str) -> str:
    return f"{round(abs(angle), 6):g}°{sides[int(angle >= 0)]}"


def _edges(centres: np.ndarray, lone_step: float) -> np.ndarray:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([lone_step / 2])
    inner = (centres[:-1] + centres[1:]) / 2
    return np.array([centres[0] - halves[0], *inner, centres[-1] + halves[-1]])


def _draw_bars(axis: Axes, domain: Domain, values: np.ndarray, colours: np.ndarray) -> None:
    values = values.ravel()
    if domain.size > MOST_BARS:
        order = np.argsort(values)
        axis.scatter(values[order], np.arange(domain.size) + 1, 14, colours[order], linewidths=0.2,
                     edgecolors="#555")  # fmt: skip
        axis.set_ylabel("Catchments, in order")
        return
    names = domain.per_cell("catchment") if domain.dims == LUMPED else ["The cell"]
    short = (name if len(name) <= LONGEST_NAME else f"{name[:LONGEST_NAME]}…" for name in names)
    axis.barh(np.arange(domain.size), values, color=colours, edgecolor="#555", linewidth=0.5)
    axis.set_yticks(np.arange(domain.size), list(map(literal, short)), fontsize="small")
    axis.set_ylim(domain.size - 0.4, -0.6)
