"""Settle each case's parameters from the config, the maps, the rain and the defaults."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.settings.config import Config
from awrax.settings.watertable import Site
from awrax_kernels._textures import FITTED_CLAY, FITTED_SAND, within_fitted_range
from awrax_kernels.core.variables import Variable
from awrax_kernels.watertable.parameters import (
    FIGURE_7,
    NEGLIGIBLE_FLOW,
    PARAMETERS,
    MoistureProfile,
    Parameters,
    lacks_field_capacity,
    soil_of_class,
    soil_of_mixture,
    usual_conductance,
)
from awrax_kernels.watertable.summary import ROOT_DEPTHS_IN_REACH

ONLY_CASE = "base"
COMPOSITION = {
    name: Variable(name, "percent", f"{name.capitalize()} by mass", 0, 100)
    for name in ("sand", "clay")
}
_DEFAULT_TEXTURE = "loamy sand"


class Case(NamedTuple):
    """Each value is a number, or has one entry for each cell."""

    site: Parameters
    given: dict[str, Any]
    """The keys and maps that the user set, and what was estimated from the inputs."""

    @property
    def reach(self) -> Any:
        return np.float64(self.given.get("reach", ROOT_DEPTHS_IN_REACH * self.site.root_depth))

    @property
    def assumed(self) -> list[str]:
        """What was left to the paper's Figure 7."""
        has_soil = "texture" in self.given or "sand" in self.given
        known = {*self.given, *(soil_of_class(_DEFAULT_TEXTURE) if has_soil else ())}
        return [name for name in PARAMETERS if name not in known]


def keys_set(site: Site) -> dict[str, Any]:
    return site.model_dump(include=set(Site.model_fields), exclude_none=True)


def settle_cases(
    config: Config, estimated: Mapping[str, Any], maps: Mapping[str, Any]
) -> dict[str, Case]:
    """A case's own keys come first, then the maps and the section's keys, then estimates."""
    settings = config.settings.watertable
    shared = keys_set(settings)
    rivals = {*maps, *(["texture"] if set(COMPOSITION) & set(maps) else [])}
    if twice := [name for name in shared if name in rivals]:
        raise config.error(f"watertable.{twice[0]}", "is also given by the maps; keep one")
    cases = {}
    for name, own in (settings.cases or {ONLY_CASE: Site()}).items():
        changes = keys_set(own)
        given = {**estimated, **shared, **maps, **changes}
        if "texture" in changes:
            given = {key: value for key, value in given.items() if key not in COMPOSITION}
        elif set(COMPOSITION) & set(changes):
            given.pop("texture", None)
        if len(set(COMPOSITION) & set(given)) == 1:
            raise config.error(key_of(config, name), "needs both sand and clay, or neither")
        cases[name] = Case(_parameters(given), given)
    return cases


def key_of(config: Config, case: str) -> str:
    return f"watertable.cases.{case}" if config.settings.watertable.cases else "watertable"


def _parameters(given: Mapping[str, Any]) -> Parameters:
    if "sand" in given:
        soil = soil_of_mixture(given["sand"], given["clay"])
    else:
        soil = soil_of_class(given.get("texture", _DEFAULT_TEXTURE))
    values = {**soil, **FIGURE_7, **given}
    values.setdefault("lateral_conductance", usual_conductance(values["conductivity"]))
    moisture = MoistureProfile(*np.array(given["moisture"]).T) if "moisture" in given else None
    return Parameters(*(np.float64(values[name]) for name in PARAMETERS), moisture=moisture)  # type: ignore[misc,arg-type]


def faults(case: Case) -> list[tuple[np.ndarray, str]]:
    """For each rule that is broken: where, and what is wrong at the first such place."""
    found = []
    values = case.given | case.site._asdict()
    for name, declared in (COMPOSITION | PARAMETERS).items():
        if name in values and (bad := infeasible(each := np.ravel(values[name]), declared)).any():
            found.append((bad, complaint(declared, each[bad][0])))
        if name == "clay" and name in values:
            found.append((np.ravel(values["sand"] + values["clay"] > 100.01), _OVER_100))
    tight = lacks_field_capacity(case.site.conductivity, case.site.transpiration)
    return [(bad, problem) for bad, problem in [*found, (np.ravel(tight), _TIGHT)] if bad.any()]


_OVER_100 = "sand and clay add up to over 100%"
_TIGHT = f"conductivity is not over {NEGLIGIBLE_FLOW:.0%} of transpiration, as field capacity needs"


def extrapolation_warnings(cases: Mapping[str, Case]) -> list[str]:
    fitted = "{:g}-{:g}% sand and {:g}-{:g}% clay".format(*FITTED_SAND, *FITTED_CLAY)
    return [
        f"{name}: the pedotransfer functions are used outside their range of {fitted}"
        for name, case in cases.items()
        if "sand" in case.given
        and not within_fitted_range(case.given["sand"], case.given["clay"]).all()
    ]
