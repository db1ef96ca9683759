"""Combustion as bookkeeping of atoms. Amounts are in mol/s."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dynostream.arrays import Array, Floats

C, H, O, N = 12.0107, 1.00794, 15.9994, 14.0067  # noqa: E741
MOLAR_MASS = {
    "n2": 2 * N, "o2": 2 * O, "ar": 39.948, "co2": C + 2 * O, "h2o": 2 * H + O, "co": C + O, "no": N + O,
    "h2": 2 * H,
}  # fmt: skip
DRY_AIR = {"n2": 0.78078, "o2": 0.20946, "ar": 0.00934, "co2": 0.00042}
DRY_AIR_G_PER_MOL = sum(share * MOLAR_MASS[name] for name, share in DRY_AIR.items())

MOLAR_VOLUME_M3 = 0.022414
CHILLER_VAPOUR_KPA = 0.81  # saturated at 4 °C
WATER_GAS_CONSTANT = 3.5  # CO times H2O over CO2 times H2, as it freezes in an engine

Gas = Mapping[str, Array]


@dataclass(frozen=True)
class Fuel:
    """The molecule C_c H_h O_o, with its lower heating value."""

    name: str
    c: float
    h: float
    o: float
    heating_value_kj_per_g: float

    @property
    def g_per_mol(self) -> float:
        return self.c * C + self.h * H + self.o * O

    @property
    def air_g_per_g(self) -> float:
        """The dry air that burns a gram of it exactly."""
        return (self.c + self.h / 4 - self.o / 2) / DRY_AIR["o2"] * DRY_AIR_G_PER_MOL / self.g_per_mol


DIESEL = Fuel("diesel", 1, 1.86, 0.006, 42.7)
PETROL = Fuel("petrol", 1, 1.85, 0, 43.0)
METHANE = Fuel("natural-gas", 1, 4, 0, 50.0)
HYDROGEN = Fuel("hydrogen", 0, 2, 0, 120.0)


def saturation_kpa(celsius: Floats) -> Floats:
    """Buck's equation (1996)."""
    return 0.61121 * np.exp((18.678 - celsius / 234.5) * celsius / (257.14 + celsius))


def humid_air(dry_g_per_s: Array, water_mol_per_mol_dry: Floats) -> dict[str, Array]:
    dry = dry_g_per_s / DRY_AIR_G_PER_MOL
    return {name: share * dry for name, share in DRY_AIR.items()} | {"h2o": water_mol_per_mol_dry * dry}


def burn(fuel: Fuel, fuel_g_per_s: Array, air: Gas, unburnt: Array, co: Array, no: Array) -> dict[str, Array]:
    """The exhaust, given how much of the fuel leaves `unburnt` and how much `co` and `no` form.

    The oxygen that a rich mixture lacks is made up by more CO and by H2, in their water-gas balance.
    """
    burnt = fuel_g_per_s / fuel.g_per_mol - unburnt
    co2, water = burnt * fuel.c - co, burnt * fuel.h / 2
    oxygen_used = co2 + co / 2 + water / 2 + no / 2 - burnt * fuel.o / 2
    co2, water, lacking = air["co2"] + co2, air["h2o"] + water, 2 * np.maximum(oxygen_used - air["o2"], 0)
    h2 = np.zeros(len(lacking))
    for _ in range(20 if lacking.any() else 0):
        h2 = np.minimum(lacking, (co + lacking) / (1 + WATER_GAS_CONSTANT * (co2 - lacking + h2) / (water - h2)))
    return {
        "n2": air["n2"] - no / 2,
        "o2": air["o2"] - oxygen_used + lacking / 2,
        "ar": air["ar"],
        "co2": co2 - (lacking - h2),
        "h2o": water - h2,
        "h2": h2,
        "co": co + lacking - h2,
        "no": no,
        "fuel": unburnt,
    }


def total(gas: Gas) -> Array:
    return np.asarray(np.sum(list(gas.values()), axis=0))


def ppm(gas: Gas, name: str) -> Array:
    return 1e6 * gas[name] / total(gas)


def grams(gas: Gas, fuel: Fuel) -> Array:
    return total({name: amount * MOLAR_MASS.get(name, fuel.g_per_mol) for name, amount in gas.items()})


def chilled(gas: Gas, water_share: Floats) -> dict[str, Array]:
    """The gas behind a chiller, which leaves at most `water_share` of water in it."""
    dry = total(gas) - gas["h2o"]
    return {**gas, "h2o": np.minimum(gas["h2o"], dry * water_share / (1 - water_share))}
