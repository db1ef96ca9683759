"""Where a regulation lifts one of its own requirements, and what it leaves to the lab."""

import numpy as np
import pytest
from pytest import approx

from tests.dynostream.procedure.rows import changed
from tests.lab.cases import check
from tests.lab.lawful import lawful, names_in, result_of
from tests.lab.lawful_parts import analysed, cold, diluted

pytestmark = pytest.mark.xdist_group("requirements")

WHSC, WHTC = "r49-07 whsc full-flow", "r49-07 whtc gas"


def failed(result):
    return [each.name for each in (*result.checks, *result.limits) if each.passed is False]


@pytest.mark.parametrize("gas", ["co2", "o2", "thc_cutter"])
def test_under_r49_only_the_limited_gases_must_respond_within_10_s(gas):
    def slow(case):
        case = analysed(case, o2=1e5, thc_cutter=1).at_rate(2, gas, more_s=15)
        cutter = {"methane_efficiency": 0.04, "ethane_efficiency": 0.98}
        return case.given({f"channels.{gas}.delay_s": 15, "hydrocarbons": cutter})

    assert changed(WHSC, slow).result().verdict == "pass"


@pytest.mark.parametrize("name", [WHTC, "r96 nrtc dilute"])
def test_the_time_to_the_zero_and_span_counts_from_the_hot_run(name):
    late = {"conditions.drift_check_min": 50}
    assert failed(changed(name, late).result()) == ["drift_check"]
    result = changed(name, lambda case: cold(case).given(late)).result()
    assert not failed(result) and not {"drift_check", "bag_analysis", "background_analysis"} & names_in(result)


@pytest.mark.parametrize("name", [WHTC, "r96 nrtc"])
@pytest.mark.parametrize("kind, expected", [("periodic", []), ("none", ["soak"])])
def test_a_run_that_continues_a_regeneration_has_no_soak(name, kind, expected):
    given = {"soak_min": 0, "regeneration": kind, "regeneration_continued": True}
    assert failed(changed(name, {f"conditions.{key}": value for key, value in given.items()}).result()) == expected


def test_under_r96_a_starter_motor_has_15_s_too():
    keys = {"test.engine_start_s": 16, "conditions.starter_motor": True}
    assert failed(changed("r96 nrtc", lambda case: case.later(14).given(keys)).result()) == ["engine_start"]


def test_an_analyser_without_chemiluminescence_needs_no_heated_path():
    case = lawful("2002-88 g2")
    linearity = {"instrument": "NDUV", "date": "2026-03-01", "system": "gas-analyser", "gas": "nox", "maximum": 9}
    linearity |= {"principle": "nduv", "reference": list(range(10)), "measured": list(range(10))}
    assert "nox_path" not in names_in(case.given({"instruments": {"linearity": [linearity]}}).result())
    wet = lawful("r49-07 whsc dried").given({"methods.chiller_vapour_pressure_kpa": 1.2})
    assert "dryer" not in names_in(wet.given({"instruments": {"linearity": [linearity]}}).result())


@pytest.mark.parametrize("name, expected", [(WHTC, []), ("r96 nrtc", ["cranking_overrun"])])
def test_under_r49_only_a_dynamometer_s_cranking_is_bound(name, expected):
    given = {"starter_motor": True, "cranking_overrun_s": 2, "cranking_speed_rpm": 500}
    assert failed(changed(name, {f"conditions.{key}": value for key, value in given.items()}).result()) == expected


def test_only_a_wet_converter_must_be_hot():
    assert "nox_converter" not in names_in(result_of("r49-07 whsc dried"))


def test_a_counter_s_draw_is_part_of_the_partial_flow_s_sample():
    """The tunnel's meter misses 0.18 kg/h, which is a fifth of the highest sample flow."""

    def drawn(case):
        return case.logged(tunnel_air_flow=case.series("tunnel_air_flow") + 0.18 / 3600)

    assert "proportionality.intercept" in failed(changed("r49-07 whsc", drawn).result())
    result = changed("r49-07 whsc", lambda case: drawn(case).given({"particle_number.draw_kg_per_h": 0.18})).result()
    assert not failed(result)
    assert result.pollutants["pm"].mass_g == approx(result_of("r49-07 whsc").pollutants["pm"].mass_g)


