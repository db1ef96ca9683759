"""Things that go wrong in a test cell. Times are seconds from the test's start, as the instruments show them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import msgspec
import numpy as np

from dynostream import Samples
from dynostream.arrays import Array, to_ns
from dynostream.messages import Frame, Start
from dynostream.testfile import with_entry
from dynostream.testfile.channels import GASES
from producers.replay import Timed
from producers.simulator.cell import SimulatedTest


def _with_source(simulated: SimulatedTest, source: str, samples: Samples) -> SimulatedTest:
    recording = simulated.recording
    return replace(simulated, recording=replace(recording, sources={**recording.sources, source: samples}))


def _altered(
    simulated: SimulatedTest, channel: str, from_s: float, until_s: float, alter: Callable[[Array, Array], Array]
) -> SimulatedTest:
    """`alter` turns all times and readings into other readings, of which those in the stretch are used."""
    source = simulated.test.channels[channel].source
    samples = simulated.recording.sources[source]
    time_s, readings = samples.time_ns / 1e9, samples.columns[channel]
    altered = np.where((time_s >= from_s) & (time_s < until_s), alter(time_s, readings), readings)
    return _with_source(simulated, source, replace(samples, columns={**samples.columns, channel: altered}))


def silence(simulated: SimulatedTest, source: str, from_s: float, until_s: float = math.inf) -> SimulatedTest:
    samples = simulated.recording.sources[source]
    kept = (samples.time_ns / 1e9 < from_s) | (samples.time_ns / 1e9 >= until_s)
    columns = {name: readings[kept] for name, readings in samples.columns.items()}
    return _with_source(simulated, source, Samples(samples.time_ns[kept], samples.period_ns, columns))


def freeze(simulated: SimulatedTest, channel: str, from_s: float, until_s: float = math.inf) -> SimulatedTest:
    return _altered(simulated, channel, from_s, until_s, lambda t, r: np.full(len(r), r[np.searchsorted(t, from_s)]))


def misread(
    simulated: SimulatedTest, channel: str, reading: float, from_s: float, until_s: float = math.inf
) -> SimulatedTest:
    """A broken sensor's value, or with NaN an analyser that is not measuring."""
    return _altered(simulated, channel, from_s, until_s, lambda _, readings: np.full(len(readings), reading))


def scale(
    simulated: SimulatedTest, channel: str, factor: float, from_s: float, until_s: float = math.inf
) -> SimulatedTest:
    """A flow meter that is off, or a derated engine's torque. A gas may leave its analyser's range."""
    return _altered(simulated, channel, from_s, until_s, lambda _, readings: readings * factor)


def emit_more(simulated: SimulatedTest, gas: str, factor: float, from_s: float) -> SimulatedTest:
    """A catalyst that has stopped working, seen by an analyser whose range is wide enough for that."""
    wider = {"full_scale": factor * (simulated.test.drift[gas].full_scale or 0)}
    return replace(scale(simulated, gas, factor, from_s), test=with_entry(simulated.test, {"drift": {gas: wider}}))


def shift(simulated: SimulatedTest, channel: str, by: float, from_s: float, until_s: float = math.inf) -> SimulatedTest:
    """Air conditioning that fails, or a dynamometer that misses its set point."""
    return _altered(simulated, channel, from_s, until_s, lambda _, readings: readings + by)


def stall(simulated: SimulatedTest, from_s: float, until_s: float) -> SimulatedTest:
    """The dynamometer shows an engine that stands still."""
    return misread(misread(simulated, "speed", 0, from_s, until_s), "torque", 0, from_s, until_s)


def leak(simulated: SimulatedTest, air_share: float, from_s: float, until_s: float = math.inf) -> SimulatedTest:
    """Air drawn into the sample line thins every gas."""
    for gas in GASES.keys() & simulated.test.measured().keys() - {"o2"}:
        simulated = scale(simulated, gas, 1 - air_share, from_s, until_s)
    return simulated


def clog(
    simulated: SimulatedTest, channel: str, longer_s: float, from_s: float, until_s: float = math.inf
) -> SimulatedTest:
    """A clogged filter slows the gas on its way to the analyser."""
    return _altered(simulated, channel, from_s, until_s, lambda t, readings: np.interp(t - longer_s, t, readings))


def skew_clock(messages: Iterable[Timed], source: str, by_s: float, from_s: float) -> Iterator[Timed]:
    """The source sends when it always did, with other times. Only messages can show that, not a recording."""
    from_ns = 0
    for due_ns, message in messages:
        if isinstance(message, Start):
            from_ns = message.start_ns + to_ns(from_s)
        if isinstance(message, Frame) and message.source == source and due_ns >= from_ns:
            yield due_ns, msgspec.structs.replace(message, first_ns=message.first_ns + to_ns(by_s))
        else:
            yield due_ns, message
