"""Dilution tunnels. Each adds its channels and its tables, and gives the entry that follows the test."""

import numpy as np

from dynostream.arrays import Array
from producers.simulator import chemistry
from producers.simulator.chemistry import Gas
from producers.simulator.engine import Engine, Run
from producers.simulator.sensors import Instruments

PARTICLES_PER_G = 4e13  # of the soot that passes a particulate filter

_BACKGROUND = {"fuel": 2e-6, "co": 1e-6, "no": 0.1e-6}  # mol per mol of the dilution air
_TUNNEL_G_PER_S, _FILTER_G_PER_S = 1.5, 1.19  # The second gives 95 cm/s on a stain of 38 mm.
_REDUCTION_FACTOR = 104
_CLEAN_FILTER_MG, _FILTER_KG_PER_M3, _WEIGHT_KG_PER_M3 = 90.0, 2300, 8000

Tables = dict[str, dict[str, object]]


def full_flow(
    instruments: Instruments, engine: Engine, truth: Run, seconds: Array, tables: Tables
) -> dict[str, object]:
    """A critical flow venturi without a heat exchanger; NOx and HC continuously, CO and CO2 from bags.

    The tunnel dilutes the highest exhaust flow threefold, and the filter's sample is diluted twofold again.
    """
    exhaust, weather = chemistry.total(truth.exhaust), truth.weather
    kelvin = 300 + 25 * exhaust / exhaust.max()
    m3_per_s = 3 * exhaust.max() * chemistry.MOLAR_VOLUME_M3 * np.sqrt(300 / kelvin)
    calibration = float(m3_per_s[0] * np.sqrt(kelvin[0]) / 95)
    air = chemistry.humid_air(np.ones(len(exhaust)), weather.water_mol_per_mol_dry)
    air |= {name: share * chemistry.total(air) for name, share in _BACKGROUND.items()}
    added = (m3_per_s / chemistry.MOLAR_VOLUME_M3 - exhaust) / chemistry.total(air)
    diluted = {name: amount + added * air.get(name, 0.0) for name, amount in truth.exhaust.items()}
    # The engine breathes the same air, and what it does not burn of it keeps its background.
    excess_air = truth.exhaust["o2"] / truth.air["o2"] * chemistry.total(truth.air)
    diluted |= {name: diluted[name] + share * excess_air for name, share in _BACKGROUND.items()}
    instruments.measure("dyno", "cvs_temperature", "K", kelvin, 0.05)
    instruments.measure("dyno", "cvs_pressure", "kPa", np.full(len(kelvin), 95.0), 0.02)
    instruments.analyse("nox", "ppm", "wet", chemistry.ppm(diluted, "no"))
    instruments.analyse("thc", "ppmC1", "wet", chemistry.ppm(diluted, "fuel") * engine.fuel.c)
    tables["dilution"] = {"meter": "cfv", "venturi_calibration": calibration}
    tables["particulates"] = {}

    def bag(gas: Gas, name: str, basis: str) -> dict[str, object]:
        filled = {each: np.atleast_1d(amount @ seconds) for each, amount in gas.items()}
        filled = (
            chemistry.chilled(filled, chemistry.CHILLER_VAPOUR_KPA / weather.pressure_kpa[0])
            if basis == "dry"
            else filled
        )
        value = float(chemistry.ppm(filled, name)[0]) * (engine.fuel.c if name == "fuel" else 1)
        return {"value": value, "unit": "ppm", "basis": basis}

    sample = {name: bag(diluted, name, "dry") for name in ("co", "co2")}
    background = {name: bag(air, name, "dry") for name in ("co", "co2")}
    background |= {"nox": bag(air, "no", "wet"), "thc": bag(air, "fuel", "wet")}
    sampled_share = 1 / 2000
    weighed = {"gain_mg": 1000 * sampled_share * float(truth.soot_g_per_s @ seconds)}
    sample_kg = sampled_share * 1.293 * float(m3_per_s @ seconds)
    return {
        "bags": {"sample": sample, "background": background},
        "particulates": {"filter": weighed, "sample_kg": 2 * sample_kg, "secondary_air_kg": sample_kg},
    }


def partial_flow(
    instruments: Instruments, engine: Engine, truth: Run, seconds: Array, tables: Tables
) -> dict[str, object]:
    """A steady flow to a filter and a counter. A fixed share of the exhaust makes up a sixth of it at most."""
    exhaust = chemistry.grams(truth.exhaust, engine.fuel)
    share = _TUNNEL_G_PER_S / 6 / float(exhaust.max())
    sample = share * np.maximum(exhaust, 0.02 * exhaust.max())  # It draws a little even while the engine stands.
    tunnel, diluent = np.full(len(exhaust), _TUNNEL_G_PER_S), _TUNNEL_G_PER_S - sample
    instruments.measure("dyno", "tunnel_flow", "g/s", tunnel, 1e-4)
    instruments.measure("dyno", "tunnel_air_flow", "g/s", diluent, 1e-4)
    mol_per_s = diluent / chemistry.DRY_AIR_G_PER_MOL + sample / exhaust * chemistry.total(truth.exhaust)
    per_cm3 = share * truth.soot_g_per_s * PARTICLES_PER_G / (1e6 * chemistry.MOLAR_VOLUME_M3 * mol_per_s)
    instruments.measure("analyser", "pn", "1/cm3", per_cm3 / _REDUCTION_FACTOR, 0, delay_s=3.0)
    instruments.hold("diluent_temperature", "degC", 25, 0.1)
    instruments.hold("filter_temperature", "degC", 47, 0.2)
    instruments.hold("filter_face_velocity", "cm/s", 95, 0.4)
    tables["particulates"] = {"method": "flows"}
    tables["particle_number"] = {"reduction_factor": _REDUCTION_FACTOR}
    tables["conditions"] = tables.get("conditions", {}) | {"max_exhaust_kg_per_h": round(3.6 * float(exhaust.max()))}

    gain_mg = 1000 * share * _FILTER_G_PER_S / _TUNNEL_G_PER_S * float(truth.soot_g_per_s @ seconds)
    before = {"pressure_kpa": round(float(truth.weather.pressure_kpa[0]), 2), "temperature_k": 295.1}
    after = {"pressure_kpa": round(before["pressure_kpa"] + 0.4, 2), "temperature_k": 294.9}
    weighed = {
        "before_mg": _weighed(_CLEAN_FILTER_MG, **before),
        "after_mg": _weighed(_CLEAN_FILTER_MG + gain_mg, **after),
    }
    dew_point = {"dew_point_k": 282.6}
    rooms = {"balance_before": before | dew_point, "balance_after": after | dew_point}
    return {"particulates": {"filter": weighed, "sample_kg": _FILTER_G_PER_S * float(seconds.sum()) / 1000, **rooms}}


def _weighed(mass_mg: float, pressure_kpa: float, temperature_k: float) -> float:
    """What a balance shows, to 0.1 µg: the air carries some of the filter, and less of the weight that set it."""
    litres_per_mol = 1000 * chemistry.MOLAR_VOLUME_M3 * (temperature_k / 273.15) * (101.325 / pressure_kpa)
    air_kg_per_m3 = chemistry.DRY_AIR_G_PER_MOL / litres_per_mol
    return round(mass_mg * (1 - air_kg_per_m3 / _FILTER_KG_PER_M3) / (1 - air_kg_per_m3 / _WEIGHT_KG_PER_M3), 4)
