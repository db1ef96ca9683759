"""The check file, the command that judges it, and which of its checks a test takes."""

import json
import re
from datetime import date, time
from threading import Event

import pytest
from pytest import approx

from controlroom.web import views
from controlroom.web.lab import Lab
from dynostream import InputError, evaluate, load_test, schema
from dynostream.instruments.check_file import Instruments, in_force
from dynostream.instruments.first_rules import FIRST_RULES
from dynostream.instruments.status import judged
from dynostream.messages import Checked
from dynostream.regulations import rules_for
from streams.records.instrument_checks import entry_for, keep, reported
from tests.lab.cases import ROOT, check, dynostream, run, tables, write_case
from tests.lab.instrument_checks import READINGS
from tests.lab.logs import T0, start

FILE = ROOT / "examples/instrument-checks/checks.toml"
GOOD = {kind: made[0] for kind, made in schema.read_toml(FILE).items() if isinstance(made, list)}
GOOD["leak"].pop("time")


def made(kind, **readings):
    (found,) = judged(
        schema.parse({kind: [{k: v for k, v in (GOOD[kind] | readings).items() if v is not None}]}, Instruments),
        FIRST_RULES,
    )
    return found


def value(kind, name, **readings):
    (found,) = (each for each in made(kind, **readings).values if each.name == name)
    return found


def test_the_offset_is_taken_at_the_lowest_point_and_few_points_suit_only_some_systems():
    three = {"gas": None, "maximum": 400, "reference": [280, 340, 400], "measured": [280, 340.3, 400.6]}
    assert value("linearity", "offset", **three, system="pressure").value == approx(0, abs=1e-9)
    assert [made("linearity", system=system, **three).passed for system in ("temperature", "torque")] == [True, False]


def test_due_dates():
    assert made("calibration_curve").due == made("linearity").due == date(2027, 2, 28)
    assert made("linearity", date=date(2026, 9, 15)).due == date(2026, 12, 15)
    assert (made("linearity", interval_days=365).due, made("linearity", interval_days=10).due) == (
        date(2027, 2, 28),
        date(2026, 12, 10),
    )
    assert made("leak").due is None


def on(day, **checks):
    return run(
        tables(instruments={"test_date": day} | {kind: [GOOD[kind] | c for c in each] for kind, each in checks.items()})
    )


def test_an_overdue_check_invalidates_the_test_and_without_a_date_is_not_checked():
    assert [on(day, linearity=[{}]).verdict for day in ("2027-02-28", "2027-03-01")] == ["no-limits", "invalid"]
    assert "NOx analyser was due again on 2027-02-28" in on("2027-03-01", linearity=[{}]).notes[0]
    assert check(on(None, linearity=[{}]), "instrument.linearity.overdue").lacks == "instruments.test_date"


def test_the_latest_check_before_the_test_counts():
    leaks = [{"date": "2026-12-20"}, {"date": "2026-12-10", "leak_l_per_min": 1}]
    assert [on(day, leak=leaks).verdict for day in ("2026-12-19", "2026-12-20")] == ["invalid", "no-limits"]
    assert "No instrument check was made" in on("2026-01-01", leak=leaks).notes[0]


def test_a_recommended_bound_gives_a_note_only():
    result = on("2026-12-20", cutter=[{"ethane_through_ppm": 40}])
    assert (result.verdict, result.instruments[0].passed, "is recommended" in result.notes[0]) == (
        "no-limits",
        False,
        True,
    )


def test_a_test_file_may_name_its_cells_check_file(tmp_path):
    test = tables(test={"cell": "cell-07"}, instruments={"file": str(FILE), "test_date": "2027-01-05"})
    result = evaluate(*load_test(write_case(tmp_path, "t,NOx\n0,1\n1,1\n", test)))
    assert (len(result.instruments), check(result, "instrument.converter.overdue").value) == (10, 1)
    with pytest.raises(InputError, match="those of cell-07, not of cell-01"):
        load_test(write_case(tmp_path, "t,NOx\n0,1\n1,1\n", tables(test, test={"cell": "cell-01"})))


@pytest.mark.parametrize(
    ("kind", "readings", "message"),
    [
        ("linearity", {"measured": [1, 2]}, r"linearity\[1\]: expected two lists of one length"),
        ("linearity", {"system": "torqe"}, "Did you mean 'torque'"),
        ("linearity", {"measured": [float("nan")] * 10}, "finite"),
        ("converter", {"no_with_ozone": 700}, "must be below"),
        ("co2_quench", {"co2_diluted_pct": 14}, "must be below"),
        ("leak", {"leak_l_per_min": None}, "give leak_l_per_min"),
        ("leak", {"span_gas": 800, "span_reading": 799}, "give leak_l_per_min"),
        ("leak", {"time": "07:30:00Z"}, "time"),
        ("linearity", {"system": "torque"}, "gas and principle belong"),
        ("co_interference", {"co2_full_scale_pct": 16}, "give co2_pct"),
        ("co_interference", {"highest_co2_pct": 12}, "give co2_pct"),
        ("leak", {"wait_min": 1}, "give wait_min and resolution_kpa together"),
        ("leak", {"date": "14.12.2026"}, "date"),
    ],
)
def test_readings_that_give_no_value_are_refused(kind, readings, message):
    with pytest.raises(InputError, match=message):
        made(kind, **readings)


