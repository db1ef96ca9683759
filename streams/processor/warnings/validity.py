"""Warnings that a test is on its way to being invalid, or past passing. They follow the one-second windows."""

import math
from collections import deque
from collections.abc import Iterable
from functools import reduce
from operator import add
from statistics import fmean

import numpy as np

from dynostream.cycles.modal import ModalCycle
from dynostream.cycles.reference import Reference
from dynostream.cycles.tolerances import WORK_WINDOW_PCT
from dynostream.formulas.emission import positive_power_kw
from dynostream.plan import Plan
from dynostream.plan.provisions import Provision
from dynostream.procedure.running import CRANKING_S, LONGEST_DROPOUT_S
from dynostream.testfile.channels import CHANNELS
from streams.processor.warnings.flags import Columns, Flags

_SETTLING_S, _MEAN_OF_S = 30, 10  # for a mode whose regulation names no settling time, or judges its mean
_WORK_FROM_SHARE, _WORK_SHIFT_S = 0.05, 2
_STILL_TO_COME = 0.06  # A valid drift correction takes off 4 % at most; 2 % more are for readings below zero.
_LARGEST_COLD_SHARE = 0.14


class Conditions:
    """Humidity, the atmospheric factor, and whatever else the regulation keeps in a range."""

    def __init__(self, plan: Plan, fields: set[str], flags: Flags) -> None:
        units = {name: c.unit for name, c in CHANNELS.items()} | {n: s.unit for n, s in plan.calculation.steps.items()}
        self._flags = flags
        self._ranges = [(check, *bounds, units[bounds[0]]) for check, bounds in plan.ranges.items()]
        self._ranges = [each for each in self._ranges if each[1] in fields]

    def take(self, first: int, columns: Columns) -> None:
        for check, step, lowest, highest, unit in self._ranges:
            for second, value in enumerate(columns[step].tolist(), first):
                if lowest <= value <= highest:
                    if self._flags.standing:
                        self._flags.judge(second, "condition", check, None)
                elif not math.isnan(value):
                    side = f"above {highest:g}" if value > highest else f"below {lowest:g}"
                    self._flags.judge(second, "condition", check, f"{step} is {value:.4g}, {side} {unit}".strip() + ".")


class Stall:
    """Whole seconds in which an engine was not running, after it had started or should have."""

    def __init__(self, plan: Plan, stall_rpm: float, flags: Flags) -> None:
        self._flags, self._stall_rpm, self._start_s = flags, stall_rpm, plan.test.test.engine_start_s or 0.0
        self._is_modal, self._has_run, self._stalled_s = plan.modal is not None, False, 0

    def take(self, first: int, columns: Columns) -> None:
        speeds = columns["speed_rpm"]
        if self._has_run and not self._stalled_s and speeds.min() >= self._stall_rpm:
            return
        for second, speed in enumerate(speeds.tolist(), first):
            self._has_run |= second >= (self._start_s or (0 if speed >= self._stall_rpm else CRANKING_S))
            in_test = not self._is_modal or not math.isnan(columns["mode"][second - first])
            self._stalled_s = self._stalled_s + 1 if self._has_run and in_test and speed < self._stall_rpm else 0
            if self._stalled_s == LONGEST_DROPOUT_S + 1:
                cause = f"The engine ran below {self._stall_rpm:g} rpm for {self._stalled_s} s."
                self._flags.judge(second, "stall", "speed", cause)


class Coverage:
    """More is missing than the whole test may miss."""

    def __init__(self, plan: Plan, duration_s: float, flags: Flags) -> None:
        self._flags, self._allowed_s = flags, duration_s * (1 - plan.test.test.min_coverage_pct / 100)
        rates = {"work": "power_kw"} | {name: f"{name}_g_per_s" for name in plan.pollutants}
        self._needs = {
            f"{name}_coverage": plan.calculation.needed_for([rate])
            for name, rate in rates.items()
            if plan.calculation.is_instantaneous(rate)
        }
        self._lost_s = dict.fromkeys(self._needs, 0.0)

    def make_up(self, channels: Iterable[str], seconds: float, now_ns: int) -> None:
        """Samples that came too late for their windows still count in the final result."""
        for field, needs in self._needs.items():
            if not needs.isdisjoint(channels):
                self._lost_s[field] = max(0.0, self._lost_s[field] - seconds)
                if self._lost_s[field] <= self._allowed_s:
                    self._flags.clear_at(now_ns, "void", field.removesuffix("_coverage"))

    def take(self, first: int, columns: Columns) -> None:
        for field in self._lost_s:
            for second, coverage in enumerate(columns[field].tolist(), first):
                if coverage < 1:
                    self._lose(second, field, 1 - coverage)

    def _lose(self, second: int, field: str, seconds: float) -> None:
        self._lost_s[field] += seconds
        if self._lost_s[field] > self._allowed_s + 1e-6:
            name = field.removesuffix("_coverage")
            cause = f"{name} has been missing for more than the {self._allowed_s:.3g} s that a valid test allows."
            self._flags.judge(second, "void", name, cause)


