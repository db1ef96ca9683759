"""The one-second event-time windows of one test."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from dynostream import alignment
from dynostream.arrays import SECOND_NS, Array, Floats, to_ns
from dynostream.messages import Frame, Start
from dynostream.regulations import plan_test
from dynostream.testfile import TestFile
from streams.frames import joined, no_samples
from streams.outputs import Windows
from streams.progress import LATENESS_NS, SourceProgress
from streams.rolling import RollingSums
from streams.targets import Targets

_DELIVERY_S = 3
_MOST_SECONDS_AT_ONCE = 600
_MOST_POINTS_AT_ONCE = 100_000


class LiveWindows:
    """A window closes when every source has passed it, or when one is the lateness ahead of that.

    Closing is decided frame by frame, which is cheap; closed windows are computed together, in `collect`.
    No value depends on when that is called.
    """

    def __init__(self, start: Start, test: TestFile) -> None:
        self._start, self._test = start, test
        plan = plan_test(replace(test, drift={}))
        self.duration_s = plan.duration_s
        self._calculation, self._pollutants = plan.calculation, plan.pollutants
        self._rates = ["power_kw", *(f"{name}_g_per_s" for name in plan.pollutants)]
        self._constants = alignment.constants(test)
        if not plan.calculation.is_instantaneous("power_kw"):
            self._constants["power_kw"] = np.nan
        self._constants |= {name: np.nan for name in ("speed", "torque") if not plan.has(name)}
        bounded = [s for s, _, _ in plan.ranges.values() if plan.has(s) or plan.calculation.is_instantaneous(s)]
        self._needed = plan.calculation.needed_for([*self._rates, "speed", "torque", *bounded])
        self._means = {"speed_rpm": "speed", "torque_nm": "torque", "power_kw": "power_kw"} | {
            name: name
            for name in (*plan.factors, *bounded)
            if name in self._needed and plan.calculation.needed_for([name]) & test.channels.keys()
        }
        if "fuel_flow" in test.measured():
            self._needed.add("fuel_flow")
            self._means["fuel_kg_per_s"] = "fuel_flow"
        if plan.modal and plan.has("mode"):
            self._needed.add("mode")
            self._means["mode"] = "mode"
        self._targets = Targets(plan)
        self.limits = {limit.name: limit.value for limit in plan.limits if limit.unit.endswith("g/kWh")}
        self._signals = [signal for signal in alignment.signals(test) if signal.name in self._needed]
        sources = sorted({signal.source for signal in self._signals} or start.periods_ns)
        sources = [] if test.test.row_per_mode else sources  # Its rows are not moments.
        self._progress = {
            name: SourceProgress([s for s in self._signals if s.source == name], start.periods_ns[name], start.start_ns)
            for name in sources
        }
        self._samples = {name: no_samples(start.periods_ns[name]) for name in sources}
        self._arrived: dict[str, list[Frame]] = {name: [] for name in sources}
        self.reach_ns = max((source.most_delay_ns + source.hole_ns for source in self._progress.values()), default=0)
        self.quiet_s = (self.reach_ns + LATENESS_NS) / SECOND_NS + _DELIVERY_S if sources else None
        per_second = max(1, round(SECOND_NS / min(start.periods_ns.values(), default=SECOND_NS)))
        self._offsets_ns = np.arange(per_second, dtype=np.int64) * SECOND_NS // per_second
        self._rolling = RollingSums(plan.pollutants, test.windows.time_s, test.windows.work_kwh)
        self._end_ns = None if plan.duration_s is None else start.start_ns + to_ns(plan.duration_s)
        self._closed = self._computed = 0
        self._ready: list[Windows] = []

    @property
    def closed_s(self) -> int:
        return self._closed

    def is_late(self, frame: Frame, last_ns: int) -> bool:
        """Whether all of the frame belongs in windows that have closed."""
        source = self._progress.get(frame.source)
        return source is not None and last_ns - source.most_delay_ns < self._last_point_ns(self._closed)

    def take(self, frame: Frame, first_ns: int, last_ns: int) -> None:
        source = self._progress.get(frame.source)
        if source is None:
            return
        closed_ns = self._start.start_ns + self._closed * SECOND_NS
        if source.settled_ns < self._last_point_ns(self._closed) or first_ns <= source.newest_ns:
            self._compute()  # The frame is late or repeated, and must not reach a window that has closed.
        if self._end_ns is None or first_ns <= self._end_ns + self.reach_ns:
            self._arrived[frame.source].append(frame)
        source.take(frame, first_ns, last_ns, closed_ns)
        sources = self._progress.values()
        settled_ns = min(source.settled_ns for source in sources)
        overdue_ns = max(source.newest_ns for source in sources) - self.reach_ns - LATENESS_NS
        passed = (max(settled_ns, overdue_ns) - self._last_point_ns(0)) // SECOND_NS
        self._closed = max(self._closed, passed if self._end_ns is None else min(passed, self._seconds(self._end_ns)))

    def enter(self, test: TestFile) -> None:
        """Takes in mode events. They must not reach a window that has closed."""
        self._compute()
        self._targets.modes = test.modes

    def finish(self, end_ns: int | None) -> None:
        """Closes the windows that are left, as far as both the test and its data go."""
        if not self._progress:
            return
        newest_ns = max(source.newest_ns for source in self._progress.values())
        self._compute()
        if self._end_ns is None:
            self._end_ns = end_ns or alignment.data_end_ns(self._test, newest_ns, self._start.periods_ns)
        self._closed = max(self._closed, self._seconds(min(self._end_ns, newest_ns + self.reach_ns)))

    def collect(self) -> list[Windows]:
        """The windows that have closed since the last call."""
        self._compute()
        ready, self._ready = self._ready, []
        return ready

    def _seconds(self, until_ns: int) -> int:
        return -((self._start.start_ns - until_ns) // SECOND_NS)

    def _last_point_ns(self, windows: int) -> int:
        return self._start.start_ns + (windows - 1) * SECOND_NS + int(self._offsets_ns[-1])

    def _compute(self) -> None:
        if self._computed == self._closed and sum(map(len, self._arrived.values())) < 100:
            return
        for name, frames in self._arrived.items():
            if frames:
                self._samples[name] = joined(self._samples[name], frames)
                frames.clear()
        at_once = max(1, min(_MOST_SECONDS_AT_ONCE, _MOST_POINTS_AT_ONCE // len(self._offsets_ns)))
        for first in range(self._computed, self._closed, at_once):
            fields = dict(self._fields(first, min(first + at_once, self._closed)))
            values = np.array(list(fields.values()), dtype="<f8").T.tobytes()
            start = self._start
            self._ready.append(Windows(start.cell, start.test_id, start.start_ns, first, tuple(fields), values))
        self._computed = self._closed
        for name, source in self._progress.items():
            needed_ns = self._start.start_ns + self._closed * SECOND_NS + source.least_delay_ns - source.hole_ns
            self._samples[name] = self._samples[name].between(needed_ns, np.iinfo(np.int64).max)

    def _fields(self, first: int, past: int) -> Iterator[tuple[str, Array]]:
        start_ns, per_second = self._start.start_ns, len(self._offsets_ns)
        seconds = np.arange(first, past, dtype=np.int64)
        grid_ns = (start_ns + seconds[:, None] * SECOND_NS + self._offsets_ns).ravel()
        channels: dict[str, Floats] = dict(self._constants)
        for signal in self._signals:
            channels[signal.name] = signal.read(self._samples[signal.source], grid_ns, start_ns)
        values = self._calculation.run(channels, len(grid_ns), 1 / per_second, self._needed)

        names = [*self._rates, *self._means.values()]
        series = np.empty((len(names), len(grid_ns)))
        for row, name in zip(series, names, strict=True):
            row[:] = values[name]
        inside = np.ones(len(grid_ns), bool) if self._end_ns is None else grid_ns < self._end_ns
        present = (~np.isnan(series) & inside).reshape(len(names), len(seconds), per_second)
        counts = present.sum(axis=2)
        sums = np.where(present, series.reshape(present.shape), 0.0).sum(axis=2)

        rates = len(self._rates)
        amounts = sums[:rates] / per_second
        amounts[0] /= 3600
        coverage = counts[:rates] / inside.reshape(-1, per_second).sum(axis=1)
        yield "second", seconds.astype(float)
        for row_index, name in enumerate(["work", *self._pollutants]):
            yield f"{name}_{'g' if row_index else 'kwh'}", np.where(counts[row_index], amounts[row_index], np.nan)
            yield f"{name}_coverage", coverage[row_index]
        means = dict(zip(self._means, sums[rates:] / np.where(counts[rates:], counts[rates:], np.nan), strict=True))
        logged_mode = means.pop("mode", None)
        yield from means.items()
        yield from self._targets.fields(seconds.astype(float), logged_mode)
        so_far = self._rolling.extend(amounts.T)
        yield from so_far.items()
        for name in self._pollutants:
            if name in self.limits:
                yield f"{name}_of_limit", so_far[f"{name}_g_per_kwh"] / self.limits[name]
