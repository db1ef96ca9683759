"""The factor k_w that turns a concentration measured behind a chiller into that of the exhaust."""

from dynostream.arrays import Floats

__all__ = ["chiller_factor", "fuel_factor_wet", "raw_from_co2", "raw_from_fuel_air", "water_fraction"]

USUAL_CHILLER_FACTOR = 1.008


def chiller_factor(vapour_after_chiller_kpa: Floats, barometric_kpa: Floats) -> Floats:
    """Allows for the water that the chiller leaves in the sample (eq. 14); else 1.008 is taken."""
    return 1 / (1 - vapour_after_chiller_kpa / barometric_kpa)


def fuel_factor_wet(hydrogen_pct: Floats, nitrogen_pct: Floats, oxygen_pct: Floats) -> Floats:
    """k_f,w: the volume that burning a kg of fuel adds to the air, in m3 (eq. 16; R96 A.5-5)."""
    return 0.055594 * hydrogen_pct + 0.0080021 * nitrogen_pct + 0.0070046 * oxygen_pct


def water_fraction(humidity_g_per_kg: Floats) -> Floats:
    """The share of water in humid air, by volume (k_w1 of eq. 17)."""
    return 1.608 * humidity_g_per_kg / (1000 + 1.608 * humidity_g_per_kg)


def raw_from_fuel_air(
    humidity_g_per_kg: Floats,
    fuel_per_dry_air: Floats,
    hydrogen_pct: Floats,
    fuel_factor: Floats,
    chiller: Floats = USUAL_CHILLER_FACTOR,
) -> Floats:
    """k_w,a of raw exhaust after complete combustion (eq. 13 and 14; R96 A.5-4)."""
    water = 1.2442 * humidity_g_per_kg + 111.19 * hydrogen_pct * fuel_per_dry_air
    exhaust = 773.4 + 1.2442 * humidity_g_per_kg + 1000 * fuel_per_dry_air * fuel_factor
    return (1 - water / exhaust) * chiller


def raw_from_co2(
    humidity_g_per_kg: Floats,
    co2_dry_pct: Floats,
    co_dry_pct: Floats,
    hydrogen_per_carbon: Floats,
    chiller: Floats = USUAL_CHILLER_FACTOR,
) -> Floats:
    """k_w,a of raw exhaust from its carbon (eq. 15; R96 A.5-7). Not for hydrogen engines."""
    burnt = 1 / (1 + hydrogen_per_carbon * 0.005 * (co2_dry_pct + co_dry_pct))
    return (burnt - water_fraction(humidity_g_per_kg)) * chiller