@pytest.mark.parametrize(
    ("kind", "readings", "message"),
    [("oxygen_interference", {"ignition": None}, "needs ignition"), ("response_time", {"rise_s": 1.2}, "not be above")],
)
def test_readings_that_contradict_or_need_each_other_are_refused(kind, readings, message):
    first = next(each for each in READINGS[kind] if "gas" not in each)
    with pytest.raises(InputError, match=message):
        schema.parse({kind: [first | readings | {"date": "2026-12-20"}]}, Instruments).validate()


def test_the_command_gives_value_bound_clause_and_due_date(tmp_path):
    first = json.loads(dynostream("check", FILE, "--json").stdout)["checks"][2]
    assert (first["due"], first["values"][0]["allowed"]) == ("2027-01-04", ">= 95 %")
    assert first["values"][0]["value"] == approx(100 * (1 - 12 / 490))
    assert "10 of 10 checks passed" in dynostream("check", FILE).stdout
    (tmp_path / "empty.toml").write_text("")
    assert dynostream("check", tmp_path / "empty.toml").returncode == 2


def test_the_command_judges_by_the_flag_or_else_the_file_or_else_the_general_rules_and_says_which(tmp_path):
    def judged_by(file, *flags):
        found = json.loads(dynostream("check", file, "--json", *flags).stdout)
        return found["rules"], found["checks"][0]["due"], len(found["notes"])

    unnamed = tmp_path / "unnamed.toml"
    balance = '[[balance]]\ninstrument = "b"\ndate = 2026-12-01\nprecision_ug = 9\nresolution_ug = 1\n'
    unnamed.write_text(FILE.read_text().replace('regulation = "r49-07"', "") + balance)
    assert judged_by(FILE, "--regulation", "r96") == ("R96 Annex 4, 8.1 (2017/654 Annex VI)", "2027-01-04", 0)
    assert judged_by(unnamed) == (FIRST_RULES.title, "2027-02-28", 1)
    assert "regulation: 'r94' is not supported" in dynostream("check", FILE, "--regulation", "r94").stderr


def test_the_example_of_every_kind_passes():
    checks = schema.parse(schema.read_toml(FILE.with_name("every-kind.toml")), Instruments)
    found = judged(checks, rules := rules_for(checks))
    assert {each.kind for each in found} == set(rules.bounds)
    assert all(value.passed for each in found for value in each.values)


def test_within_a_day_the_latest_check_before_the_tests_time_counts():
    times = ("07:00:00", "05:00:00", "15:00:00")
    checks = schema.parse({"leak": [GOOD["leak"] | {"time": each} for each in times]}, Instruments)
    taken = [in_force([checks], date(2026, 12, 20), at).leak[0].time.hour for at in (time(6), time(9), None)]
    assert taken == [5, 7, 15]


def test_a_check_that_names_its_gas_follows_one_that_did_not_and_stands_beside_those_of_other_gases():
    made = [GOOD["linearity"] | {"gas": gas} for gas in (None, "nox", "nh3")]
    assert [each.gas for each in in_force([schema.parse({"linearity": made}, Instruments)], None).linearity] == [
        "nox",
        "nh3",
    ]


def test_published_checks_have_their_files_regulation_and_are_held_against_the_tests_start_in_utc(tmp_path):
    converter = GOOD["converter"] | {"date": "2026-05-20", "nox_with_ozone": 603.8}
    checks = {"converter": [converter], "leak": [GOOD["leak"] | {"date": "2026-05-28", "time": "13:00:00"}]}
    for offset, (named, passed) in enumerate((({}, True), ({"regulation": "r96"}, False))):
        assert keep(tmp_path, Checked("cell-01", checks | named), "log", offset)[0].checks[0].passed is passed
    assert [each.checks[0].due for each in reported(tmp_path)] == [None, date(2026, 6, 24)]
    (entry,) = entry_for(tmp_path, start(tables(), T0), "log", 2)
    assert entry.tables["instruments"]["test_time"] == "20:26:40"


def test_the_qa_page_names_the_rules_that_judged_each_check_live_and_after_a_restart(tmp_path):
    def shown(lab):
        return sorted(re.findall(r'<td>(\w)</td>.*class="rules">(.*?)<', views.qa(lab, {}, 0)))

    live, later, elsewhere = Lab(tmp_path), Lab(tmp_path), Lab(tmp_path / "other")
    reports = ("a", {}), ("b", {"regulation": "r49-07"}), ("b", {"regulation": "r96"})
    for offset, (cell, named) in enumerate(reports):
        report, _ = keep(tmp_path, Checked(cell, {"linearity": [GOOD["linearity"]]} | named), "log", offset)
        live.add_output(report)
        elsewhere.add_output(report)
    later.read_records(Event())
    assert shown(live) == shown(later) == [("a", "general rules"), ("b", "r96")]
    assert shown(elsewhere) == [("a", "not on record"), ("b", "not on record")]
