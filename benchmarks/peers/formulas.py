"""The product's formulas for a diesel engine's raw exhaust, for a number or a pandas series alike."""

import math
from collections.abc import Callable, Mapping
from typing import Any

GASES = ("nox", "co", "co2", "thc")
_HYDROGEN_PCT, _OXYGEN_PCT = 13.408667838554972, 0.6865828554060642
_FUEL_FACTOR = 0.055594 * _HYDROGEN_PCT + 0.0070046 * _OXYGEN_PCT


def rates(row: Mapping[str, Any], log10: Callable[[Any], Any] = math.log10) -> dict[str, Any]:
    """g/s of each gas, and kWh/s of work. Negative work is left to the caller."""
    ratio = (row["intake_temperature"] + 273.15) / 273.16
    saturation = 10 ** (
        10.79574 * (1 - 1 / ratio)
        - 5.02800 * log10(ratio)
        + 1.50475e-4 * (1 - 10 ** (-8.2969 * (ratio - 1)))
        + 0.42873e-3 * (10 ** (4.76955 * (1 - 1 / ratio)) - 1)
        - 0.2138602
    )
    vapour = row["relative_humidity"] / 100 * saturation
    humidity = 622 * vapour / (row["barometric_pressure"] / 10 - vapour)
    air, fuel = row["air_flow"] / 3600, row["fuel_flow"] / 1000
    fuel_per_air = (fuel + abs(fuel)) / 2 / (air / (1 + humidity / 1000))
    water = 1.2442 * humidity + 111.19 * _HYDROGEN_PCT * fuel_per_air
    wet = 1.008 * (1 - water / (773.4 + 1.2442 * humidity + 1000 * fuel_per_air * _FUEL_FACTOR))
    exhaust = air + fuel
    return {
        "nox": 0.001586 * row["nox"] * wet * (15.698 * humidity / 1000 + 0.832) * exhaust,
        "co": 0.000966 * row["co"] * wet * exhaust,
        "co2": 0.001517 * row["co2"] * 1e4 * wet * exhaust,
        "thc": 0.000482 * row["thc"] * 3 * exhaust,
        "work": row["speed"] * row["torque"] * math.pi / 30_000 / 3600,
    }
