"""Mass flows of air, fuel and raw exhaust. Any one unit of mass flow serves."""

from dynostream.arrays import Floats

__all__ = [
    "dry_air",
    "exhaust_density_kg_per_m3",
    "exhaust_from_air_fuel",
    "exhaust_from_air_lambda",
    "exhaust_from_carbon_balance",
    "exhaust_from_tracer",
    "lambda_from_gases",
    "stoichiometric_air_fuel_ratio",
]

HYDROGEN_AIR_FUEL_RATIO = 34.2282  # UN R96 Annex 11, 8.4.2


def dry_air(wet_air: Floats, humidity_g_per_kg: Floats) -> Floats:
    """q_mad: the intake air without its water."""
    return wet_air / (1 + humidity_g_per_kg / 1000)


def exhaust_from_air_fuel(wet_air: Floats, fuel: Floats) -> Floats:
    """q_mew (eq. 28; R96 A.5-15)."""
    return wet_air + fuel


def exhaust_from_air_lambda(wet_air: Floats, excess_air: Floats, stoichiometric_ratio: Floats) -> Floats:
    """q_mew (eq. 30; R96 A.5-17)."""
    return wet_air * (1 + 1 / (stoichiometric_ratio * excess_air))


def stoichiometric_air_fuel_ratio(
    hydrogen_per_carbon: Floats,
    oxygen_per_carbon: Floats,
    nitrogen_per_carbon: Floats,
    sulphur_per_carbon: Floats,
) -> Floats:
    """A/F_st of a fuel that holds carbon (eq. 31; R96 A.5-18)."""
    oxygen_needed = 1 + hydrogen_per_carbon / 4 - oxygen_per_carbon / 2 + sulphur_per_carbon
    molar_mass = (
        12.011
        + 1.00794 * hydrogen_per_carbon
        + 15.9994 * oxygen_per_carbon
        + 14.0067 * nitrogen_per_carbon
        + 32.065 * sulphur_per_carbon
    )
    return 138.0 * oxygen_needed / molar_mass


def lambda_from_gases(
    co2_dry_pct: Floats,
    co_dry_pct: Floats,
    hc_wet_pct: Floats,
    hydrogen_per_carbon: Floats,
    oxygen_per_carbon: Floats,
    nitrogen_per_carbon: Floats,
    sulphur_per_carbon: Floats,
) -> Floats:
    """The excess-air ratio (eq. 32; R96 A.5-19)."""
    shift = co_dry_pct / (3.5 * co2_dry_pct)
    per_carbon = (
        hydrogen_per_carbon / 4 * (1 - 2 * shift) / (1 + shift) - oxygen_per_carbon / 2 - nitrogen_per_carbon / 2
    )
    air = 100 - co_dry_pct / 2 - hc_wet_pct + per_carbon * (co2_dry_pct + co_dry_pct)
    oxygen_needed = 1 + hydrogen_per_carbon / 4 - oxygen_per_carbon / 2 + sulphur_per_carbon
    return air / (4.764 * oxygen_needed * (co2_dry_pct + co_dry_pct + hc_wet_pct))


def exhaust_from_tracer(
    tracer_cm3_per_min: Floats, density_kg_per_m3: Floats, mixed_ppm: Floats, background_ppm: Floats
) -> Floats:
    """q_mew in kg/s (eq. 29; R96 A.5-16)."""
    return tracer_cm3_per_min * density_kg_per_m3 / (60 * (mixed_ppm - background_ppm))


def carbon_factor(co2_dry_pct: Floats, ambient_co2_pct: Floats, co_dry_ppm: Floats, hc_wet_ppm: Floats) -> Floats:
    """k_c (eq. 34; R96 A.5-21)."""
    return 0.5441 * (co2_dry_pct - ambient_co2_pct) + co_dry_ppm / 18522 + hc_wet_ppm / 17355


def exhaust_from_carbon_balance(
    fuel: Floats,
    carbon_pct: Floats,
    hydrogen_pct: Floats,
    fuel_factor: Floats,
    carbon_factor: Floats,
    humidity_g_per_kg: Floats,
) -> Floats:
    """q_mew (eq. 33 and 35; R96 A.5-20 and A.5-22). `fuel_factor` is k_f,w.

    It gives 1.5 % less than an ideal atom balance, because the printed 0.5441 of `carbon_factor` would be
    0.5359 for an ideal gas.
    """
    dry_factor = fuel_factor - 0.11118 * hydrogen_pct
    air_per_fuel = 1.4 * carbon_pct**2 / ((1.0828 * carbon_pct + dry_factor * carbon_factor) * carbon_factor)
    return fuel * (air_per_fuel * (1 + humidity_g_per_kg / 1000) + 1)


def exhaust_density_kg_per_m3(humidity_g_per_kg: Floats, fuel_per_dry_air: Floats, fuel_factor: Floats) -> Floats:
    """rho_e (eq. 42; R96 A.5-14). `fuel_factor` is k_f,w."""
    mass = 1000 + humidity_g_per_kg + 1000 * fuel_per_dry_air
    return mass / (773.4 + 1.2434 * humidity_g_per_kg + 1000 * fuel_factor * fuel_per_dry_air)


def exhaust_g_per_mol(
    humidity_g_per_kg: Floats, fuel_per_dry_air: Floats, hydrogen_pct: Floats, oxygen_pct: Floats, nitrogen_pct: Floats
) -> Floats:
    """M_e (eq. 41; R96 A.5-13), with the fuel's atom ratios written as its shares by mass."""
    fuel_per_wet_air = fuel_per_dry_air / (1 + humidity_g_per_kg / 1000)
    added_mol_per_g = (hydrogen_pct / 1.00794 / 4 + oxygen_pct / 15.9994 / 2 + nitrogen_pct / 14.0067 / 2) / 100
    air_mol_per_g = (humidity_g_per_kg / 1000 / 18.01528 + 1 / 28.965) / (1 + humidity_g_per_kg / 1000)
    return (1 + fuel_per_wet_air) / (fuel_per_wet_air * added_mol_per_g + air_mol_per_g)
