"""Whether each mode was run: for long enough, and at its speed and torque."""

from collections.abc import Iterator

import numpy as np

from dynostream.arrays import Array, block_means
from dynostream.bounds import within
from dynostream.cycles.modal import ModalCycle, Mode
from dynostream.errors import InputError
from dynostream.formulas.emission import power_kw
from dynostream.plan import Finding, Outcome, Plan
from dynostream.result import Check, Figure
from dynostream.signals.timeline import Timeline

_TIMING_ALLOWANCE_S = 1.0
_UNITS = {"speed": "rpm", "torque": "Nm"}


def check_modes(plan: Plan, cycle: ModalCycle) -> None:
    for name, times in plan.test.modes.items():
        if name not in map(str, cycle.numbers):
            raise InputError(f"modes.{name}: {plan.test.test.cycle} has the modes 1 to {len(cycle.modes)}.")
        if times.end_s is not None and times.end_s <= times.start_s:
            raise InputError(f"modes.{name}: end_s must be after start_s.")
        if [other.start_s for other in plan.test.modes.values()].count(times.start_s) > 1:
            raise InputError(f"modes.{name}: another mode starts at the same {times.start_s:g} s.")

    def findings(outcome: Outcome) -> Iterator[Finding]:
        line = outcome.timeline
        yield from (Figure(f"speed_{name}_rpm", rpm, "rpm", cycle.clause) for name, rpm in cycle.speeds_rpm.items())
        absent = [str(mode.number) for mode in cycle.modes if mode.weight and mode.number not in line.modes]
        yield Check("modes", cycle.clause, len(line.modes), "every weighted mode", not absent)
        if absent:
            yield f"These modes are missing: {', '.join(absent)}. A mode channel or [modes] says where each one lies."
        if cycle.lacks:
            yield Check("mode.targets", cycle.clause, None, "within the tolerances", None, cycle.lacks)
        if not line.logged:
            yield Check("mode.time", cycle.clause, None, "each mode's length", None, "a log over time")
        for mode in cycle.modes:
            if mode.number in line.modes:
                yield from mode_checks(cycle, mode, line, f"mode.{mode.number}")

    plan.checks.append(findings)


def mode_checks(cycle: ModalCycle, mode: Mode, line: Timeline, prefix: str) -> Iterator[Check]:
    span = line.modes[mode.number]
    judged = line.last(mode.number, mode.averaging_s or max(cycle.averaging_s, cycle.stable_s))
    if line.logged:
        seconds = (span.stop - span.start) * line.period_s + line.cut_short_s * (span.stop == len(line.time_s))
        yield within(f"{prefix}.time", cycle.clause, seconds, lowest=mode.seconds - _TIMING_ALLOWANCE_S, unit="s")
        if cycle.settling_s:
            judged = slice(min(judged.start, span.start + round(cycle.settling_s / line.period_s)), span.stop)
    for name, (lowest, highest) in mode.bounds().items():
        points = judged.stop - judged.start if name in cycle.judged_by_mean else line.per_second
        means = block_means(feedback(line, name)[judged], points)
        worst = max(means.tolist(), key=lambda mean: abs(mean - (lowest + highest) / 2), default=None)
        yield within(f"{prefix}.{name}", cycle.clause, worst, lowest, highest, _UNITS[name], name)


def feedback(line: Timeline, name: str) -> Array:
    if name in line.channels:
        return line.series(name)
    if name == "torque" and {"power", "speed"} <= line.channels.keys():
        with np.errstate(all="ignore"):
            return np.asarray(line.series("power") / power_kw(line.series("speed"), 1.0))
    return np.full(len(line.time_s), np.nan)
