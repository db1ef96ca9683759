"""The cell processor: one run's messages go in, in log order; what must be done about them comes out.

It does no I/O and reads no clock, so the same log always leads to the same windows and results.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import msgspec
from msgspec.structs import replace

from dynostream.arrays import SECOND_NS, to_ns
from dynostream.errors import InputError, located
from dynostream.messages import MOST_CHANNELS, Entry, Frame, Start, Stop
from dynostream.plan import Plan
from dynostream.regulations import plan_test
from dynostream.testfile import LONGEST_TEST_S, TestFile, parse_test, with_entry
from streams.outputs import CellWarning, Recap, Started, Windows
from streams.processor.stretch import Stretch
from streams.processor.warnings.watch import Watch
from streams.processor.windows import LiveWindows

_MARGIN_NS = 3600 * SECOND_NS
_LONGEST_OVERRUN_NS = 120 * SECOND_NS
LARGEST_TEST_BYTES = 1_000_000_000  # of samples, at 8 bytes a time or value
RECAP_EVERY_S = 600
SHORTEST_STRETCH = 30  # Fewer frames are quicker one by one.
_MOST_STRETCH_BYTES = 500_000  # Unpacking takes up to fifty times as much.
_VALUES = attrgetter("values")

Kept = tuple[int, bytes]  # a message's offset, and the message as it was sent


class Keep(msgspec.Struct, frozen=True):
    """These belong in the record of the test that began at `start_offset`."""

    start_offset: int
    messages: list[Kept]


@dataclass(frozen=True)
class Seal:
    """The test that began at `start_offset` ended at `offset`: evaluate it and write its record."""

    start_offset: int
    offset: int
    stop: Stop


Effect = Keep | Seal | Started | Windows | CellWarning | Recap


@dataclass
class _OpenTest:
    start: Start
    offset: int
    test: TestFile
    windows: LiveWindows
    watch: Watch
    started: Started
    length_ns: int
    recaps: int = 0
    channels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    values: int = 0  # in the record, which has one for each of a source's channels in each of its rows
    entries: set[str] = field(default_factory=set)
    overrun_ns: Counter[str] = field(default_factory=Counter)

    def count(self, frame: Frame, rows: int) -> None:
        """Raises InputError, and changes nothing, for a frame that the record has no room for."""
        source, known = frame.source, self.channels.get(frame.source, ())
        channels = known if frame.channels == known else tuple(dict.fromkeys(known + frame.channels))
        if len(channels) > MOST_CHANNELS:
            raise InputError(f"{source} would have {len(channels)} channels; a source may have {MOST_CHANNELS}.")
        earlier = self.rows.get(source, 0)
        values = self.values + rows * (1 + len(channels)) + earlier * (len(channels) - len(known))
        if 8 * values > LARGEST_TEST_BYTES:
            most_gb = LARGEST_TEST_BYTES / 1e9
            raise InputError(f"{self.start.run} is full: a test holds {most_gb:g} GB of samples. Stop it.")
        self.values, self.channels[source], self.rows[source] = values, channels, earlier + rows

    def skipped(self, stretch: Stretch) -> bool:
        """Takes the stretch if it is quiet and within the test. If not, nothing changes."""
        strands, (first_ns, last_ns) = stretch.strands, stretch.span_ns
        if not (
            self.start.start_ns <= first_ns <= last_ns <= self.start.start_ns + self.length_ns
            and all(s.first.channels == self.channels.get(name) and s.is_in_order for name, s in strands.items())
            and 8 * (self.values + sum(strand.size for strand in strands.values())) <= LARGEST_TEST_BYTES
            and self.windows.is_quiet(stretch)
            and self.watch.is_quiet(stretch)
        ):
            return False
        for strand in strands.values():
            self.count(strand.first, strand.rows_before.item(-1))
        self.windows.skip(stretch)
        self.watch.skip(stretch)
        return True

    def due_recaps(self) -> Iterator[Effect]:
        """Each comes after the windows up to its second, and has the warnings that stood then."""
        while (second := (self.recaps + 1) * RECAP_EVERY_S) <= self.windows.closed_s:
            self.recaps += 1
            yield from self.collect(second)
            yield self.recap()

    def recap(self) -> Recap:
        return Recap(self.start.cell, self.start.test_id, self.start.start_ns, self.started, self.watch.standing())

    def collect(self, past_s: int | None = None) -> list[Effect]:
        closed = self.windows.collect(past_s)
        self.watch.take_windows(closed)
        return [*closed, *self.watch.collect()]


def planned(start: Start) -> tuple[Plan, Plan]:
    """The test's plan, and the same without the drift correction, which live figures lack."""
    with located("the start event's test file"):
        plan = plan_test(test := parse_test(start.test))
    if (test.test.cell, test.test.id) != (start.cell, start.test_id):
        raise InputError("the start event and its test file name different cells or tests.")
    for name, channel in test.measured().items():
        if channel.source not in start.periods_ns:
            raise InputError(f"the start event has no sampling period for {name}'s source, {channel.source!r}.")
    return plan, plan_test(replace(test, drift={})) if test.drift else plan


