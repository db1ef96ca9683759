"""Limits, rounding, and what is worked into a result before it is judged."""

import json

import pytest
from pytest import approx

from dynostream import InputError, evaluate, load_test
from tests.lab.cases import check, constant, example, limit, run, tables, toml, totals
from tests.lab.engines import modal_test, on_target

BASE = tables(
    test={"cycle": "whtc", "work_kwh": 30},
    channels={"time": None, "speed": None, "torque": None, "exhaust_flow": constant(1, "kg/s")},
)


def emitting(g_per_kwh, **changes):
    """A WHTC of 30 kWh and 1800 kg."""
    return tables(tables(BASE, channels={"nox": constant(g_per_kwh * 30 / 1800 / 0.001586, "ppm", "wet")}), **changes)


def printed_limits(result):
    return {judged.name: judged.limit for judged in result.limits if "control" not in judged.name}


EURO_VI = {"standard": "euro-vi"}


@pytest.mark.parametrize(
    ("g_per_kwh", "reported", "verdict"), [(0.46004, 460, "pass"), (0.46005, 460, "pass"), (0.460051, 460.1, "fail")]
)
def test_euro_vi_rounds_once_to_a_tenth_of_a_milligram_and_a_tie_to_even(g_per_kwh, reported, verdict):
    result = totals(emitting(g_per_kwh, limits=EURO_VI))
    assert (limit(result, "nox").reported, result.verdict) == (reported, verdict)
    assert result.pollutants["nox"].g_per_kwh == approx(g_per_kwh, rel=1e-12)


@pytest.mark.parametrize(("own", "reported"), [("0.40", 0.404), (0.4, 0.4), ("0.400", 0.4035)])
def test_a_labs_own_limit_is_rounded_by_its_own_decimals(own, reported):
    result = totals(emitting(0.4035, limits=EURO_VI | {"own": {"nox": own}}))
    assert (limit(result, "nox").reported, limit(result, "nox").clause) == (reported, "the lab's own limit")


def test_what_was_not_measured_is_open_and_invalid_goes_before_fail():
    assert limit(totals(emitting(0.1, limits=EURO_VI)), "pm").passed is None
    assert totals(emitting(0.1, limits={"own": {"co": 1}})).verdict == "no-limits"
    assert totals(emitting(9, limits=EURO_VI, test={"duration_s": 900})).verdict == "invalid"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {"co": 4000, "thc": 160, "nox": 460, "pn": 6e11}),
        ({"engine": {"ignition": "spark"}}, {"co": 4000, "nmhc": 160, "ch4": 500, "nox": 460, "pn": 6e11}),
        ({"test": {"cycle": "whsc"}}, {"co": 1500, "thc": 130, "nox": 400, "pn": 8e11}),
    ],
)
def test_the_rows_of_euro_vi(changes, expected):
    assert printed_limits(totals(emitting(0.1, limits=EURO_VI, **changes))) == expected | {"nh3": 10, "pm": 10}


def test_mean_ammonia_is_judged_in_ppm():
    result = totals(emitting(0.1, limits=EURO_VI, channels={"nh3": constant(10.06, "ppm", "wet")}))
    assert (limit(result, "nh3").reported, limit(result, "nh3").unit, result.verdict) == (10.1, "ppm", "fail")


SMALL = {"displacement_cm3": 2996, "cylinders": 4, "rated_speed_rpm": 3001}


