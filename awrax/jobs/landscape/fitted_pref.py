"""Reference precipitation from the point model, as a layer of a landscape file."""

import xarray as xr

from awrax.inputs.grids.domain import Domain, domain_of, read_cells
from awrax.jobs.landscape.assembly import Layer
from awrax.jobs.landscape.gaps import checked
from awrax.settings.config import Config
from awrax.store.schema import describe
from awrax.storms.infiltration import cells_of, fit_cells
from awrax.storms.scoring import log_scores, unfitted
from awrax_kernels.awral.variables import LANDSCAPE


def fitted_reference_precipitation(
    config: Config, conductivity: xr.DataArray, progress: bool = True
) -> xr.DataArray:
    """`pref` (mm/d) wherever `conductivity` (`k0sat`) has a value, under the `[subgrid]` keys."""
    named = conductivity.rename("k0sat")
    cells = cells_of(config, domain_of(named.to_dataset(), "k0sat"), named, "k0sat", progress)
    results, index = fit_cells(config, cells, None, power_law=False, shown=progress)
    log_scores(results)
    source = (
        f"Equation 13 fitted to Green-Ampt infiltration from k0sat, with the index from {index}"
    )
    return xr.DataArray(
        cells.domain.unpack(results["pref"]),
        conductivity.coords,
        cells.domain.dims,
        "pref",
        describe(LANDSCAPE["pref"]) | {"source": source, "caution": "; ".join(unfitted(results))},
    ).transpose(*conductivity.dims)


def fitted_pref(config: Config, conductivity: Layer, domain: Domain, shown: bool) -> Layer:
    """Reference precipitation from a point model of infiltration."""
    array = xr.DataArray(domain.unpack(conductivity.values), domain.coords.coords, domain.dims)
    array = array.rename("k0sat").assign_attrs(units=LANDSCAPE["k0sat"].unit)
    fitted = fitted_reference_precipitation(config, array, shown)
    layer = Layer(
        read_cells(domain, fitted, "pref"), fitted.attrs["source"], caution=fitted.attrs["caution"]
    )
    return checked(config, "pref", "pref", layer, domain)
