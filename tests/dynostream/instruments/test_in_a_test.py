"""What each regulation asks of a test's instrument checks: which are on file, and how old they may be."""

import tomllib
from datetime import date, timedelta

import pytest

from dynostream import parse_test, schema
from dynostream.errata import Erratum, undone
from dynostream.instruments.check_file import Instruments
from dynostream.instruments.rules import Use
from dynostream.instruments.status import findings
from dynostream.plan.instrument_use import use_of
from dynostream.regulations import plan_test, regulation_named
from dynostream.result import Check, InstrumentCheck
from tests.lab.cases import ROOT, check, constant, run, tables
from tests.lab.engines import ENGINE
from tests.lab.instrument_checks import READINGS, lawful_checks

DAY = date(2026, 12, 20)
H, B, E, A = ("r49-07", "whtc"), ("r49-05", "whsc"), ("r49-04", "esc"), ("r49-05", "esc")
N, S = ("r96", "nrtc"), ("2002-88", "g2")
WET, DRY = constant(100, "ppm", "wet"), constant(100, "ppm", "dry")
AIR = {"air_flow": constant(0.2, "kg/s"), "fuel_flow": constant(5, "g/s"), "intake_humidity": constant(8, "g/kg")}
TUNNEL = {"tunnel_flow": constant(2, "g/s"), "tunnel_air_flow": constant(1.8, "g/s")}
PN = {"channels": TUNNEL | {"pn": constant(100, "1/cm3")}, "particle_number": {"reduction_factor": 100}}
PM = {"channels": TUNNEL, "particulates": {"filter": {"gain_mg": 1}, "sample_kg": 1}}
CVS = {
    "test": {"sampling": "dilute"},
    "dilution": {"mass_kg": 4000},
    "channels": {"exhaust_flow": None, "co2": constant(1, "%", "wet")},
}
CLD, FID = "converter co2_quench water_quench", "fid_response oxygen_interference"


def reading(kind, day=DAY, **which):
    base = next(made for made in READINGS[kind] if all(made.get(key, value) == value for key, value in which.items()))
    return base | which | {"date": str(day)}


def of_everything(rules, checks):
    """What is found for a test that uses every instrument."""
    given = schema.parse(checks, Instruments)
    use = Use(rules[1], None, given)
    return list(findings(given, use, regulation_named(rules[0]).instruments(use)))


def of_test(rules, checks=None, **changes):
    """By name, the instrument checks of a test, by default one of wet NOx in raw exhaust; and its notes."""
    base = tables(test={"regulation": rules[0], "cycle": rules[1]}, engine=ENGINE, channels=AIR)
    if rules == S:
        engine = {"ignition": "spark", "strokes": 4, "rated_speed_rpm": 2000}
        base = tables(base, engine=engine, fuel={"name": "petrol"}, channels={"exhaust_flow": None, "air_flow": None})
        base = tables(base, channels={"co": WET, "co2": constant(12, "%", "wet"), "thc": WET})
    test = parse_test(tables(base, **changes, instruments={"test_date": str(DAY)} | (checks or {})))
    use = use_of(plan_test(test))
    found = list(findings(test.instruments, use, regulation_named(rules[0]).instruments(use)))
    named = {each.name.removeprefix("instrument."): each for each in found if isinstance(each, Check)}
    return named, [each for each in found if isinstance(each, str)]


def outcome(rules, name, checks=None, **changes):
    found, _ = of_test(rules, checks, **changes)
    return found[name].passed if name in found else "absent"


MONTH, QUARTER, HALF, YEAR = 31, 90, 181, 365  # days, from 15 January 2026


