"""Warnings about sources, judged frame by frame against the cell's other sources.

Time is counted in samples, since a source's clock is one of the things in doubt.
"""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field

from dynostream.arrays import SECOND_NS
from dynostream.messages import Frame, Start
from dynostream.signals import alignment
from dynostream.signals.recording import longest_hole_ns
from dynostream.testfile import TestFile
from streams.processor.stretch import Stretch
from streams.processor.warnings.flags import Flags
from streams.processor.warnings.readings import SignalWatch

_SILENCE_NS = 5 * SECOND_NS  # on top of the hole that is bridged
_SKEW_NS = 3 * SECOND_NS  # on top of a frame's length
_SKEW_LASTS_NS = 3 * SECOND_NS


@dataclass
class _Source:
    name: str
    period_ns: int
    newest_ns: int
    signals: list[SignalWatch]
    boot: str = ""
    sequence: int = -1
    frame_ns: int = 0
    sent_ns: int = 0
    # What each other source had sent when this one was last heard, and when it was last in step.
    others_when_heard: Mapping[str, int] = field(default_factory=dict)
    others_when_in_step: Mapping[str, int] = field(default_factory=dict)
    skewed_frames: int = 0
    silent: bool = False


class SourceWatch:
    def __init__(self, start: Start, test: TestFile, end_ns: int | None, flags: Flags) -> None:
        self._flags, self._start_ns, self._end_ns = flags, start.start_ns, end_ns
        self._sources: dict[str, _Source] = {}
        for signal in sorted(alignment.signals(test), key=lambda s: (start.periods_ns[s.source], s.source)):
            period_ns = start.periods_ns[signal.source]
            source = self._sources.setdefault(signal.source, _Source(signal.source, period_ns, start.start_ns, []))
            source.signals.append(SignalWatch(signal, test, period_ns, flags))

    def take(self, frame: Frame, last_ns: int, last: Mapping[str, float]) -> int:
        """Returns how long the frame's samples last, or 0 for a repeat."""
        source = self._sources.get(frame.source)
        if source is None or (frame.boot == source.boot and frame.sequence <= source.sequence):
            return 0
        source.boot, source.sequence, source.newest_ns = frame.boot, frame.sequence, last_ns
        source.frame_ns = frame.rows * source.period_ns
        source.sent_ns += source.frame_ns
        was_silent, source.silent = source.silent, False
        sent_ns, live, times_ns = {}, [], []
        for other in self._sources.values():
            sent_ns[other.name] = other.sent_ns
            if other.boot and not other.silent:
                live.append(other)
                times_ns.append(other.newest_ns)
        source.others_when_heard = sent_ns
        # The cell's time is that on which most of its live sources agree. Of two, the faster is believed.
        now_ns = sorted(times_ns)[(len(live) - 1) // 2] if len(live) > 2 else times_ns[0]
        now_ns = max(now_ns, self._start_ns)
        if last_ns < self._start_ns == now_ns or (self._end_ns is not None and now_ns > self._end_ns):
            return source.frame_ns
        if was_silent:
            self._flags.clear_at(now_ns, "silent", source.name)
        self._look_for_skew(source, live, self._look_for_silence(source, now_ns))
        for signal in source.signals:
            signal.take(frame, last.get(signal.name), source.frame_ns, now_ns)
        return source.frame_ns

    def is_quiet(self, stretch: Stretch) -> bool:
        """For a stretch within the test. Lagging by the skew and one period, a source is not skewed or silent."""
        newest_ns = max((source.newest_ns for source in self._sources.values()), default=0)
        for name, source in self._sources.items():
            strand = stretch.strands.get(name)
            if strand is None or strand.first.boot != source.boot or strand.first.sequence <= source.sequence:
                return False
            if source.silent or source.skewed_frames or ("clock", name) in self._flags.standing:
                return False
            lag_ns = max(newest_ns - source.newest_ns, stretch.lag_ns(name, source.newest_ns))
            if strand.first.first_ns <= source.newest_ns or lag_ns > _SKEW_NS + source.period_ns:
                return False
            if not all(signal.is_quiet(strand) for signal in source.signals):
                return False
        return True

    def skip(self, stretch: Stretch) -> None:
        def sent_ns(source: _Source, place: int) -> int:
            strand = stretch.strands[source.name]
            return source.sent_ns + strand.rows_before.item(bisect(strand.places, place)) * source.period_ns

        for name, source in self._sources.items():
            place = stretch.strands[name].places[-1]
            source.others_when_heard = {other.name: sent_ns(other, place) for other in self._sources.values()}
        for name, source in self._sources.items():
            strand = stretch.strands[name]
            source.sequence, source.newest_ns = strand.last.sequence, strand.last.last_ns
            source.frame_ns, source.sent_ns = strand.last.rows * source.period_ns, source.others_when_heard[name]
            for signal in source.signals:
                signal.skip(strand)

    def _look_for_silence(self, heard: _Source, now_ns: int) -> int:
        """Returns the cell's time, which a source that has just fallen silent no longer holds back."""
        for source in self._sources.values():
            behind_ns = heard.newest_ns - source.newest_ns
            if behind_ns < _SILENCE_NS or source.silent:
                continue
            unheard_ns = min(behind_ns, heard.sent_ns - source.others_when_heard.get(heard.name, 0))
            if unheard_ns > _SILENCE_NS + max(longest_hole_ns(source.period_ns), source.frame_ns):
                source.silent, source.skewed_frames = True, 0
                now_ns = max(now_ns, heard.newest_ns)
                cause = f"{source.name} sends nothing, while {heard.name} goes on."
                self._flags.raise_at(now_ns, "silent", source.name, cause)
        return now_ns

    def _look_for_skew(self, source: _Source, live: list[_Source], now_ns: int) -> None:
        ahead_ns = source.newest_ns - now_ns
        if abs(ahead_ns) <= _SKEW_NS or abs(ahead_ns) <= _SKEW_NS + max(other.frame_ns for other in live):
            source.skewed_frames = 0
            if self._flags.standing and abs(ahead_ns) <= _SKEW_NS:
                self._flags.clear_at(now_ns, "clock", source.name)
            return
        if not source.skewed_frames:
            source.others_when_in_step = source.others_when_heard
        source.skewed_frames += 1
        # A source that catches up is behind only for a moment, and sources that fell silent tell no time.
        since = source.others_when_in_step
        if all(other.sent_ns - since[other.name] >= _SKEW_LASTS_NS for other in live):
            way = "ahead of" if ahead_ns > 0 else "behind"
            cause = f"The times of {source.name} are {abs(ahead_ns) / 1e9:.0f} s {way} the other sources'."
            self._flags.raise_at(now_ns, "clock", source.name, cause)
