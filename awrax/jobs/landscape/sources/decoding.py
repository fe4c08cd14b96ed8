"""From the numbers in a source to a layer's own unit."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.grids.ranges import infeasible, range_text
from awrax.inputs.units import conversion_from
from awrax.settings.landscape import Source
from awrax_kernels.core.variables import POSITIVE, Variable

_ANGLES = {"degree": np.pi / 180, "degrees": np.pi / 180, "deg": np.pi / 180}
_ANGLES |= dict.fromkeys(("radian", "radians", "rad"), 1.0)
_CLOSE = 1e-6  # a code may have been through float32


class Decoder:
    """Missing codes, then classes, then scale and offset, and then the unit."""

    def __init__(self, source: Source, declared: Variable, units: str, label: str) -> None:
        self._source, self._declared, self._label = source, declared, label
        # A file's unit is that of its own numbers, not of what the config turns them into.
        changed = source.classes is not None or (source.scale, source.offset) != (1, 0)
        self.units = source.units or ("" if changed else str(units).strip())
        self._angle = _ANGLES.get(self.units.lower()) if declared.name == "slope" else None
        unit = "" if self._angle else self.units
        self._conversion = conversion_from(unit, declared, f"{label}: {declared.name}")
        # Bare rock holds no water, though a whole cell must.
        self._range = replace(declared, low=0) if declared.low == POSITIVE else declared

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        """Two fields: the values, and the stored numbers where they give an impossible one."""
        source, missing = self._source, np.isnan(stored)
        for code in source.nodata:
            missing |= np.isclose(stored, code, _CLOSE, 0)
        if source.valid:
            missing |= (stored < source.valid[0]) | (stored > source.valid[1])
        values = stored if source.classes is None else self._looked_up(stored)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._converted(values)
            near = np.clip(values, self._range.low, self._range.high)
            values = np.where(abs(values - near) <= _CLOSE, near, values)  # packing can overshoot
        impossible = infeasible(values, self._range)
        wrong = np.where(impossible & ~missing, stored, np.nan)
        return np.stack([np.where(impossible | missing, np.nan, values), wrong])

    def _converted(self, values: np.ndarray) -> np.ndarray:
        values = self._conversion.apply(values * self._source.scale + self._source.offset)
        return 100 * np.tan(self._angle * values) if self._angle else values

    def require_plausible(self, values: np.ndarray) -> None:
        """A fraction is within the range of a percentage, and would read as sand, or as a plain."""
        if self.units or not (values > 0).any() or (values > 1).any():
            return
        if self._declared.name == "slope":
            log.warning(
                "%s: slope has no units and is never above 1, but is taken as percent; set its "
                'units to "fraction" if it is one, as in the Bureau\'s maps, or to "percent"',
                self._label,
            )
        if self._declared.name.startswith(("clay", "sand")):
            raise AwraxError(
                f"{self._label}: {self._declared.name} is never above 1 percent; set its units to "
                '"fraction", or to "percent" if that is so'
            )

    def error(self, stored: float, place: str) -> AwraxError:
        """For a wrong number."""
        name, classes = self._declared.name, self._source.classes
        if classes is not None and np.isnan(self._looked_up(np.array([stored]))[0]):
            fault, advice = "is not among its classes", "add it to classes"
        else:
            unit = f"{range_text(self._declared)} {self._declared.unit}".removesuffix(" 1")
            fault, advice = f"puts {name} outside its range ({unit})", "check its units or scale"
        return AwraxError(
            f"{self._label}: {stored:.7g}{place} {fault}; in the entry for {name}, {advice}"
            + (f", or set nodata = {stored:.7g} if it marks a gap" if self._source.file else "")
        )

    def _looked_up(self, stored: np.ndarray) -> np.ndarray:
        codes, values = self._classes
        at = np.searchsorted(codes, stored).clip(max=len(codes) - 1)
        return np.where(codes[at] == stored, values[at], np.nan)

    @cached_property
    def _classes(self) -> np.ndarray:
        """The codes in rising order, and their values. The last matches nothing."""
        assert isinstance(self._source.classes, dict)
        pairs = []
        for code, value in self._source.classes.items():
            try:
                pairs.append((float(code), value))
            except ValueError:
                raise AwraxError(
                    f"{self._label}: holds numbers, and the class {code!r} is not one"
                ) from None
        return np.transpose([*sorted(pairs), (np.nan, np.nan)])
