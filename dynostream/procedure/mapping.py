"""How the engine's full-load curve was mapped."""

from dynostream.cycles.reference import full_load
from dynostream.plan import Plan
from dynostream.procedure.bounded import declared, holds
from dynostream.result import Check


def sweep(plan: Plan, clause: str, or_in_minutes: bool = True) -> None:
    """At 8 ± 1 rpm a second or, where the regulation allows it, in 4 to 6 minutes. It is logged at 1 Hz."""
    if not plan.test.engine.full_load:
        return
    seconds, speeds = plan.test.conditions.map_sweep_s, full_load(plan.test.engine).speed_rpm
    if or_in_minutes and seconds and 240 <= seconds <= 360:
        declared(plan, "map_sweep_s", clause, 240, 360)
    else:
        span_rpm = float(speeds[-1] - speeds[0])
        declared(plan, "map_sweep_s", clause, span_rpm / 9, span_rpm / 7)
    declared(plan, "map_logging_hz", clause, lowest=1)


def direction(plan: Plan, clause: str) -> None:
    """Only an engine with neither a governor nor a turbocharger may be mapped with falling speed."""
    engine, downward = plan.test.engine, plan.test.conditions.map_downward
    if downward is None or not engine.full_load:
        return
    barred = engine.governor or engine.steep_governor or engine.aspiration == "turbocharged"
    known = barred or None not in (engine.governor, engine.aspiration)
    passed = not downward or (not barred if known else None)
    allowed = "only without a governor and a turbocharger"
    holds(plan, "map_downward", clause, allowed, passed, "engine.governor and engine.aspiration")


def end(plan: Plan, clause: str) -> None:
    """The map ends at 1.02 n_hi or at zero torque.

    n_hi may be taken from the speed of maximum power only if the engine cannot be run up to it.
    """
    engine = plan.test.engine
    if not engine.full_load:
        return
    curve, allowed = full_load(engine), "at 1.02 n_hi or at zero torque, unless the governor prevents it"
    last_rpm, n_hi = float(curve.speed_rpm[-1]), curve.highest_speed_at(0.70)
    passed = engine.steep_governor
    if n_hi is not None:
        passed = last_rpm >= 1.02 * n_hi or bool(curve.torque_nm[-1] <= 0) or passed or None
    lacks = "a full-load curve that goes on to 1.02 n_hi or to zero torque, or engine.steep_governor"
    plan.note_check(Check("map_end", clause, last_rpm, allowed, passed, lacks if passed is None else None))
    if n_hi is None:
        plan.notes.append(
            f"The full-load curve ends at {last_rpm:g} rpm, above 70 % of its maximum power. So n_hi is taken as 1.02 "
            f"times the speed of maximum power, which {clause} allows only for an engine with a steep governor."
        )
