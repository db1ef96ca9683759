"""Raw gases with particulates from the full flow, and diluted gases with particulates from a partial flow."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from tests.lab.cases import check, column, constant, rows, run, samples, tables
from tests.lab.engines import modal_test

FILTER = {"filter": {"gain_mg": 3}, "sample_kg": 1.5}  # 2 mg/kg
BACKGROUND = {"background_filter": {"gain_mg": 0.5}, "background_air_kg": 1}
FULL = {"channels": {"dilute_flow": column("kg/s")}, "particulates": FILTER | {"method": "full-flow"}}
PARTIAL = {
    "test": {"sampling": "dilute"},
    "channels": {
        "dilute_flow": constant(3, "kg/s"),
        "exhaust_flow": column("kg/s"),
        "co2": constant(1, "%", "wet"),
        "tunnel_flow": constant(3, "g/s"),
        "tunnel_air_flow": constant(2.5, "g/s"),
    },
    "particulates": FILTER | {"method": "flows"},
}
G3 = modal_test("r96", "g3", channels={"nox": constant(500, "ppm", "wet")})  # with weights of 0.85 and 0.15


def two_modes(test, **flows):
    return run(test, rows(speed=[2000, 600], torque=[900, 0], **flows))


@pytest.mark.parametrize("regulation", ["r49-07", "r96"])
def test_raw_gases_beside_a_full_flow_tunnel(regulation):
    test, log = (
        tables(test={"regulation": regulation}, **FULL),
        samples(range(100), nox=500, dilute_flow=np.tile([1, 2], 50)),
    )
    found = run(test, log).pollutants
    assert (found["nox"].mass_g, found["pm"].mass_g) == approx((0.001586 * 500 * 20, 0.002 * 150))
    with_background = tables(test, particulates=BACKGROUND, channels={"tunnel_co2": constant(1.34, "%")})
    assert run(with_background, log).pollutants["pm"].mass_g == approx((0.002 - 0.0005 * 0.9) * 150)


def test_a_table_of_the_tunnel_is_enough_to_choose_the_full_flow():
    counter = {"channels": {"pn": constant(50, "1/cm3")}, "particle_number": {"reduction_factor": 100}}
    result = run(tables(dilution={"mass_kg": 129.3}, particulates=FILTER, **counter))
    assert result.pollutants["pm"].mass_g == approx(0.002 * 129.3)
    assert result.figures["pn_particles"].value == approx(50 * 100 * 100e6)


@pytest.mark.parametrize(("regulation", "pump_k"), [("r49-07", 273 / 101.3), ("r96", 273.15 / 101.325)])
def test_the_tunnels_pump_has_its_regulations_formula(regulation, pump_k):
    channels = {"cvs_pressure": constant(95, "kPa"), "cvs_temperature": constant(310, "K")}
    pump = {"meter": "pdp", "m3_per_revolution": 0.1, "revolutions": 1000}
    test = tables(test={"regulation": regulation}, channels=channels, dilution=pump, particulates=FILTER)
    assert run(test).pollutants["pm"].mass_g == approx(0.002 * 1.293 * 100 * 95 / 310 * pump_k)


def test_raw_gases_beside_a_full_flow_tunnel_in_modes():
    mean_kg_per_s = 0.85 * 2 + 0.15 * 1
    test = tables(
        tables(G3, **FULL), particulates={"sample_kg": [1.5 * 1.7 / mean_kg_per_s, 1.5 * 0.15 / mean_kg_per_s]}
    )
    result = two_modes(test, dilute_flow=[2, 1])
    assert result.pollutants["nox"].g_per_h == approx(0.001586 * 500 * 720)
    assert result.pollutants["pm"].g_per_h == approx(0.002 * mean_kg_per_s * 3600)
    assert check(result, "effective_weight.2").value == approx(0.15)


@pytest.mark.parametrize("regulation", ["r49-07", "r96"])
def test_diluted_gases_beside_a_partial_flow_tunnel(regulation):
    test = tables(tables(**PARTIAL), test={"regulation": regulation})
    log = samples(range(100), nox=50, exhaust_flow=np.tile([0.1, 0.3], 50))
    found = run(test, log).pollutants
    assert (found["nox"].mass_g, found["pm"].mass_g) == approx((0.001588 * 50 * 300, 0.002 * 20 * 6))
    # The filter's background goes by its own tunnel's dilution, not by that of the gases.
    with_background = tables(test, particulates=BACKGROUND, channels={"tunnel_co2": constant(2.68, "%")})
    assert run(with_background, log).pollutants["pm"].mass_g == approx((0.002 - 0.0005 * 0.8) * 20 * 6)


def test_diluted_gases_beside_a_partial_flow_tunnel_in_modes():
    test = tables(tables(G3, **PARTIAL), particulates={"filter": {"gain_mg": [3, 0.5]}, "sample_kg": [1.5, 0.5]})
    found = two_modes(test, exhaust_flow=[0.3, 0.1]).pollutants
    assert found["nox"].g_per_h == approx(0.001588 * 500 * 3 * 3600)
    assert found["pm"].g_per_h == approx((0.85 * 0.002 * 0.3 + 0.15 * 0.001 * 0.1) * 6 * 3600)


def test_the_exhaust_flow_of_a_partial_flow_tunnel_is_never_taken_from_diluted_gases():
    channels = {"exhaust_flow": None, "fuel_flow": constant(5, "g/s"), "air_flow": constant(195, "g/s")}
    test = tables(tables(**PARTIAL), channels=channels)
    assert run(test).pollutants["pm"].mass_g == approx(0.002 * 20 * 6)
    with pytest.raises(InputError, match="needs exhaust_flow, or air_flow with fuel_flow"):
        run(tables(test, channels={"air_flow": None, "co": constant(10, "ppm", "wet")}))
