"""Every kind of test gives, through the stream, the result of `evaluate`."""

import dataclasses
from datetime import date

import pytest
from msgspec.structs import replace
from pytest import approx

from dynostream import Recording, evaluate, load_test, parse_test
from dynostream.files.attachments import with_other_tests
from dynostream.messages import Checked, Entry
from dynostream.schema import read_toml
from dynostream.testfile import with_entry
from producers.replay import Replay
from producers.simulator import scenarios
from producers.simulator.cell import Procedure, simulate
from producers.simulator.fleet import ENGINES
from streams.outputs import Finished
from streams.records import Record
from tests.lab.cases import ROOT, SECOND, check, example, limit, run, samples, tables, write_case
from tests.lab.engines import ENGINE
from tests.lab.logs import T0, Bench, frame, start, stop

DILUTE = ENGINES[0], Procedure(sampling="dilute")


def messages(test, recording, entries=(), at=T0):
    return [message for _, message in Replay.of(test, recording).messages(at, entries)]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*/test.toml")), ids=lambda path: path.parent.name)
def test_each_example(tmp_path, path):
    loaded = load_test(path)
    bench = Bench(tmp_path).feed(messages(*loaded))
    assert bench.dead_letters == []
    assert bench.finished[0].result.to_json() == evaluate(*loaded).to_json()


@pytest.mark.parametrize("name", ["GAS_WHTC", "HYDROGEN_NRTC", "DIESEL_C1", "SMALL_G2"])
def test_each_simulated_scenario(tmp_path, name):
    engine, procedure = getattr(scenarios, name)
    simulated = simulate("c", "t", engine, 1, procedure=procedure)
    bench = Bench(tmp_path).feed(messages(simulated.test, simulated.recording, [simulated.entry]))
    assert bench.finished[0].result == evaluate(with_entry(simulated.test, simulated.entry), simulated.recording)
    assert bench.finished[0].result.verdict == "pass"
    assert set(bench.field("nox_coverage")) == {1}


