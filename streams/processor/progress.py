"""How far a source has come in event time."""

import math
from collections.abc import Mapping, Sequence

from dynostream.messages import Frame
from dynostream.signals.alignment import Signal
from dynostream.signals.recording import longest_hole_ns
from streams.processor.stretch import Stretch

LATENESS_NS = 10_000_000_000


class SourceProgress:
    """`settled_ns` is the test time up to which no later frame, if in order, can change the source's values.

    It does not pass a hole in the sequence numbers, so a frame that was overtaken is waited for.
    """

    def __init__(self, signals: Sequence[Signal], period_ns: int, start_ns: int) -> None:
        self._signals = signals
        self.hole_ns = longest_hole_ns(period_ns)
        delays = [signal.delay_ns for signal in signals] or [0]
        self.least_delay_ns, self.most_delay_ns = min(delays), max(delays)
        self.settled_ns = self.newest_ns = start_ns - LATENESS_NS + self.least_delay_ns
        self._boot = ""
        self._next_sequence = 0
        self._waiting: dict[int, tuple[int, int]] = {}
        self._jumped = False

    def take(self, frame: Frame, first_ns: int, last_ns: int, last: Mapping[str, float], closed_ns: int) -> None:
        """`closed_ns` is the end of the windows that are closed already."""
        # One frame with a wild time must not close the windows up to it, so a jump needs a second frame.
        self._jumped = not self._jumped and first_ns > self.newest_ns + self.hole_ns + 3 * LATENESS_NS
        settled_ns = self.settled_ns
        if not self._jumped:
            self.newest_ns = max(self.newest_ns, last_ns)
            settled_ns = last_ns - self.most_delay_ns - (0 if self._ends_well(last) else self.hole_ns)
        if frame.boot != self._boot:
            self._boot, self._next_sequence, self._waiting = frame.boot, 0, {}
        if frame.sequence == self._next_sequence and not self._waiting:
            self.settled_ns, self._next_sequence = max(self.settled_ns, settled_ns), frame.sequence + 1
        elif frame.sequence >= self._next_sequence:
            self._waiting.setdefault(frame.sequence, (first_ns, settled_ns))
        while self._waiting:
            sequence = min(self._waiting)
            began_ns, settled_ns = self._waiting[sequence]
            # A frame that is still missing is given up once it could not reach an open window any more.
            if sequence != self._next_sequence and began_ns + self.hole_ns - self.least_delay_ns > closed_ns:
                break
            del self._waiting[sequence]
            self.settled_ns, self._next_sequence = max(self.settled_ns, settled_ns), sequence + 1

    def is_quiet(self, stretch: Stretch, source: str) -> bool:
        """Whether each frame would settle the source up to its end, before the lateness could close a window."""
        strand = stretch.strands.get(source)
        return (
            strand is not None
            and (strand.first.boot, strand.first.sequence) == (self._boot, self._next_sequence)
            and not (self._waiting or self._jumped)
            and strand.first.first_ns > self.newest_ns == self.settled_ns + self.most_delay_ns
            and stretch.lag_ns(source, self.newest_ns) <= LATENESS_NS + self.hole_ns
            and all(strand.good_endings(signal) is not None for signal in self._signals)
        )

    def skip(self, last: Frame) -> None:
        self.newest_ns, self._next_sequence = last.last_ns, last.sequence + 1
        self.settled_ns = self.newest_ns - self.most_delay_ns

    def _ends_well(self, last: Mapping[str, float]) -> bool:
        """After a bad last reading, values depend on whether a good one follows in time to bridge it."""
        for signal in self._signals:  # noqa: SIM110 (a generator takes twice as long)
            if not signal.is_good(last.get(signal.name, math.nan)):
                return False
        return True
