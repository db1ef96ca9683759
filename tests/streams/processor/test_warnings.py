"""Each fault is injected into a simulated cell, and must be told within 10 s of data."""

import math

import pytest

from dynostream import load_test
from dynostream.messages import Frame
from producers.replay import Replay
from producers.simulator import faults
from producers.simulator.cell import Procedure, simulate
from producers.simulator.fleet import ENGINES
from producers.simulator.paperwork import documented_whtc
from producers.simulator.scenarios import DIESEL_C1, DIESEL_ESC, GAS_WHTC, HYDROGEN_NRTC, SMALL_G2
from streams.outputs import CellWarning, Recap
from streams.processor import CellProcessor
from tests.lab.cases import SECOND, tables
from tests.lab.logs import T0, frame, start, stop
from tests.lab.memory import held_at_each_yield
from tests.lab.rounds import rounds
from tests.lab.warnings import clean, heard, messages_of, the_warning

SIGNAL_FAULTS = [
    ("silent", "analyser", faults.silence, ["analyser"], "analyser sends nothing"),
    ("silent", "dyno", faults.silence, ["dyno"], "dyno sends nothing"),
    ("silent", "ambient", faults.silence, ["ambient"], "ambient sends nothing"),
    ("frozen", "nox", faults.freeze, ["nox"], "nox is stuck at"),
    ("frozen", "torque", faults.freeze, ["torque"], "torque is stuck at"),
    ("out-of-range", "barometric_pressure", faults.misread, ["barometric_pressure", 0], "reads 0 hPa; only 40 to 120"),
    ("not-ready", "co", faults.misread, ["co", math.nan], "co gives no valid reading"),
    ("no-reading", "air_flow", faults.misread, ["air_flow", math.nan], "air_flow gives no valid reading"),
]


@pytest.mark.parametrize(("kind", "subject", "fault", "arguments", "cause"), SIGNAL_FAULTS)
def test_a_fault_of_a_signal_is_told_within_10_s_of_its_beginning_and_cleared_after_it(
    kind, subject, fault, arguments, cause
):
    cleared = the_warning(messages_of(fault(clean(150), *arguments, 60, 90)), kind, subject, 60, 60)
    assert cause in cleared.cause
    assert not cleared.at_end
    assert 89 <= (cleared.cleared_ns - T0) / SECOND <= 100


@pytest.mark.parametrize("source", ["dyno", "analyser", "ambient"])
@pytest.mark.parametrize(("by_s", "words"), [(20, "s ahead of"), (-20, "s behind")])
def test_a_skewed_clock_is_told_from_a_silent_source(source, by_s, words):
    messages = list(faults.skew_clock(messages_of(clean(150)), source, by_s, 60))
    assert words in the_warning(messages, "clock", source, 59, 60).cause
    assert {(w.kind, w.subject) for _, w in heard(messages) if w.kind in ("clock", "silent")} == {("clock", source)}


def test_a_source_that_catches_up_was_silent_not_skewed_and_saves_the_test():
    def held_back(timed):
        due_ns, message = timed
        late = isinstance(message, Frame) and message.source == "analyser" and 60 < (due_ns - T0) / SECOND < 90
        return T0 + 90 * SECOND if late else max(due_ns, T0)

    found = heard(sorted(messages_of(clean(150)), key=held_back))
    assert {w.kind for _, w in found} == {"silent", "void"}
    assert sorted(w.subject for _, w in found if w.cleared_ns) == ["analyser", "co", "co2", "nox", "thc"]
    assert not any(w.at_end for _, w in found)


