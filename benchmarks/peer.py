"""Call a shared library of the Bureau's v5 kernel (AWRA-CMS 1.2), which you build yourself.

Only its calling convention is here. The peer takes its weather terms and scaled maps ready made,
so that work is done first, and is not timed.
"""

import ctypes
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.weather import sun
from tests.cases import Case

HRU_STATES = [f"{name}_{hru}" for hru in ("sr", "dr") for name in ("s0", "ss", "sd", "mleaf")]
OUTPUTS = ["e0", "etot", "dd", "s0", "ss", "sd", "qtot", "sr", "sg", *HRU_STATES]
_HRU_PARAMETERS = [
    "alb_dry", "alb_wet", "cGsmax", "ER_frac_ref", "FsoilEmax", "LAIref", "RD", "S_sls", "SLA",
    "Tgrow", "Tsenc", "Ud0", "Us0", "Vc", "w0limE", "w0ref_alb", "wdlimU", "wslimU",
]  # fmt: skip


class Peer:
    """One case, ready to run. Parameters are scalars, and curves have 20 points."""

    def __init__(self, library: Path, case: Case) -> None:
        self._function = ctypes.CDLL(str(library.absolute())).awral
        self._function.restype = None
        self._maps = {name: np.asarray(values, float) for name, values in case.landscape.items()}
        self._weather = _weather_terms(case)
        self._shape = case.forcing["precip"].shape
        self.cell_days = case.forcing["precip"].size
        self._state = {name: np.zeros(self._shape[1]) for name in ("sg", "sr", *HRU_STATES)}
        self._outputs = {name: np.zeros(self._shape) for name in OUTPUTS}
        self.use(case.parameters)

    def use(self, parameters: dict[str, float]) -> "Peer":
        """Take other parameters."""
        self._arrays: list[np.ndarray] = []
        p = parameters | {"ER_frac_ref_hruSR": parameters["ER_frac_ref_hruDR"] / 2}
        m, (days, cells) = self._maps, self._shape
        k0, ks, kd = (p[f"K{layer}sat_scale"] * m[f"k{layer}sat"] for layer in "0sd")
        shallow, porosity = p["Ssmax_scale"] * m["ssfracAWC"], p["ne_scale"] * m["ne"]
        maps = [
            k0, p["K_gw_scale"] * m["k_gw"], p["K_rout_int"] + p["K_rout_scale"] * m["meanPET"], kd,
            np.clip(k0 / ks, 1, 150), np.clip(ks / kd, 1, 150), ks, p["Pref_gridscale"] * m["pref"],
            100 * p["S0max_scale"] * m["s0fracAWC"], 5000 * p["Sdmax_scale"] * shallow, m["slope"],
            900 * shallow, porosity,
        ]  # fmt: skip
        hrus = [1 - m["f_tree"], np.full(cells, p["hveg_hruSR"]), m["lai_max"]]
        hrus += [m["f_tree"], m["hveg_dr"], m["lai_max"]]
        values = [p[f"{name}_hru{hru}"] for hru in ("SR", "DR") for name in _HRU_PARAMETERS]
        self._arguments = [
            self._pointers(self._weather, np.float32),
            self._pointers(list(self._outputs.values())),
            self._pointers(list(self._state.values())),
            _struct(ctypes.c_double, [p["Kr_coeff"], 97500.0, p["slope_coeff"]]),
            self._pointers(maps),
            self._pointers([porosity, m["height"].T, m["hypsometric_percentile"] / 100]),
            ctypes.pointer(_struct(ctypes.c_double, values)),
            ctypes.pointer(self._pointers(hrus)),
            days,
            cells,
        ]
        half_full = [maps[8] / 2, maps[11] / 2, maps[9] / 2]
        leaves = [2 / p[f"SLA_hru{hru}"] for hru in ("SR", "DR")]
        self._start = dict(
            zip(self._state, [100, 0, *half_full, leaves[0], *half_full, leaves[1]], strict=True)
        )
        return self

    def __call__(self) -> dict[str, np.ndarray]:
        for name, values in self._state.items():
            values[:] = self._start[name]
        self._function(*self._arguments)
        return self._outputs

    def _pointers(self, arrays: Sequence[np.ndarray], dtype: type = float) -> ctypes.Structure:
        kept = [np.ascontiguousarray(array, dtype) for array in arrays]
        self._arrays += kept
        return _struct(ctypes.c_void_p, [array.ctypes.data for array in kept])


def _struct(kind: type, values: Sequence[float]) -> ctypes.Structure:
    fields = [(f"field{number}", kind) for number in range(len(values))]
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})(*values)


def _weather_terms(case: Case) -> list[np.ndarray]:
    """Vapour pressure, rain, clear-sky and actual radiation, temperature and daytime wind."""
    f = case.forcing
    tmin, tmax = np.minimum(f["tmin"], f["tmax"]), np.maximum(f["tmin"], f["tmax"])
    season = sun.season(case.day_of_year[:, np.newaxis], PHYSICS["v5"], "float32")
    daylight, clear_sky = sun.daylight(sun.latitude_angle(case.landscape["latitude"]), season)
    terms = [
        610.8 * np.exp(17.27 * tmin / (237.3 + tmin)),
        f["precip"],
        clear_sky,
        np.maximum(f["solar"], 0.1),
        0.75 * tmax + 0.25 * tmin,
        case.landscape["windspeed"] * (1 - 0.25 * (1 - daylight)) / daylight,
    ]
    return [np.ascontiguousarray(term, np.float32) for term in terms]
