"""Printed examples hold to half a unit of their last digit, unless a comment gives the reason for more."""

import numpy as np
import pytest
from pytest import approx

from dynostream.formulas import dry_wet, emission, flow, humidity, nox


@pytest.mark.parametrize(("celsius", "kpa", "digit"), [(9.5, 1.186581, 1e-6), (20, 2.3371, 1e-4)])
def test_saturation_pressure_gives_the_examples_of_40_cfr_1065_645(celsius, kpa, digit):
    assert humidity.saturation_pressure_kpa(celsius + 273.15) == approx(kpa, abs=digit / 2)


def test_water_boils_at_one_atmosphere():
    assert humidity.saturation_pressure_kpa(373.15) == approx(101.325, rel=1e-4)


def test_polynomial_keeps_its_stated_agreement():
    for kelvin, tolerance in ((np.arange(283.15, 313.2), 0.001), (np.arange(278.15, 323.2), 0.01)):
        expected = humidity.saturation_pressure_kpa(kelvin)
        assert humidity.saturation_pressure_polynomial_kpa(kelvin) == approx(expected, rel=tolerance)


def test_humidity_from_relative_humidity_matches_the_mole_fraction_of_40_cfr_1065_645_c():
    vapour = humidity.vapour_pressure_from_relative_humidity_kpa(50.77, 2.3371)
    by_molar_masses = 1000 * 18.01528 / 28.96559 * 0.011868 / (1 - 0.011868)
    # 622 is the ratio of molar masses, 621.95, rounded.
    assert humidity.humidity_g_per_kg(vapour, 99.98) == approx(by_molar_masses, rel=2e-4)


def test_psychrometer_agrees_with_the_heat_balance_of_adiabatic_saturation():
    saturated = 0.622 * 2.3371 / (101.325 - 2.3371)
    balance = ((2501 - 2.326 * 20) * saturated - 1.006 * 5) / (2501 + 1.86 * 25 - 4.186 * 20)
    vapour = humidity.vapour_pressure_from_psychrometer_kpa(298.15, 293.15, 2.3371, 101.325)
    # A real wet bulb is not quite adiabatic: Ferrel's coefficient is 4 % larger, on a sixth of the result.
    assert humidity.humidity_g_per_kg(vapour, 101.325) == approx(1000 * balance, rel=0.01)


def test_dry_to_wet_gives_the_whtc_example():
    ratio = 0.005 / flow.dry_air(0.150, 8.0)
    factor = dry_wet.raw_from_fuel_air(8.0, ratio, 13.45, dry_wet.fuel_factor_wet(13.45, 0, 0))
    # The print works with an older fuel factor and rounded flows; the variants span 0.9326 to 0.9334.
    assert factor == approx(0.9331, abs=3e-4)


@pytest.mark.parametrize("excess_air", [1.0, 2.0, 5.0])
@pytest.mark.parametrize(("alpha", "hydrogen_pct"), [(1.85, 13.438), (4.0, 25.132)])
def test_both_dry_to_wet_forms_match_a_count_of_moles_in_dry_air(excess_air, alpha, hydrogen_pct):
    air = excess_air * (1 + alpha / 4) / 0.20946
    wet, water = air + alpha / 4, alpha / 2
    ratio = (12.011 + 1.00794 * alpha) / (air * 22.414 * 1.293)  # air of 1.293 kg/m3, as in the regulation
    by_flows = dry_wet.raw_from_fuel_air(0, ratio, hydrogen_pct, dry_wet.fuel_factor_wet(hydrogen_pct, 0, 0), 1)
    by_carbon = dry_wet.raw_from_co2(0, 100 / (wet - water), 0, alpha, 1)
    assert by_flows == approx(1 - water / wet, rel=1e-4)
    assert by_carbon == approx(1 - water / wet, rel=1e-12)


def test_the_usual_chiller_factor_is_a_chiller_at_4_degrees():
    assert dry_wet.chiller_factor(0.813, 101.3) == approx(1.008, abs=5e-4)


def test_intake_water_gives_the_esc_example():
    assert dry_wet.water_fraction(7.81) == approx(0.0124, abs=5e-5)
    assert flow.dry_air(545.29, 7.81) == approx(541.06, abs=5e-3)


def test_nox_factors_are_one_at_the_reference_humidity_and_rise_with_humidity():
    for factor in (nox.humidity_factor_compression, nox.humidity_factor_spark):
        assert factor(10.71) == approx(1, abs=5e-4)
        assert (np.diff(factor(np.arange(0.0, 26))) > 0).all()
    assert nox.humidity_factor_compression(8.0) == approx(0.9576, abs=5e-5)


def test_stoichiometric_ratios_are_the_known_ones():
    assert flow.stoichiometric_air_fuel_ratio(4, 0, 0, 0) == approx(17.2, abs=0.05)
    assert flow.stoichiometric_air_fuel_ratio(3, 0.5, 0, 0) == approx(9.0, abs=0.05)
    assert flow.exhaust_from_air_lambda(29.0, 2, 14.5) == approx(30)


def test_drift_gives_the_example_of_40_cfr_1065_672():
    assert emission.drift_corrected(435.5, 0, 1800, 0.6, 1800.5, -5.2, 1695.8) == approx(450.2, abs=0.05)


def test_nmhc_gives_the_example_of_40_cfr_1065_660():
    assert emission.nmhc_by_chromatograph(145.6, 18.9, 0.97) == approx(127.3, abs=0.05)


def test_power_gives_the_example_of_40_cfr_1065_650_and_motoring_is_no_work():
    assert emission.positive_power_kw(1800.2, 177.23) == approx(33.41, abs=0.005)
    assert emission.positive_power_kw(np.array([1500.0, -5]), np.array([-80.0, -80])).tolist() == [0, 0]
    assert np.isnan(emission.positive_power_kw(1500.0, np.nan))
