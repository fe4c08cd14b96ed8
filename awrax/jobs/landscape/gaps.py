"""Cells that a source does not cover, or covers with an impossible value."""

import numpy as np
from scipy.spatial import KDTree

from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.jobs.landscape.assembly import Layer
from awrax.settings.config import Config
from awrax.settings.landscape import Source
from awrax.settings.layers import DEFAULTS, LAYERS, defaults_of
from awrax_kernels.awral.variables import MAY_HAVE_GAPS


def check_fill(config: Config, name: str, source: Source, domain: Domain) -> None:
    """Refuse a fill that cannot work."""
    key, declared = f"landscape.layers.{name}.fill", LAYERS[name]
    if source.fill == "default" and (name not in DEFAULTS or name == "height"):
        raise config.error(key, f'{name} has no default to fill with; use a number or "nearest"')
    if source.fill == "nearest" and "longitude" not in domain.coords:
        raise config.error(key, "the catchments have no longitude, so none is nearest")
    if isinstance(source.fill, float) and infeasible(np.array(source.fill), declared):
        raise config.error(key, complaint(declared, source.fill))


def filled(
    config: Config, name: str, entry: str, source: Source, layer: Layer, domain: Domain
) -> Layer:
    """The layer with its gaps filled, as the config's `entry` for it asks."""
    gaps = layer.gaps
    if source.fill is None or not gaps.any() or (source.fill == "nearest" and gaps.all()):
        return layer
    values = layer.values.copy()
    if source.fill == "nearest":
        north, east = (np.radians(domain.per_cell(dim)) for dim in GRID)
        points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        values[..., gaps] = values[..., ~gaps][..., KDTree(points[~gaps]).query(points[gaps])[1]]
        how = "from the nearest cell"
    else:
        fill = defaults_of(config.edition)[name] if source.fill == "default" else source.fill
        values[..., gaps] = fill = 0 if (entry, name) == ("dem", "slope") else fill  # level ground
        how = f"with {'the default, ' * (source.fill == 'default')}{fill:g}"
    count = int(gaps.sum())
    note = f"{layer.source}; {count:,} of {len(gaps):,} cells filled {how}"
    return layer._replace(values=values, source=note, filled=count)


def checked(config: Config, name: str, entry: str, layer: Layer, domain: Domain) -> Layer:
    """Raise for the first bad cell, or under `invalid_cells = "skip"` leave it as a gap."""
    values, gaps = np.atleast_2d(layer.values), layer.gaps
    outside = infeasible(values, LAYERS[name])
    bad = outside.any(axis=0) | (np.diff(values, axis=0) < 0).any(axis=0)
    bad &= ~gaps if name in MAY_HAVE_GAPS and not gaps.all() else True
    if not bad.any():
        return layer
    if config.settings.inputs.invalid_cells == "skip" and not bad.all():
        return layer._replace(values=np.where(bad, np.nan, layer.values))
    gaps &= bad
    cell = int((gaps if gaps.any() else bad).argmax())
    place, skip = domain.describe(cell), 'leave such cells out with inputs.invalid_cells = "skip"'
    if gaps.all():
        problem = f"has no data for any cell, such as {place}; check the places or ids in the file"
    elif gaps.any():
        problem = (
            f"has too little data at {place} ({gaps.sum():,} of {len(gaps):,} cells); set its "
            f'fill to "nearest" or a number, lower landscape.min_cover for a raster, or {skip}'
        )
    elif outside[:, cell].any():
        value = values[outside[:, cell].argmax(), cell]
        problem = f"{complaint(LAYERS[name], value, f' at {place}')}; correct it, or {skip}"
    else:
        problem = f"falls as the percentile rises at {place}; correct it, or {skip}"
    raise config.error(f"landscape.layers.{entry}", f"{problem} (source: {layer.source})")
