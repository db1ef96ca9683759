"""From an analyser's reading to mass, and from the dynamometer's to power."""

import numpy as np

from dynostream.arrays import Floats

__all__ = ["drift_corrected", "mass_rate_g_per_s", "nmhc_by_chromatograph", "positive_power_kw", "power_kw"]


def drift_corrected(
    reading: Floats,
    zero_gas: Floats,
    span_gas: Floats,
    zero_before: Floats,
    span_before: Floats,
    zero_after: Floats,
    span_after: Floats,
) -> Floats:
    """The reading on the line through the mean zero and span responses (eq. 66), all in one unit."""
    zeros, spans = zero_before + zero_after, span_before + span_after
    return zero_gas + (span_gas - zero_gas) * (2 * reading - zeros) / (spans - zeros)


def nmhc_by_chromatograph(thc_ppm_c1: Floats, ch4_ppm: Floats, methane_response: Floats = 1.0) -> Floats:
    """Total hydrocarbons less what the FID reads for their methane. 40 CFR 1065.660(b)(3)."""
    return thc_ppm_c1 - methane_response * ch4_ppm


def mass_rate_g_per_s(u: Floats, wet_ppm: Floats, exhaust_kg_per_s: Floats) -> Floats:
    """One term of the sum in eq. 36 (R96 A.5-2)."""
    return u * wet_ppm * exhaust_kg_per_s


def power_kw(speed_rpm: Floats, torque_nm: Floats) -> Floats:
    """Shaft power, negative while the engine is motored."""
    return 2 * np.pi * speed_rpm * torque_nm / 60_000


def positive_power_kw(speed_rpm: Floats, torque_nm: Floats) -> Floats:
    """The power that counts towards cycle work: negative torque is zero (7.4.8)."""
    return power_kw(np.maximum(speed_rpm, 0.0), np.maximum(torque_nm, 0.0))
