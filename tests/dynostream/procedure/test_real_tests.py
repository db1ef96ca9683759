"""The procedure's checks on tests as labs run them: with noise, faults, repeats and mistakes."""

import numpy as np
import pytest

from dynostream import parse_test
from dynostream.evaluation import evaluate
from dynostream.loading import self_contained
from dynostream.testfile.tables import with_entry
from tests.dynostream.procedure.rows import changed, heavily_loaded
from tests.lab.cases import check
from tests.lab.lawful import lawful, names_in, result_of
from tests.lab.lawful_others import point
from tests.lab.lawful_parts import ROOM

pytestmark = pytest.mark.xdist_group("requirements")

WHSC, D2 = "r49-07 whsc full-flow", "r96 d2"


def failed(result):
    return [each.name for each in (*result.checks, *result.limits) if each.passed is False]


def noisy(case):
    """Each reading is off by 0.2 % as a standard deviation, which is more than a test bed's noise."""
    random = np.random.default_rng(14)
    columns = case.recording.sources["main"].columns
    noise = {name: 0.0005 if name.startswith("tunnel") else 0.002 for name in columns if name != "mode"}
    return case.logged(**{n: columns[n] * random.normal(1, share, len(case.time_s)) for n, share in noise.items()})


@pytest.mark.parametrize(
    "name",
    ["r49-04 esc", "r49-04 elr", "r49-04 etc", "r49-07 whtc", "r49-07 whsc dilute", "r96 nrtc dilute", "r96 c1 points",
     "r96 rmc-d2 droop", "2002-88 g2"],
)  # fmt: skip
def test_noise_does_not_make_a_lawful_test_invalid(name):
    result = changed(name, lambda case: noisy(case).without("validation.shift_s")).result()
    assert (failed(result), result.verdict) == ([], "pass")


@pytest.mark.parametrize("name, period_s", [("r49-07 whtc", 0.2), ("r96 nrtc", 1), (D2, 1)])
def test_one_sample_without_speed_is_no_stall(name, period_s):
    assert changed(name, lambda case: case.during(610, 610 + period_s, speed=0)).result().verdict == "pass"


def test_a_stall_is_found_in_a_noisy_speed_and_the_note_says_when():
    def stalled(case):
        return case.during(100, 105, speed=np.random.default_rng(14).normal(0, 20, len(case.time_s)))

    result = changed(WHSC, stalled).result()
    assert failed(result) == ["stall"] and any("stalled at 100 s" in note for note in result.notes)


@pytest.mark.parametrize("name, passed", [(WHSC, False), ("r96 rmc-c1", False), ("r49-04 etc", True)])
def test_only_a_cycle_that_may_begin_with_cranking_may_begin_with_a_standing_engine(name, passed):
    assert check(changed(name, lambda case: case.during(0, 5, speed=0)).result(), "stall").passed is passed


@pytest.mark.parametrize("name, verdict", [(D2, "invalid"), ("r96 d2 filters", "pass")])
def test_after_a_stall_only_a_test_with_a_filter_for_each_mode_goes_on(name, verdict):
    runs = [(1, 600), (2, 100), (0, 60), (2, 600), (3, 600), (4, 600), (5, 600)]
    assert changed(name, lambda case: case.in_modes(runs).during(690, 750, speed=0)).result().verdict == verdict


def test_a_spike_between_the_grid_s_points_is_over_the_range():
    def spiked(case):
        case = case.at_rate(1, "nh3").given({"channels.nh3.delay_s": 0.25})
        case.recording.sources["other"].columns["nh3"][100] = 12.5  # Interpolated, it is never above 10.2 of 12 ppm.
        return case

    assert failed(changed(WHSC, spiked).result()) == ["range.nh3"]


@pytest.mark.parametrize("name, verdict", [("r49-04 esc", "pass"), ("2002-88 g2", "pass"), (D2, "invalid")])
def test_only_r96_judges_the_range_while_a_mode_settles(name, verdict):
    assert changed(name, lambda case: case.during(5, 6, co=1000)).result().verdict == verdict


def test_one_hot_moment_at_the_filter_makes_a_transient_test_invalid():
    def hot(case):
        return case.logged(filter_temperature=320).during(900, 900.5, filter_temperature=326)

    assert failed(changed(WHSC, hot).result()) == ["filter_temperature"]


