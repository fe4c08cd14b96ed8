"""`awrax.watertable`: the distribution of a water table under random rain."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import xarray as xr

from awrax.base.progress import log, warn_of
from awrax.engine.machine import this_machine
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.watertable.grid import map_statistics
from awrax.jobs.watertable.page import watertable_page
from awrax.jobs.watertable.records import read_depths, read_rain
from awrax.jobs.watertable.results import summary, tables
from awrax.jobs.watertable.site import study_site
from awrax.settings.config import Config, ConfigSource, load_config
from awrax.settings.water_balance import Region
from awrax.store.folder import result_folder


def watertable(
    config: ConfigSource = None,
    *,
    rain: xr.DataArray | None = None,
    observed: xr.DataArray | None = None,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    maps: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Return the steady distribution at a site, or maps of its statistics.

    With `output.path` set, that folder gets `results.nc`, tables, `summary.json` and
    `report.html`. Arguments not listed here are those of `awrax.run`.

    Args:
        rain: A site's daily rain over `time`, in place of `watertable.rain`.
        observed: Its depths to water over `time`, in place of `watertable.observed`.
        maps: Parameters for each cell, in place of `watertable.maps`.
    """
    loaded = load_config(config, overrides)
    settings, inputs = loaded.settings.watertable, loaded.settings.inputs
    gridded = any(each is not None for each in (landscape, forcing, maps)) or bool(
        inputs.landscape or inputs.forcing or settings.maps
    )
    has_rain = any(each is not None for each in (rain, settings.rain, forcing)) or inputs.forcing
    _refuse_mixtures(loaded, gridded, bool(has_rain), {"rain": rain, "observed": observed})
    threads = loaded.settings.compute.threads or this_machine().threads
    arguments = {
        "inputs.landscape": landscape,
        "inputs.forcing": forcing,
        "watertable.maps": maps,
        "watertable.rain": rain,
        "watertable.observed": observed,
    }
    given = [key for key, each in arguments.items() if each is not None]
    with (
        result_folder(loaded, "watertable", False, overwrite, given) as folder,
        jax.enable_x64(True),
    ):
        if gridded:
            study = map_statistics(loaded, landscape, forcing, maps, threads, progress)
        else:
            records = read_rain(loaded, rain), read_depths(loaded, observed)
            study = study_site(loaded, *records, threads, progress)
        warn_of(study.warnings)
        for name, case in study.cases.items():
            if case.assumed:
                log.info("%s: as in the paper's Figure 7: %s", name, ", ".join(case.assumed))
        study.result.attrs = {key: value for key, value in study.result.attrs.items() if value}
        result = study.result if settings.cases else study.result.squeeze("case", drop=True)
        page = partial(watertable_page, study)
        folder.write({"results.nc": result, **tables(study), "report.html": page}, summary(study))
    return result


def _refuse_mixtures(
    config: Config, gridded: bool, has_rain: bool, records: Mapping[str, xr.DataArray | None]
) -> None:
    """Refuse keys that would otherwise be ignored."""
    settings = config.settings.watertable
    for name, given in records.items():
        if gridded and (given is not None or getattr(settings, name)):
            raise config.error(f"watertable.{name}", "is for one site, and cannot be used in maps")
    if not gridded and config.settings.region != Region():
        raise config.error("region", "needs inputs.forcing, inputs.landscape or watertable.maps")
    for name in "storm_rate", "storm_depth":
        if has_rain and getattr(settings, name) is not None:
            raise config.error(
                f"watertable.{name}", "is also given by the rain; keep one, or set it in a case"
            )
    if (
        "free" in settings.model_fields_set
        and records["observed"] is None
        and not settings.observed
    ):
        raise config.error("watertable.free", "needs watertable.observed")
