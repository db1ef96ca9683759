"""When a fault can first be told is worked out here from the raw samples, by other means than the worker's."""

import math
import tempfile
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dynostream import evaluate, parse_test
from dynostream.messages import Entry
from dynostream.regulations import plan_test
from dynostream.testfile import with_entry
from producers.replay import Replay
from producers.simulator import faults
from producers.simulator.cell import Procedure, simulate
from producers.simulator.fleet import ENGINES
from producers.simulator.scenarios import DIESEL_ESC
from tests.lab.cases import SECOND
from tests.lab.logs import T0, Bench, logged, warnings_of
from tests.lab.warnings import clean, heard, messages_of, the_warning


def at_1_hz(simulated, channel, time_s):
    dyno = simulated.recording.sources["dyno"]
    return np.interp(time_s, dyno.time_ns / SECOND, dyno.columns[channel])


def with_tables(simulated, **changed):
    tables = {name: table for name, table in (simulated.test.tables() | changed).items() if table is not None}
    return replace(simulated, test=parse_test(tables))


def result_of(simulated):
    return evaluate(with_entry(simulated.test, simulated.entry), simulated.recording)


@pytest.mark.parametrize(
    ("regulation", "check", "channel", "by", "words"),
    [
        ("r96", "humidity_range", "intake_temperature", 20, "above 25 g/kg"),
        ("r49-07", "atmospheric_factor", "barometric_pressure", -150, "above 1.07"),
    ],
)
def test_air_that_leaves_its_range(regulation, check, channel, by, words):
    tables = {"test": {"schedule": clean(150).test.test.schedule}}
    simulated = simulate("cell-01", "t1", ENGINES[0], 3, procedure=Procedure(regulation, "custom", tables=tables))
    cleared = the_warning(messages_of(faults.shift(simulated, channel, by, 60, 90)), "condition", check, 59, 60)
    assert words in cleared.cause
    assert not cleared.at_end


def test_an_engine_that_stalls():
    faulty = faults.stall(clean(150), 100, 104)
    assert the_warning(messages_of(faulty), "stall", "speed", 100, 102).at_end
    assert [check.passed for check in result_of(faulty).checks if check.name == "stall"] == [False]


def test_a_test_is_invalid_once_more_is_missing_than_it_allows():
    # The analyser shows at 100 s what left the engine one delay earlier. 1 % of 600 s may be missing.
    faulty = faults.misread(clean(), "nox", math.nan, 100, 130)
    assert the_warning(messages_of(faulty), "void", "nox", 100, 106).at_end
    assert result_of(faulty).verdict == "invalid"
    brief = faults.misread(clean(), "nox", math.nan, 100, 105)
    assert {warning.kind for _, warning in heard(messages_of(brief))} == {"not-ready"}
    assert result_of(brief).verdict != "invalid"


@pytest.mark.parametrize(("channel", "factor", "lowest_slope"), [("torque", 0.5, 0.83), ("speed", 0.7, 0.95)])
def test_a_regression_that_leaves_its_bounds(channel, factor, lowest_slope):
    faulty, reference = faults.scale(clean(), channel, factor, 300), plan_test(clean().test).reference
    wanted = reference.torque_nm if channel == "torque" else reference.speed_rpm
    actual = at_1_hz(faulty, channel, reference.time_s + 0.14)  # the simulated dynamometer's lag
    load = reference.schedule.torque_pct  # Points of motoring, full load or idle may be left out.
    kept = (load >= 0) & (load < 100) if channel == "torque" else reference.schedule.speed_pct > 0

    def is_out(second):
        so_far = kept & (reference.time_s < second)
        least_r_squared = 0.85 if channel == "torque" else 0.97
        x, y = wanted[so_far], actual[so_far]
        return np.polyfit(x, y, 1)[0] < lowest_slope or np.corrcoef(x, y)[0, 1] ** 2 < least_r_squared

    detectable_s = next(filter(is_out, range(300, 600)))
    the_warning(messages_of(faulty), "regression", channel, 300, detectable_s)
    assert any(c.name.startswith(f"regression.{channel}") and not c.passed for c in result_of(faulty).checks)


def test_cranking_is_no_part_of_the_regression():
    started = simulate("cell-01", "t1", ENGINES[0], seed=3, procedure=Procedure(phase="cold"))
    assert started.test.test.engine_start_s
    every_point = with_tables(started, validation={"omit": "none"})
    assert "regression" not in {warning.kind for _, warning in heard(messages_of(every_point))}


def test_an_engine_that_follows_the_cycle_three_seconds_late_is_within_the_regression():
    late = faults.clog(faults.clog(clean(), "speed", 3, -10), "torque", 3, -10)
    assert all(check.passed for check in result_of(late).checks if check.name.startswith("regression"))
    assert "regression" not in {warning.kind for _, warning in heard(messages_of(late))}