def test_an_ammonia_line_may_swing_about_r96_s_highest_set_point():
    def swinging(case):
        return case.logged(nh3_line_temperature=464.15 + 2 * np.sin(case.time_s / 10))

    assert changed("r96 nrtc", swinging).result().verdict == "pass"


def test_a_sample_flow_that_stands_still_is_not_proportional():
    def steady(case):
        return case.logged(tunnel_air_flow=case.series("tunnel_air_flow").mean())

    assert "proportionality.r_squared" in failed(changed("r49-07 whtc", steady).result())


@pytest.mark.parametrize("name", ["r49-04 esc", "r49-04 elr", "r96 c1 points", "2002-88 g1"])
def test_modes_that_are_marked_by_their_times_are_checked_as_those_of_a_channel(name):
    assert lawful(name).marked().result().checks == result_of(name).checks


def entered(case, marks):
    """As an operator marks the modes, one entry after the other."""
    test = parse_test(case.without("channels.mode", "instruments").tables)
    for mode, start_s in marks:
        test = with_entry(test, {"modes": {str(mode): {"start_s": start_s}}})
    return evaluate(test, case.recording)


@pytest.mark.parametrize("by_entries", [False, True])
@pytest.mark.parametrize(
    "order, expected",
    [
        ((1, 2, 3, 4, 5), []),
        ((5, 4, 3, 2, 1), ["mode.order"]),
        ((1, 2, 3, 4, 5, 2), ["mode.order"]),  # A bad mode is made up for at the end.
        ((1, 2, 3, 2, 3, 4, 5), []),  # The operator goes back, and on from there.
    ],
)
def test_the_runs_that_count_must_be_in_order(order, expected, by_entries):
    case = changed("r96 d2 filters", lambda case: case.in_modes([(mode, 600) for mode in order]))
    result = entered(case, [(mode, start_s) for mode, start_s, _ in case.runs()]) if by_entries else case.result()
    assert failed(result) == expected


def test_a_control_point_ahead_of_the_cycle_is_out_of_order():
    runs = [(mode, 600) for mode in (9, *range(1, 9))]
    assert failed(changed("r96 c1 points", lambda case: case.in_modes(runs)).result()) == ["mode.order"]


def test_a_load_step_that_is_far_too_long_does_not_pass_on_the_strength_of_the_others():
    result = changed("r49-04 elr", lambda case: case.during(30, 40, mode=1, torque=1000)).result()
    assert check(result, "smoke.step_time").passed is None


def test_the_load_between_steps_includes_what_the_auxiliaries_take():
    def with_fan(case):
        fan_nm = 6 * 30_000 / np.pi / case.series("speed")
        return case.logged(torque=case.series("torque") - fan_nm).given({"engine.auxiliaries_kw": 6})

    assert changed("r49-04 elr", with_fan).result().verdict == "pass"


@pytest.mark.parametrize("references_ug, verdict", [([2, -1], "pass"), ([40, 40], "invalid")])
def test_stable_reference_filters_excuse_a_warm_room_on_the_esc(references_ug, verdict):
    keys = {"particulates.balance_after": ROOM | {"temperature_k": 299}}
    result = changed("r49-04 esc", keys | {"conditions.reference_filters_ug": references_ug}).result()
    assert (result.verdict, check(result, "weighing_room.temperature").passed) == (verdict, verdict == "pass")


def test_one_weighing_in_a_warm_room_fails_before_the_other_is_known():
    keys = {"particulates.balance_before": ROOM | {"temperature_k": 299}, "particulates.balance_after": None}
    assert failed(changed(WHSC, keys).result()) == ["weighing_room.temperature"]


def test_the_background_s_share_waits_for_the_bags():
    assert check(changed("r96 nrtc dilute", "bags").result(), "background_share").passed is None


def test_a_flow_that_steps_down_is_judged_by_its_scatter_about_its_mean_under_r96():
    """6 % less for 45 % of the test is a standard error of 3.1 %."""

    def stepped(case):
        return case.during(680, 1240, filter_flow=0.94 * case.series("filter_flow"))

    assert changed("r96 nrtc", stepped).result().verdict == "pass"


