"""A turbocharged diesel engine with after-treatment, on a dynamometer that follows a reference cycle."""

from dataclasses import dataclass

import numpy as np

from dynostream.arrays import Array
from dynostream.cycles.full_load import FullLoad
from dynostream.cycles.schedules import printed_schedule
from producers.simulator import chemistry
from producers.simulator.chemistry import Fuel, Gas

STEP_S = 0.02
IDLE_RPM = 600.0

_SPEED_RPM = np.array([600.0, 800, 1000, 1200, 1400, 1600, 1800, 1900, 2000, 2100, 2200])
_TORQUE_NM_PER_LITRE = np.array([90.0, 135, 178, 185, 185, 172, 155, 145, 120, 70, 0])


@dataclass(frozen=True)
class Engine:
    name: str
    litres: float
    nox_g_per_kg_fuel: float
    fuel: Fuel = chemistry.DIESEL

    @property
    def full_load(self) -> FullLoad:
        return FullLoad(_SPEED_RPM, _TORQUE_NM_PER_LITRE * self.litres)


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


def whtc(engine: Engine) -> tuple[Array, Array, Array]:
    """Time, speed and torque (UN R49 Annex 4, 7.4.6 and 7.4.7)."""
    curve, schedule = engine.full_load, printed_schedule("whtc")
    low, high, top = curve.lowest_speed_at(0.55), curve.highest_speed_at(0.70), curve.highest_speed_at(0.95)
    assert low and high and top
    preferred = curve.speed_at_torque_integral(IDLE_RPM, top, 0.51)
    speed = schedule.speed_pct / 100 * (0.45 * low + 0.45 * preferred + 0.1 * high - IDLE_RPM) * 2.0327 + IDLE_RPM
    return schedule.time_s, speed, np.nan_to_num(schedule.torque_pct, nan=-40) / 100 * curve.torque_at(speed)


def lagged(values: Array, time_constant_s: float) -> Array:
    kernel = np.exp(-np.arange(0, 5 * time_constant_s, STEP_S) / time_constant_s)
    padded = np.concatenate((np.full(len(kernel) - 1, values[0]), values))
    return np.convolve(padded, kernel / kernel.sum(), "valid")


def run(engine: Engine, reference: tuple[Array, Array, Array], time_s: Array, weather: Weather) -> Run:
    reference_s, reference_rpm, reference_nm = reference
    speed = lagged(np.interp(time_s, reference_s, reference_rpm), 0.15)
    torque = lagged(np.interp(time_s, reference_s, reference_nm), 0.12)

    # A Willans line: fuel pays for brake torque plus friction, and is cut while the engine is motored.
    indicated_nm = np.maximum(torque + engine.litres * (7 + speed / 250), 0)
    fuel = indicated_nm * speed * np.pi / 30_000 / (0.47 * engine.fuel.heating_value_kj_per_g)
    load = indicated_nm / engine.full_load.max_torque_nm
    boost = lagged(load, 0.8)
    breathed = engine.litres * speed / 120 * 1.05 * (1 + 1.5 * boost)
    dry_air = np.maximum(breathed, 1.25 * engine.fuel.air_g_per_g * fuel)
    air = chemistry.humid_air(dry_air, weather.water_mol_per_mol_dry)

    # NOx rises with load and falls with humidity; CO comes in puffs while the turbocharger catches up.
    dryness = 1 - 10 * (weather.water_mol_per_mol_dry - 0.017)
    nox_g = fuel / 1000 * engine.nox_g_per_kg_fuel * (0.6 + 0.8 * load) * dryness
    co_g = fuel / 1000 * (1.2 + 25 * np.maximum(load - boost, 0))
    hydrocarbons_g = fuel / 1000 * 0.5 * (1.3 - load)
    exhaust = chemistry.burn(
        engine.fuel, fuel, air, hydrocarbons_g / engine.fuel.g_per_mol, co_g / 28.0101, nox_g / 46.0055
    )
    return Run(time_s, weather, speed, torque, fuel, air, exhaust)
