"""Results follow from the samples alone: not from framing, batching, interleaving, repeats or restarts."""

import tempfile
from functools import cache
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dynostream import Recording, Samples, evaluate
from dynostream.messages import Entry, Frame
from dynostream.testfile import with_entry
from producers.replay import Replay
from producers.simulator import faults
from producers.simulator.cell import simulate
from producers.simulator.fleet import ENGINES
from tests.lab.logs import T0, Bench, logged, stop, warnings_of, windows_of
from tests.lab.rounds import rounds


def damaged_test():
    """45 s of a simulated cell, with bridged holes, long holes, impossible values and lost rows."""
    simulated = simulate("cell-01", "t1", ENGINES[0], seed=5, duration_s=45)
    random, sources = np.random.default_rng(5), {}
    for name, samples in simulated.recording.sources.items():
        count = len(samples.time_ns)
        for readings in samples.columns.values():
            for first in random.integers(count, size=3):
                readings[first : first + random.integers(1, 2 + count // 30)] = random.choice([np.nan, 1e12])
        kept = random.random(count) > 0.05
        columns = {channel: readings[kept] for channel, readings in samples.columns.items()}
        sources[name] = Samples(samples.time_ns[kept], samples.period_ns, columns)
    return simulated.test, Recording(sources), simulated.entry


TEST, RECORDING, ENTRY = damaged_test()
EXPECTED = evaluate(with_entry(TEST, ENTRY), RECORDING)
REPLAY = Replay.of(TEST, RECORDING)


def undisturbed_windows():
    with tempfile.TemporaryDirectory() as records:
        return windows_of(Bench(records).feed([message for _, message in REPLAY.messages(T0, [ENTRY])]).outputs)


WINDOWS = undisturbed_windows()


def disturbed_log(random, longest_frame_s, longest_hold_s):
    """Frames of random length, each held back for a random time, and some sent again later."""
    timed = []
    for source, samples in RECORDING.sources.items():
        most = max(1, round(longest_frame_s * 1e9 / samples.period_ns))
        edges = np.cumsum([0, *random.integers(1, most + 1, len(samples.time_ns))])
        edges = [*edges[edges < len(samples.time_ns)].tolist(), len(samples.time_ns)]
        for sequence, (first, past) in enumerate(pairwise(edges)):
            columns = {name: readings[first:past] for name, readings in samples.columns.items()}
            frame = Frame.of("cell-01", source, "boot", sequence, samples.time_ns[first:past] + T0, columns)
            due_s = samples.time_ns[past - 1] / 1e9 + random.uniform(0, longest_hold_s)
            timed.append((due_s, frame))
            if random.random() < 0.15:
                timed.append((due_s + random.uniform(0, 30), frame))
    start = REPLAY.start(T0)
    entry = Entry(start.cell, start.test_id, T0, "after", ENTRY)
    frames = [frame for _, frame in sorted(timed, key=lambda pair: pair[0])]
    return [start, *frames[:5], start, *frames[5:], entry, entry, stop(start), stop(start), start]


def in_batches(log, random, crash_chance=0.0, expected=EXPECTED):
    with tempfile.TemporaryDirectory() as records:
        bench, position, committed, longest = Bench(records), 0, 0, random.choice([3, 30, 300])
        while position < len(log):
            past = position + int(random.integers(1, longest))
            bench.partition.process(log[position:past])
            position, chance = past, random.random()
            if chance < crash_chance:
                if random.random() < 0.5:
                    bench.partition.make_durable()
                bench.restart()
                position = committed
            elif chance < 4 * crash_chance:
                committed = bench.commit()
    assert bench.dead_letters == []
    assert {finished.result.to_json() for finished in bench.finished} == {expected.to_json()}
    return bench


def test_the_damage_reaches_the_result():
    assert EXPECTED.gaps
    assert len(WINDOWS) == 45


@given(seed=st.integers(0, 2**32), frame_s=st.floats(0.1, 4), hold_s=st.floats(0, 5))
def test_within_the_lateness_every_window_and_the_result_are_the_same_to_the_bit(seed, frame_s, hold_s):
    random = np.random.default_rng(seed)
    assert windows_of(in_batches(logged(disturbed_log(random, frame_s, hold_s)), random).outputs) == WINDOWS


@given(seed=st.integers(0, 2**32), frame_s=st.floats(0.5, 60), hold_s=st.floats(5, 200))
def test_in_any_order_the_result_is_the_same_and_windows_do_not_depend_on_batches_or_crashes(seed, frame_s, hold_s):
    random = np.random.default_rng(seed)
    log = logged(disturbed_log(random, frame_s, hold_s))
    crashed, whole = in_batches(log, random, crash_chance=0.15).outputs, in_batches(log, random).outputs
    assert windows_of(crashed) == windows_of(whole)
    assert warnings_of(crashed) == warnings_of(whole)


@cache
def troubled():
    """A test with faults of many kinds: its log, its result, and the warnings of an undisturbed run."""
    simulated = simulate("cell-01", "t1", ENGINES[0], seed=6, duration_s=240)
    simulated = faults.freeze(faults.silence(simulated, "ambient", 20, 40), "co", 50, 70)
    simulated = faults.clog(faults.scale(simulated, "air_flow", 1.3, 30, 100), "co2", 3, 0)
    simulated = faults.scale(faults.scale(simulated, "torque", 0.6, 0), "nox", 4, 0)
    simulated = faults.shift(simulated, "intake_temperature", 20, 100, 120)
    messages = Replay.of(simulated.test, simulated.recording).messages(T0, [simulated.entry])
    log = [message for _, message in faults.skew_clock(messages, "ambient", 30, 200)]
    with tempfile.TemporaryDirectory() as records:
        bench = Bench(records).feed(log)
    return logged(log), bench.finished[0].result, warnings_of(bench.outputs)


@settings(max_examples=rounds(8))
@given(seed=st.integers(0, 2**32))
def test_warnings_do_not_depend_on_batches_or_crashes(seed):
    log, result, warnings = troubled()
    assert {warning.kind for warning in warnings.values()} >= {
        "silent", "frozen", "carbon", "delay", "clock", "condition", "regression", "work", "void", "cannot-pass",
    }  # fmt: skip
    assert warnings_of(in_batches(log, np.random.default_rng(seed), 0.1, result).outputs) == warnings