class CellProcessor:
    def __init__(self) -> None:
        self._open: _OpenTest | None = None
        self._effects: list[Effect] = []
        self.late_frames = 0  # for whoever counts them to set back

    def take(self, offset: int, message: Frame | Start | Entry | Stop, encoded: bytes) -> None:
        """Raises InputError, and changes nothing, for a message that cannot be used."""
        current = self._open
        if isinstance(message, Frame):
            if current is None:
                raise InputError(f"no test is running on {message.cell}, so its frame belongs to none.")
            self._frame(current, offset, message, encoded)
        elif isinstance(message, Start):
            self._start(offset, message, encoded)
        elif current is None or message.run != current.start.run:
            raise InputError(f"{message.run} is not running on {message.cell}.")
        elif isinstance(message, Stop):
            self._finish(current, offset, message)
        elif message.id not in current.entries:
            test = with_entry(current.test, message.tables)
            plan_test(test)
            current.test = test
            current.windows.enter(test)
            current.entries.add(message.id)
            self._keep(current, [(offset, encoded)])

    def take_frames(self, frames: Sequence[Frame], sent: list[Kept]) -> Iterator[tuple[int, InputError]]:
        """As `take` for each, but quicker. Yields the offset of each frame that cannot be used, and why."""
        if len(frames) < SHORTEST_STRETCH or self._open is None:
            for frame, (offset, encoded) in zip(frames, sent, strict=True):
                try:
                    self.take(offset, frame, encoded)
                except InputError as error:
                    yield offset, error
        elif sum(map(len, map(_VALUES, frames))) <= _MOST_STRETCH_BYTES and self._open.skipped(Stretch.of(frames)):
            self._keep(self._open, sent)
            self._effects += self._open.due_recaps()
        else:
            half = len(frames) // 2
            yield from self.take_frames(frames[:half], sent[:half])
            yield from self.take_frames(frames[half:], sent[half:])

    @property
    def is_open(self) -> bool:
        return self._open is not None

    def recap(self) -> Recap | None:
        return self._open.recap() if self._open else None

    def collect(self) -> list[Effect]:
        """What is due since the last call, in the order in which it must be done."""
        effects, self._effects = self._effects, []
        return effects + self._open.collect() if self._open else effects

    def _keep(self, current: _OpenTest, messages: list[Kept]) -> None:
        last = self._effects[-1] if self._effects else None
        if isinstance(last, Keep) and last.start_offset == current.offset:
            last.messages.extend(messages)
        else:
            self._effects.append(Keep(current.offset, [*messages]))

    def _start(self, offset: int, start: Start, encoded: bytes) -> None:
        if self._open:
            raise InputError(f"{self._open.start.run} is still running.")
        plan, live_plan = planned(start)
        windows = LiveWindows(start, live_plan)
        started = Started(
            start.cell, start.test_id, start.start_ns, start.test, windows.duration_s, windows.quiet_s, windows.limits
        )
        length_ns = to_ns(LONGEST_TEST_S if plan.duration_s is None else plan.duration_s)
        self._open = _OpenTest(start, offset, plan.test, windows, Watch(start, plan), started, length_ns)
        self._effects += [Keep(offset, [(offset, encoded)]), started]

    def _frame(self, current: _OpenTest, offset: int, frame: Frame, encoded: bytes) -> None:
        start, windows = current.start, current.windows
        if frame.source not in start.periods_ns:
            raise InputError(f"the start of {start.run} named no source {frame.source!r}.")
        first_ns, last_ns, rows = frame.first_ns, frame.last_ns, frame.rows
        latest_ns = start.start_ns + LONGEST_TEST_S * SECOND_NS
        if first_ns < start.start_ns - _MARGIN_NS or last_ns > latest_ns + _MARGIN_NS:
            away_h = ((first_ns if first_ns < start.start_ns else last_ns) - start.start_ns) / 3600e9
            raise InputError(f"the frame's time is {away_h:+.4g} h from the start of {start.run}. Check its clock.")
        current.count(frame, rows)
        self._keep(current, [(offset, encoded)])
        if late := windows.is_late(frame, last_ns):
            self._effects += current.collect()
            self.late_frames += windows.closed_s > 0
        last = frame.last_readings
        windows.take(frame, first_ns, last_ns, last)
        current.watch.take_frame(frame, last_ns, last, late)
        self._effects += current.due_recaps()
        end_ns = start.start_ns + current.length_ns
        if first_ns > end_ns + windows.reach_ns:
            # Samples are counted, not their times, so that one wild time ends no test.
            current.overrun_ns[frame.source] += rows * start.periods_ns[frame.source]
            if current.overrun_ns[frame.source] > _LONGEST_OVERRUN_NS:
                self._finish(current, offset, Stop(start.cell, start.test_id, start.start_ns, end_ns))

    def _finish(self, current: _OpenTest, offset: int, stop: Stop) -> None:
        if not stop.may_go_on:  # Samples for the windows that are still open may yet come.
            current.windows.finish(stop.end_ns)
        self._effects += current.collect()
        current.watch.finish()
        self._effects += [*current.watch.collect(), Seal(current.offset, offset, stop)]
        self._open = None