@pytest.mark.parametrize(
    ("kind", "which", "days"),
    [
        ("linearity", {"gas": "nox"}, {H: QUARTER, B: QUARTER, N: 35, E: None, S: None}),
        ("linearity", {"gas": "nh3"}, {H: YEAR, B: YEAR, N: 35}),
        ("linearity", {"gas": "nh3", "principle": "ftir"}, {H: YEAR, N: 35}),
        ("linearity", {"system": "exhaust-flow"}, {H: None, N: 185}),
        *(
            ("linearity", {"system": made["system"]}, {H: None, N: 370})
            for made in READINGS["linearity"]
            if made["system"] not in ("gas-analyser", "exhaust-flow")
        ),
        ("calibration_curve", {}, {E: QUARTER, A: QUARTER, S: QUARTER, H: None, N: None}),
        ("converter", {}, {H: MONTH, B: MONTH, E: QUARTER, A: QUARTER, N: 35, S: MONTH}),
        *(
            (kind, {}, {S: YEAR, H: None, E: None, N: None})
            for kind in ("co2_quench", "water_quench", "co_interference")
        ),
        ("fid_response", {}, {N: 185, H: None}),
        ("fid_response", {"gas": "toluene"}, {N: None}),
        ("accuracy", {"system": "cvs"}, {N: 35, H: None, E: None}),
        ("accuracy", {"system": "secondary-dilution"}, {N: 35}),
        ("accuracy", {"system": "counter-flow"}, {H: MONTH, B: MONTH, N: MONTH}),
        ("accuracy", {"system": "sample-flow"}, {E: QUARTER, A: QUARTER}),
        ("accuracy", {"system": "equivalent-flow"}, {E: QUARTER}),
        ("dryer", {}, {N: 35, H: None}),
        ("accuracy", {"system": "partial-flow"}, {N: None}),
        ("response_time", {}, {N: None}),
        ("interference", {}, {N: None, H: None}),
        *((kind, {}, dict.fromkeys((H, E, N))) for kind in ("oxygen_interference", "cvs_calibration")),
        ("balance", {}, {N: 370, H: None, E: None}),
        ("particle_counter", {}, {H: YEAR, B: YEAR, N: YEAR}),
        ("particle_remover", {}, {H: HALF, B: HALF, N: HALF}),
        ("particle_remover", {"temperature_alarms": True}, {H: YEAR, N: YEAR}),
        ("opacimeter", {}, {E: QUARTER, A: QUARTER}),
        ("span_gas", {"expires": "2026-01-25"}, dict.fromkeys((H, E, N, S), 10)),
        ("pure_gas", {"expires": "2026-01-25"}, dict.fromkeys((H, E, S), 10)),
    ],
)
def test_each_interval_on_its_last_day_and_the_next(kind, which, days):
    made = date(2026, 1, 15)
    for rules, most in days.items():
        for age, expected in ((most, [True]), (most + 1, [False])) if most else ((3000, []),):
            found = of_everything(rules, {"test_date": made + timedelta(age), kind: [reading(kind, made, **which)]})
            assert [c.passed for c in found if isinstance(c, Check) and "overdue" in c.name] == expected, rules


@pytest.mark.parametrize(
    ("kind", "which", "hours", "regulations"),
    [
        ("leak", {}, 8, (H, B, N)),
        ("accuracy", {"system": "pre-test"}, 2, (H, B, N)),
        ("particle_zero", {}, 24, (H, B, N)),
        ("span_check", {}, 24, (E, A, S)),
    ],
)
def test_each_interval_of_hours_to_the_second(kind, which, hours, regulations):
    made = reading(kind, DAY - timedelta(1), **which) | {"time": "23:00:00"}
    for rules in regulations:
        for second, passed in ((0, True), (1, False)):
            found = of_everything(rules, {"test_date": DAY, "test_time": f"{hours - 1:02}:00:0{second}", kind: [made]})
            assert [c.passed for c in found if isinstance(c, Check) and "overdue" in c.name] == [passed]


@pytest.mark.parametrize(
    ("days_before", "made_at", "test_at", "passed"),
    [
        (0, None, None, None), (1, None, None, None), (2, None, None, False),
        (0, None, "08:00:00", True), (0, None, "08:01:00", None), (1, None, "07:59:00", None),
        (1, None, "08:01:00", False), (0, "16:00:00", None, True), (1, "15:59:00", None, False),
    ],
)  # fmt: skip
def test_without_both_times_only_what_is_certain_of_the_8_hours_is_decided(days_before, made_at, test_at, passed):
    leak = reading("leak", DAY - timedelta(days_before)) | {"time": made_at}
    assert outcome(H, "leak.overdue", {"leak": [leak], "test_time": test_at}) is passed