@pytest.mark.parametrize(
    ("name", "row", "changes", "expected"),
    [
        ("etc-diesel", "A", {}, {"co": 5.45, "nmhc": 0.78, "nox": 5, "pm": 0.16}),
        ("etc-diesel", "A", {"engine": SMALL}, {"co": 5.45, "nmhc": 0.78, "nox": 5, "pm": 0.21}),
        (
            "etc-diesel",
            "A",
            {"engine": SMALL | {"displacement_cm3": 3000}},
            {"co": 5.45, "nmhc": 0.78, "nox": 5, "pm": 0.16},
        ),
        (
            "etc-diesel",
            "A",
            {"engine": SMALL | {"rated_speed_rpm": 3000}},
            {"co": 5.45, "nmhc": 0.78, "nox": 5, "pm": 0.16},
        ),
        ("etc-diesel", "B1", {"engine": SMALL}, {"co": 4, "nmhc": 0.55, "nox": 3.5, "pm": 0.03}),
        ("etc-diesel", "B2", {"channels": {"thc_cutter": None}}, {"co": 4, "thc": 0.55, "nox": 2, "pm": 0.03}),
        ("etc-cng-gc", "B2", {}, {"co": 4, "nmhc": 0.55, "ch4": 1.1, "nox": 2}),
        ("etc-cng-gc", "C", {}, {"co": 3, "nmhc": 0.4, "ch4": 0.65, "nox": 2, "pm": 0.02}),
    ],
)
def test_the_rows_of_the_etc_and_their_footnotes(name, row, changes, expected):
    assert printed_limits(totals(tables(example(name), limits={"standard": row}, **changes))) == expected


@pytest.mark.parametrize(
    ("row", "engine", "expected"),
    [
        ("A", {}, (2.1, 0.66, 5, 0.1)),
        ("A", SMALL, (2.1, 0.66, 5, 0.13)),
        ("B1", {}, (1.5, 0.46, 3.5, 0.02)),
        ("C", {}, (1.5, 0.25, 2, 0.02)),
    ],
)
def test_the_rows_of_the_esc(row, engine, expected):
    test = modal_test("r49-04", "esc", limits={"standard": row}, engine=engine)
    assert tuple(printed_limits(run(test, on_target(test))).values()) == expected


@pytest.mark.parametrize(("change", "passed"), [(0.0183, True), (0.0185, False)])
def test_drift_may_move_a_low_result_by_4_per_cent_of_its_limit(change, passed):
    span = 100 / (1 + change / 0.1)
    drift = {"nox": {"span_gas": 100, "span_before": span, "zero_after": 0, "span_after": span}}
    assert check(totals(emitting(0.1, limits=EURO_VI, drift=drift)), "drift.nox").passed is passed


def final(result):
    return result.pollutants["nox"].final_g_per_kwh


COLD = {"work_kwh": 29, "amounts": {"nox": 45}}


def test_cold_and_hot_are_weighted_as_masses_and_works():
    result = totals(emitting(0.3, limits=EURO_VI, cold_start=COLD))
    assert final(result) == approx((0.14 * 45 + 0.86 * 9) / (0.14 * 29 + 0.86 * 30))
    assert (result.pollutants["nox"].g_per_kwh, result.verdict) == (approx(0.3), "fail")
    assert check(totals(emitting(0.3, limits=EURO_VI)), "cold_start").passed is None
    assert totals(emitting(0.3, cold_start=COLD | {"valid": False})).verdict == "invalid"


def test_a_pollutant_that_the_cold_run_lacks_is_not_judged_on_the_hot_one():
    result = totals(emitting(0.3, limits=EURO_VI, cold_start={"work_kwh": 29}))
    assert (limit(result, "nox").passed, check(result, "cold_start.nox").passed) == (None, None)


TUNNEL = {"tunnel_flow": constant(10, "g/s"), "tunnel_air_flow": constant(9, "g/s")}
CLEAN = {"filter": {"before_mg": 90, "after_mg": 90.001}, "sample_kg": 1}


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"particulates": CLEAN}, "pass"),
        ({"particulates": CLEAN | {"filter": {"before_mg": 90}}}, "no-limits"),
        ({"particulates": CLEAN | {"background_filter": {"before_mg": 90}}}, "no-limits"),
        ({"particulates": CLEAN, "cold_start": {"work_kwh": 30, "amounts": {"nox": 9}}}, "no-limits"),
        ({"particulates": {}, "limits": {"own": {"nox": 0.2, "pm": 0.01}}}, "fail"),
        ({"particulates": CLEAN | {"filter": {"gain_mg": -0.01}}}, "pass"),
        ({"particulates": CLEAN | {"filter": {"gain_mg": -0.011}}}, "invalid"),
    ],
)
def test_there_is_no_pass_while_something_that_was_to_be_measured_has_no_value(changes, verdict):
    result = totals(emitting(0.3, **{"limits": EURO_VI, "channels": TUNNEL} | changes))
    assert result.verdict == verdict
    assert ("cannot pass until there is a result for: pm." in result.notes[0]) is (verdict in ("no-limits", "fail"))


