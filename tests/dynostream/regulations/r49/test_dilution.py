"""Full-flow dilution and particulates."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError
from dynostream.errata import Erratum, undone
from dynostream.formulas import dilution, dry_wet, emission, particulates
from tests.lab.cases import check, column, constant, example, run, samples, steps, tables, totals

DILUTE = tables(
    test={"sampling": "dilute"},
    channels={"exhaust_flow": None, "dilute_flow": constant(2, "kg/s"), "co2": constant(1.34, "%", "wet")},
)
INLET = {"dilute_flow": None, "cvs_pressure": constant(95, "kPa"), "cvs_temperature": column("K")}
PDP = tables(
    DILUTE, channels=INLET | {"pump_speed": constant(600, "rpm")}, dilution={"meter": "pdp", "m3_per_revolution": 0.2}
)
CFV = tables(DILUTE, channels=INLET, dilution={"meter": "cfv", "venturi_calibration": 0.4})
SSV = tables(
    DILUTE,
    channels=INLET | {"cvs_pressure": constant(99.132, "kPa"), "ssv_pressure_drop": constant(2.312, "kPa")},
    dilution={"meter": "ssv", "throat_mm": 152.4, "diameter_ratio": 0.8, "discharge_coefficient": 0.99},
)
ETC = example("etc-diesel")


def dilute_kg(test, kelvin):
    return run(test, samples(range(len(kelvin)), nox=1, cvs_temperature=kelvin)).figures["dilute_kg"].value


def test_a_pump_moves_its_volume_of_ideal_gas():
    # 1.293 kg/m3 at 273 K and 101.3 kPa is air of 28.97 g/mol.
    assert dilute_kg(PDP, [300] * 10) == approx(20 * 95 * 28.97 / (8.31446 * 300), rel=2e-4)


def test_a_subsonic_venturi_gives_the_example_of_40_cfr_1065_642():
    # That example's air has a heat capacity ratio of 1.399 and 28.78 g/mol; R49's formula has 1.4 and 28.96.
    moles = 58.173 * (28.7805 / 28.965) ** 0.5
    assert dilute_kg(SSV, [298.15] * 10) == approx(10 * moles * 0.028965, rel=1e-3)


def test_flow_compensation_weights_each_concentration_by_its_flow():
    kelvin, nox = np.array([289.0, 324]), np.array([10.0, 30])
    flow = 1.293 * 0.4 * 95 / np.array([17, 18])
    background = {"background": {"nox": constant(1, "ppm", "wet")}}
    result = run(tables(CFV, bags=background), samples(range(2), nox=nox, cvs_temperature=kelvin))
    assert result.pollutants["nox"].mass_g == approx(0.001588 * (flow @ nox - flow.sum() * 1 * 0.9))


@pytest.mark.parametrize(("test", "kelvin"), [(PDP, 6), (CFV, 11), (SSV, 11)])
def test_constant_flow_takes_the_means_and_needs_a_steady_temperature(test, kelvin):
    steady = tables(test, dilution={"flow_compensation": False})
    for swing, passed in ((kelvin, True), (kelvin + 0.01, False)):
        result = run(steady, samples(range(2), nox=[10, 30], cvs_temperature=[300 - swing, 300 + swing]))
        assert check(result, "cvs_temperature").passed is passed
        assert result.pollutants["nox"].mass_g == approx(0.001588 * 20 * dilute_kg(test, [300, 300]))


@pytest.mark.parametrize("compensated", [True, False])
def test_a_gap_adds_nothing_to_a_diluted_mass(compensated):
    test = tables(DILUTE, dilution={"flow_compensation": compensated})
    found = run(test, samples(range(10), nox=[10] * 5 + [np.nan] * 5)).pollutants["nox"]
    assert (found.mass_g, found.coverage) == (approx(0.001588 * 10 * 10), 0.5)


def test_the_etc_takes_the_mean_humidity_not_the_mean_factor():
    test = tables(ETC, channels={"intake_humidity": column("g/kg")})
    found = steps(test, samples(range(1800), intake_humidity=[0.71, 20.71] * 900))
    assert found["nox_humidity_factor"] == approx(1)


def test_dry_to_wet_of_diluted_exhaust_matches_a_count_of_moles():
    """1 mol of CO2 with its 0.9 mol of water, in 100 mol of gas whose air has 10 g/kg."""
    air_water = 99.1 / (1 + 1000 / 10 / 1.608)
    wet = 1 - (0.9 + air_water) / 100
    # The formulas count the air's water on the whole gas, and so 0.9 % too much of 1.6 %.
    assert dry_wet.dilute_from_wet_co2(10, 1, 1.8, 1) == approx(wet, abs=1.5e-4)
    assert dry_wet.dilute_from_dry_co2(10, 1 / wet, 1.8, 1) == approx(wet, abs=1.5e-4)


@pytest.mark.parametrize(("regulation", "chiller"), [("r49-04", 1), ("r49-07", 1.008)])
def test_dry_bags_and_backgrounds_are_made_wet(regulation, chiller):
    bags = {
        "sample": {"co": constant(50, "ppm", "dry"), "co2": constant(1, "%", "dry")},
        "background": {"co": constant(2, "ppm", "dry")},
    }
    channels = {"co2": None, "dilution_humidity": constant(5, "g/kg"), "intake_humidity": constant(15, "g/kg")}
    found = steps(
        tables(DILUTE, test={"regulation": regulation}, bags=bags, channels=channels), samples(range(2), nox=1)
    )
    humidity = 5 if regulation == "r49-04" else 5 + 10 / 13.4
    assert found["co_sample_ppm"] == approx(50 * chiller / (1 + 0.001608 * humidity) / (1 + 1.86 / 200))
    assert found["co_background_wet_ppm"] == approx(2 * chiller / (1 + 0.001608 * 5))


def test_drift_is_corrected_in_bags_and_backgrounds_too():
    drift = {"co": {"span_gas": 100, "zero_after": 0, "span_after": 96}}
    bags = {"sample": {"co": constant(49, "ppm", "wet")}, "background": {"co": constant(0.98, "ppm", "wet")}}
    found = steps(tables(DILUTE, bags=bags, drift=drift), samples(range(2), nox=1))
    assert found["co_net_ppm"] == approx(50 - (1 - 1.345 / 13.4))


def test_the_stoichiometric_factor_is_the_co2_of_exhaust_without_excess_air():
    # C2H5OH + 3 O2 + 11.28 N2 give 2 CO2 + 3 H2O + 11.28 N2.
    assert dilution.stoichiometric_factor_ethanol(3, 0.5, 0) == approx(200 / 16.28)
    assert dilution.stoichiometric_factor(4) == approx(100 / 10.52)


def test_from_the_05_series_on_a_gas_engines_dilution_factor_counts_its_nmhc():
    test = tables(example("etc-cng-gc"), test={"regulation": "r49-07", "cycle": "whtc"}, limits={"standard": None})
    assert steps(test)["dilution_factor"] == approx(100 / 10.52 / (0.723 + (9 + 44.3) * 1e-4))


@pytest.mark.parametrize("span", ["propane", "methane"])
def test_the_cutter_finds_what_was_mixed(span):
    """30 ppm of methane, to which the FID responds 1.1-fold, with 12 ppm of other hydrocarbons."""
    through = 33 * 0.95 + 12 * 0.01
    channels = {
        "thc": constant(45, "ppmC1", "wet"),
        "thc_cutter": constant(through if span == "propane" else through / (1.1 * 0.95), "ppmC1", "wet"),
    }
    setup = {"methane_response": 1.1, "methane_efficiency": 0.05, "ethane_efficiency": 0.99, "cutter_span": span}
    found = run(tables(channels=channels, hydrocarbons=setup)).pollutants
    assert (found["nmhc"].mass_g, found["ch4"].mass_g) == approx((0.000482 * 12 * 20, 0.000553 * 30 * 20))
    assert emission.nmhc_by_cutter(45, through, 0.05, 0.99) == approx(12)


@pytest.mark.parametrize(("fuel", "u", "factor"), [("lpg", 0.000502, 11.6), ("ethanol", 0.000794, 12.3)])
def test_lpg_and_ethanol_have_their_own_etc_factors(fuel, u, factor):
    found = steps(tables(ETC, fuel={"name": fuel, "hydrogen_per_carbon": None}))
    assert (found["u_thc"], found["stoichiometric_factor"]) == (u, factor)
    assert found.number("nox_humidity_factor") == (approx(1 / (1 - 0.0329 * 2.09)) if fuel == "lpg" else None)


@pytest.mark.parametrize(
    ("name", "channel", "unit", "low", "high"),
    [("humidity", "intake_humidity", "g/kg", 5.5, 6.5), ("temperature", "intake_temperature", "K", 295, 301)],
)
def test_ethanol_on_the_etc_needs_conditioned_air(name, channel, unit, low, high):
    for value, passed in ((low - 0.01, False), (low, True), (high, True), (high + 0.01, False)):
        result = totals(tables(ETC, fuel={"name": "ethanol"}, channels={channel: constant(value, unit)}))
        assert check(result, f"ethanol.{name}").passed is passed


def test_what_is_still_to_come_leaves_checks_open_and_no_number():
    waiting = totals(tables(ETC, bags={"sample": None}, particulates={"sample_kg": 1.2}))
    assert waiting.pollutants["nox"].mass_g is None
    assert "co2" in check(waiting, "dilution_factor").lacks
    assert check(waiting, "particulates").passed is None
    assert "pm" not in waiting.pollutants


@pytest.mark.parametrize(("co2", "unit"), [(0.723, "ppm"), (72.3, "%")])
def test_a_co2_that_diluted_exhaust_cannot_have_invalidates_the_test(co2, unit):
    result = totals(tables(ETC, bags={"sample": {"co2": constant(co2, unit, "wet")}}))
    assert (result.pollutants["nox"].mass_g, result.verdict) == (None, "invalid")


def test_gas_drawn_off_for_sampling_is_added():
    plain, drawn = (
        totals(tables(ETC, dilution=more)).pollutants["co"].mass_g for more in ({}, {"sampled_kg": 42.3722})
    )
    assert drawn == approx(1.01 * plain)


WEIGHED = {"filter": {"gain_mg": 2}, "sample_kg": 1}


@pytest.mark.parametrize(
    ("setup", "channels"),
    [
        ({}, {"tunnel_flow": constant(10, "g/s"), "tunnel_air_flow": constant(9, "g/s")}),
        ({"method": "sample-ratio", "exhaust_sample_kg": 0.1, "tunnel_kg": 1}, {}),
        ({"method": "isokinetic", "probe_area_ratio": 0.005}, {"tunnel_air_flow": constant(9, "g/s")}),
        (
            {"method": "tracer"},
            {
                "co2": constant(8.04, "%", "wet"),
                "tunnel_co2": constant(0.84, "%"),
                "tunnel_air_co2": constant(400, "ppm"),
            },
        ),
    ],
)
def test_each_partial_flow_method_finds_a_tenfold_dilution(setup, channels):
    result = run(tables(channels=channels, particulates=WEIGHED | setup))
    assert result.pollutants["pm"].mass_g == approx(2e-3 * 10 * 20)


@pytest.mark.parametrize(("ratio", "counted"), [(999, 999), (1001, 0), (1e9, 0)])
def test_a_sample_too_small_to_measure_counts_as_missing(ratio, counted):
    channels = {"tunnel_flow": constant(10, "g/s"), "tunnel_air_flow": column("g/s")}
    test = tables(channels=channels, particulates=WEIGHED)
    log = samples(range(100), nox=500, tunnel_air_flow=[10 - 10 / ratio] + [9] * 99)
    assert run(test, log).pollutants["pm"].mass_g == approx(2e-3 * 0.2 * (99 * 10 + counted))
    with undone({Erratum.NO_SAMPLE}):
        assert run(test, log).pollutants["pm"].mass_g == approx(2e-3 * 0.2 * (99 * 10 + ratio), rel=1e-5)


def test_the_carbon_balance_of_a_tunnel_matches_a_count_of_moles():
    moles = 10 / 13.876 / 0.006  # 10 kg/h of CH1.85 that make 0.6 % of CO2
    assert particulates.equivalent_flow_from_carbon(10, 0.64, 0.04) == approx(moles * 28.9, rel=0.01)


def test_buoyancy_is_what_archimedes_says():
    """The balance reads the weight that has the filter's apparent mass."""
    true, air = 100.0, 1.2
    reading = (true - air * true / 920) / (1 - air / 8000)
    assert particulates.buoyancy_corrected(reading, air, 8000, 920) == approx(true)


