"""Directive 2002/88/EC. Its three examples are model-recalled and were not seen in print."""

import numpy as np
import pytest
from pytest import approx

from dynostream import InputError, evaluate, load_test, parse_test
from dynostream.regulations import plan_test
from dynostream.regulations.small_engines import engine_class
from tests.lab.cases import ROOT, check, column, constant, example, limit, printed, rows, run, samples, steps, tables

BASE = tables(example("small-engine-raw"), test={"data": None})
AIR = {"speed": 9500, "barometric_pressure": 100.3, "intake_temperature": 25}
TWO_STROKE = tables(BASE, test={"cycle": "g3"}, engine={"strokes": 2, "hand_held": True, "displacement_cm3": 55})
TWO_MODES = {
    "power": [2.31, 0], "intake_humidity": [7.742, 7.558], "co": [37086, 16150], "nox": [183, 15],
    "thc": [14220, 13179], "co2": [11.986, 11.446], "fuel_flow": [1.195, 0.089], **AIR,
}  # fmt: skip


def specific(result):
    return [result.pollutants[name].g_per_kwh for name in ("thc", "nox", "co", "co2")]


def test_the_raw_four_stroke_example():
    result = evaluate(*load_test(ROOT / "examples/small-engine-raw/test.toml"))
    # Its CO2 rests on the last digit of a molar mass of 44.01.
    assert specific(result) == [printed("4.11"), printed("6.85"), printed("181.93"), printed("816.36", "44.01")]
    assert result.modes[0].g_per_h["co"] == printed("2084.588", "28.01")


def test_the_raw_two_stroke_example():
    result = run(TWO_STROKE, rows(**TWO_MODES))
    assert specific(result) == [printed("49.4"), printed("2.08"), printed("225.71"), printed("1155.4")]
    assert steps(TWO_STROKE, rows(**TWO_MODES))["dry_to_wet_factor"].tolist() == [printed("0.874"), printed("0.887")]
    assert result.factors["nox_humidity_factor"].mean == 1
    rates = [mode.g_per_h["thc"] for mode in result.modes]
    other = run(tables(TWO_STROKE, methods={"g3_weights": "90/10"}), rows(**TWO_MODES))
    assert specific(other)[0] == approx((0.9 * rates[0] + 0.1 * rates[1]) / (0.9 * 2.31))


def test_the_dilute_four_stroke_example():
    backgrounds = {f"{gas}_background": BASE["channels"][gas] for gas in ("co", "nox", "thc", "co2")}
    test = tables(
        BASE, test={"sampling": "dilute"}, channels=backgrounds | {"fuel_flow": None, "dilute_flow": column("kg/h")}
    )
    modes = rows(
        power=[13.15, 9.81, 6.52, 3.25, 1.28, 0],
        intake_humidity=[4.08, 4.03, 4.05, 4.03, 4.05, 4.06],
        co=[3681, 3465, 2541, 2365, 3086, 1817],
        nox=[85.4, 49.2, 24.3, 5.8, 2.9, 1.2],
        thc=[91, 92, 77, 78, 119, 186],
        co2=[1.038, 0.814, 0.649, 0.457, 0.33, 0.208],
        co_background=[3, 3, 3, 2, 2, 3],
        nox_background=0.1,
        thc_background=[6, 6, 5, 6, 6, 4],
        co2_background=[0.042, 0.041, 0.041, 0.04, 0.04, 0.04],
        dilute_flow=[625.722, 627.171, 623.549, 630.792, 627.895, 561.267],
        **AIR,
    )
    # The inputs are rounded; the weighted means are 26.5 ppm of NOx, 2823 of CO and 0.615 % of CO2.
    assert specific(run(test, modes)) == [
        printed("4.12"), printed("3.42", "26.5"), printed("271.15", "2823"), printed("887.53", "0.615"),
    ]  # fmt: skip
    assert steps(test, modes)["dilution_factor"][0] == printed("9.465", "1.038")


@pytest.mark.parametrize(
    ("hand_held", "cm3", "name", "stage_1", "stage_2"),
    [
        (True, 19.9, "SH:1", {"co": 805, "thc": 295, "nox": 5.36}, (805, 50)),
        (True, 20, "SH:2", {"co": 805, "thc": 241, "nox": 5.36}, (805, 50)),
        (True, 50, "SH:3", {"co": 603, "thc": 161, "nox": 5.36}, (603, 72)),
        (False, 65.9, "SN:1", {"co": 519, "thc_nox": 50}, (610, 50)),
        (False, 66, "SN:2", {"co": 519, "thc_nox": 40}, (610, 40)),
        (False, 100, "SN:3", {"co": 519, "thc_nox": 16.1}, (610, 16.1)),
        (False, 225, "SN:4", {"co": 519, "thc_nox": 13.4}, (610, 12.1)),
    ],
)
def test_classes_and_their_limits(hand_held, cm3, name, stage_1, stage_2):
    def parsed(stage):
        return parse_test(
            tables(BASE, engine={"hand_held": hand_held, "displacement_cm3": cm3}, limits={"standard": stage})
        )

    assert engine_class(parsed("stage-i").engine) == name
    assert {each.name: each.value for each in plan_test(parsed("stage-i")).limits} == stage_1
    assert tuple(each.value for each in plan_test(parsed("stage-ii")).limits) == (*stage_2, 10)


