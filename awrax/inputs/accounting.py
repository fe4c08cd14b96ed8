"""Say what in a file is not read, and which units are assumed."""

from collections.abc import Collection, Iterable, Mapping

import xarray as xr

from awrax.base.progress import listed, log
from awrax.inputs.names import resembles
from awrax.inputs.units import unit_of
from awrax.settings.layers import LAYERS
from awrax_kernels.core.variables import Variable

_MOST_COMPARED = 200  # unread names


def account(
    label: str, held: Iterable[str], read: Mapping[str, str], near: Collection[str] = ()
) -> None:
    """Name what is not read, and each assumed unit. Warn of what resembles one of `near`."""
    if assumed := [f"{k} in {'m/m' if unit == '1' else unit}" for k, unit in read.items() if unit]:
        log.info("%s: states no unit, so this is assumed: %s", label, listed(assumed, 24))
    unread = [key for key in held if key not in read]
    for key in unread[:_MOST_COMPARED]:
        if key not in LAYERS and (name := next((k for k in sorted(near) if resembles(k, key)), "")):
            log.warning(
                "%s: %r resembles %s, and is not read; if it is that, rename it", label, key, name
            )
            unread.remove(key)
    if unread:
        log.info("%s: not read: %s", label, listed(unread, 24))


def account_for_maps(
    label: str,
    dataset: xr.Dataset,
    arrays: Mapping[str, xr.DataArray],
    declared: Mapping[str, Variable],
) -> None:
    read = {str(each.name): assumed_unit(each, declared[name]) for name, each in arrays.items()}
    held = (str(key) for key in dataset if dataset.variables[key].ndim)
    account(label, held, read, declared.keys() - arrays.keys())


def assumed_unit(array: xr.DataArray, declared: Variable) -> str:
    return "" if unit_of(array) or declared.unit == "1" else declared.unit
