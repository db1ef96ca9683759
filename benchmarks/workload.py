"""The cells that every measure runs: 20 channels at 10 Hz from two sources and ambient at 1 Hz, in a WHTC."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from operator import itemgetter

import msgspec
import numpy as np

from dynostream import Recording, Samples, parse_test
from dynostream.arrays import SECOND_NS, Array
from dynostream.messages import Frame, Start, encode
from producers.replay import Replay, Timed
from producers.simulator.cell import Procedure, SimulatedTest, simulate
from producers.simulator.fleet import ENGINES

TEST_S = 1800
START_NS = 1_780_000_000 * SECOND_NS
MESSAGES_PER_S = 3
# The totals that a peer must match, and their fields in a window.
TOTALS = {"work": "total_work_kwh"} | {gas: f"{gas}_total_g" for gas in ("nox", "co", "co2", "thc")}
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
    """The engine is already running, so that the test lasts TEST_S and a peer need not know of an engine start."""
    whole = simulate("cell", "whtc", ENGINES[variant], variant, procedure=Procedure(phase=None))
    random, sources = np.random.default_rng(variant), {}
    for name, samples in whole.recording.sources.items():
        period_ns = samples.period_ns if name == "ambient" else SECOND_NS // 10
        time_ns = np.arange(samples.time_ns[0] // period_ns + 1, samples.time_ns[-1] // period_ns) * period_ns
        columns = {each: np.interp(time_ns, samples.time_ns, values) for each, values in samples.columns.items()}
        for each, level in _ONLY_RECORDED.get(name, {}).items():
            columns[each] = level * (1 + 0.2 * np.sin(time_ns / 1e11) + random.normal(0, 0.002, len(time_ns)))
        sources[name] = Samples(time_ns, period_ns, {each: _as_read(values) for each, values in columns.items()})
    # In whole samples, which spares the peers an interpolation.
    channels = {
        name: msgspec.structs.replace(c, delay_s=round(c.delay_s, 1)) for name, c in whole.test.channels.items()
    }
    return replace(whole, test=msgspec.structs.replace(whole.test, channels=channels), recording=Recording(sources))


def delays_s(number: int) -> dict[str, float]:
    channels = simulated(number % len(ENGINES)).test.channels
    return {name: channel.delay_s for name, channel in channels.items() if channel.delay_s}


@cache
def _pattern(variant: int) -> list[Timed]:
    whole = simulated(variant)
    return list(Replay.of(whole.test, whole.recording).messages(0, [whole.entry]))


def cell_name(number: int) -> str:
    return f"cell-{number:04}"


def whtc(number: int, start_ns: int) -> Iterator[Sent]:
    """One test of one cell, from its start to its stop."""
    cell = cell_name(number)
    for due_ns, message in _pattern(number % len(ENGINES)):
        changes: dict[str, object] = {"cell": cell}
        if isinstance(message, Frame):
            changes["first_ns"] = message.first_ns + start_ns
        else:
            changes["start_ns"] = start_ns
        if isinstance(message, Start):
            header = message.test["test"]
            assert isinstance(header, dict)
            changes["test"] = message.test | {"test": header | {"cell": cell}}
        yield start_ns + due_ns, cell, encode(msgspec.structs.replace(message, **changes))


def json_samples(number: int, start_ns: int) -> Iterator[Sent]:
    """The same samples, as a JSON message for each of a source's rows."""
    cell = cell_name(number)

    def rows(source: str, samples: Samples) -> Iterator[Sent]:
        readings = np.array(list(samples.columns.values())).T.tolist()
        for time_ns, row in zip((samples.time_ns + start_ns).tolist(), readings, strict=True):
            sample = {"cell": cell, "source": source, "time_ns": time_ns} | dict(zip(samples.columns, row, strict=True))
            yield time_ns, cell, msgspec.json.encode(sample)

    return merged(rows(*source) for source in simulated(number % len(ENGINES)).recording.sources.items())


def merged(cells: Iterable[Iterator[Sent]]) -> Iterator[Sent]:
    return heapq.merge(*cells, key=itemgetter(0))


def free_run(seconds: int, channels: int = 0, start_ns: int = START_NS) -> Iterator[Sent]:
    """A test of no set length that goes through the WHTC's samples again and again. Its last message is its stop.

    Where it has fewer than `channels`, the dynamometer's source gets more that are only recorded.
    """
    whole, random = simulated(0), np.random.default_rng(0)
    sources = {name: each.between(0, TEST_S * SECOND_NS - 1) for name, each in whole.recording.sources.items()}
    dyno, count = sources["dyno"], sum(len(each.columns) for each in sources.values())
    more = {f"aux_{n}": _as_read(random.normal(100, 5, len(dyno.time_ns))) for n in range(channels - count)}
    sources["dyno"] = replace(dyno, columns={**dyno.columns, **more})
    tables = {name: table for name, table in whole.test.tables().items() if name != "limits"}
    tables["test"] = {"id": "free", "cell": "cell", "regulation": "r49-07", "cycle": "free", "sampling": "raw"}
    once = list(Replay.of(parse_test(tables), Recording(sources)).messages(start_ns, [whole.entry]))
    for due_ns, message in once[:1]:
        yield due_ns, message.cell, encode(message)
    for past_s in range(0, seconds, TEST_S):
        for due_ns, message in once:
            if isinstance(message, Frame) and due_ns + past_s * SECOND_NS < start_ns + seconds * SECOND_NS:
                first_ns, sequence = message.first_ns + past_s * SECOND_NS, message.sequence + past_s
                moved = msgspec.structs.replace(message, first_ns=first_ns, sequence=sequence)
                yield due_ns + past_s * SECOND_NS, message.cell, encode(moved)
    for _, message in once[-2:]:
        yield start_ns + seconds * SECOND_NS, message.cell, encode(message)
