"""Factors that bring NOx to the reference humidity of 10.71 g/kg."""

from dynostream.arrays import Floats

__all__ = [
    "humidity_factor_annex_4a",
    "humidity_factor_compression",
    "humidity_factor_esc",
    "humidity_factor_etc_diesel",
    "humidity_factor_etc_gas",
    "humidity_factor_spark",
]

HUMIDITY_RANGE_G_PER_KG = (0.0, 25.0)


def humidity_factor_compression(humidity_g_per_kg: Floats) -> Floats:
    """k_h,D, valid from 0 to 25 g/kg (eq. 23; R96 A.5-9)."""
    return 15.698 * humidity_g_per_kg / 1000 + 0.832


def humidity_factor_spark(humidity_g_per_kg: Floats) -> Floats:
    """k_h,G, valid from 0 to 25 g/kg (eq. 24; R96 A.5-10).

    Supplement 11 to the 05 series has 10^3 in the linear term. That is a misprint: the factor must be 1
    at 10.71 g/kg, which takes 10^-3.
    """
    return 0.6272 + 44.030e-3 * humidity_g_per_kg - 0.862e-3 * humidity_g_per_kg**2


def humidity_factor_annex_4a(humidity_g_per_kg: Floats, intake_k: Floats) -> Floats:
    """k_h,D, valid from 0 to 25 g/kg. UN R49 05 series, Annex 4A, Appendix 1, 5.3(a)."""
    return humidity_factor_esc(humidity_g_per_kg, intake_k, -0.0182, 0.0045)


def humidity_factor_esc(humidity_g_per_kg: Floats, intake_k: Floats, a: Floats, b: Floats) -> Floats:
    """K_H,D. UN R49 04 series, Annex 4, Appendix 1, 4.3."""
    return 1 / (1 + a * (humidity_g_per_kg - 10.71) + b * (intake_k - 298))


def esc_coefficients_diesel(fuel_per_dry_air: Floats) -> tuple[Floats, Floats]:
    """A and B of `humidity_factor_esc`."""
    return 0.309 * fuel_per_dry_air - 0.0266, -0.209 * fuel_per_dry_air + 0.00954


def esc_coefficients_ethanol(fuel_per_dry_air: Floats) -> tuple[Floats, Floats]:
    """A and B of `humidity_factor_esc`. UN R49 04 series, Annex 9."""
    return 0.181 * fuel_per_dry_air - 0.0266, -0.123 * fuel_per_dry_air + 0.00954


def humidity_factor_etc_diesel(humidity_g_per_kg: Floats) -> Floats:
    """K_H,D. UN R49 04 series, Annex 4, Appendix 2, 4.2."""
    return 1 / (1 - 0.0182 * (humidity_g_per_kg - 10.71))


def humidity_factor_etc_gas(humidity_g_per_kg: Floats) -> Floats:
    """K_H,G. UN R49 04 series, Annex 4, Appendix 2, 4.2."""
    return 1 / (1 - 0.0329 * (humidity_g_per_kg - 10.71))