@pytest.mark.parametrize("gas_range, verdict", [("HL", "pass"), ("H", "fail")])
def test_a_third_fuel_is_judged_only_where_the_approval_needs_it(gas_range, verdict):
    keys = {"engine.gas_range": gas_range, "fuel_ratios.others.3.per_kwh.nox": 3}
    assert changed("r49-04 etc GR", keys).result().verdict == verdict


def test_a_control_point_is_averaged_over_its_last_two_minutes():
    """Mode 9 runs from 4800 s. With three times the NOx in its second minute, its mean is twice as high."""
    name = "control_point.1.nox"
    results = (
        changed("r96 c1 points", lambda case, ppm: case.during(4800, 4920, nox=ppm), ppm).result() for ppm in (15, 45)
    )
    plain, raised = (next(each.reported for each in result.limits if each.name == name) for result in results)
    assert raised == approx(2 * plain)


@pytest.mark.parametrize("rpm, verdict", [(3600, "pass"), (3780, "pass"), (3900, "invalid")])
def test_on_a_ramped_cycle_with_idle_a_governor_may_droop_in_its_own_way(rpm, verdict):
    def governed(case):
        speed = case.series("speed")
        return case.logged(speed=np.where(speed >= 3600, rpm, speed))

    assert changed("r96 rmc-g2 droop", governed).result().verdict == verdict


def test_the_drift_of_a_snowmobile_s_nox_is_not_judged():
    assert {"drift.co", "drift.co2", "drift.nox"} & names_in(result_of("r96 h")) == {"drift.co", "drift.co2"}


def test_cycle_d_of_a_small_engine_may_be_run_in_any_order():
    runs = [(mode, 180) for mode in (5, 4, 3, 2, 1)]
    assert changed("2002-88 d", lambda case: case.in_modes(runs)).result().verdict == "pass"


@pytest.mark.parametrize("waived", [True, False])
def test_a_small_engine_s_maker_may_waive_the_backgrounds(waived):
    result = changed("2002-88 g2 bags", {"bags.background": None, "conditions.background_waived": waived}).result()
    assert any(name.startswith("background") for name in names_in(result)) is not waived


@pytest.mark.parametrize("cycle, hand_held, noted", [("g2", True, True), ("g3", False, True), ("g3", True, False)])
def test_a_cycle_that_does_not_suit_the_machine_gets_a_note(cycle, hand_held, noted):
    result = changed(f"2002-88 {cycle}", {"engine.hand_held": hand_held}).result()
    assert any("is meant for machines" in note for note in result.notes) is noted


@pytest.mark.parametrize(
    "name, service, results, start, end",
    [
        ("r49-07 whsc aged", [0, 350_000, 700_000], [0.20004, 0.21004, 0.22004], 0.2, 0.22),  # 400 mg/kWh
        ("r96 nrtc aged", [0, 4000, 8000], [0.2004, 0.2104, 0.2204], 0.2, 0.22),  # 0.40 g/kWh
        ("r96 nrtc aged", [0, 8000], [0.2004, 0.2204], 0.2004, 0.2204),
    ],
)
def test_aged_results_enter_their_line_with_one_decimal_more_than_the_limit(name, service, results, start, end):
    result = changed(name, {"deterioration.service": service, "deterioration.results": {"nox": results}}).result()
    assert [result.figures[f"nox_durability_{when}"].value for when in ("start", "end")] == approx([start, end])
    assert check(result, "durability.tests").passed


@pytest.mark.parametrize(("reading", "failures"), [(419.9, []), (420, ["methane_response"])])
def test_the_response_factor_for_methane_may_be_left_out_below_1_05(reading, failures):
    case = lawful(WHTC).without("hydrocarbons.methane_response")
    made = case.tables["instruments"]["fid_response"]
    made = [each | {"reading_ppm_c1": reading} if each["gas"] == "methane" else each for each in made]
    result = case.given({"instruments.fid_response": made}).result()
    assert (failed(result), check(result, "methane_response").value) == (failures, approx(reading / 400))


def test_regeneration_factors_from_discrete_modes_serve_discrete_modes():
    assert changed("r96 c1", {"conditions.regeneration_from_discrete_modes": True}).result().verdict == "pass"


def test_an_esc_with_dilute_gases_and_partial_flow_particulates_needs_approval():
    def mixed(case):
        return diluted(case).given({"particulates.method": "flows"})

    assert check(changed("r49-04 esc", mixed).result(), "equivalent_system").passed is None
    assert "equivalent_system" not in names_in(result_of("r49-04 esc full-flow"))
