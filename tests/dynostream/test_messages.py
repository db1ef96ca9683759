"""A frame gives back every bit of its times and readings."""

import io
import math
import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynostream.messages import Frame, decode, encode
from streams.records.sample_files import SampleWriter, read_samples
from tests.lab.rounds import rounds

DECIMALS = st.builds(
    lambda number, places: float(f"{number}e-{places}"),
    st.integers(-300, 300) | st.sampled_from([s * 2**n + d for n in range(7, 64, 8) for s in (1, -1) for d in (0, -1)]),
    st.integers(0, 16),
)


def framed(time_ns, columns, sequence=0):
    columns = {f"c{number}": np.array(readings, float) for number, readings in enumerate(columns)}
    return decode(encode(Frame.of("cell", "main", "boot", sequence, np.array(time_ns), columns)))


def joined(frames, period_ns):
    writer = SampleWriter(io.BytesIO())
    for frame in frames:
        writer.add(frame)
    with tempfile.TemporaryDirectory() as folder:
        writer.write(Path(folder, "samples"))
        return read_samples(Path(folder, "samples"), period_ns)


def bits(readings):
    return [struct.pack("<d", reading) if math.isfinite(reading) else None for reading in readings]


def test_the_bytes_are_those_of_the_documented_layout():
    frame = framed([5, 15], [[1.27, -1.28], [1500, 128], [math.pi, 1 / 3], [0.5, math.nan]])
    assert (frame.rows, frame.first_ns, frame.steps_ns) == (2, 5, (10,))
    assert (frame.layout.hex(" "), frame.missing) == ("21 02 f8 11", bytes([0b0000_0001]))
    assert frame.values == struct.pack("<bhdb bhdb", 127, 1500, math.pi, 5, -128, 128, 1 / 3, 0)


@pytest.mark.parametrize(("time_ns", "steps_ns"), [([7], ()), ([0, 3, 6, 9], (3,)), ([0, 3, 6, 10], (3, 3, 4))])
def test_even_times_take_one_step(time_ns, steps_ns):
    frame = framed(time_ns, [])
    assert (frame.steps_ns, frame.time_ns.tolist(), frame.last_ns) == (steps_ns, time_ns, time_ns[-1])
    assert joined([frame], 1).time_ns.tolist() == time_ns


@settings(max_examples=rounds(200))
@given(st.data())
def test_any_readings_come_back_to_the_bit_alone_and_joined(data):
    frames, times, whole = [], [1_780_000_000 * 10**9], [[], [], []]
    for sequence in range(data.draw(st.integers(1, 3))):
        steps = data.draw(st.lists(st.sampled_from([1, 10**8, 10**12]), min_size=1, max_size=4))
        for step in steps:
            times.append(times[-1] + step)
        kinds = st.sampled_from([DECIMALS, DECIMALS | st.sampled_from([math.nan, -0.0]), st.floats()])
        columns = [data.draw(st.lists(data.draw(kinds), min_size=len(steps), max_size=len(steps))) for _ in whole]
        frames.append(frame := framed(times[-len(steps) :], columns, sequence))
        assert [*map(bits, frame.readings.T)] == [*map(bits, columns)]
        assert bits(frame.last_readings.values()) == bits(column[-1] for column in columns)
        whole = [earlier + column for earlier, column in zip(whole, columns, strict=True)]
    samples = joined(frames, 1)
    assert samples.time_ns.tolist() == times[1:]
    assert [*map(bits, samples.columns.values())] == [*map(bits, whole)]


def test_a_source_that_is_written_in_many_parts_keeps_the_first_sample_of_each_time(monkeypatch):
    monkeypatch.setattr("streams.records.sample_files._VALUES_IN_A_GROUP", 50)
    monkeypatch.setattr("streams.records.sample_files._WAITING_BYTES", 500)
    random, frames, first = np.random.default_rng(0), [], {}
    for number in range(200):
        times, width = (random.integers(900) + np.arange(random.integers(1, 9))).tolist(), random.integers(1, 4)
        frames.append(framed(times, [[10 * number + column] * len(times) for column in range(width)]))
        for time_ns in times:
            first.setdefault(time_ns, [10 * number + column if column < width else math.nan for column in range(3)])
    samples = joined(frames, 1)
    assert samples.time_ns.tolist() == sorted(first)
    assert np.array_equal([*zip(*samples.columns.values(), strict=True)], [first[t] for t in sorted(first)], True)
