"""The factor k_w that turns a concentration measured behind a chiller into that of the exhaust."""

from dynostream.arrays import Floats

__all__ = [
    "chiller_factor",
    "dilute_from_dry_co2",
    "dilute_from_wet_co2",
    "fuel_factor_wet",
    "hydrogen_dry_pct",
    "raw_04_series",
    "raw_from_co2",
    "raw_from_fuel_air",
    "raw_rich",
    "water_fraction",
]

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


def fuel_factor_diesel(fuel: Floats, wet_air: Floats) -> Floats:
    """F_FH. UN R49 04 series, Annex 4, Appendix 1, 4.2."""
    return 1.969 / (1 + fuel / wet_air)


def fuel_factor_ethanol(fuel: Floats, wet_air: Floats) -> Floats:
    """F_FH. UN R49 04 series, Annex 9."""
    return 1.877 / (1 + 2.577 * fuel / wet_air)


def raw_04_series(humidity_g_per_kg: Floats, fuel_per_dry_air: Floats, fuel_factor: Floats) -> Floats:
    """K_W,r. UN R49 04 series, Annex 4, Appendix 1, 4.2."""
    return 1 - fuel_factor * fuel_per_dry_air - water_fraction(humidity_g_per_kg)


def hydrogen_dry_pct(co2_dry_pct: Floats, co_dry_pct: Floats, hydrogen_per_carbon: Floats) -> Floats:
    """The H2 of a rich mixture, from the water-gas balance. Directive 2002/88/EC, Annex IV, Appendix 3, 1.2.1."""
    return 0.5 * hydrogen_per_carbon * co_dry_pct * (co_dry_pct + co2_dry_pct) / (co_dry_pct + 3 * co2_dry_pct)


def raw_rich(
    humidity_g_per_kg: Floats, co2_dry_pct: Floats, co_dry_pct: Floats, h2_dry_pct: Floats, hydrogen_per_carbon: Floats
) -> Floats:
    """k_w of raw exhaust that holds H2. Directive 2002/88/EC, Annex IV, Appendix 3, 1.2.1."""
    water = 0.005 * hydrogen_per_carbon * (co_dry_pct + co2_dry_pct) - 0.01 * h2_dry_pct
    return 1 / (1 + water + water_fraction(humidity_g_per_kg))


def mixed_humidity_g_per_kg(intake: Floats, dilution_air: Floats, dilution_factor: Floats) -> Floats:
    """The humidity of the air in diluted exhaust (in eq. 20)."""
    return dilution_air * (1 - 1 / dilution_factor) + intake / dilution_factor


def dilute_from_wet_co2(
    humidity_g_per_kg: Floats, co2_wet_pct: Floats, hydrogen_per_carbon: Floats, chiller: Floats = USUAL_CHILLER_FACTOR
) -> Floats:
    """k_w,e (eq. 18). The 04 series and Directive 2002/88/EC take `chiller` as 1."""
    return (1 - hydrogen_per_carbon * co2_wet_pct / 200 - water_fraction(humidity_g_per_kg)) * chiller


def dilute_from_dry_co2(
    humidity_g_per_kg: Floats, co2_dry_pct: Floats, hydrogen_per_carbon: Floats, chiller: Floats = USUAL_CHILLER_FACTOR
) -> Floats:
    """k_w,e (eq. 19). The 04 series and Directive 2002/88/EC take `chiller` as 1."""
    return (1 - water_fraction(humidity_g_per_kg)) / (1 + hydrogen_per_carbon * co2_dry_pct / 200) * chiller


def dilution_air(humidity_g_per_kg: Floats, chiller: Floats = USUAL_CHILLER_FACTOR) -> Floats:
    """k_w,d (eq. 21)."""
    return (1 - water_fraction(humidity_g_per_kg)) * chiller