def test_ammonia_is_weighted_cold_and_hot():
    test = emitting(
        0.3, limits=EURO_VI, channels={"nh3": constant(5, "ppm", "wet")}, cold_start=COLD | {"nh3_mean_ppm": 55}
    )
    assert limit(totals(test), "nh3").reported == 12


def test_each_limited_pollutant_without_a_deterioration_factor_is_named():
    test = emitting(
        0.3, limits=EURO_VI, channels={"co": constant(5, "ppm", "wet")}, deterioration={"factors": {"co": 1.3}}
    )
    assert check(totals(test), "deterioration").lacks.endswith("factors for nox")


def test_two_tests_alike_have_a_fuel_ratio_of_one_whatever_their_factors(tmp_path):
    same = {"deterioration": {"factors": {"nox": 1.15}}, "channels": {"nh3": constant(5, "ppm", "wet")}}
    (tmp_path / "1.toml").write_text(toml(emitting(0.3, **same)))
    (tmp_path / "2.toml").write_text(
        toml(emitting(0.3, fuel_ratios={"fuel": 2, "others": {"1": {"file": "1.toml"}}}, **same))
    )
    figures = evaluate(*load_test(tmp_path / "2.toml")).figures
    assert (figures["nox_r"].value, figures["nh3_r"].value) == (1, 1)


@pytest.mark.parametrize("file", ["cold.toml", "cold.json", "record"])
def test_the_cold_run_may_be_a_test_file_a_result_or_a_record(tmp_path, file):
    (tmp_path / "cold.toml").write_text(toml(emitting(1.5)))
    (tmp_path / "record/revision-2").mkdir(parents=True)
    for name in ("cold.json", "record/revision-2/result.json"):
        (tmp_path / name).write_text(totals(emitting(1.5)).to_json())
    (tmp_path / "hot.toml").write_text(toml(emitting(0.3, cold_start={"file": file})))
    assert final(evaluate(*load_test(tmp_path / "hot.toml"))) == approx(0.14 * 1.5 + 0.86 * 0.3)


@pytest.mark.parametrize(
    ("cold", "message"),
    [
        (emitting(1, test={"cycle": "whsc"}), "has the cycle 'whsc'"),
        (emitting(1, cold_start={"file": "hot.toml"}), "leads back"),
    ],
)
def test_a_cold_run_must_be_one_of_this_cycle(tmp_path, cold, message):
    (tmp_path / "cold.toml").write_text(toml(cold))
    (tmp_path / "hot.toml").write_text(toml(emitting(0.3, cold_start={"file": "cold.toml"})))
    with pytest.raises(InputError, match=message):
        load_test(tmp_path / "hot.toml")


@pytest.mark.parametrize("kind", ["multiplicative", "additive"])
@pytest.mark.parametrize(("occurred", "measured"), [(False, 0.3), (True, 0.8)])
def test_regeneration_brings_either_kind_of_test_to_the_mean_of_the_period(kind, occurred, measured):
    period = {"tests_without": 9, "tests_during": 1, "without": {"nox": 0.3}, "during": {"nox": 0.8}}
    assert final(totals(emitting(measured, regeneration=period | {"kind": kind, "occurred": occurred}))) == approx(0.35)


