"""Factors that bring NOx to the reference humidity of 10.71 g/kg."""

from dynostream.arrays import Floats

__all__ = ["humidity_factor_compression", "humidity_factor_spark"]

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
