"""AWRA-L from files to files. The science itself is in `awrax_kernels`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from awrax.base.errors import AwraxError

if TYPE_CHECKING:
    from awrax.examples import example
    from awrax.jobs.assimilate.job import assimilate
    from awrax.jobs.calibrate.job import calibrate
    from awrax.jobs.convert.job import convert
    from awrax.jobs.evaluate.job import evaluate
    from awrax.jobs.floodplain.job import floodplain
    from awrax.jobs.hillslope.job import hillslope
    from awrax.jobs.landscape.job import landscape
    from awrax.jobs.pretrain.job import pretrain
    from awrax.jobs.report.job import report
    from awrax.jobs.run.job import run
    from awrax.jobs.sensitivity.job import sensitivity
    from awrax.jobs.subgrid.job import subgrid
    from awrax.jobs.watertable.job import watertable
    from awrax.model import Model, open_model

__all__ = [
    "AwraxError", "Model", "assimilate", "calibrate", "convert", "evaluate", "example",
    "floodplain", "hillslope", "landscape", "open_model", "pretrain", "report", "run",
    "sensitivity", "subgrid", "watertable",
]  # fmt: skip
_HOMES = {"example": "examples", "Model": "model", "open_model": "model"}


def __getattr__(name: str) -> Any:
    # Jobs load on first use, so that `awrax --help` does not wait for JAX and xarray.
    if name == "__version__":
        return import_module("importlib.metadata").version("awrax")
    if name in ("plot", "stats"):
        return import_module(f"awrax.{name}")
    if name in __all__:
        return getattr(import_module("awrax." + _HOMES.get(name, f"jobs.{name}.job")), name)
    raise AttributeError(f"module 'awrax' has no attribute {name!r}")