class ModeTolerance:
    def __init__(self, cycle: ModalCycle, flags: Flags) -> None:
        self._flags, self._modes = flags, {float(mode.number): mode for mode in cycle.modes}
        self._bounds = {number: mode.bounds() for number, mode in self._modes.items()}
        self._settling_s = cycle.settling_s or _SETTLING_S
        self._recent: deque[tuple[float, float]] = deque(maxlen=_MEAN_OF_S if cycle.judged_by_mean else 1)
        self._number, self._since = math.nan, 0

    def take(self, first: int, columns: Columns) -> None:
        windows = zip(*(columns[field].tolist() for field in ("mode", "speed_rpm", "torque_nm")), strict=True)
        for second, window in enumerate(windows, first):
            self._judge(second, *window)

    def _judge(self, second: int, number: float, speed_rpm: float, torque_nm: float) -> None:
        if number != self._number:
            self._number, self._since = number, second
            self._recent.clear()
        mode = self._modes.get(self._number)
        if mode is None or second < self._since + self._settling_s:
            self._flags.judge(second, "mode", "speed", None)
            self._flags.judge(second, "mode", "torque", None)
            return
        self._recent.append((speed_rpm, torque_nm))
        speed, torque = map(fmean, zip(*self._recent, strict=True))
        bounds = self._bounds[number]
        for name, unit, value in (("speed", "rpm", speed), ("torque", "Nm", torque)):
            lowest, highest = bounds.get(name, (-math.inf, math.inf))
            cause = None
            if value < lowest or value > highest:
                target, tolerance = (lowest + highest) / 2, (highest - lowest) / 2
                cause = f"In mode {mode.number} the {name} is {value:.4g} {unit}, not {target:.4g} ± {tolerance:.3g}."
            self._flags.judge(second, "mode", name, cause)


class RunningWork:
    """The work so far against the reference's, which the engine may follow a little early or late."""

    def __init__(self, plan: Plan, reference: Reference, flags: Flags) -> None:
        self._flags, self._least_kwh = flags, _WORK_FROM_SHARE * reference.work_kwh
        self._shift_s = math.ceil(max(_WORK_SHIFT_S, abs(plan.test.validation.shift_s or 0)))
        self._shifts_s = np.array([[-self._shift_s], [0], [self._shift_s]])
        done = np.cumsum(positive_power_kw(reference.speed_rpm, reference.torque_nm))
        seconds = np.arange(math.ceil(reference.time_s[-1]) + 1)
        self._due_kwh = np.interp(seconds, reference.time_s, done) * reference.work_kwh / (done[-1] or 1)

    def take(self, first: int, columns: Columns) -> None:
        (low, high), done_kwh = WORK_WINDOW_PCT, columns["total_work_kwh"]
        seconds = np.arange(first, first + len(done_kwh))
        least_kwh, due_kwh, most_kwh = self._due_kwh.take(seconds + self._shifts_s, mode="clip")
        judged = (seconds >= self._shift_s) & (least_kwh >= self._least_kwh)
        off = judged & ((100 * done_kwh < low * least_kwh) | (100 * done_kwh > high * most_kwh))
        if not (self._flags.standing or off.any()):
            return
        for row in np.flatnonzero(judged).tolist():
            share = done_kwh[row] / due_kwh[row]
            cause = f"The work so far is {share:.0%} of the reference's; {low} to {high}% is valid."
            self._flags.judge(first + row, "work", "work", cause if off[row] else None)


class CannotPass:
    """The least that the final figure can be: no more mass, the highest valid work, and every correction in favour.

    Deterioration and fuel ratios only raise a result. A bag's background and a regeneration factor can lower it
    by any amount, and a mode can be repeated, so such tests are not judged.
    """

    def __init__(self, plan: Plan, reference: Reference, flags: Flags) -> None:
        self._flags = flags
        hot_share = 1 - _LARGEST_COLD_SHARE if Provision.COLD_START in plan.clauses else 1
        self._per_g = (1 - _STILL_TO_COME) * hot_share / (reference.work_kwh * WORK_WINDOW_PCT[1] / 100)
        self._open = [
            (limit, limit.value, [f"{name}_total_g" for name in limit.name.split("_")])
            for limit in plan.limits
            if limit.unit.endswith("g/kWh") and set(limit.name.split("_")) <= set(plan.pollutants)
        ]

    @staticmethod
    def applies(plan: Plan) -> bool:
        return plan.test.test.sampling == "raw" and plan.test.regeneration is None

    def take(self, first: int, columns: Columns) -> None:
        for limit, value, fields in self._open:
            for second, mass_g in enumerate(reduce(add, [columns[field] for field in fields]).tolist(), first):
                if mass_g * self._per_g > value and limit.judge(mass_g * self._per_g).passed is False:
                    cause = (
                        f"{mass_g:.4g} g of {limit.name} so far exceed its limit of {value:g} g/kWh, even at the "
                        "highest valid work."
                    )
                    self._flags.judge(second, "cannot-pass", limit.name, cause)
                    self._open = [each for each in self._open if each[0] is not limit]
                    break
