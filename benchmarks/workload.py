"""The cells that every measure runs: 20 channels at 10 Hz from two sources and ambient at 1 Hz, in a WHTC."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from operator import itemgetter

import msgspec
import numpy as np

from dynostream import Recording, Samples
from dynostream.arrays import SECOND_NS, Array
from dynostream.messages import Frame, Start, encode
from producers.replay import Replay
from producers.simulator.cell import SimulatedTest, simulate
from producers.simulator.fleet import ENGINES

TEST_S = 1800
_DIGITS = 6  # of a reading, which is more than an analyser resolves
# What a cell logs beside the eight channels of the calculation, with a typical level.
_ONLY_RECORDED = {
    "dyno": {"oil_c": 95, "coolant_c": 85, "exhaust_c": 380, "fuel_c": 38, "boost_kpa": 180, "back_kpa": 9},
    "analyser": {"no_ppm": 30, "no2_ppm": 9, "n2o_ppm": 12, "oxygen_pct": 11, "line_c": 191, "sample_l_min": 6},
}

Sent = tuple[int, str, bytes]  # when it is due, its key, and the message


def _as_read(values: Array) -> Array:
    """With the decimals that an instrument's range would give."""
    return np.round(values, _DIGITS - 1 - int(np.floor(np.log10(np.abs(values).max()))))


@cache
def simulated(variant: int) -> SimulatedTest:
    whole, random = simulate("cell", "whtc", ENGINES[variant], variant), np.random.default_rng(variant)
    sources = {}
    for name, samples in whole.recording.sources.items():
        period_ns = samples.period_ns if name == "ambient" else SECOND_NS // 10
        time_ns = np.arange(samples.time_ns[0] // period_ns + 1, samples.time_ns[-1] // period_ns) * period_ns
        columns = {each: np.interp(time_ns, samples.time_ns, values) for each, values in samples.columns.items()}
        for each, level in _ONLY_RECORDED.get(name, {}).items():
            columns[each] = level * (1 + 0.2 * np.sin(time_ns / 1e11) + random.normal(0, 0.002, len(time_ns)))
        sources[name] = Samples(time_ns, period_ns, {each: _as_read(values) for each, values in columns.items()})
    return replace(whole, recording=Recording(sources))


@cache
def _pattern(variant: int) -> tuple[Replay, list[tuple[int, object]]]:
    whole = simulated(variant)
    replay = Replay.of(whole.test, whole.recording)
    return replay, list(replay.messages(0, [whole.entry]))


def cell_name(number: int) -> str:
    return f"cell-{number:04}"


def whtc(number: int, start_ns: int) -> Iterator[Sent]:
    """One test of one cell, from its start to its stop."""
    cell = cell_name(number)
    for due_ns, message in _pattern(number % len(ENGINES))[1]:
        assert isinstance(message, msgspec.Struct)
        changes: dict[str, object] = {"cell": cell}
        if isinstance(message, Frame):
            changes["time"] = (message.time_ns + start_ns).tobytes()
        else:
            changes["start_ns"] = start_ns
        if isinstance(message, Start):
            header = message.test["test"]
            assert isinstance(header, dict)
            changes["test"] = message.test | {"test": header | {"cell": cell}}
        yield start_ns + due_ns, cell, encode(msgspec.structs.replace(message, **changes))


def merged(cells: Iterable[Iterator[Sent]]) -> Iterator[Sent]:
    return heapq.merge(*cells, key=itemgetter(0))
