"""From an analyser's reading to mass, and from the dynamometer's to power."""

import numpy as np

from dynostream.arrays import Floats

__all__ = [
    "drift_corrected",
    "mass_rate_g_per_s",
    "methane_by_cutter",
    "nmhc_by_chromatograph",
    "nmhc_by_cutter",
    "positive_power_kw",
    "power_kw",
]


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


def nmhc_by_cutter(bypassing: Floats, through: Floats, methane_efficiency: Floats, ethane_efficiency: Floats) -> Floats:
    """From a FID spanned with propane, `bypassing` the cutter and `through` it (eq. 67; 04 series, 4.3.1)."""
    return (bypassing * (1 - methane_efficiency) - through) / (ethane_efficiency - methane_efficiency)


def methane_by_cutter(
    bypassing: Floats,
    through: Floats,
    methane_efficiency: Floats,
    ethane_efficiency: Floats,
    methane_response: Floats = 1.0,
) -> Floats:
    """The counterpart of `nmhc_by_cutter` (eq. 68)."""
    return (through - bypassing * (1 - ethane_efficiency)) / (
        methane_response * (ethane_efficiency - methane_efficiency)
    )


def cutter_reading_as_propane(through: Floats, methane_efficiency: Floats, methane_response: Floats) -> Floats:
    """For a FID spanned with methane through the cutter. This turns eq. 67 and 68 into 67a and 68a."""
    return through * methane_response * (1 - methane_efficiency)


def mass_rate_by_carbon_g_per_s(
    g_per_mol: Floats,
    fuel_g_per_mol_carbon: Floats,
    wet_ppm: Floats,
    carbon_from_fuel_ppm: Floats,
    fuel_kg_per_s: Floats,
) -> Floats:
    """A gas's share of the fuel's carbon flow. Directive 2002/88/EC, Annex IV, Appendix 3, 1.2.3."""
    return g_per_mol / fuel_g_per_mol_carbon * wet_ppm / carbon_from_fuel_ppm * fuel_kg_per_s * 1000


def positive_mean_kw(before_kw: Floats, power_kw: Floats, after_kw: Floats) -> Floats:
    """What a sample adds to the work where power is linear between samples, and only its positive part counts.

    The regulations ask for this below 5 Hz (7.4.8). It is the sample's own power unless a neighbour is negative.
    """
    positive = np.maximum(power_kw, 0.0)
    shares = [np.where(other < 0, positive / (positive - other), 1.0) for other in (before_kw, after_kw)]
    return positive * (shares[0] + shares[1]) / 2