def test_particle_number_is_the_count_per_volume_times_the_volume():
    test = tables(
        DILUTE, channels={"dilute_flow": constant(1.293, "kg/s"), "pn": column("1/cm3")},
        particle_number={"reduction_factor": 100, "calibration_factor": 1.05},
    )  # fmt: skip
    figures = run(test, samples(range(100), nox=1, pn=[100, 300] * 50)).figures
    assert figures["pn_particles"].value == approx(100e6 * 200 * 100 * 1.05)
    assert figures["pn_per_kwh"].value == approx(2.1e12 / (100 * 30 * np.pi / 3600))


def test_what_the_counter_draws_from_the_tunnel_is_made_up():
    channels = {"tunnel_flow": constant(10, "g/s"), "tunnel_air_flow": constant(9, "g/s")}
    result = run(tables(channels=channels, particulates=WEIGHED | {"tunnel_kg": 1.25, "counter_sample_kg": 0.25}))
    assert result.pollutants["pm"].mass_g == approx(1.25 * 0.4)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (tables(ETC, bags={"sample": {"nox": constant(5, "ppm", "wet")}}), r"must be integrated.*4\.3\.1"),
        (tables(ETC, bags={"sample": {"c0": constant(5, "ppm", "wet")}}), "unknown gas"),
        (tables(ETC, bags={"sample": {"co": constant([5, 6], "ppm", "wet")}}), "has no modes"),
        (tables(ETC, dilution={"m3_per_revolution": None}), "m3_per_revolution is missing"),
        (tables(ETC, hydrocarbons={"ethane_efficiency": None}), "ethane_efficiency is missing"),
        (tables(ETC, particulates={"method": "flows"}), "partial flow"),
        (tables(ETC, particulates=WEIGHED | {"secondary_air_kg": 1}), "smaller secondary_air_kg"),
        (tables(ETC, channels={"pn": constant(5, "1/cm3")}), "r49-04 has no particle number"),
        (
            tables(
                ETC, test={"cycle": "free"}, dilution={"meter": "cfv", "revolutions": None, "venturi_calibration": 1}
            ),
            "duration_s",
        ),
    ],
)
def test_a_dilute_test_that_makes_no_sense_is_refused(test, message):
    with pytest.raises(InputError, match=message):
        totals(test)


def test_a_method_for_nmhc_that_lacks_its_reading_holds_the_pass_back():
    result = totals(tables(example("etc-cng-gc"), methods={"nmhc": "cutter"}))
    assert (check(result, "nmhc").lacks, result.verdict) == ("thc and thc_cutter", "no-limits")
