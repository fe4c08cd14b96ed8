"""Every config key, declared once. docs/reference/config.md is generated from them."""

from typing import Any

from awrax.base.keys import Section
from awrax.settings.assimilation import Assimilation
from awrax.settings.fitting import Calibration, Evaluation
from awrax.settings.floodplain import Floodplain
from awrax.settings.hillslope import Hillslope
from awrax.settings.inputs.section import Inputs
from awrax.settings.landscape import Landscape
from awrax.settings.pretrain import Pretrain
from awrax.settings.routing import Routing
from awrax.settings.subgrid import Subgrid
from awrax.settings.water_balance import Compute, Groundwater, Model, Output, Period, Region, Spinup
from awrax.settings.watertable import Watertable

# Each of these is read only by the command of the same name.
_OWN_SECTIONS = {"pretrain", "landscape", "floodplain", "hillslope", "watertable", "subgrid"}


class Settings(Section):
    model: Model = Model()
    groundwater: Groundwater = Groundwater()
    routing: Routing = Routing()
    inputs: Inputs = Inputs()
    period: Period = Period()
    spinup: Spinup = Spinup()
    region: Region = Region()
    output: Output = Output()
    compute: Compute = Compute()
    calibration: Calibration = Calibration()
    evaluation: Evaluation = Evaluation()
    assimilation: Assimilation = Assimilation()
    pretrain: Pretrain = Pretrain()
    landscape: Landscape = Landscape()
    floodplain: Floodplain = Floodplain()
    hillslope: Hillslope = Hillslope()
    watertable: Watertable = Watertable()
    subgrid: Subgrid = Subgrid()

    def recorded_by(self, command: str) -> dict[str, Any]:
        """The settings that a command stores with its results."""
        if command in _OWN_SECTIONS:
            return self.model_dump(include=self.model_fields_set | {command})
        unused = {"assimilation", "routing"} - self.model_fields_set
        return self.model_dump(exclude=_OWN_SECTIONS | unused)
