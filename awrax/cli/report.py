"""`awrax report`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

import awrax
from awrax.cli.options import Overwrite, Quiet, option, set_verbosity


def report(
    store: Annotated[
        str, typer.Argument(help="The zarr store or netCDF file of a run, or assimilate's folder.")
    ],
    output: Annotated[
        str | None, option("FOLDER", "By default, NAME-report beside the store.")
    ] = None,
    variables: Annotated[
        list[str] | None, option("NAME", "Show this variable. May be repeated.", "--variable")
    ] = None,
    period: Annotated[
        str | None,
        option(
            "DATES",
            "Of the anomalies and deciles, such as 2019 or 2019-06:2019-08. By default, the last "
            "12 whole months.",
        ),
    ] = None,
    base: Annotated[
        str | None, option("YEARS", "The base period, such as 1991:2020. By default, every year.")
    ] = None,
    polygons: Annotated[
        Path | None, option("FILE", "Write polygons.csv for a GeoJSON, shapefile or GeoPackage.")
    ] = None,
    id_field: Annotated[str | None, option("NAME", "The attribute that names a polygon.")] = None,
    frequency: Annotated[
        str | None, option("STEP", "Of polygons.csv: daily, monthly (the default) or annual.")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Report on a run: maps, series, water balance and deciles."""
    set_verbosity(quiet)
    page = awrax.report(
        store,
        output,
        variables=variables,
        period=period,
        base=base,
        polygons=polygons,
        id_field=id_field,
        frequency=frequency,
        overwrite=overwrite,
        progress=not quiet,
    )
    logging.getLogger("awrax").info("Wrote %s", page)
