"""The equations of Viney et al. (2015) in plain NumPy, in their printed form and symbols.

It shares no code with the kernels, so it is the oracle for `report` physics. Known misprints are
corrected as docs/science/model.md lists. It does not guard against bare ground, flat land or
polar night.
"""

import numpy as np
from numpy import cos, exp, log, maximum, minimum, pi, sin, sqrt, tan, tanh, where


def run_paper(parameters, landscape, forcing, day_of_year):
    """Daily outputs, each (days, cells)."""
    p, m = parameters, landscape
    size = {"0": 100 * m["s0fracAWC"] * p["S0max_scale"]}  # 2
    size["s"] = 900 * m["ssfracAWC"] * p["Ssmax_scale"]  # 3
    size["d"] = 5000 / 900 * size["s"] * p["Sdmax_scale"]  # 4
    k = {layer: p[f"K{layer}sat_scale"] * m[f"k{layer}sat"] for layer in "0sd"}  # 5-7
    stores = {
        hru: {layer: size[layer] / 2 for layer in "0sd"} | {"M": 2 / p[f"SLA_hru{hru}"]}
        for hru in ("SR", "DR")
    }
    sg, sr = np.full_like(m["ne"], 100), 0
    days = []
    for t, d in enumerate(day_of_year):
        weather = _weather({name: values[t] for name, values in forcing.items()}, m, d)
        head = sg / (1000 * p["ne_scale"] * m["ne"])  # 8, 38
        fs, feg = _fraction(m, head), _fraction(m, head + p["RD_hruDR"])
        out = {"fsat": fs}
        for hru, share in ("SR", 1 - m["f_tree"]), ("DR", m["f_tree"]):
            for name, value in _hru(hru, stores[hru], p, m, size, k, weather, fs, feg).items():
                out[name] = out.get(name, 0) + share * value
            for name, store in ("s0", "0"), ("ss", "s"), ("sd", "d"), ("mleaf", "M"):
                out[f"{name}_{hru.lower()}"] = stores[hru][store]
        out["qg"] = (sg + out["dd"]) * (1 - exp(-p["K_gw_scale"] * m["k_gw"]))  # 9, 32
        sg = sg + out["dd"] - out["qg"]
        for loss in "eg", "y":  # 31
            out[loss] = minimum(out[loss], sg)
            sg = sg - out[loss]
        inflow = out["qr"] + out["qif"] + out["qg"]
        kr = p["K_rout_int"] + p["K_rout_scale"] * m["meanPET"]  # 41
        out["qtot"] = (1 - exp(-kr)) * (sr + inflow)  # 40
        sr = sr + inflow - out["qtot"]  # 39
        out["etot"] = sum(out[name] for name in ("ei", "es", "eg", "us", "ud", "y"))  # 60
        days.append(out | {"sg": sg, "sr": sr})
    return {name: np.array([day[name] for day in days]) for name in days[0]}


def _fraction(m, head):
    heights = m["height"] - m["height"][0]
    share = m["hypsometric_percentile"] / 100
    upper = np.clip((heights < head).sum(axis=0), 1, len(share) - 1)
    low, high = (heights[i, np.arange(len(head))] for i in (upper - 1, upper))
    along = np.clip((head - low) / maximum(high - low, 1e-30), 0, 1)
    return share[upper - 1] + along * (share[upper] - share[upper - 1])


def _weather(f, m, d):
    ta, tmin = (f["tmax"] + f["tmin"]) / 2, minimum(f["tmin"], f["tmax"])
    kd = maximum(f["solar"], 0.1)
    pes = 610.8 * exp(17.27 * ta / (237.3 + ta))  # 43
    pe = f.get("vp", 610.8 * exp(17.27 * tmin / (237.3 + tmin)))  # 44
    q0 = 2 * pi * (d - 1) / 365  # 56
    delta = 0.006918 - 0.399912 * cos(q0) + 0.070257 * sin(q0) - 0.006758 * cos(2 * q0)  # 55
    delta += 0.000907 * sin(2 * q0) - 0.002697 * cos(3 * q0) + 0.00148 * sin(3 * q0)
    phi = m["latitude"] * pi / 180
    omega = np.arccos(-tan(phi) * tan(delta))  # 57
    r = 1 + 0.033 * cos(2 * pi * d / 365)  # 58
    kd0 = 94.5 * r / pi * (omega * sin(delta) * sin(phi) + cos(delta) * cos(phi) * sin(omega))  # 59
    lu = 5.67e-8 * 86400 / 1e6 * (ta + 273.15) ** 4  # 53
    ld = lu * (1 - (1 - 0.65 * (pe / (ta + 273.15)) ** 0.14) * (1.35 * kd / kd0 - 0.35))  # 54
    return {
        "P": f["precip"],
        "Kd": kd,
        "L": ld - lu,
        "deficit": pes - pe,
        "u2": f.get("wind", m["windspeed"]),
        "Delta": 4217.457 * pes / (240.97 + ta) ** 2,  # 45
        "lambda": 2.501 - 0.002361 * ta,  # 46
        "gamma": 0.000646 * 97500 * (1 + 0.000946 * ta),  # 47
    }


