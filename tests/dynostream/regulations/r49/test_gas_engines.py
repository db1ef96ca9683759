"""Reference gases (04 series, 4.1.3, 4.2.1 and Annex 6), and dual-fuel engines (07 series, Annex 15)."""

import pytest
from pytest import approx

from dynostream import InputError, parse_test
from dynostream.errata import Erratum, undone
from dynostream.regulations import plan_test
from tests.lab.cases import check, constant, run, tables
from tests.lab.engines import cycle_test


def of_range(gas_range, nitrogen_pct, **changes):
    """Methane with nitrogen has a lambda shift of 1 over its share of methane."""
    fuel = {"name": "natural-gas", "gas_pct": {"CH4": 100 - nitrogen_pct, "N2": nitrogen_pct}}
    found = check(run(tables(engine={"gas_range": gas_range}, fuel=fuel, **changes)), "lambda_shift")
    assert found.value == approx(100 / (100 - nitrogen_pct))
    return found.passed


@pytest.mark.parametrize(
    ("gas_range", "inside", "outside"), [("H", 8.5, 8.6), ("L", 6.5, 6.4), ("L", 16, 16.1), ("HL", 16, 16.1)]
)
def test_the_reference_gases_of_a_range_are_accepted_outside_its_lambda_shift(gas_range, inside, outside):
    assert (of_range(gas_range, inside), of_range(gas_range, outside)) == (True, False)
    with undone({Erratum.REFERENCE_GAS}):
        assert of_range(gas_range, inside) is False


def test_another_ranges_gas_is_accepted_only_as_the_third_fuel():
    third = {"fuel_ratios": {"fuel": 3}}
    assert [of_range("H", 14), of_range("H", 15.9, **third), of_range("H", 16.1, **third)] == [False, True, False]
    with undone({Erratum.REFERENCE_GAS}):
        assert of_range("H", 15.9, **third) is False


def limits_of(kind, fuel, cycle="whtc", ratio=None):
    limits = {"standard": "euro-vi", "gas_energy_ratio": ratio}
    test = cycle_test(
        "r49-07", cycle, engine={"dual_fuel": kind, "full_load": None}, fuel={"name": fuel}, limits=limits
    )
    return {limit.name: float(limit.printed) for limit in plan_test(parse_test(test)).limits}


@pytest.mark.parametrize(
    ("kind", "fuel", "ratio", "hydrocarbons"),
    [
        ("1A", "natural-gas", None, {"nmhc": 160, "ch4": 500}),
        ("1B", "lpg", None, {"nmhc": 160, "ch4": 500}),
        ("1B", "diesel", None, {"thc": 160}),
        ("2A", "natural-gas", 0.4, {"thc": 360}),
        ("2B", "natural-gas", 0.68, {"thc": 500}),
        ("2B", "natural-gas", 0.681, {"nmhc": 160, "ch4": 500}),
        ("2B", "diesel", None, {"thc": 160}),
        ("2A", "lpg", 0.8, {"thc": 160}),
        ("3B", "natural-gas", None, {"thc": 160}),
    ],
)
def test_the_whtcs_limits_of_a_dual_fuel_engine(kind, fuel, ratio, hydrocarbons):
    assert limits_of(kind, fuel, ratio=ratio) == hydrocarbons | {
        "co": 4000,
        "nox": 460,
        "nh3": 10,
        "pm": 10,
        "pn": 6e11,
    }


@pytest.mark.parametrize(("kind", "fuel"), [("1B", "diesel"), ("2A", "natural-gas"), ("3B", "lpg")])
def test_the_whscs_limits_are_those_of_a_diesel(kind, fuel):
    assert limits_of(kind, fuel, "whsc") == {"co": 1500, "thc": 130, "nox": 400, "nh3": 10, "pm": 10, "pn": 8e11}


@pytest.mark.parametrize(
    ("kind", "fuel", "cycle", "words"),
    [
        ("1A", "natural-gas", "whsc", "none for a dual-fuel engine of type 1"),
        ("2A", "natural-gas", "whtc", "gas_energy_ratio"),
        ("2A", "diesel", "whtc", "Only types B have a diesel mode"),
    ],
)
def test_what_has_no_limits_is_refused(kind, fuel, cycle, words):
    with pytest.raises(InputError, match=words):
        limits_of(kind, fuel, cycle)


@pytest.mark.parametrize(
    ("kind", "fuel", "alpha", "epsilon", "u"),
    [
        # In millionths: NOx, CO, CO2, THC, NMHC and CH4. Appendix 6, with Table 5 of Annex 4.
        ("1A", "natural-gas", 4, 0, (1621, 987, 1551, 565, 528, 565)),
        ("1B", "lpg", 2.525, 0, (1602, 976, 1533, 510, 528, 559)),
        ("2A", "natural-gas", 2.8681, 0.0040, (1606, 978, 1536, 560, 528, 560)),
        ("2A", "propane", 2.2633, 0.0039, (1596, 972, 1527, 510, 528, 556)),
        ("2B", "butane", 2.1837, 0.0038, (1594, 971, 1525, 503, 528, 556)),
        ("2B", "lpg", 2.1957, 0.0038, (1594, 971, 1525, 506, 528, 556)),
        ("3B", "natural-gas", 1.86, 0.006, (1586, 966, 1517, 565, 528, 565)),
        ("2B", "diesel", 1.86, 0.006, (1586, 966, 1517, 482, 482, 553)),
    ],
)
def test_the_fuel_and_the_u_values_of_a_dual_fuel_engine(kind, fuel, alpha, epsilon, u):
    channels = {gas: constant(100, "ppm", "wet") for gas in ("co", "co2", "thc", "ch4")} | {
        "nox": constant(100, "ppm", "dry"),
        "fuel_flow": constant(0.005, "kg/s"),
        "intake_humidity": constant(8, "g/kg"),
    }
    factors = run(tables(engine={"dual_fuel": kind}, fuel={"name": fuel}, channels=channels)).factors
    assert [1e6 * factors[f"u_{gas}"].mean for gas in ("nox", "co", "co2", "thc", "nmhc", "ch4")] == approx(u)
    hydrogen = 1.00794 * alpha
    assert factors["fuel_hydrogen_pct"].mean == approx(100 * hydrogen / (12.011 + hydrogen + 15.9994 * epsilon))


def test_a_dual_fuel_engine_has_a_diesels_nox_factor_and_a_turbocharged_ones_atmospheric_factor():
    air = {"intake_temperature": constant(302, "K"), "barometric_pressure": constant(95, "kPa")}
    test = tables(
        test={"cycle": "whtc"},
        engine={"dual_fuel": "1A", "aspiration": "natural"},
        fuel={"name": "lng"},
        corrections={"nox_humidity": True},
        channels=air | {"intake_humidity": constant(0, "g/kg")},
    )
    factors = run(test).factors
    assert factors["nox_humidity_factor"].mean == approx(0.832)
    assert factors["atmospheric_factor"].mean == approx((99 / 95) ** 0.7 * (302 / 298) ** 1.5)
