"""Ready configs with synthetic inputs, for `awrax example`."""

from os import PathLike
from pathlib import Path

from awrax.base.atomic import replacing
from awrax.base.errors import AwraxError
from awrax.jobs.assimilate import examples as assimilate
from awrax.jobs.calibrate import examples as calibrate
from awrax.jobs.evaluate import examples as evaluate
from awrax.jobs.floodplain import examples as floodplain
from awrax.jobs.hillslope import examples as hillslope
from awrax.jobs.landscape import examples as landscape
from awrax.jobs.pretrain import examples as pretrain
from awrax.jobs.run import examples as run
from awrax.jobs.run import groundwater_examples as groundwater
from awrax.jobs.run import river_examples as rivers
from awrax.jobs.subgrid import examples as subgrid
from awrax.jobs.watertable import examples as watertable
from awrax_kernels.core.variables import unknown_name

_BALANCE = run, rivers, calibrate, evaluate, pretrain, groundwater, assimilate, landscape
_COMPANIONS = floodplain, hillslope, watertable, subgrid
EXAMPLES = {k: v for module in (*_BALANCE, *_COMPANIONS) for k, v in module.EXAMPLES.items()}


def example(name: str, folder: str | PathLike[str] | None = None) -> Path:
    """Write a ready `config.toml` with its synthetic inputs, and return the config's path.

    Args:
        name: One of those that the command `awrax example` lists, such as `"run"`.
        folder: By default, the example's name. None of the example's files may exist in it.
    """
    if name not in EXAMPLES:
        raise AwraxError(unknown_name("example", name, EXAMPLES))
    folder = Path(folder or name)
    files = EXAMPLES[name].files()
    if taken := [folder / each for each in files if (folder / each).exists()]:
        raise AwraxError(f"{taken[0]}: already exists; choose another folder")
    for each, content in files.items():
        with replacing(folder / each) as temporary:
            if isinstance(content, str):
                temporary.write_text(content, "utf-8")
            elif isinstance(content, bytes):
                temporary.write_bytes(content)
            else:
                content.to_netcdf(temporary, encoding={key: {"zlib": True} for key in content})
    return folder / "config.toml"
