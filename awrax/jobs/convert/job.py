"""`awrax convert`: weather files to one zarr store."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from os import PathLike, fspath
from pathlib import Path

import numpy as np
import xarray as xr

from awrax.base.dates import typed_day
from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.inputs.formats.locations import expand
from awrax.inputs.grids.outlines import POLYGON_SUFFIXES
from awrax.inputs.weather.forcing import record_of
from awrax.jobs.convert.blocks import chunk_shape
from awrax.jobs.convert.copying import copy_all
from awrax.jobs.convert.store import building, lay_out, require_replaceable
from awrax.jobs.convert.survey import Survey, survey
from awrax.settings import Settings
from awrax.settings.config import Config, ConfigSource, is_url, load_config
from awrax.store.lock import sole_writer
from awrax.store.writer import WRITE_FAILED

Location = str | PathLike[str]


def convert(
    sources: Location | Sequence[Location],
    output: Location,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    variables: str | Sequence[str] = (),
    precision: str = "float32",
    onto: Location | None = None,
    crs: str | None = None,
    config: ConfigSource = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Convert weather to a zarr store that is chunked for the model, and return it lazily.

    Args:
        sources: Files, globs, folders or zarr stores, as for `inputs.forcing`.
        output: A local path that ends in `.zarr`.
        start: The first day, or a year or month as text. By default the first that the files share.
        end: Likewise the last.
        variables: awrax's names for those to convert. By default all the daily weather.
        precision: `float32` or `float64`, as `model.precision` will be.
        onto: A landscape, or a file of catchment polygons, to regrid to.
        crs: The projection of files that name none.
        config: A config whose `[inputs]` say how the files are read. With no `sources`, its
            `inputs.forcing` is converted.
        overwrite: Replace an earlier conversion, once this one is whole.
        progress: Show progress.
    """
    asked = _config(_inputs(config, sources, onto, crs), start, end, precision)
    path = Path(output).expanduser()
    if is_url(fspath(output)) or path.suffix.lower() != ".zarr":
        raise AwraxError(f"{output}: the output must be a local path that ends in .zarr")
    path = path.resolve()
    asked = _without(asked, path)
    require_replaceable(path, overwrite)
    names = [variables] if isinstance(variables, str) else variables
    found = survey(asked, names, onto=bool(onto or asked.settings.inputs.catchments))
    chunk = chunk_shape(found)
    with sole_writer(str(path)), building(path, overwrite) as root:
        with blaming(path, WRITE_FAILED):
            arrays = lay_out(root, found, chunk, precision)
        gaps = _report_gaps(found, copy_all(found, arrays, chunk, str(path), progress))
        with blaming(path, WRITE_FAILED):
            root.update_attributes({"missing_days": json.dumps(gaps)})
    return xr.open_zarr(path, decode_times=xr.coders.CFDatetimeCoder(time_unit="s"))


def _inputs(
    source: ConfigSource,
    sources: Location | Sequence[Location],
    onto: Location | None,
    crs: str | None,
) -> Config:
    """A config's `[inputs]` and physics, under the arguments."""
    here = load_config({"inputs": {"forcing": sources or [], "crs": crs}})
    given = load_config(source) if source is not None else replace(here, label="convert")
    inputs = given.settings.inputs
    kept = replace(given, settings=Settings(inputs=inputs))
    kept = kept.with_values("model", physics=given.settings.model.physics)
    changes: dict[str, object] = {"crs": crs or inputs.crs}
    if sources and source is not None:  # they are not relative to the config
        changes["forcing"] = expand(here, "sources", here.settings.inputs.forcing)
    if onto and (location := here.locate(fspath(onto))).lower().endswith(POLYGON_SUFFIXES):
        changes["catchments"] = location
    elif onto:
        changes |= {"landscape": location, "catchments": None}
    elif not inputs.catchments:
        keys = [f"inputs.{key}" for key in ("lapse_rate", "mean_precip") if getattr(inputs, key)]
        for option in ["--crs"] * bool(crs) + keys:
            log.warning("%s: %s has no effect without --onto", given.label, option)
    return kept.with_values("inputs", **changes)


def _config(inputs: Config, start: object, end: object, precision: str) -> Config:
    if precision not in ("float32", "float64"):
        raise AwraxError(f"--precision {precision}: should be float32 or float64")
    first, last = (
        None
        if day is None
        else typed_day(option, re.split("[T ]", str(day))[0], last=option == "--end")
        for option, day in (("--start", start), ("--end", end))
    )
    if first and last and last < first:
        raise AwraxError(f"--end {last} is before --start {first}")
    if not inputs.settings.inputs.forcing:
        raise AwraxError("convert needs at least one source, or a config with inputs.forcing")
    return inputs.with_values("period", start=first, end=last).with_values(
        "model", precision=precision
    )


def _without(config: Config, path: Path) -> Config:
    """An earlier conversion may lie in a folder of sources, and is not one of them."""
    patterns = config.settings.inputs.forcing
    named = [Path(config.locate(pattern)).resolve() for pattern in patterns]
    others = [each for each in expand(config, "sources", patterns) if Path(each).resolve() != path]
    if path in named or not others:
        raise AwraxError(f"{path}: is both a source and the output; choose another --output")
    return config.with_values("inputs", forcing=others)


def _report_gaps(found: Survey, gaps: Mapping[str, np.ndarray]) -> dict[str, int]:
    for name, days in gaps.items():
        if not len(days):
            continue
        dates = ", ".join(map(found.calendar.text, days[:5])) + ", ..." * (len(days) > 5)
        record = record_of(found.forcing[name])
        cut = record.start < found.days.start or record.stop > found.days.stop
        log.warning(
            "%s has no values on %s of %s days, which stay gaps: %s%s",
            name, f"{len(days):,}", f"{len(found.days):,}", dates,
            "; the means that fill them will be of the store's days alone" * cut,
        )  # fmt: skip
    return {name: len(days) for name, days in gaps.items()}
