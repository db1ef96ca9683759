"""Particulate mass and number."""

from dynostream.arrays import Floats
from dynostream.formulas.dilution import AIR_KG_PER_M3

__all__ = ["air_density_kg_per_m3", "buoyancy_corrected", "dilution_ratio_from_flows", "mass_g", "particle_number"]


def air_density_kg_per_m3(pressure_kpa: Floats, temperature_k: Floats) -> Floats:
    """At the balance, for a dew point of 9.5 °C (eq. 26)."""
    return 28.836 * pressure_kpa / (8.3144 * temperature_k)


def buoyancy_corrected(weighed: Floats, air_density: Floats, weight_density: Floats, filter_density: Floats) -> Floats:
    """Eq. 25."""
    return weighed * (1 - air_density / weight_density) / (1 - air_density / filter_density)


def dilution_ratio_from_flows(diluted: Floats, dilution_air: Floats) -> Floats:
    """r_d or q of a partial-flow tunnel (eq. 48; 04 series, Annex 4, Appendix 1, 5.2.4)."""
    return diluted / (diluted - dilution_air)


def dilution_ratio_from_tracer(raw: Floats, diluted: Floats, dilution_air: Floats) -> Floats:
    """q from wet concentrations. UN R49 04 series, Annex 4, Appendix 1, 5.2.2."""
    return (raw - dilution_air) / (diluted - dilution_air)


def dilution_ratio_isokinetic(dilution_air: Floats, exhaust: Floats, area_ratio: Floats) -> Floats:
    """q. UN R49 04 series, Annex 4, Appendix 1, 5.2.1."""
    return (dilution_air + exhaust * area_ratio) / (exhaust * area_ratio)


def equivalent_flow_from_carbon(fuel: Floats, diluted_co2_pct: Floats, dilution_air_co2_pct: Floats) -> Floats:
    """G_EDFW, for the reference diesel only. UN R49 04 series, Annex 4, Appendix 1, 5.2.3."""
    return 206.5 * fuel / (diluted_co2_pct - dilution_air_co2_pct)


def mass_g(filter_mg_per_kg: Floats, diluted_kg: Floats) -> Floats:
    """The filter's gain per kg of sample, times the whole (or equivalent) diluted exhaust (eq. 45 and 63)."""
    return filter_mg_per_kg * diluted_kg / 1000


def particle_number(diluted_kg: Floats, calibration: Floats, mean_per_cm3: Floats, reduction: Floats) -> Floats:
    """Eq. 95 and 97. The count is at 273.2 K and 101.33 kPa."""
    return diluted_kg / AIR_KG_PER_M3 * calibration * mean_per_cm3 * reduction * 1e6
