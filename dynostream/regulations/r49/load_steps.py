"""The ELR's load steps and the pauses between them: UN R49 04 series, Annex 4, Appendix 1, 3.3.2."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from dynostream.arrays import block_means
from dynostream.bounds import always_within, within
from dynostream.cycles.reference import auxiliaries_nm, full_load
from dynostream.plan import Outcome, Plan
from dynostream.plan.calculation import spread
from dynostream.result import Check
from dynostream.signals.timeline import Timeline

_LONGEST_MARKED_STEP_S = 15  # A longer mode holds the pause too, so its step cannot be told from it.
_EARLY_S, _SETTLED_S = 3, 10
_PICKED = (10, 11, 12)


def check_load_steps(plan: Plan, annex: str) -> None:
    smoke, clause = plan.test.smoke, f"{annex}, Appendix 4, 5.2.4"
    for name, most in (("physical", 0.2), ("electrical", 0.05)):
        key = f"{name}_response_s"
        check = within(
            f"smoke.{name}_response", clause, getattr(smoke, key), highest=most, unit="s", lacks=f"smoke.{key}"
        )
        plan.note_check(check)
    plan.checks.append(lambda outcome: _checks(plan, outcome, f"{annex}, Appendix 1, 3.3.2"))


def _checks(plan: Plan, outcome: Outcome, clause: str) -> Iterator[Check]:
    assert plan.modal
    line, lacks = outcome.timeline, "a log of speed and torque, engine.full_load, and modes that mark only the steps"
    steps = {n: span for n, span in line.modes.items() if _seconds(line, span) <= _LONGEST_MARKED_STEP_S}
    pauses = {n: _pause_before(line, span) for n, span in steps.items() if n == 1 or n - 1 in steps}
    pauses = {number: span for number, span in pauses.items() if span.stop > span.start}
    early, settled = round(_EARLY_S / line.period_s), round(_SETTLED_S / line.period_s)
    first = {number: slice(span.start, span.start + early) for number, span in steps.items()}
    rest = {number: slice(span.start + early, span.stop) for number, span in steps.items()}
    calm = {number: slice(max(span.start, span.stop - settled), span.stop) for number, span in pauses.items()}
    targets = {mode.number: mode.speed_rpm for mode in plan.modal.modes if mode.speed_rpm}
    if targets and "speed" in plan.test.measured():
        targets |= _picked_speed(line, [spans[n] for spans in (rest, calm) for n in _PICKED if n in spans])

    def bounded(name: str, values: Sequence[float], middle: float, off: float, unit: str) -> Check:
        """The steps that can be told apart may fail a check, but it takes all of them to pass it."""
        found = spread(np.array(values, dtype=float))
        check = always_within(f"smoke.{name}", clause, found, middle - off, middle + off, unit, lacks)
        return replace(check, passed=None, lacks=lacks) if check.passed and len(steps) < len(line.modes) else check

    def off_target(name: str, spans: dict[int, slice]) -> list[float]:
        """Of each second: the speed in rpm, or the torque in % of the maximum at that speed."""
        found: list[float] = []
        for number in spans.keys() & targets.keys() if name in plan.test.measured() else ():
            means = block_means(line.series(name)[spans[number]], line.per_second)
            engine, rpm = plan.test.engine, targets[number]
            load_pct = 100 * (means + auxiliaries_nm(engine, rpm)) / full_load(engine).torque_at(rpm)
            found += (means - rpm if name == "speed" else load_pct).tolist()
        return found

    yield bounded("step_time", [_seconds(line, span) for span in steps.values()], 10, 1, "s")
    yield bounded("pause_time", [_seconds(line, span) for n, span in pauses.items() if n % 3 != 1], 20, 2, "s")
    # The change to the next speed takes up to 22 s, and may come before the pause or be a part of it.
    yield bounded("change_time", [_seconds(line, pauses[n]) for n in (4, 7, 10) if n in pauses], 31, 13, "s")
    yield bounded("early_speed", off_target("speed", first), 0, 150, "rpm")
    yield bounded("speed", off_target("speed", rest) + off_target("speed", calm), 0, 20, "rpm")
    at_ten_pct = {number: span for number, span in calm.items() if number not in _PICKED}
    yield bounded("pause_torque", off_target("torque", at_ten_pct), 10, 2, "%")
    if picked := off_target("torque", {number: calm[number] for number in _PICKED if number in calm}):
        yield within("smoke.picked_torque", clause, min(picked), lowest=8, unit="%")


def _pause_before(line: Timeline, step: slice) -> slice:
    """From the end of the step before it, also if that one does not count; or from the test's start."""
    ends = [run.stop for runs in line.runs.values() for run in runs if run.stop <= step.start]
    return slice(max(ends, default=0), step.start)


def _picked_speed(line: Timeline, spans: Sequence[slice]) -> dict[int, float]:
    """It is taken to lie midway between the extremes that were logged, which no other target would suit better."""
    means = [block_means(line.series("speed")[span], line.per_second) for span in spans]
    found = spread(np.concatenate(means)) if means else None
    return dict.fromkeys(_PICKED, (found[1] + found[2]) / 2) if found else {}


def _seconds(line: Timeline, span: slice) -> float:
    return float((span.stop - span.start) * line.period_s)
