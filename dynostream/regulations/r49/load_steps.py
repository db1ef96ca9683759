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
    pauses = {n: slice(steps[n - 1].stop, span.start) for n, span in steps.items() if n % 3 != 1 and n - 1 in steps}
    pauses = {number: span for number, span in pauses.items() if span.stop > span.start}
    targets = {mode.number: mode.speed_rpm for mode in plan.modal.modes if mode.speed_rpm}
    early, settled = round(_EARLY_S / line.period_s), round(_SETTLED_S / line.period_s)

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
    yield bounded("pause_time", [_seconds(line, span) for span in pauses.values()], 20, 2, "s")
    first = {number: slice(span.start, span.start + early) for number, span in steps.items()}
    rest = {number: slice(span.start + early, span.stop) for number, span in steps.items()}
    calm = {number: slice(max(span.start, span.stop - settled), span.stop) for number, span in pauses.items()}
    yield bounded("early_speed", off_target("speed", first), 0, 150, "rpm")
    yield bounded("speed", off_target("speed", rest) + off_target("speed", calm), 0, 20, "rpm")
    yield bounded("pause_torque", off_target("torque", calm), 10, 2, "%")


def _seconds(line: Timeline, span: slice) -> float:
    return float((span.stop - span.start) * line.period_s)