def test_deterioration_comes_after_the_cold_run_and_regeneration():
    test = emitting(
        0.3, cold_start={"work_kwh": 30, "amounts": {"nox": 39}},
        regeneration={"occurred": False, "kind": "additive", "factors": {"nox": 0.06}},
        deterioration={"factors": {"nox": 1.15}},
    )  # fmt: skip
    assert final(totals(test)) == approx((0.44 + 0.06) * 1.15)
    assert final(totals(emitting(0.3, deterioration={"kind": "additive", "factors": {"nox": 0.05}}))) == approx(0.35)


def test_the_ratios_between_fuels_and_their_use():
    others = {"1": {"per_kwh": {"nox": 0.25}}, "3": {"per_kwh": {"nox": 0.2}}}
    figures = totals(emitting(0.3, fuel_ratios={"fuel": 2, "others": others})).figures
    assert [figures[f"nox_{name}"].value for name in ("r", "r_a", "r_b")] == approx([1.2, 1.5, 1.25])
    assert [final(totals(emitting(0.3, fuel_ratios={"factors": {"nox": r}}))) for r in (1.2, 0.9)] == approx(
        [0.36, 0.3]
    )


@pytest.mark.parametrize(("wanted", "low", "high"), [("H", 0.89, 1.08), ("L", 1.08, 1.19), ("HL", 0.89, 1.19)])
def test_a_gas_must_be_in_the_engines_range(wanted, low, high):
    for shift, passed in ((low - 1e-4, False), (low + 1e-4, True), (high - 1e-4, True), (high + 1e-4, False)):
        # With nitrogen for CO2, these could be reference gases.
        other = ("CO2", 100 - 100 / shift) if shift > 1 else ("C2H6", 100 * (2 / shift - 2) / 1.5)
        fuel = {"name": "natural-gas", "gas_pct": {"CH4": 100 - other[1], other[0]: other[1]}}
        found = check(totals(emitting(0.3, fuel=fuel, engine={"gas_range": wanted})), "lambda_shift")
        assert (found.value, found.passed) == (approx(shift), passed)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": {"standard": "B2"}}, "not in r49-07"),
        ({"limits": {"standard": "B2"}, "test": {"regulation": "r49-05"}}, r"is for esc, elr, etc \(R49, 5\.2\.1\)"),
        ({"limits": EURO_VI, "test": {"cycle": "whsc"}, "engine": {"ignition": "spark"}}, "compression ignition only"),
        ({"limits": {"own": {"n0x": 1}}}, "Did you mean 'nox'"),
        ({"limits": EURO_VI | {"own": {"nox": 460}}}, "460 g/kWh is laxer than the standard's 0.46"),
        ({"cold_start": COLD | {"fuel": "lpg"}}, "that run was on lpg"),
        ({"methods": {"g3_weights": "90/10"}}, "belongs to 2002-88"),
        ({"channels": TUNNEL, "particulates": CLEAN | {"tunnel_kg": 1, "counter_sample_kg": 2}}, "must be less"),
        ({"limits": {"own": {"nox": "low"}}}, "positive number"),
        ({"limits": {"own": {"nox": "NaN"}}}, "positive number"),
        ({"cold_start": COLD, "test": {"cycle": "whsc"}}, "no weighting of cold and hot runs"),
        ({"deterioration": {"factors": {"nox": 0.9}}}, "at least 1"),
        ({"deterioration": {"durability_category": 1}}, "give the factors"),
        ({"regeneration": {"occurred": False, "without": {"nox": 1}}}, "both without and during"),
    ],
)
def test_a_verdict_that_the_regulation_does_not_give_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        totals(emitting(0.3, **changes))


def test_the_json_holds_the_judgement():
    assert json.loads(totals(emitting(0.5, limits=EURO_VI)).to_json())["limits"][2] == {
        "name": "nox", "clause": "R49, 5.3, Table 1", "reported": 500, "limit": 460, "unit": "mg/kWh", "passed": False,
        "reported_text": "500.0", "limit_text": "460",
    }  # fmt: skip