def test_a_reading_above_the_analysers_full_scale_is_out_of_range():
    begin = start(tables(drift={"nox": {"span_gas": 900, "full_scale": 1000}}))
    log = [begin, *(frame(second, nox=999 + second // 10 * 2) for second in range(20))]
    ((_, warning),) = heard([(T0, message) for message in log])
    assert warning.cause == "nox reads 1001 ppm, above its full scale of 1000."


@pytest.mark.parametrize(
    ("readings", "frozen"),
    [([500] * 130, True), ([0] * 130, False), ([3, 3, 4, 4] * 10 + [4] * 200, False)],
    ids=["never moved", "zero", "coarse"],
)
def test_a_steady_reading_is_frozen_only_if_it_has_no_reason_to_be_steady(readings, frozen):
    log = [start(), *(frame(second, nox=reading) for second, reading in enumerate(readings))]
    assert [w.kind for _, w in heard([(T0, message) for message in log])] == ["frozen"] * frozen


def carbon_detectable_s(error, began_s):
    """When the fault first accounts for 6 % of a minute's fuel, from the fuel meter alone."""
    dyno = clean().recording.sources["dyno"]
    time_s, fuel = dyno.time_ns / SECOND, dyno.columns["fuel_flow"]
    for end_s in range(began_s, 600):
        minute = (time_s >= end_s - 60) & (time_s < end_s)
        if error * fuel[minute & (time_s >= began_s)].sum() > 0.06 * fuel[minute].sum():
            return end_s
    raise AssertionError("the fault is too small")


@pytest.mark.parametrize(
    ("fault", "arguments", "words"), [(faults.leak, [0.25], "less"), (faults.scale, ["air_flow", 1.25], "more")]
)
def test_a_leak_or_a_wrong_flow_meter_upsets_the_carbon_balance(fault, arguments, words):
    # A leak's onset is seen at the analyser, one delay after the exhaust that it thins left the engine.
    began_s = 300 - (6 if fault is faults.leak else 0)
    faulty = fault(clean(), *arguments, 300, 420)
    cleared = the_warning(messages_of(faulty), "carbon", "co2", began_s, carbon_detectable_s(0.25, 300))
    assert f"{words} carbon than the fuel" in cleared.cause
    assert not cleared.at_end


@pytest.mark.parametrize(("gas", "longer_s"), [("co2", 3.0), ("co2", -2.5), ("nox", 4.0)])
def test_a_wrong_delay_is_measured_as_soon_as_there_are_two_minutes_to_correlate(gas, longer_s):
    cleared = the_warning(messages_of(faults.clog(clean(), gas, longer_s, 0)), "delay", gas, 0, 121)
    measured_s = float(cleared.cause.split(" by ")[1].split()[0])
    assert measured_s == pytest.approx(clean().test.channels[gas].delay_s + longer_s, abs=0.5)


def test_a_delay_that_changes_is_told_once_the_correlated_two_minutes_have_it():
    the_warning(messages_of(faults.clog(clean(), "co2", 4.0, 300)), "delay", "co2", 300, 405)


CLEAN = [
    *((engine, Procedure()) for engine in ENGINES),
    (ENGINES[0], Procedure(cycle="whsc")),
    (ENGINES[1], Procedure(sampling="dilute")),
    *(GAS_WHTC, HYDROGEN_NRTC, DIESEL_ESC, SMALL_G2),
    (ENGINES[2], documented_whtc("cold")),
]


@pytest.mark.parametrize("seed", range(rounds(48, at_least=1 + len(CLEAN))))
def test_a_clean_test_raises_nothing(seed):
    engine, procedure = CLEAN[seed % len(CLEAN)] if seed else DIESEL_C1  # Its 80 minutes are run only once.
    assert heard(messages_of(simulate("cell-01", "t1", engine, seed, procedure=procedure))) == []


def test_a_real_log_raises_only_the_two_stretches_in_which_its_torque_reads_1e10(shared):
    found = heard(Replay.of(*load_test(shared / "cases/jrc-trip/test.toml")).messages(T0))
    assert [w.cause.split(";")[0] for _, w in found if w.cleared_ns is None] == ["torque reads 1e+10 Nm"] * 2


def test_a_recap_repeats_what_stands_and_the_tests_end_clears_it():
    begin = start()
    log = [(T0, message) for message in (begin, *map(frame, range(700)), stop(begin))]
    raised, recap, cleared = (output for _, output in heard(log, kind=CellWarning | Recap))
    assert (recap.started.test, recap.warnings) == (begin.test, (raised,))
    assert (cleared.at_end, cleared.cleared_ns) == (True, T0 + 700 * SECOND)


def a_test_full_of_warnings():
    simulated = clean(1800)
    for from_s in range(30, 1800, 40):
        simulated = faults.freeze(simulated, "co", from_s, from_s + 12)
    log = [message for _, message in messages_of(simulated)][:-2]
    log[0].test["windows"] = {"time_s": 10}
    processor, raised, first, rest = CellProcessor(), 0, log[:900], log[900:]
    yield
    for messages in (first, rest):
        for count, message in enumerate(messages, 1):
            processor.take(0, message, b"")
            if count % 100 == 0 or count > len(messages) - 30:  # The last batch stays in memory.
                raised += sum(isinstance(effect, CellWarning) for effect in processor.collect())
        yield
    assert raised > 80


def test_memory_does_not_grow_with_the_test_or_its_warnings():
    early, late = held_at_each_yield(a_test_full_of_warnings)
    assert late - early < 10_000
