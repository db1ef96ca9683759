"""Mass flows of air, fuel and raw exhaust. Any one unit of mass flow serves."""

from dynostream.arrays import Floats

__all__ = ["dry_air", "exhaust_from_air_fuel", "exhaust_from_air_lambda", "stoichiometric_air_fuel_ratio"]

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
