"""The molar method in air that is rich in CO2, against exhaust that is put together mole by mole.

The fuel is CH1.8. One mole of it takes 1.45 moles of oxygen, and its exhaust has 0.45 moles more than its air.
"""

import pytest
from pytest import approx

from dynostream.errata import Erratum, undone
from tests.lab.cases import constant, rows, run, tables
from tests.lab.engines import modal_test

CO2, USUAL_CO2 = 2000e-6, 375e-6  # in dry air
WATER = 15 / 1000 * 28.96559 / 18.01528  # per mole of dry air, at 15 g/kg
CHILLER = 1.008
MOLAR = {"test": {"regulation": "r96"}, "methods": {"calculation": "molar"}}


def background(basis):
    return constant(1e6 * CO2 / (CHILLER if basis == "dry" else 1 + WATER), "ppm", basis)


def both(figure, test):
    """The figure; what it was; and what it is in a test that does not measure the background."""
    now = figure(test)
    with undone({Erratum.MOLAR_BACKGROUND}):
        before = figure(test)
    return now, before, figure(tables(test, channels={"co2_background": None}) | {"bags": {}})


@pytest.mark.parametrize("basis", ["dry", "wet"])
def test_the_intake_airs_co2_is_not_taken_for_burnt_fuel(basis):
    carbon, dry_air = 0.1, 4.0  # mol/s
    exhaust = dry_air * (1 + WATER) + 0.45 * carbon
    channels = {
        "exhaust_flow": None,
        "fuel_flow": constant(carbon * (12.0107 + 1.8 * 1.00794), "g/s"),
        "intake_humidity": constant(15, "g/kg"),
        "co2": constant(1e6 * (carbon + CO2 * dry_air) / exhaust, "ppm", "wet"),
        "co2_background": background(basis),
        "nox": constant(1, "ppm", "wet"),
    }
    test = tables(modal_test("r96", "g3", channels=channels), **MOLAR)
    now, before, unmeasured = both(lambda t: run(t, rows(speed=[2000, 600], torque=0)).pollutants["nox"].g_per_h, test)
    true = 46.0055e-6 * exhaust * 3600
    assert now == approx(true, rel=1e-4)
    assert before == unmeasured == approx(true * carbon / (carbon + (CO2 - USUAL_CO2) * dry_air), rel=1e-3)


@pytest.mark.parametrize("basis", ["dry", "wet"])
@pytest.mark.parametrize("in_bag", [False, True])
def test_the_dilution_airs_co2_is_not_taken_for_exhaust(basis, in_bag):
    intake, diluent = 1.45 / (0.209820 - USUAL_CO2), 100.0  # dry, per mole of fuel
    exhaust = intake * (1 + WATER) + 0.45
    diluted = exhaust + diluent * (1 + WATER)
    channels = {
        "exhaust_flow": None,
        "dilute_flow": constant(1, "kg/s"),
        "intake_humidity": constant(15, "g/kg"),
        "co2": constant(1e6 * (1 + USUAL_CO2 * intake + CO2 * diluent) / diluted, "ppm", "wet"),
        "co2_background": None if in_bag else background(basis),
        "nox": constant(0, "ppm", "wet"),
    }
    bags = {"background": {"co2": background(basis)}} if in_bag else {}
    test = tables(tables(channels=channels, bags=bags, test={"sampling": "dilute", "duration_s": 100}), **MOLAR)

    def factor(test):
        test = tables(test, channels={"co_background": constant(0, "ppm", "wet"), "co": constant(0, "ppm", "wet")})
        return run(test).factors["dilution_factor"].mean

    now, before, unmeasured = both(factor, test)
    assert now == approx(diluted / exhaust, rel=1e-6)
    assert before == unmeasured == approx(diluted / exhaust / (1 + (CO2 - USUAL_CO2) * diluent), rel=5e-3)
