"""Fuel consumption by carbon balance, against the fuel that was burnt on paper."""

import pytest
from pytest import approx

from dynostream import InputError
from dynostream.errata import Erratum, undone
from tests.lab.cases import column, constant, example, run, samples, tables, totals

BASE = example("r101-petrol")


def burning(fuel, alpha, grams, **changes):
    """Bags of 100 m3 over 10 km: 1 % of the fuel's carbon leaves as CO and 0.1 % unburnt, into clean air."""
    ppm = 1e6 * grams / (12.011 + 1.008 * alpha) * 0.022414 / 100
    sample = {
        name: constant(share * ppm, "ppm", "wet") for name, share in (("co2", 0.989), ("co", 0.01), ("thc", 0.001))
    }
    test = tables(BASE, test={"distance_km": 10}, dilution={"standard_volume_m3": 100}, fuel={"name": fuel})
    return tables(test | {"bags": {"sample": sample}}, **changes)


@pytest.mark.parametrize(
    ("fuel", "alpha", "figure", "per_100_km"),
    [
        ("petrol", 1.85, "fuel_l_per_100_km", 5 / 0.748),
        ("diesel", 1.86, "fuel_l_per_100_km", 5 / 0.748),
        ("lpg", 2.525, "fuel_l_per_100_km", 5 / 0.538),
        ("natural-gas", 4, "fuel_m3_per_100_km", 5 / 0.654),
    ],
)
def test_the_fuel_burnt_is_found_again(fuel, alpha, figure, per_100_km):
    # The formulas' 0.273, and their carbon shares, have three figures: up to 0.18 % and 0.06 %.
    assert totals(burning(fuel, alpha, 500)).figures[figure].value == approx(per_100_km, rel=2.4e-3)


@pytest.mark.parametrize(
    ("fuel", "analysis", "alpha", "epsilon", "constant_of_1_5_2"),
    [
        ("e10", {}, 1.92, 0.03, 0.1154),
        ("b7", {}, 1.86, 0.006, 0.1155),
        ("petrol", {"hydrogen_per_carbon": 1.89, "oxygen_per_carbon": 0.016}, 1.89, 0.016, 0.1154),
    ],
)
def test_a_fuel_with_oxygen_is_found_again(fuel, analysis, alpha, epsilon, constant_of_1_5_2):
    def litres():
        return totals(test).figures["fuel_l_per_100_km"].value

    without_oxygen = 12.011 + 1.008 * alpha
    g_per_mol = without_oxygen + 15.999 * epsilon
    test = tables(burning(fuel, alpha, 500 * without_oxygen / g_per_mol), fuel=analysis)
    # The printed 0.273 and 1.964 make 0.06 % more carbon than the molar masses do.
    assert litres() == approx(5 / 0.748, rel=1e-3)
    with undone({Erratum.OXYGENATED_FUEL}):
        assert litres() == approx(constant_of_1_5_2 / 0.748 * 50 * 12.011 / g_per_mol, rel=1e-3)


def test_cf_corrects_for_an_lpg_of_another_composition():
    plain = burning("lpg", 2.667, 500)
    corrected = totals(tables(plain, fuel={"hydrogen_per_carbon": 2.667}, methods={"lpg_correction": True}))
    assert corrected.factors["lpg_correction"].mean == approx(14.699 / 14.556, rel=1e-4)
    assert corrected.figures["fuel_l_per_100_km"].value == approx(5 / 0.538, rel=2.4e-3)


def test_the_example_has_grams_per_km_and_none_per_kwh():
    factor = 13.4 / (0.81 + (12.5 + 42) * 1e-4)
    found = totals(BASE).pollutants["co2"]
    assert found.g_per_km == approx(118_400 * 1.964 * (0.81 - 0.042 * (1 - 1 / factor)) / 100 / 11.007)
    assert found.g_per_kwh is None


def test_continuous_readings_and_speed_give_mass_and_distance():
    channels = {"vehicle_speed": column("km/h"), "dilute_flow": constant(0.1293, "kg/s"), "co2": column("%", "wet")}
    test = tables(BASE, test={"distance_km": None}, channels=channels, limits={"own": {"co2": 95}}) | {
        "bags": {},
        "dilution": {},
    }
    result = run(test, samples(range(100), vehicle_speed=[36, 108] * 50, co2=[0.5, 1.5] * 50))
    assert (result.figures["distance_km"].value, result.pollutants["co2"].g_per_km) == approx((2, 100 * 1.964 / 2))
    assert (result.limits[0].unit, result.verdict) == ("g/km", "fail")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fuel": {"density_kg_per_l": None}}, "density_kg_per_l is missing"),
        ({"fuel": {"density_kg_per_l": 748}}, "density_kg_per_l"),
        ({"fuel": {"name": "hydrogen"}}, r"5\.2\.4 covers"),
        ({"test": {"distance_km": None}}, "vehicle_speed"),
        ({"methods": {"lpg_correction": True}}, "needs the fuel 'lpg'"),
    ],
)
def test_a_chassis_test_that_lacks_something_is_told_what(changes, message):
    with pytest.raises(InputError, match=message):
        totals(tables(BASE, **changes))
