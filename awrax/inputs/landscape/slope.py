"""Slope: the unit that a landscape holds it in, and the unit that each physics takes."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import blaming
from awrax.base.progress import log
from awrax.inputs.units import Conversion, conversion_for
from awrax.settings.config import Config
from awrax_kernels.awral.variables import LANDSCAPE

STEEPEST_FRACTION = 2  # the Bureau's map reaches 0.245


class SlopeUnit(NamedTuple):
    """How a file's numbers are read."""

    to_percent: Conversion = Conversion()
    is_bureaus: bool = False
    """Whether they are fractions with no label, as in the Bureau's maps."""

    def divisor(self, config: Config) -> float:
        """Percent in one unit of what the kernel is handed."""
        if config.edition == 1:  # it was handed an unlabelled number as it stood
            return 100.0 if self.is_bureaus else 1.0
        return config.physics.slope_unit

    def for_kernel(self, config: Config, written: np.ndarray) -> np.ndarray:
        """In one step, so that a number that is already in the right unit keeps its bits."""
        return self.to_percent._replace(scale=self.to_percent.scale / self.divisor(config)).apply(
            written
        )


def slope_unit(slope: xr.DataArray, label: str, in_bureau_file: bool) -> SlopeUnit:
    """Percent unless it is labelled, or is the Bureau's.

    The whole map is looked at, so that a flat region of it is read like the rest.
    """
    stated = conversion_for(slope, LANDSCAPE["slope"], label)
    if str(slope.attrs.get("units", "")).strip():
        return SlopeUnit(stated)
    with blaming(label, "slope cannot be read"):
        steepest = float(slope.fillna(0).max())
    if in_bureau_file and steepest > STEEPEST_FRACTION:
        log.warning(
            "%s: slope reaches %.3g, which looks like percent, but the Bureau's layout holds a "
            "fraction; if it is percent, divide it by 100",
            label,
            steepest,
        )
    elif not in_bureau_file:
        if not 0 < steepest < 1:
            return SlopeUnit()
        log.warning(
            "%s: slope has no units and stays under 1, so it is taken as a fraction, as in the "
            "Bureau's maps; to say which it is, set its units to '1' or 'percent'",
            label,
        )
    return SlopeUnit(Conversion(100.0), is_bureaus=True)