def deteriorated(setup, **engine):
    result = run(
        tables(TWO_STROKE, limits={"standard": "stage-ii"}, deterioration=setup, engine=engine), rows(**TWO_MODES)
    )
    return result, [result.factors[f"{name}_deterioration"].mean for name in ("thc", "nox", "co")]


@pytest.mark.parametrize(
    ("engine", "factor"),
    [
        ({}, 1.1),
        ({"strokes": 4}, 1.5),
        ({"hand_held": False, "valves": "side"}, 2.1),
        ({"hand_held": False, "valves": "overhead"}, 1.5),
        ({"hand_held": False, "valves": "side", "displacement_cm3": 225}, 1.6),
        ({"hand_held": False, "valves": "overhead", "displacement_cm3": 225}, 1.4),
    ],
)
def test_assigned_deterioration_factors(engine, factor):
    assert deteriorated({"assigned": True}, **engine)[1] == [factor, factor, 1.1]


def test_stage_ii_judges_the_deteriorated_result_and_names_the_durability():
    aged = {"stabilised": {"thc_nox": 40, "co": 200}, "aged": {"thc_nox": 55, "co": 190}, "durability_category": 2}
    result, factors = deteriorated(aged)
    assert factors == [1.4, 1.4, 1]
    assert (limit(result, "thc_nox").reported, result.verdict) == (approx(1.4 * (49.4 + 2.08), rel=1e-3), "fail")
    assert result.figures["durability_h"].value == 125


def test_a_catalyst_keeps_four_fifths_of_its_work_on_hc_and_none_on_nox():
    setup = {"before_catalyst": {"thc": 100, "nox": 4}, "converted": {"thc": 50, "nox": 2}}
    assert deteriorated(setup)[1] == approx([(110 - 40) / 50, 4.4 / 2, 1.1])


def test_nox_alone_is_capped_at_stage_ii():
    result = run(tables(TWO_STROKE, limits={"standard": "stage-ii"}), rows(**TWO_MODES | {"nox": [900, 15]}))
    assert (limit(result, "thc_nox").passed, limit(result, "nox").passed) == (True, False)
    assert check(result, "deterioration").passed is None


LOGGED = tables(
    BASE,
    test={"cycle": "g2", "row_per_mode": None},
    engine={"full_load": [[1000, 16], [3600, 16]], "rated_speed_rpm": 3600, "idle_rpm": 1500},
    channels={
        name: constant(np.ravel(value)[0].item(), BASE["channels"][name]["unit"], BASE["channels"][name].get("basis"))
        for name, value in TWO_MODES.items()
    }
    | {"power": None, "torque": column("Nm")},
)


def logged(mode, off_nm=0.0, seconds=180):
    lengths = [seconds if number == mode else 180 for number in range(1, 7)]
    torque = np.repeat(np.array([16, 12, 8, 4, 1.6, 0]) + off_nm * (np.arange(1, 7) == mode), lengths)
    return run(
        LOGGED,
        samples(
            range(len(torque)), mode=np.repeat(range(1, 7), lengths), torque=torque + np.resize([-1, 1], len(torque))
        ),
    )


@pytest.mark.parametrize(("mode", "bound"), [(1, -0.8), (3, 0.4), (4, 0.5), (5, -0.5)])
def test_mean_torque_from_just_inside_and_just_outside(mode, bound):
    assert [check(logged(mode, share * bound), f"mode.{mode}.torque").passed for share in (0.999, 1.001)] == [
        True,
        False,
    ]


def test_a_mode_is_sampled_for_three_minutes():
    assert [check(logged(2, seconds=seconds), "mode.2.time").passed for seconds in (179, 178)] == [True, False]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"engine": {"rated_power_kw": 19.1}}, "up to 19 kW"),
        ({"engine": {"strokes": None}}, "strokes is missing"),
        ({"engine": {"hand_held": None}}, "hand_held is missing"),
        ({"deterioration": {"assigned": True}}, "stage II only"),
        ({"methods": {"g3_weights": "90/10"}, "limits": {"standard": "stage-ii"}}, "stage I only"),
        ({"channels": {"thc": None}}, "carbon balance needs thc"),
        ({"particulates": {"sample_kg": 1}}, "particulates belongs to .*, not to 2002-88"),
        ({"test": {"cycle": "c1"}}, "not a cycle of 2002-88"),
    ],
)
def test_what_the_directive_does_not_cover_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(tables(TWO_STROKE, **changes), rows(**TWO_MODES))