def _hru(hru, s, p, m, size, k, w, fs, feg):
    own = {name.removesuffix(f"_hru{hru}"): value for name, value in p.items()}
    wet = {layer: s[layer] / size[layer] for layer in "0sd"}
    lai = s["M"] * own["SLA"]  # 79
    fv = 1 - exp(-lai / own["LAIref"])  # 80
    soil = own["alb_wet"] + (own["alb_dry"] - own["alb_wet"]) * exp(-wet["0"] / own["w0ref_alb"])
    rn = w["Kd"] - (fv * 0.452 * own["Vc"] + (1 - fv) * soil) * w["Kd"] + w["L"]  # 48-52
    drying = 6.43 * w["gamma"] * w["deficit"] / 1000 * (1 + 0.546 * w["u2"])
    e0 = maximum((w["Delta"] * rn + drying) / (w["lambda"] * (w["Delta"] + w["gamma"])), 0)  # 42

    z = log(813 / (m["hveg_dr"] if hru == "DR" else own["hveg"]) - 5.45)
    ga = 0.305 * w["u2"] / (z * (2.3 + z))  # 64
    ratio = w["gamma"] / (w["gamma"] + w["Delta"])
    usmax = own["Us0"] * minimum(1, wet["s"] / own["wslimU"])  # 65
    udmax = own["Ud0"] * minimum(1, wet["d"] / own["wdlimU"])  # 66
    umax = maximum(usmax, udmax)  # 67
    et = minimum(e0 / (1 + ratio * ga / (fv * own["cGsmax"] * own["Vc"])), umax)  # 61-63
    us = minimum(usmax * et / (usmax + udmax), s["s"])  # 68
    ud = minimum(udmax * et / (usmax + udmax), s["d"])  # 69
    spare = own["FsoilEmax"] * (e0 - (us + ud))

    fer = p["ER_frac_ref_hruDR"] / (1 if hru == "DR" else 2)
    pw = -own["S_sls"] * lai / (fv * fer) * log(1 - fer)  # 72
    ei = where(w["P"] > pw, fv * (pw + fer * (w["P"] - pw)), fv * w["P"])  # 73
    pn = maximum(w["P"] - ei, 0)  # 12
    pref = 20 * p["Pref_gridscale"] * (2 + np.log10(k["0"] / m["slope"]))  # 1
    qr = (1 - fs) * (pn - pref * tanh(pn / pref)) + fs * pn  # 13-15

    inflow, qif = w["P"] - ei - qr, 0  # 11
    es = minimum((1 - fs) * spare * minimum(1, wet["0"] / own["w0limE"]), s["0"] + inflow)  # 75
    for layer, below, loss in ("0", "s", es), ("s", "d", us), ("d", "d", ud):
        water = s[layer] + inflow - loss
        mean, smax = sqrt(k[layer] * k[below]), size[layer]
        root = smax**2 / (2 * mean) * (-1 + sqrt(1 + 4 * water * mean / smax**2))  # 22-24
        s[layer] = minimum(root, smax)
        contrast = np.clip(k[layer] / k[below], 1, 150) - 1
        rho = tanh(p["slope_coeff"] * m["slope"] * wet[layer])
        rho *= tanh(p["Kr_coeff"] * contrast * wet[layer])  # 29, 30
        inflow = (1 - rho) * mean * (s[layer] / smax) ** 2  # 19-21, 25, 26
        qif = qif + water - s[layer] - inflow

    supplied = ratio * ga / (own["cGsmax"] * own["Vc"]) / maximum(e0 / umax - 1, 0.001)
    fveq = minimum(supplied, 1 - exp(-maximum(m["lai_max"], 0.00278) / own["LAIref"]))  # 77
    meq = -own["LAIref"] / own["SLA"] * log(1 - fveq)  # 81
    s["M"] = s["M"] + (meq - s["M"]) / where(s["M"] < meq, own["Tgrow"], own["Tsenc"])  # 76, 82
    return {
        "e0": e0, "ei": ei, "es": es, "us": us, "ud": ud, "qr": qr, "qif": qif, "dd": inflow,
        "eg": fs * spare,  # 74
        "y": (feg - fs) * spare * (hru == "DR"),  # 71
        "lai": lai, "s0": s["0"], "ss": s["s"], "sd": s["d"],
    }  # fmt: skip
