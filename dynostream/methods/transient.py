"""Whether the engine followed a transient or ramped cycle: the work, and the three regressions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynostream.arrays import Array
from dynostream.bounds import always_within, within
from dynostream.cycles.reference import Reference
from dynostream.cycles.tolerances import WORK_WINDOW_PCT, CycleRules, Feedback
from dynostream.formulas.emission import power_kw
from dynostream.formulas.regression import fit
from dynostream.plan import Finding, Outcome, Plan
from dynostream.plan.calculation import spread
from dynostream.result import Check, Figure
from dynostream.signals.timeline import Timeline
from dynostream.testfile import TestFile

_LONGEST_SHIFT_S = 5.0
_UNITS = {"speed": "rpm", "torque": "Nm", "power": "kW"}


def _feedback(reference: Reference, line: Timeline, shift_s: float) -> Feedback:
    def read(name: str) -> Array:
        return np.asarray(np.interp(reference.time_s + shift_s, line.time_s, line.series(name), np.nan, np.nan))

    # Without a demand channel, the demand is taken to be at its end where the schedule is.
    load = read("demand") if "demand" in line.channels else np.nan_to_num(reference.schedule.torque_pct, nan=0.0)
    margin = 0.5 if "demand" in line.channels else 0.0
    return Feedback(reference, read("speed"), read("torque"), load <= margin, load >= 100 - margin)


def _best_shift_s(reference: Reference, line: Timeline) -> float:
    """The one shift of speed and torque together that brings them nearest to the reference."""

    time_s, most_rpm, driven = reference.time_s, reference.speed_rpm.max(), reference.torque_nm >= 0
    feedback = line.series("speed").copy(), line.series("torque").copy()  # or np.interp would copy them each time

    def misfit(shift_s: float) -> float:
        speed_rpm, torque_nm = (np.interp(time_s + shift_s, line.time_s, each, np.nan, np.nan) for each in feedback)
        speed = (speed_rpm - reference.speed_rpm) / most_rpm
        torque = (torque_nm - reference.torque_nm) * driven / reference.max_torque_nm
        squares = (speed**2 + torque**2)[~np.isnan(speed + torque)]
        return round(float(squares.mean()), 12) if len(squares) else np.inf

    tenths = round(10 * _LONGEST_SHIFT_S)
    return min(sorted((tenth / 10 for tenth in range(-tenths, tenths + 1)), key=abs), key=misfit)


def regression_checks(test: TestFile, rules: CycleRules, reference: Reference, line: Timeline) -> Iterator[Finding]:
    shift_s = _best_shift_s(reference, line) if test.validation.shift_s is None else test.validation.shift_s
    yield Figure("regression_shift_s", shift_s, "s", rules.clause)
    feedback = _feedback(reference, line, shift_s)
    omitted = rules.omissions(feedback, test.validation.omit)
    pairs = {"speed": (reference.speed_rpm, feedback.speed_rpm), "torque": (reference.torque_nm, feedback.torque_nm)}
    tolerances = dict(rules.tolerances(reference))
    if reference.band_rpm:
        pairs["speed"] = np.clip(feedback.speed_rpm, *reference.band_rpm), feedback.speed_rpm
    elif reference.governed_rpm:
        # Nothing commands the speed, so it has no regression, and the reference power is that at the governed speed.
        (rated, no_load), off = reference.governed_rpm, tolerances.pop("speed").standard_error
        yield always_within(
            "governed_speed", rules.clause, spread(feedback.speed_rpm), rated - off, no_load + off, "rpm"
        )
        pairs["speed"] = np.clip(feedback.speed_rpm, rated, no_load), feedback.speed_rpm
    wanted_kw, actual_kw = (np.asarray(power_kw(n, m)) for n, m in zip(*pairs.values(), strict=True))
    pairs["power"] = wanted_kw, actual_kw
    for name, allowed in tolerances.items():
        wanted, actual = (series[~omitted[name]] for series in pairs[name])
        prefix, unit, found = f"regression.{name}", _UNITS[name], fit(wanted, actual)
        yield Figure(f"regression_{name}_points", int((~np.isnan(actual)).sum()), "", rules.clause)
        if found is None:
            # A constant speed has no line; its scatter about the reference is what is left to judge.
            error = (actual - wanted)[~np.isnan(actual)]
            scatter = float(np.sqrt((error**2).mean())) if len(error) else None
            yield within(f"{prefix}.standard_error", rules.clause, scatter, highest=allowed.standard_error, unit=unit)
            continue
        yield within(
            f"{prefix}.standard_error", rules.clause, found.standard_error, highest=allowed.standard_error, unit=unit
        )
        yield within(f"{prefix}.slope", rules.clause, found.slope, *allowed.slope)
        yield within(f"{prefix}.r_squared", rules.clause, found.r_squared, lowest=allowed.r_squared)
        yield within(f"{prefix}.intercept", rules.clause, found.intercept, -allowed.intercept, allowed.intercept, unit)


def check_cycle(plan: Plan, rules: CycleRules, length_s: float, lacks: str) -> None:
    """`lacks` names what a test without a reference would need for one."""
    start_s = plan.test.test.engine_start_s or 0.0
    reference = plan.reference = plan.reference and replace(plan.reference, start_s=start_s)
    length_s += start_s
    plan.cycle_rules, plan.duration_s = rules, plan.duration_s or length_s

    def findings(outcome: Outcome) -> Iterator[Finding]:
        line = outcome.timeline
        if plan.duration_s != length_s:
            yield within("cycle.length", rules.work_clause, plan.duration_s, length_s - 1, length_s + 1, "s")
        work_kwh = outcome.values.number("work_kwh")
        share = (
            100 * work_kwh / reference.work_kwh if reference and reference.work_kwh and work_kwh is not None else None
        )
        yield within("cycle.work", rules.work_clause, share, *WORK_WINDOW_PCT, "%", "the work" if reference else lacks)
        if reference:
            yield Figure("reference_work_kwh", reference.work_kwh, "kWh", rules.work_clause)
            yield from (
                Figure(f"{name}_rpm", speed, "rpm", rules.clause) for name, speed in reference.speeds_rpm.items()
            )
        if reference and line.logged and plan.has("speed", "torque"):
            yield from regression_checks(plan.test, rules, reference, line)
        else:
            wanted = "a log of speed and torque" if reference else lacks
            yield Check("regression", rules.clause, None, "within the tolerances", None, wanted)

    plan.checks.append(findings)