@pytest.mark.parametrize("factor", [0.4, 1.6])
def test_work_that_leaves_its_window(factor):
    faulty, reference = faults.scale(clean(), "torque", factor, 300), plan_test(clean().test).reference
    time_s = np.arange(6000) / 10
    done = np.cumsum(np.maximum(at_1_hz(faulty, "speed", time_s) * at_1_hz(faulty, "torque", time_s), 0))
    power = np.interp(time_s, reference.time_s, reference.speed_rpm * reference.torque_nm)
    due = np.cumsum(np.maximum(power, 0))
    # Out of the window even for an engine that is 2 s early or late.
    out = (done[20:-20] < 0.85 * due[:-40]) | (done[20:-20] > 1.05 * due[40:])
    the_warning(messages_of(faulty), "work", "work", 300, time_s[20:-20][out & (time_s[20:-20] > 300)][0])
    assert [check.passed for check in result_of(faulty).checks if check.name == "cycle.work"] == [False]


@cache
def esc():
    engine, procedure = DIESEL_ESC
    return simulate("cell-01", "t1", engine, seed=1, procedure=procedure)


def by_events(simulated):
    """The modes are not in the test file, but are entered as each begins."""
    events = [
        (
            T0 + round(times.start_s * SECOND),
            Entry("cell-01", "t1", T0, name, {"modes": {name: {"start_s": times.start_s}}}),
        )
        for name, times in simulated.test.modes.items()
    ]
    timed = [*Replay.of(with_tables(simulated, modes=None).test, simulated.recording).messages(T0)]
    return [timed[0], *sorted([*events, *timed[1:-1]], key=lambda pair: pair[0]), timed[-1]]


def by_channel(simulated):
    dyno = simulated.recording.sources["dyno"]
    numbers = np.searchsorted([times.start_s for times in simulated.test.modes.values()], dyno.time_ns / SECOND)
    dyno.columns["mode"] = numbers.astype(float)
    channels = simulated.test.tables()["channels"] | {"mode": {"column": "mode", "unit": "1", "source": "dyno"}}
    return messages_of(with_tables(simulated, modes=None, channels=channels))


@pytest.mark.parametrize("told", [messages_of, by_events, by_channel])
@pytest.mark.parametrize(("channel", "by"), [("speed", 80), ("torque", -120)])
def test_a_mode_that_misses_its_set_point(told, channel, by):
    began_s = esc().test.modes["3"].start_s + 50
    faulty = faults.shift(esc(), channel, by, began_s, began_s + 20)
    cleared = the_warning(told(faulty), "mode", channel, began_s, began_s)
    assert cleared.cause.startswith(f"In mode 3 the {channel} is")
    assert not cleared.at_end


def test_mode_warnings_do_not_depend_on_batches_or_a_restart():
    began_s = esc().test.modes["2"].start_s + 50
    log = logged([message for _, message in by_events(faults.shift(esc(), "speed", 80, began_s, began_s + 200))])
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        whole, cut = Bench(one), Bench(other)
        whole.partition.process(log)
        for first in range(0, len(log), 173):
            cut.partition.process(log[first : first + 173])
            if first < 1500:
                cut.commit()
                cut.restart()
    assert len(warnings_of(whole.outputs)) == 4  # raised and cleared, in modes 2 and 3
    assert warnings_of(cut.outputs) == warnings_of(whole.outputs)


def test_cannot_pass_comes_when_the_mass_is_past_saving():
    faulty = faults.emit_more(clean(1800), "nox", 5, 300)
    most_g = 0.460 * 1.05 * plan_test(faulty.test).reference.work_kwh / 0.86 / 0.94

    def mass_g(duration_s):
        test = faulty.test.tables()["test"] | {"duration_s": duration_s}
        return evaluate(with_tables(faulty, test=test, drift=None).test, faulty.recording).pollutants["nox"].mass_g

    low, high = 300, 1800
    while high - low > 1:
        low, high = (low, middle) if mass_g(middle := (low + high) // 2) > most_g else (middle, high)
    assert the_warning(messages_of(faulty), "cannot-pass", "nox", high, high).at_end
    assert result_of(faulty).verdict == "fail"


@pytest.mark.parametrize("duration_s", [600, 1800], ids=["no cold run", "cold run"])
def test_cannot_pass_is_never_raised_on_a_test_that_passes_even_with_everything_in_its_favour(duration_s):
    """The work is near its highest, the drift correction near its largest, and a cold run emits nothing."""
    favoured = faults.scale(faults.scale(clean(duration_s), "torque", 1.02, -10), "speed", 1.02, -10)
    span = favoured.test.drift["nox"].span_gas
    before = favoured.test.tables()["drift"] | {"nox": {"span_gas": span}}
    entry = {"drift": {"nox": {"zero_after": 0, "span_after": 1.08 * span}}}
    if duration_s == 1800:
        work_kwh = 1.05 * plan_test(favoured.test).reference.work_kwh
        entry["cold_start"] = {"work_kwh": work_kwh, "amounts": dict.fromkeys(("nox", "co", "thc", "co2"), 0)}
    favoured = replace(with_tables(favoured, drift=before), entry=entry)
    nox = result_of(favoured).pollutants["nox"]
    outcomes = []
    for of_limit in (0.9, 0.99, 0.9999, 1.01, 1.05, 1.3):
        scaled = faults.scale(favoured, "nox", of_limit * 0.460 / (nox.final_g_per_kwh or nox.g_per_kwh), -10)
        warned = any(warning.kind == "cannot-pass" for _, warning in heard(messages_of(scaled)))
        outcomes.append((result_of(scaled).verdict, warned))
    assert outcomes == [*[("pass", False)] * 3, ("fail", False), ("fail", True), ("fail", True)]