@pytest.mark.parametrize(
    ("rules", "changes", "kinds"),
    [
        (H, {}, f"linearity {CLD} leak"),
        (B, {}, f"linearity {CLD} leak"),
        (H, {"channels": {"nox": DRY}}, "linearity converter co2_quench leak"),
        (H, {"channels": {"nox": None, "co": WET, "thc": WET}}, f"linearity co_interference {FID} leak"),
        (
            H,
            CVS | {"channels": CVS["channels"] | {"thc": WET}},
            f"linearity {CLD} fid_response leak cvs_calibration accuracy",
        ),
        (H, PN, f"linearity {CLD} leak accuracy particle_counter particle_remover particle_zero"),
        (E, {"channels": {"co": WET, "thc": WET}}, f"leak calibration_curve {CLD} co_interference {FID} span_check"),
        (("r49-04", "etc"), CVS, f"leak calibration_curve {CLD} span_check cvs_calibration accuracy"),
        (A, PM, f"leak calibration_curve {CLD} accuracy span_check"),
        (N, {}, f"linearity {CLD} leak response_time"),
        (("r96", "c1"), {"channels": {"nox": DRY}}, f"linearity {CLD} leak dryer"),
        (N, {"channels": {"co": WET, "thc": WET}}, f"linearity {CLD} co_interference {FID} leak response_time"),
        (N, {"channels": {"nh3": WET}}, f"linearity {CLD} leak response_time interference"),
        (N, PM, f"linearity {CLD} leak response_time accuracy balance"),
        (N, CVS, f"linearity {CLD} leak response_time accuracy interference cvs_calibration"),
        (S, {}, f"leak calibration_curve {CLD} co_interference {FID} span_check"),
        (
            S,
            {"channels": {"nox": DRY, "co": DRY, "co2": constant(12, "%", "dry")}},
            f"leak calibration_curve converter co2_quench co_interference {FID} span_check",
        ),
        (("r49-07", "free"), PN, ""),
        (("r96", "free"), {}, ""),
    ],
)
def test_what_a_test_needs_is_not_checked_until_it_is_on_file(rules, changes, kinds):
    found, _ = of_test(rules, **changes)
    assert {name: each.passed for name, each in found.items()} == dict.fromkeys(kinds.split())
    found, notes = of_test(rules, lawful_checks(*rules, DAY), **changes)
    assert (all(each.passed for each in found.values()), notes) == (True, [])


def test_each_analyser_and_each_meter_that_a_result_rests_on_needs_its_own_linearity():
    on_file = [reading("linearity", gas="nox"), reading("linearity", system="speed")]
    found, _ = of_test(N, {"linearity": on_file}, channels={"co": WET, "o2": WET})
    assert found["linearity"].lacks == (
        'an [[instruments.linearity]] check with each of gas = "co", system = "torque", system = "exhaust-flow"'
    )


@pytest.mark.parametrize("rules", [H, N])
def test_an_analysers_principle_decides_which_interference_it_needs_on_file(rules):
    for gas, principle, kinds in (
        ("nox", None, "co2_quench co_interference"),
        ("nox", "nduv", "interference co_interference"),
        ("nox", "ftir", "co_interference"),
        ("co", "ftir", "co2_quench"),
    ):
        on_file = {"linearity": [reading("linearity", gas=gas, principle=principle)]}
        found, _ = of_test(rules, on_file, channels={"co": WET})
        assert found.keys() & {"co2_quench", "co_interference", "interference"} == set(kinds.split())


def test_a_fid_needs_all_three_factors_and_a_partial_flow_its_calibration():
    found, _ = of_test(H, {"fid_response": [reading("fid_response")]}, channels={"thc": WET})
    assert found["fid_response"].lacks.endswith('each of gas = "propylene", gas = "toluene"')
    found, _ = of_test(N, {"accuracy": [reading("accuracy", system="pre-test")]}, **PM)
    assert found["accuracy"].lacks.endswith('with system = "partial-flow"')


@pytest.mark.parametrize(
    ("response_s", "rise_s", "transformation_s", "rise", "delay"),
    [
        (30, 8, None, False, False), (2.2, 2, 0.3, "absent", "absent"), (2.2, 2, 0.301, False, "absent"),
        (2.29, 2, None, None, "absent"), (2.31, 2, None, False, "absent"), (0.3, None, None, "absent", "absent"),
        (0.31, None, None, None, None),
    ],
)  # fmt: skip
def test_rise_and_delay_bind_a_partial_flow_that_must_look_ahead(response_s, rise_s, transformation_s, rise, delay):
    times = {"response_s": response_s, "rise_s": rise_s, "transformation_s": transformation_s}
    checks = {"response_time": [reading("response_time", instrument="partial-flow tunnel") | times]}
    assert [outcome(H, f"response_time.combined_{name}", checks, **PM) for name in ("rise", "delay")] == [rise, delay]


