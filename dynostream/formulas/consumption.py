"""Fuel consumption by carbon balance, from g/km. UN R101 Annex 5, 1.5.2."""

from dynostream.arrays import Floats

__all__ = [
    "diesel_l_per_100_km",
    "lpg_correction",
    "lpg_l_per_100_km",
    "natural_gas_m3_per_100_km",
    "petrol_l_per_100_km",
]


def petrol_l_per_100_km(hc: Floats, co: Floats, co2: Floats, kg_per_l: Floats) -> Floats:
    return 0.1154 / kg_per_l * (0.866 * hc + 0.429 * co + 0.273 * co2)


def diesel_l_per_100_km(hc: Floats, co: Floats, co2: Floats, kg_per_l: Floats) -> Floats:
    return 0.1155 / kg_per_l * (0.866 * hc + 0.429 * co + 0.273 * co2)


def lpg_l_per_100_km(hc: Floats, co: Floats, co2: Floats, correction: Floats = 1.0) -> Floats:
    return 0.1212 / 0.538 * correction * (0.825 * hc + 0.429 * co + 0.273 * co2)


def lpg_correction(hydrogen_per_carbon: Floats) -> Floats:
    """cf, for an LPG other than CH2.525."""
    return 0.825 + 0.0693 * hydrogen_per_carbon


def natural_gas_m3_per_100_km(hc: Floats, co: Floats, co2: Floats) -> Floats:
    """With the formula's own 0.654 kg/m3. The 0.714 of paragraph 5.2.4 is methane at 0 °C."""
    return 0.1336 / 0.654 * (0.749 * hc + 0.429 * co + 0.273 * co2)
