"""Engines on a dynamometer that follows a reference."""

from dataclasses import dataclass

import numpy as np

from dynostream.arrays import Array
from producers.simulator import chemistry
from producers.simulator.chemistry import Fuel, Gas

STEP_S = 0.02
START_S = 4.0  # from the first turn of the starter to the start of the cycle

_SPEED_RPM = np.array([600.0, 800, 1000, 1200, 1400, 1600, 1800, 1900, 2000, 2100, 2200])
_TORQUE_NM_PER_LITRE = np.array([90.0, 135, 178, 185, 185, 172, 155, 145, 120, 70, 0])
_CRANKING_RPM, _FIRING_RPM = 160, 200
_LIGHT_OFF_S, _OIL_WARM_S = 420, 400

Demand = tuple[Array, Array, Array]  # time, speed and torque


@dataclass(frozen=True)
class Engine:
    """A turbocharged diesel with after-treatment; or with `excess_air`, a throttled spark-ignition engine.

    `speed_scale` and `torque_scale` stretch the one shape of full-load curve.
    """

    name: str
    litres: float
    nox_g_per_kg_fuel: float
    fuel: Fuel = chemistry.DIESEL
    excess_air: float | None = None
    efficiency: float = 0.47
    unburnt_g_per_kg: float = 0.5
    speed_scale: float = 1.0
    torque_scale: float = 1.0

    def table(self) -> dict[str, object]:
        """The engine as a test file describes it."""
        curve = np.column_stack((_SPEED_RPM * self.speed_scale, _TORQUE_NM_PER_LITRE * self.litres * self.torque_scale))
        kind = {"ignition": "spark"} if self.excess_air else {"ignition": "compression", "aspiration": "turbocharged"}
        sizes = {"idle_rpm": 600 * self.speed_scale, "displacement_cm3": 1000 * self.litres, "strokes": 4}
        return {"name": self.name, "full_load": curve.round(3).tolist(), **kind, **sizes}


@dataclass(frozen=True)
class Weather:
    celsius: Array
    relative_humidity_pct: Array
    pressure_kpa: Array

    @classmethod
    def drawn(cls, time_s: Array, random: np.random.Generator) -> "Weather":
        swing = np.sin(time_s / 400 + random.uniform(0, 6))
        return cls(
            random.uniform(22, 26) + 0.4 * swing,
            random.uniform(35, 55) - 1.5 * swing,
            random.uniform(98.5, 101.5) + 0.02 * swing,
        )

    @property
    def water_mol_per_mol_dry(self) -> Array:
        vapour_kpa = self.relative_humidity_pct / 100 * chemistry.saturation_kpa(self.celsius)
        return vapour_kpa / (self.pressure_kpa - vapour_kpa)


@dataclass(frozen=True)
class Run:
    """What truly happened, every STEP_S."""

    time_s: Array
    weather: Weather
    speed_rpm: Array
    torque_nm: Array
    fuel_g_per_s: Array
    air: Gas
    exhaust: Gas
    soot_g_per_s: Array


def lagged(values: Array, time_constant_s: float) -> Array:
    kernel = np.exp(-np.arange(0, 5 * time_constant_s, STEP_S) / time_constant_s)
    padded = np.concatenate((np.full(len(kernel) - 1, values[0]), values))
    return np.convolve(padded, kernel / kernel.sum(), "valid")


def from_standstill(engine: Engine, reference: Demand) -> Demand:
    """The starter turns the engine from time 0, until it fires and runs up to the `reference` that begins later."""
    time_s, rpm, nm = reference
    cranking = _CRANKING_RPM * engine.speed_scale
    return np.r_[0, 0.3, 1.5, 2.5, time_s], np.r_[0, cranking, cranking, rpm[0], rpm], np.r_[0, 0, 0, 0, nm]


def run(engine: Engine, reference: Demand, time_s: Array, weather: Weather, cold: bool = False) -> Run:
    """A `cold` engine has thicker oil at first, and a catalyst that has yet to light off."""
    reference_s, reference_rpm, reference_nm = reference
    speed = lagged(np.interp(time_s, reference_s, reference_rpm), 0.15)
    torque = lagged(np.interp(time_s, reference_s, reference_nm), 0.12)

    thickness = 1 + 0.5 * cold * np.exp(-time_s / _OIL_WARM_S)
    unconverted = 1 + 6 * cold * np.exp(-((time_s / _LIGHT_OFF_S) ** 4))

    # A Willans line: fuel pays for brake torque plus friction, and is cut while the engine is motored or cranked.
    friction_nm = engine.litres * (7 + speed / engine.speed_scale / 250) * thickness
    indicated_nm = np.maximum(torque + friction_nm, 0) * (speed > _FIRING_RPM * engine.speed_scale)
    fuel = indicated_nm * speed * np.pi / 30_000 / (engine.efficiency * engine.fuel.heating_value_kj_per_g)
    load = indicated_nm / (_TORQUE_NM_PER_LITRE.max() * engine.litres * engine.torque_scale)
    boost, swept = lagged(load, 0.8), engine.litres * np.maximum(speed, 1) / 120 * 1.05
    if engine.excess_air:
        dry_air = np.maximum(0.05 * swept, engine.excess_air * engine.fuel.air_g_per_g * fuel)
    else:
        dry_air = np.maximum(swept * (1 + 1.5 * boost), 1.25 * engine.fuel.air_g_per_g * fuel)
    air = chemistry.humid_air(dry_air, weather.water_mol_per_mol_dry)

    # NOx rises with load and falls with humidity; CO comes in puffs while the turbocharger catches up.
    dryness = 1 - 10 * (weather.water_mol_per_mol_dry - 0.017)
    nox_g = fuel / 1000 * engine.nox_g_per_kg_fuel * (0.6 + 0.8 * load) * dryness * unconverted
    co_g = fuel / 1000 * (1.2 + 25 * np.maximum(load - boost, 0)) * bool(engine.fuel.c)
    unburnt_g = fuel / 1000 * engine.unburnt_g_per_kg * (1.3 - load)
    soot_g, co_g, unburnt_g = co_g / 100, co_g * unconverted, unburnt_g * unconverted
    exhaust = chemistry.burn(engine.fuel, fuel, air, unburnt_g / engine.fuel.g_per_mol, co_g / 28.0101, nox_g / 46.0055)
    return Run(time_s, weather, speed, torque, fuel, air, exhaust, soot_g)
