"""Whether an exhaust flow from a tracer gas was measured as it should be."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from dynostream.plan import Outcome, Plan
from dynostream.procedure.bounded import holds, undecided
from dynostream.procedure.installation import pipe_length
from dynostream.result import Check

_AT_IDLE_RPM = 50


def _is_used(plan: Plan) -> bool:
    return "tracer" in plan.used_channels()


def background(plan: Plan, clause: str) -> None:
    """Only its value can show that it is small enough to be left out, and a value that is given is subtracted."""
    if _is_used(plan):
        allowed, known = "subtracted, or below 1 % of the lowest reading", plan.has("tracer_background")
        holds(plan, "tracer_background", clause, allowed, known or None, "channels.tracer_background")


def in_range(plan: Plan, clause: str) -> None:
    """By the median at idle: an engine that is starting has even less exhaust, and need not be in range."""
    full_scale, idle_rpm = plan.test.conditions.tracer_full_scale_ppm, plan.test.engine.idle_rpm
    name, allowed = "tracer_range", "< 100 % of full scale at idle"

    def checks(outcome: Outcome) -> Iterator[Check]:
        line, readings = outcome.timeline, np.empty(0)
        if idle_rpm and {"speed", "tracer"} <= plan.test.measured().keys():
            readings = line.series("tracer")[np.abs(line.series("speed") - idle_rpm) <= _AT_IDLE_RPM]
        if not full_scale:
            yield Check(name, clause, None, allowed, None, "conditions.tracer_full_scale_ppm")
        elif np.isnan(readings).all():
            yield Check(name, clause, None, allowed, None, "logs of the speed and the tracer at engine.idle_rpm")
        else:
            share = round(100 * float(np.nanmedian(readings)) / full_scale, 9)
            yield Check(name, clause, share, allowed, share < 100)

    if _is_used(plan):
        plan.checks.append(checks)


def mixing(plan: Plan, clause: str) -> None:
    """The probe may be nearer to the injection if a comparison has shown that the gases are mixed there."""
    length_mm, verified = plan.test.conditions.tracer_mixing_mm, plan.test.conditions.tracer_mixing_verified
    if length_mm is None or not _is_used(plan):
        return
    check = pipe_length(plan, "tracer_mixing", clause, length_mm, 1000, 30)
    if verified:
        check = replace(check, value=length_mm, allowed="shown to be enough", passed=True, lacks=None)
    plan.note_check(undecided(check, "conditions.tracer_mixing_verified", verified is None))
