"""The landscape's `meanPET`, from the forcing's own potential evaporation."""

from collections.abc import Sequence

import numpy as np

from awrax.inputs.formats.raw import Opened
from awrax.inputs.grids.domain import Domain
from awrax.inputs.landscape.mask import slabs
from awrax.inputs.units import conversion_for
from awrax.settings.layers import DEFAULTS
from awrax_kernels.weather.variables import FORCING


def mean_pet(files: Sequence[Opened], domain: Domain) -> np.ndarray:
    """Over the whole record, not the period, so that a run in parts has one landscape (mm d-1).

    Impossible values are left for the run to refuse, with their dates.
    """
    declared = FORCING["pet"]
    total, count = np.zeros((2, domain.size))
    for opened in files:
        convert = conversion_for(opened.array, declared, opened.label)
        steps = np.arange(opened.array.sizes.get("time", 0))
        for values in map(convert.apply, slabs(opened, domain, steps)):
            good = (values >= declared.low) & (values <= declared.high)
            total += np.where(good, values.clip(0), 0).sum(axis=(0, 1), dtype=float)
            count += good.sum(axis=(0, 1))
    return np.where(count > 0, total / count.clip(1), np.asarray(DEFAULTS["meanPET"], float))
