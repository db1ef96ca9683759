"""Water in the intake air."""

import numpy as np

from dynostream.arrays import Floats

__all__ = [
    "dew_point_k",
    "dry_pressure_kpa",
    "humidity_g_per_kg",
    "saturation_pressure_kpa",
    "saturation_pressure_polynomial_kpa",
    "vapour_pressure_from_psychrometer_kpa",
    "vapour_pressure_from_relative_humidity_kpa",
]

ZERO_CELSIUS_K = 273.15


def saturation_pressure_kpa(temperature_k: Floats) -> Floats:
    """Over liquid water, from -50 to 100 °C. 40 CFR 1065.645(a)(1).

    UN R49 asks for ISO 8178-4:2020 equation D.15. No conformity with that equation is claimed.
    """
    ratio = temperature_k / 273.16
    exponent = (
        10.79574 * (1 - 1 / ratio)
        - 5.02800 * np.log10(ratio)
        + 1.50475e-4 * (1 - 10 ** (-8.2969 * (ratio - 1)))
        + 0.42873e-3 * (10 ** (4.76955 * (1 - 1 / ratio)) - 1)
        - 0.2138602
    )
    return 10**exponent


def saturation_pressure_polynomial_kpa(temperature_k: Floats) -> Floats:
    """The fifth-order polynomial common in engine testing.

    Within 0.1 % of `saturation_pressure_kpa` from 10 to 40 °C and 1 % from 5 to 50 °C; unfit outside.
    """
    t = temperature_k - ZERO_CELSIUS_K
    mm_hg = 4.856884 + 0.2660089 * t + 0.01688919 * t**2 - 7.477123e-5 * t**3 + 8.10525e-6 * t**4 - 3.115221e-8 * t**5
    return mm_hg * 101.32 / 760


def vapour_pressure_from_relative_humidity_kpa(relative_pct: Floats, saturation_kpa: Floats) -> Floats:
    """40 CFR 1065.645(c)."""
    return relative_pct / 100 * saturation_kpa


def vapour_pressure_from_psychrometer_kpa(
    dry_bulb_k: Floats, wet_bulb_k: Floats, wet_bulb_saturation_kpa: Floats, barometric_kpa: Floats
) -> Floats:
    """Ferrel's equation for a ventilated psychrometer. The regulations leave the equation open."""
    coefficient = 0.00066 * (1 + 0.00115 * (wet_bulb_k - ZERO_CELSIUS_K))
    return wet_bulb_saturation_kpa - coefficient * barometric_kpa * (dry_bulb_k - wet_bulb_k)


def humidity_g_per_kg(vapour_kpa: Floats, barometric_kpa: Floats) -> Floats:
    """H_a, in g of water per kg of dry air."""
    return 622 * vapour_kpa / (barometric_kpa - vapour_kpa)


def dry_pressure_kpa(barometric_kpa: Floats, humidity_g_per_kg: Floats) -> Floats:
    """p_s: the pressure of the air without its water."""
    return barometric_kpa * 622 / (622 + humidity_g_per_kg)


def dew_point_k(vapour_kpa: Floats) -> Floats:
    """40 CFR 1065.645(d)."""
    log = np.log(1000 * vapour_kpa)
    above = 207.98233 - 20.156028 * log + 0.46778925 * log**2 - 9.2288067e-6 * log**3
    return above / (1 - 0.13319669 * log + 5.6577518e-3 * log**2 - 7.5172865e-5 * log**3)