@pytest.mark.parametrize(("spanned", "passed"), [(None, None), (False, False), (True, "absent")])
def test_two_oxygen_gases_do_only_for_a_fid_that_is_spanned_at_the_mean(spanned, passed):
    made = reading("oxygen_interference") | {"oxygen_pct": [5, 5, 15], "spanned_at_mean_oxygen": spanned}
    assert outcome(N, "oxygen_interference.points", {"oxygen_interference": [made]}, channels={"thc": WET}) == passed


@pytest.mark.parametrize(
    ("rules", "principle", "nox", "converter_first", "passed"),
    [
        (N, None, DRY, False, None), (N, None, DRY, True, "absent"), (N, None, WET, False, "absent"),
        (H, "nduv", DRY, False, None), (H, "nduv", DRY, True, "absent"), (H, None, DRY, False, "absent"),
    ],
)  # fmt: skip
def test_a_dryer_that_no2_must_pass_needs_its_penetration(rules, principle, nox, converter_first, passed):
    made = reading("dryer") | {"no2_reference_ppm": None, "no2_dried_ppm": None, "converter_first": converter_first}
    checks = {"dryer": [made], "linearity": [reading("linearity", gas="nox", principle=principle)]}
    assert outcome(rules, "dryer.no2_penetration", checks, channels={"nox": nox, "co": DRY}) == passed


@pytest.mark.parametrize(("principle", "passed"), [(None, False), ("nduv", "absent")])
def test_r49s_dryer_binds_only_a_cld(principle, passed):
    checks = {"linearity": [reading("linearity", gas="nox", principle=principle)]}
    checks["dryer"] = [reading("dryer") | {"dew_point_k": 285}]
    assert outcome(H, "dryer.humidity", checks, channels={"nox": DRY}) == passed


def test_a_chillers_check_does_not_expire():
    found, _ = of_test(
        N, {"dryer": [reading("dryer", DAY - timedelta(3000)) | {"membrane": False}]}, channels={"nox": DRY}
    )
    assert (found["dryer"].passed, "dryer.overdue" in found) == (True, False)


def test_tubes_that_were_shown_to_be_equivalent_need_not_have_the_usual_sizes():
    for shown, passed in ((False, False), (True, "absent")):
        made = reading("particle_system") | {"outlet_mm": 3, "equivalent_penetration": shown}
        assert outcome(H, "particle_system.outlet_mm", {"particle_system": [made]}, **PN) == passed


def test_what_stands_in_for_a_check():
    ftir = {"linearity": [reading("linearity", gas="nox", principle="ftir")]}
    assert outcome(H, "converter", ftir) == "absent"
    for stable, expected in ((False, True), (True, False)):
        found, _ = of_test(H, {"accuracy": [reading("accuracy", system="partial-flow", stable=stable)]}, **PM)
        assert ("pre-test" in (found["accuracy"].lacks or "")) is expected
    old_meter = [reading("linearity", DAY - timedelta(400), system="diluted-exhaust-flow")]
    for measured, flows, propane in ((102, "absent", True), (102.1, False, None)):
        balance = reading("accuracy", system="chemical-balance") | {"reference": [100], "measured": [measured]}
        checks = {"linearity": old_meter, "accuracy": [balance]}
        assert (outcome(N, "linearity.overdue", checks, **CVS), outcome(N, "accuracy", checks, **CVS)) == (
            flows,
            propane,
        )
    propane_check = {"linearity": old_meter, "accuracy": [reading("accuracy", system="cvs")]}
    assert outcome(N, "linearity.overdue", propane_check, **CVS) == "absent"


def test_an_instrument_that_the_test_does_not_use_gives_only_notes():
    checks = {"particle_zero": [reading("particle_zero", DAY - timedelta(9)) | {"system_per_cm3": 3}]}
    found, notes = of_test(H, checks)
    assert not [name for name in found if name.startswith("particle_zero.")]
    assert [note.endswith("This test does not rest on it.") for note in notes] == [True, True]
    assert [outcome(H, f"particle_zero.{name}", checks, **PN) for name in ("system_per_cm3", "overdue")] == [False] * 2
    other_line = {"leak": [reading("leak", sampling="dilute") | {"leak_l_per_min": 1}]}
    assert (outcome(H, "leak.leak", other_line), outcome(H, "leak", other_line)) == ("absent", None)
    assert outcome(H, "leak.leak", other_line, **CVS) is False


