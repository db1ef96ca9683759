"""What the dynamometer should show in each window: the reference cycle, or the set point of the mode."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from dynostream.arrays import Array
from dynostream.plan import Plan
from dynostream.testfile.verdict_tables import ModeTimes


class Targets:
    """`modes` is replaced as mode events arrive."""

    def __init__(self, plan: Plan) -> None:
        self._reference, self._cycle = plan.reference, plan.modal
        self._time_s = plan.reference.time_s if plan.reference else np.empty(0)
        self.modes: Mapping[str, ModeTimes] = plan.test.modes

    def fields(self, seconds: Array, logged_mode: Array | None) -> Iterator[tuple[str, Array]]:
        if reference := self._reference:
            yield "reference_speed_rpm", np.interp(seconds + 0.5, self._time_s, reference.speed_rpm)
            yield "reference_torque_nm", np.interp(seconds + 0.5, self._time_s, reference.torque_nm)
        elif self._cycle:
            numbers = self._by_events(seconds) if self.modes or logged_mode is None else logged_mode.tolist()
            known = {float(m.number): (m.number, m.speed_rpm, m.torque_nm) for m in self._cycle.modes}
            rows = np.array([known.get(round(number, 6), (None,) * 3) for number in numbers], dtype=float)
            yield from zip(("mode", "reference_speed_rpm", "reference_torque_nm"), rows.T, strict=True)

    def _by_events(self, seconds: Array) -> list[float]:
        """A second in which the mode changes belongs to none."""
        starts = sorted((times.start_s, times.end_s or math.inf, float(name)) for name, times in self.modes.items())
        numbers = []
        for second in seconds.tolist():
            start_s, end_s, number = max((each for each in starts if each[0] < second + 1), default=(0, 0, 0))
            numbers.append(number if start_s <= second and second + 1 <= end_s else math.nan)
        return numbers
