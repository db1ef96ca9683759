"""Full-flow dilution: the diluted exhaust's mass, and the background that the dilution air brings."""

import numpy as np

from dynostream.arrays import Floats

__all__ = ["background_corrected", "cfv_kg", "dilution_factor", "pdp_kg", "ssv_kg", "stoichiometric_factor"]

AIR_KG_PER_M3 = 1.293


def pdp_kg(m3_per_revolution: Floats, revolutions: Floats, inlet_kpa: Floats, inlet_k: Floats) -> Floats:
    """Through a positive displacement pump (eq. 49 and 50; 04 series, Annex 4, Appendix 2, 4.1)."""
    return AIR_KG_PER_M3 * m3_per_revolution * revolutions * inlet_kpa * 273 / (101.3 * inlet_k)


def pdp_r96_kg(m3_per_revolution: Floats, revolutions: Floats, inlet_kpa: Floats, inlet_k: Floats) -> Floats:
    """As `pdp_kg`, with the standard conditions unrounded (R96 A.5-35)."""
    return AIR_KG_PER_M3 * m3_per_revolution * revolutions * inlet_kpa * 273.15 / (101.325 * inlet_k)


def cfv_kg(calibration: Floats, seconds: Floats, inlet_kpa: Floats, inlet_k: Floats) -> Floats:
    """Through a critical flow venturi (eq. 51 and 52). `calibration` is K_V, in m3 K^0.5 / (s kPa)."""
    return AIR_KG_PER_M3 * seconds * calibration * inlet_kpa / np.sqrt(inlet_k)


def ssv_kg(
    a0: Floats,
    throat_mm: Floats,
    diameter_ratio: Floats,
    discharge_coefficient: Floats,
    drop_kpa: Floats,
    seconds: Floats,
    inlet_kpa: Floats,
    inlet_k: Floats,
) -> Floats:
    """Through a subsonic venturi (eq. 54 and 55). `a0` is 0.005692 in R49 and 0.005694 in R96, and gives m3/min."""
    ratio = 1 - np.maximum(drop_kpa, 0.0) / inlet_kpa
    root = np.sqrt((ratio**1.4286 - ratio**1.7143) / (inlet_k * (1 - diameter_ratio**4 * ratio**1.4286)))
    return AIR_KG_PER_M3 * seconds * a0 / 60 * throat_mm**2 * discharge_coefficient * inlet_kpa * root


def stoichiometric_factor(hydrogen_per_carbon: Floats) -> Floats:
    """F_S: the % of CO2 in exhaust without excess air (eq. 61; 04 series, Annex 4, Appendix 2, 4.3.1.1)."""
    return 100 / (1 + hydrogen_per_carbon / 2 + 3.76 * (1 + hydrogen_per_carbon / 4))


def stoichiometric_factor_ethanol(
    hydrogen_per_carbon: Floats, oxygen_per_carbon: Floats, nitrogen_per_carbon: Floats
) -> Floats:
    """F_S, allowing for the fuel's own oxygen. UN R49 04 series, Annex 9."""
    nitrogen = 3.76 * (1 + hydrogen_per_carbon / 4 - oxygen_per_carbon / 2) + nitrogen_per_carbon / 2
    return 100 / (1 + hydrogen_per_carbon / 2 + nitrogen)


def dilution_factor(stoichiometric: Floats, co2_pct: Floats, hc_ppm: Floats = 0.0, co_ppm: Floats = 0.0) -> Floats:
    """D or DF (eq. 59 and 60)."""
    return stoichiometric / (co2_pct + (hc_ppm + co_ppm) * 1e-4)


def background_corrected(diluted: Floats, background: Floats, dilution_factor: Floats) -> Floats:
    """Less what the dilution air brought in (eq. 58)."""
    return diluted - background * (1 - 1 / dilution_factor)
