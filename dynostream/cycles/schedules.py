"""Second-by-second schedules: those that the regulations print, and a lab's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from dynostream.arrays import Array
from dynostream.errors import InputError


@dataclass(frozen=True)
class Schedule:
    """Speed and torque in per cent, at even steps. Torque is NaN where the engine is motored."""

    time_s: Array
    speed_pct: Array
    torque_pct: Array

    @property
    def step_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0]) / (len(self.time_s) - 1)

    @property
    def duration_s(self) -> float:
        return round(len(self.time_s) * self.step_s, 6)


@cache
def printed_schedule(name: str) -> Schedule:
    """`whtc`: UN R49 07 series, Annex 4, Appendix 1. `nrtc`, `lsi_nrtc`: Regulation (EU) 2017/654, Annex XVII."""
    lines = files(__package__).joinpath(f"{name}.csv").read_text("ascii").splitlines()[1:]
    return Schedule(*np.array([line.replace("m", "nan").split(",") for line in lines], dtype=float).T)


def own_schedule(rows: Sequence[tuple[float, float, float | str]]) -> Schedule:
    table = np.array([(time, speed, np.nan if torque == "m" else torque) for time, speed, torque in rows])
    steps = np.diff(table[:, 0])
    if len(table) < 3 or steps[0] <= 0:
        raise InputError("test.schedule: expected three or more rows, with rising times.")
    wrong = np.flatnonzero(np.abs(steps - steps[0]) > 1e-3 * steps[0])
    if len(wrong):
        raise InputError(
            f"test.schedule: the step to {table[wrong[0] + 1, 0]:g} s differs from the first, {steps[0]:g} s."
        )
    wrong = np.flatnonzero((np.abs(table[:, 1:] - 40) > 140).any(axis=1))
    if len(wrong):
        raise InputError(f"test.schedule: at {table[wrong[0], 0]:g} s speed and torque are not in per cent.")
    return Schedule(*table.T)