def test_a_value_without_its_readings_is_not_checked():
    found, _ = of_test(N, {"co2_quench": [reading("co2_quench")]})
    assert found["co2_quench.combined"].lacks.startswith("a [[water_quench]] with the same instrument")
    assert outcome(N, "co2_quench.combined", {"co2_quench": [reading("co2_quench") | {"no_diluted_ppm": 389}]}) is False
    for response, passed in ((3, "absent"), (3.1, None)):
        made = reading("co_interference") | {"full_scale_ppm": None, "response_ppm": response}
        assert outcome(S, "co_interference.interference", {"co_interference": [made]}) == passed


def test_a_bound_of_another_law_gives_a_note_and_the_labs_own_interval_still_counts():
    leak = reading("leak", DAY - timedelta(2)) | {"leak_l_per_min": 1}
    checks = {"test_date": DAY, "leak": [leak], "balance": [reading("balance")]}
    found = of_everything(("r101", "nedc"), checks)
    assert [type(each) for each in found] == [InstrumentCheck, str, str]
    assert found[1].endswith("R101 sets no such bound.") and "is not judged" in found[2]
    found = of_everything(("r101", "nedc"), checks | {"leak": [leak | {"interval_days": 1}]})
    assert [(c.name, c.passed) for c in found if isinstance(c, Check)] == [("instrument.leak.overdue", False)]


def test_undoing_the_correction_gives_the_first_releases_verdict():
    converter = reading("converter", DAY - timedelta(700)) | {"nox_with_ozone": 603.8}
    test = tables(instruments={"test_date": DAY, "converter": [converter]})
    assert check(run(test), "instrument.converter.efficiency").value == pytest.approx(92)
    with undone({Erratum.INSTRUMENTS}):
        before = run(test)
        assert of_test(H) == ({}, [])
    assert (before.verdict, before.instruments[0].due) == ("no-limits", None)
    assert [value.allowed for value in before.instruments[0].values] == [">= 90 %", "-5 to 5 %"]
    with undone(()) as asked:
        run(tables())
    assert Erratum.INSTRUMENTS not in asked


@pytest.mark.parametrize(
    ("table", "regulations"),
    [
        ("r49/requirements/90-instruments", (H, B)),
        ("r49/requirements/90-instruments-european", (E, A)),
        ("r96/requirements/90-instruments", (N,)),
        ("small_engines/requirements/90-instruments", (S,)),
    ],
)
def test_the_requirement_table_names_exactly_what_lawful_checks_give(table, regulations):
    rows = tomllib.loads((ROOT / f"dynostream/regulations/{table}.toml").read_text(encoding="utf-8"))["row"]
    for rules in regulations:
        found = of_everything(rules, lawful_checks(*rules, DAY))
        names = {each.name for each in found if isinstance(each, Check)}
        names |= {f"instrument.{each.kind}.{v.name}" for each in found for v in getattr(each, "values", ())}
        assert names == {name for row in rows for name in row.get("checks", ())}


@pytest.mark.parametrize(("ignition", "right_pct", "wrong_pct"), [("compression", 21, 0), ("spark", 0, 21)])
def test_the_tests_own_engine_decides_the_span_gas_of_the_oxygen_check(ignition, right_pct, wrong_pct):
    for oxygen_pct, passed in ((right_pct, True), (wrong_pct, False)):
        made_for = "compression" if oxygen_pct else "spark"
        made = reading("oxygen_interference") | {"span_oxygen_pct": oxygen_pct, "ignition": made_for}
        changes = {"engine": {"ignition": ignition}, "channels": {"thc": WET}}
        found, _ = of_test(H, {"oxygen_interference": [made]}, **changes)
        failed = [name for name, each in found.items() if each.passed is False]
        assert failed == ([] if passed else ["oxygen_interference.span_oxygen_pct"])


def test_an_analyser_that_reads_only_bags_needs_no_response_time():
    found, _ = of_test(N, **tables(CVS, bags={"sample": {"co": WET}}))
    assert found["response_time"].lacks.endswith('each of gas = "nox", gas = "co2"')
