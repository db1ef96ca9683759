"""A test's channels on its time grid, and their means in each mode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dynostream.arrays import SECOND_NS, Array, Floats
from dynostream.errors import InputError
from dynostream.result import Readings
from dynostream.signals import alignment, mode_runs
from dynostream.signals.recording import Recording, Samples
from dynostream.testfile import TestFile
from dynostream.testfile.channels import CHANNELS, GASES


@dataclass(frozen=True)
class Timeline:
    """`channels` holds a value for each of `time_s`, counted from the test's start, or else a constant.

    A test that is not `logged` has totals only, or a row for each mode.
    """

    channels: dict[str, Floats]
    time_s: Array
    period_s: float
    duration_s: float
    logged: bool
    readings: dict[str, Readings] = field(default_factory=dict)
    modes: Mapping[int, slice] = field(default_factory=dict)
    cut_short_s: float = 0.0  # how much earlier than its data the test ends, because of the longest delay
    source_periods_s: Mapping[str, float] = field(default_factory=dict)  # by channel
    peaks: Mapping[str, float] = field(default_factory=dict)  # each gas's highest reading, before interpolation
    runs: Mapping[int, Sequence[slice]] = field(
        default_factory=dict
    )  # all of each mode's, also those that do not count

    @property
    def per_second(self) -> int:
        """How many points make a second, or 1 where they are further apart."""
        return max(1, round(1 / self.period_s)) if self.logged else 1

    def series(self, name: str) -> Array:
        return np.broadcast_to(self.channels[name], len(self.time_s))

    def last(self, mode: int, seconds: float) -> slice:
        """The mode's last `seconds`; empty for a mode that was not run."""
        span = self.modes.get(mode, slice(0, 0))
        return slice(max(span.start, span.stop - max(1, round(seconds / self.period_s))), span.stop)

    def mode_means(self, averaging_s: Mapping[int, float]) -> tuple[dict[str, Floats], dict[str, Array]]:
        """Each channel's mean over each mode's averaging time, and the share of that time that it covers."""
        means, coverage = dict(self.channels), {}
        spans = [self.last(mode, seconds) for mode, seconds in averaging_s.items()]
        for name, series in self.channels.items():
            if isinstance(series, np.ndarray):
                good = [series[span][~np.isnan(series[span])] for span in spans]
                means[name] = np.array([part.mean() if len(part) else np.nan for part in good])
                coverage[name] = np.array([len(g) / max(1, s.stop - s.start) for g, s in zip(good, spans, strict=True)])
        return means, coverage


def timeline(
    test: TestFile,
    recording: Recording,
    duration_s: float | None,
    cycle_modes: Sequence[int],
    sequence_ends_with: int | None = None,
) -> Timeline:
    """`cycle_modes` are the numbers of the cycle's modes, and empty if it is not modal.

    With `sequence_ends_with`, the modes up to that one are taken from their first whole sequence.
    """
    channels: dict[str, Floats] = dict(alignment.constants(test))
    if not recording.sources and not test.measured():
        if cycle_modes:
            raise InputError(f"test.data is missing; the modes of {test.test.cycle} come from a data file.")
        return Timeline(channels, np.zeros(1), duration_s or np.nan, duration_s or 0.0, logged=False)
    for signal in alignment.signals(test):
        if signal.source not in recording.sources:
            raise InputError(f"channels.{signal.name}: the recording has no source {signal.source!r}.")
    if test.test.row_per_mode:
        return _rows(test, recording, channels, cycle_modes)

    open_ended = duration_s is None and recording.end_ns is None
    recording = alignment.bounded(test, recording, duration_s)
    start_ns, end_ns = recording.start_ns, recording.end_ns
    assert start_ns is not None and end_ns is not None
    grid_ns, period_ns = alignment.grid(recording.sources, start_ns, end_ns)
    readings, signals = {}, {signal.name: signal for signal in alignment.signals(test)}
    for name, signal in signals.items():
        readings[name] = _readings(test, signal, recording.sources[signal.source])
        channels[name] = signal.read(recording.sources[signal.source], grid_ns, start_ns)
    time_s, runs = (grid_ns - start_ns) / SECOND_NS, {}
    if cycle_modes and "mode" in signals and not test.modes:
        runs = mode_runs.by_channel(signals["mode"], recording.sources[signals["mode"].source], grid_ns, cycle_modes)
    elif cycle_modes:
        runs = mode_runs.by_marks(test, time_s)
    modes = mode_runs.counted(runs, sequence_ends_with)
    delay_s = max([0.0, *(channel.delay_s for channel in test.measured().values())])
    length_s = (end_ns - start_ns) / SECOND_NS
    periods_s = {name: recording.sources[signal.source].period_ns / SECOND_NS for name, signal in signals.items()}
    period_s = period_ns / SECOND_NS
    peaks = {name: _peak(signal, recording) for name, signal in signals.items() if name in GASES}
    cut_short_s = delay_s * open_ended
    return Timeline(channels, time_s, period_s, length_s, True, readings, modes, cut_short_s, periods_s, peaks, runs)


def _peak(signal: alignment.Signal, recording: Recording) -> float:
    assert recording.start_ns is not None and recording.end_ns is not None
    during = recording.start_ns + signal.delay_ns, recording.end_ns + signal.delay_ns - 1
    column = recording.sources[signal.source].between(*during).column(signal.name)
    good = column[signal.good(column)]
    return float(signal.unit.convert(good.max())) if len(good) else np.nan


def _readings(test: TestFile, signal: alignment.Signal, samples: Samples) -> Readings:
    column = samples.column(signal.name)
    present, good = signal.present(column), int(signal.good(column).sum())
    if present.any() and not good:
        cause = CHANNELS[signal.name].wrong_unit(float(column[present][0]), test.channels[signal.name].unit)
        raise InputError(f"channels.{signal.name}: no reading is possible. {cause}")
    return Readings(len(column), missing=int((~present).sum()), impossible=int(present.sum()) - good)


def _rows(test: TestFile, recording: Recording, channels: dict[str, Floats], cycle_modes: Sequence[int]) -> Timeline:
    signals = alignment.signals(test)
    if not cycle_modes or "mode" not in test.measured() or len({signal.source for signal in signals}) > 1:
        raise InputError("test.row_per_mode needs a modal cycle, and one data file with a column for channels.mode.")
    samples, readings = recording.sources[signals[0].source], {}
    for signal in signals:
        column = samples.column(signal.name)
        readings[signal.name] = _readings(test, signal, samples)
        channels[signal.name] = np.where(signal.good(column), signal.unit.convert(column), np.nan)
    numbers = np.asarray(channels["mode"]).tolist()
    for number in numbers:
        if number not in cycle_modes or numbers.count(number) > 1:
            raise InputError(f"channels.mode: found mode {number:g}; expected each of 1 to {len(cycle_modes)} once.")
    modes = {int(number): slice(row, row + 1) for row, number in enumerate(numbers)}
    # A row is a mean already, and an endless period makes it the whole of any averaging time.
    return Timeline(channels, np.zeros(len(numbers)), np.inf, 0.0, False, readings, modes)