def test_an_elr_and_a_chassis_test_with_continuous_readings(tmp_path):
    gas = {"column": "x", "unit": "%", "basis": "wet"}
    chassis = tables(
        example("r101-petrol"),
        test={"distance_km": None},
        dilution={"standard_volume_m3": None},
        bags={"sample": None},
        channels={
            "vehicle_speed": {"column": "x", "unit": "km/h"},
            "dilute_flow": {"value": 0.1, "unit": "kg/s"},
            "co2": gas,
        },
    )
    smoke = {"physical_response_s": 0.1, "electrical_response_s": 0.1}
    columns = {"smoke": {"column": "x", "unit": "1/m"}, "mode": {"column": "x", "unit": "1"}}
    elr = tables(
        test={"regulation": "r49-04", "cycle": "elr", "id": "elr"},
        engine=ENGINE,
        smoke=smoke,
        channels=columns | {"nox": None},
    )
    time_s = [n / 20 for n in range(1800)]
    for test, log in (
        (chassis, samples(range(60), vehicle_speed=60, co2=1)),
        (elr, samples(time_s, 0.05, smoke=0.3, mode=[t // 10 + 1 for t in time_s])),
    ):
        bench = Bench(tmp_path).feed(messages(parse_test(test), Recording({"main": log})))
        assert (bench.dead_letters, bench.finished[0].result) == ([], run(test, log))
        assert len(bench.field("second")) >= 60


def test_an_esc_a_dilute_run_and_a_cold_and_hot_whtc_through_real_kafka(stack):
    def published(simulated, entries, at=T0):
        log = messages(simulated.test, simulated.recording, entries, at)
        stack.publish(log)
        return log[0]

    def result(begun, revision=1):
        def arrived():
            return [
                o for o in stack.outputs() if isinstance(o, Finished) and (o.run, o.revision) == (begun.run, revision)
            ]

        return stack.until(arrived)[0].result

    def evaluated(simulated, *entries):
        test = simulated.test
        for entry in entries:
            test = with_entry(test, entry)
        return evaluate(test, simulated.recording)

    stack.spawn("process")
    esc = simulate("a", "esc", scenarios.DIESEL_ESC[0], 1, procedure=scenarios.DIESEL_ESC[1])
    dilute = simulate("b", "dilute", DILUTE[0], 2, procedure=DILUTE[1])
    cold, hot = simulate("c", "cold", ENGINES[1], 3), simulate("c", "hot", ENGINES[0], 4)

    # The ESC's modes come as events, and the filter is weighed after its test has stopped.
    modes = [{"modes": {name: {"start_s": times.start_s}}} for name, times in esc.test.modes.items()]
    unmarked = dataclasses.replace(esc, test=replace(esc.test, modes={}))
    esc_run = published(unmarked, [*modes, esc.entry])
    weighed, bags = (
        {"particulates": dilute.entry["particulates"]},
        {k: v for k, v in dilute.entry.items() if k != "particulates"},
    )
    dilute_run = published(dilute, [bags])
    stack.publish([Entry("b", "dilute", T0, "weighing", weighed)])
    cold_run = published(cold, [cold.entry])

    assert result(esc_run) == evaluated(esc, esc.entry)
    assert result(esc_run).verdict == "pass"
    assert result(dilute_run) == evaluated(dilute, bags)
    assert result(dilute_run, 2) == evaluated(dilute, bags, weighed)
    assert (limit(result(dilute_run), "pm").passed, limit(result(dilute_run, 2), "pm").passed) == (None, True)
    assert result(cold_run) == evaluated(cold, cold.entry)

    record = Record.of(stack.folder / "records", cold_run).folder
    linked = with_other_tests({"cold_start": {"file": str(record)}}, stack.folder, None)
    combined = result(published(hot, [hot.entry, linked], T0 + 2400 * SECOND))
    assert combined == evaluated(hot, hot.entry, linked)
    masses, works = zip(*((r.pollutants["nox"].mass_g, r.work_kwh) for r in (result(cold_run), combined)), strict=True)
    expected = (0.14 * masses[0] + 0.86 * masses[1]) / (0.14 * works[0] + 0.86 * works[1])
    assert combined.pollutants["nox"].final_g_per_kwh == approx(expected)
    assert stack.dead_letters() == []


def leak(day, l_per_min, **more):
    made = {"instrument": "line", "date": day, "in_use_l_per_min": 10, "leak_l_per_min": l_per_min}
    return Checked("cell-01", {"leak": [made | more]})


def test_a_test_is_held_to_the_checks_that_its_cell_reported_before_it(tmp_path):
    tests = [start(tables(test={"id": f"t{n}"}), T0 - n * 1000) for n in range(4)]  # on 28 May 2026
    log = [leak("2026-05-01", 0.06), tests[0], frame(0), leak("2026-05-27", 0.01), stop(tests[0])]
    log += [tests[1], frame(0), stop(tests[1]), leak("2026-05-01", 0.06), tests[2], frame(0), stop(tests[2])]
    log += [
        Checked("cell-01", {"leak": [{"instrument": "x"}]}),
        leak("2026-05-01", 0, instrument="bag", interval_days=26),
    ]
    log += [tests[3], frame(0), stop(tests[3])]
    bench = Bench(tmp_path).feed(log)
    results = [finished.result for finished in bench.finished]
    assert [result.verdict for result in results] == ["invalid", "no-limits", "no-limits", "invalid"]
    assert check(results[0], "instrument.leak.leak").value == approx(0.6)
    assert check(results[3], "instrument.leak.overdue").value == 1
    assert results[1].instruments[0].date == date(2026, 5, 27)
    assert evaluate(*Record.of(tmp_path, tests[3]).load()) == results[3]
    assert ["is missing" in letter.reason for letter in bench.dead_letters] == [True]


def test_checks_published_by_the_command_reach_the_cells_next_test(stack):
    file = ROOT / "examples/instrument-checks/checks.toml"
    test = write_case(stack.folder, "t,NOx\n0,500\n1,500\n", tables(test={"cell": read_toml(file)["cell"]}))
    stack.spawn("process")
    assert stack.run("check", file, "--publish").returncode == 0
    assert stack.run("replay", test, "--speed", 0, "--start", "2027-01-05T08:00:00Z").returncode == 0
    (finished,) = stack.until(lambda: [output for output in stack.outputs() if isinstance(output, Finished)])
    assert len(finished.result.instruments) == 10
    assert "The converter check of NOx analyser was due again on 2027-01-04." in finished.result.notes
