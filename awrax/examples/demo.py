"""`awrax demo`: a routed run on a synthetic region, a short calibration, and their report."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import awrax
from awrax.base.progress import log
from awrax.inputs.grids.domain import PERCENTILE
from awrax.jobs.calibrate.page import fit_sections
from awrax.jobs.report.page import run_sections
from awrax.pages.charts import Panel
from awrax.pages.page import Section, require_free, write_page
from awrax.stats.output import open_output
from awrax.stats.survey import take_survey
from awrax.synthetic.catchments import (
    DAYS,
    TRUE_PARAMETERS,
    synthetic_catchments,
    synthetic_streamflow,
)
from awrax.synthetic.region import CELL_DEGREES, SyntheticRegion
from awrax.synthetic.rivers import GAUGES, SyntheticRivers
from awrax_kernels.models import MODELS

NOTICE = "Synthetic data: this region and its weather were generated, and stand for no real place."
STORED = ["precip", "qtot", "etot", "qg", "dd", "s0", "ss", "sd", "sg", "sr"]
SHOWN = ["precip", "qtot", "etot", "ss"]


def run_demo(folder: Path, overwrite: bool) -> list[Path]:
    """Write the store and the report, and return their paths."""
    store, report = folder / "demo.zarr", folder / "report.html"
    require_free(report, overwrite)
    log.info("Making a synthetic region")
    region = SyntheticRegion.of_size(36, 48)
    landscape = region.landscape()
    with tempfile.TemporaryDirectory() as scratch:
        result = awrax.run(
            {
                "routing": _rivers(region.land, landscape, Path(scratch)),
                "period": {"start": "2002-01-01"},
                "spinup": {"years": 7},
                "output": {"path": store, "variables": STORED},
            },
            landscape=landscape,
            forcing=region.weather(DAYS),
            parameters={},  # the published ones, without the warning that is meant for real maps
            overwrite=overwrite,
        )
    terrain = [
        Panel(
            "Median elevation", landscape["height"].interp({PERCENTILE: 50}).values, "copper", "m"
        ),
        Panel("Tree cover", landscape["f_tree"].values, "Greens", "fraction"),
    ]
    sections = run_sections(take_survey(open_output(result), SHOWN), terrain) + _short_calibration()
    write_page(report, "Water balance of a synthetic region", sections, NOTICE)
    return [store, report]


def _rivers(land: np.ndarray, landscape: xr.Dataset, folder: Path) -> dict[str, Any]:
    """`[routing]`, with a table of reaches, which needs no extra package."""
    rivers = SyntheticRivers.over(land, 1e5 * CELL_DEGREES)
    table = rivers.table(landscape["latitude"].values, landscape["longitude"].values)
    table.to_csv(folder / "reaches.csv", index=False)
    reaches = table["id"][rivers.nested(tuple(GAUGES.values()))].tolist()
    gauges = [{"id": name, "reach": reach} for name, reach in zip(GAUGES, reaches, strict=True)]
    return {"reaches": folder / "reaches.csv", "gauges": gauges}


def _short_calibration() -> list[Section]:
    log.info("Calibrating eight synthetic catchments")
    inputs = synthetic_catchments()
    settings = {"free": list(TRUE_PARAMETERS), "starts": 8, "steps": 60, "score_from": "2002-01-01"}
    fit = awrax.calibrate(
        {"calibration": settings},
        landscape=inputs["landscape.nc"],
        forcing=inputs["forcing.nc"],
        streamflow=synthetic_streamflow(inputs),
    )
    found = fit["parameters"].to_series()
    table = [["Parameter", "Known", "Recovered"]]
    table += [
        [name, f"{known:.3g}", f"{found[name]:.3g}"] for name, known in TRUE_PARAMETERS.items()
    ]
    text = (
        "The model made flows for eight catchments with four parameters changed, and 10% noise was "
        "added. Calibration by gradients then looked for those four."
    )
    return [Section("A short calibration", text, None, table), *fit_sections(fit, MODELS["v5"])]