def test_the_heaviest_of_several_filters_sets_the_conditioning_time():
    keys = {
        "particulates.filter.gain_mg": [0.45, 0.03, 0.03, 0.03, 0.03],
        "conditions.filter_conditioning_after_min": 45,
    }
    assert failed(changed("r96 d2 filters", keys).result()) == ["filter_conditioning_after"]


def test_a_larger_stain_takes_more_before_it_must_be_conditioned_for_longer():
    keys = {"conditions.filter_stain_mm": 60, "conditions.filter_conditioning_after_min": 30}
    assert changed("r96 nrtc", lambda case: heavily_loaded(case, 0.6).given(keys)).result().verdict == "pass"


@pytest.mark.parametrize("torque_nm, verdict", [(44, "pass"), (45.2, "fail")])
def test_a_small_engine_s_particulates_are_not_limited_at_high_speed_and_light_load(torque_nm, verdict):
    """The line runs from 31.7 Nm at 1516 rpm to 55.1 Nm at 2031 rpm, and so through 44.6 Nm at 1800 rpm."""
    keys = {"control_points.1": point(1800, torque_nm, pm=5)}
    assert changed("r96 rmc-c1 small points", keys).result().verdict == verdict


def after(cold, hot, folder):
    """The result of the `hot` run, which names the file of the `cold` run's result."""
    (folder / "cold.json").write_text(cold.result().to_json())
    case = lawful(hot).given({"cold_start": {"file": "cold.json"}})
    return case._replace(tables=self_contained(case.tables, folder)).result()


each_pair = pytest.mark.parametrize("hot", ["r49-07 whtc", "r96 nrtc"])


@each_pair
def test_two_lawful_runs_make_a_complete_pass(hot, tmp_path):
    result = after(lawful(f"{hot} cold"), hot, tmp_path)
    assert (result.verdict, result.complete) == ("pass", True)


@each_pair
def test_the_hot_run_carries_what_the_cold_run_left_open(hot, tmp_path):
    result = after(lawful(f"{hot} cold").without("conditions.start_temperatures_k"), hot, tmp_path)
    assert result.verdict == "pass" and result.outstanding == (
        "cold_start.start_temperatures is not checked: it needs conditions.start_temperatures_k, with 3 or more "
        "values, in the cold run.",
    )


@each_pair
@pytest.mark.parametrize("phase", ["cold", None])
def test_a_cold_run_with_a_warm_engine_makes_the_hot_run_invalid(hot, phase, tmp_path):
    keys = {"test.phase": phase, "conditions.start_temperatures_k": [355, 360, 480]}
    assert failed(after(changed(f"{hot} cold", keys), hot, tmp_path)) == ["cold_start"]


@each_pair
def test_another_hot_run_cannot_stand_for_the_cold_run(hot, tmp_path):
    assert failed(after(changed(hot, "cold_start"), hot, tmp_path)) == ["cold_start.phase"]


@each_pair
def test_a_soaked_run_that_names_no_phase_may_record_its_warm_start(hot):
    keys = {"test.phase": None, "cold_start": None, "conditions.start_temperatures_k": [355, 360, 480]}
    result = changed(hot, keys).result()
    assert result.verdict == "pass" and "start_temperatures" not in names_in(result)


@pytest.mark.parametrize("hz", [1, 0.98, 0.05])
def test_a_ramped_cycle_without_a_value_for_each_second_is_not_validated_and_not_invalid(hz):
    result = changed("r96 rmc-g2", lambda case: case.at_rate(hz, "speed", "torque", more_s=1 / hz)).result()
    regressions = {each.name: each.passed for each in result.checks if each.name.startswith("regression")}
    assert result.verdict == "pass"
    assert set(regressions.values()) == {True} if hz == 1 else regressions == {"regression": None}


def test_an_interference_check_with_less_water_than_the_exhaust_has_makes_the_test_invalid():
    case = lawful("r96 c2 hydrogen")
    drier = [made | {"water_pct": 16.5} for made in case.tables["instruments"]["co_interference"]]
    result = case.given({"instruments.co_interference": drier}).result()
    assert (failed(result), result.verdict) == (["instrument.co_interference.water_pct"], "invalid")
