"""The map, and whether the declared speeds stand: Regulation (EU) 2017/654, Annex VI, 5.2.5 and 7.6."""

from collections.abc import Iterator

from msgspec.structs import replace

from dynostream.bounds import within
from dynostream.cycles.non_road import DISCRETE
from dynostream.cycles.non_road_speeds import G_CYCLES, family, governed_speeds
from dynostream.cycles.reference import full_load
from dynostream.plan import Outcome, Plan
from dynostream.procedure import mapping
from dynostream.procedure.bounded import declared, undecided
from dynostream.regulations.r96 import categories
from dynostream.regulations.r96.clauses import ANNEX_VI as VI
from dynostream.result import Check


def check_map(plan: Plan) -> None:
    test, given, cycle = plan.test, plan.test.conditions, plan.test.test.cycle.removeprefix("rmc-")
    if cycle in ("d2", "e2") and test.engine.rated_power_kw:
        declared(plan, "overload_power_kw", f"{VI}, 7.6.3.1", highest=1.125 * test.engine.rated_power_kw)
    if cycle in ("d2", "e2") or (cycle in G_CYCLES and given.map_load_sweep_s):
        declared(plan, "map_load_sweep_s", f"{VI}, 7.6.3.2(b)", lowest=120)
        declared(plan, "map_logging_hz", f"{VI}, 7.6.3.2(b)", lowest=1)
        _constant_speed(plan, has_curve=cycle in G_CYCLES)
        return
    if test.engine.full_load:
        plan.note_check(*(_unless_justified(plan, check) for check in (_start(plan, cycle), _end(plan))))
    if cycle in ("nrtc", "lsi-nrtc") or categories.runs_transient(test):
        mapping.sweep(plan, f"{VI}, 7.6.2(c)")
        plan.checks.append(lambda outcome: _map_pressure(plan, outcome))
    elif given.map_sweep_s and not given.map_step_s:
        mapping.sweep(plan, f"{VI}, 7.6.1 and 7.6.2(c)")
    elif test.engine.full_load:
        lacks = "conditions.map_step_s, or map_sweep_s" + ", or map_load_sweep_s" * (cycle in G_CYCLES)
        plan.note_check(within("map_step", f"{VI}, 7.6.1", given.map_step_s, lowest=15, unit="s", lacks=lacks))


def _constant_speed(plan: Plan, has_curve: bool) -> None:
    given, clause = plan.test.conditions, f"{VI}, 7.6.3.2"
    lacks = "conditions.map_no_load_s"
    held = within("map_no_load", f"{clause}(a)", given.map_no_load_s, lowest=15, unit="s", lacks=lacks)
    plan.note_check(_unless_justified(plan, held))
    if has_curve and given.map_torque_nm and plan.test.engine.full_load:
        share = 100 * full_load(plan.test.engine).max_torque_nm / given.map_torque_nm
        plan.note_check(within("map_torque", clause, share, 95, 100, "% of the measured torque"))


def _start(plan: Plan, cycle: str) -> Check:
    """At 95 to 100 % of the warm idle speed. E3 has no idle, so its map may start that much below its lowest speed."""
    engine, clause = plan.test.engine, f"{VI}, 7.6.2(b)"
    speeds, fitted = [engine.idle_rpm] if engine.idle_rpm else [], plan.reference or plan.modal
    if cycle == "e3" and fitted and fitted.speeds_rpm:
        speeds.append(min(float(share) for share, _ in DISCRETE[cycle]) * fitted.speeds_rpm["full"])
    if not speeds:
        return Check("map_start", clause, None, "95 to 100 % of idle", None, "engine.idle_rpm")
    return within("map_start", clause, float(full_load(engine).speed_rpm[0]), 0.95 * min(speeds), max(speeds), "rpm")


def _end(plan: Plan) -> Check:
    """7.6 asks for 1.02 n_hi, and 7.6.2(c) only for a speed past n_hi. The latter decides."""
    curve = full_load(plan.test.engine)
    passed = curve.highest_speed_at(0.70) is not None or bool(plan.test.engine.steep_governor)
    allowed = "at or past n_hi, where the power has fallen to 70 %"
    return Check("map_end", f"{VI}, 7.6 and 7.6.2(c)", float(curve.speed_rpm[-1]), allowed, passed)


def _unless_justified(plan: Plan, check: Check) -> Check:
    """A map may depart from the text where that would be unsafe, unrepresentative or beyond the engine."""
    justified = plan.test.conditions.map_deviation_justified
    if justified and check.passed is False:
        return replace(check, allowed=f"{check.allowed}, or as justified", passed=True)
    return undecided(check, "a map as prescribed, or conditions.map_deviation_justified", justified is None)


def _map_pressure(plan: Plan, outcome: Outcome) -> Iterator[Check]:
    mapped = plan.test.conditions.map_pressure_kpa
    today = outcome.values.spread("barometric_pressure") if plan.has("barometric_pressure") else None
    change, lacks = (
        today[0] - mapped if today and mapped else None,
        "conditions.map_pressure_kpa and barometric_pressure",
    )
    yield within("map_pressure", f"{VI}, 7.6.2(e)", change, -5, 5, "kPa", lacks)


def check_speeds(plan: Plan) -> None:
    test, cycle, rated = plan.test, plan.test.test.cycle.removeprefix("rmc-"), plan.test.engine.rated_speed_rpm
    fitted = plan.reference or plan.modal
    full_rpm = fitted.speeds_rpm.get("full") if fitted else None
    if family(test) == "NRSH":
        if (makers := test.conditions.rated_speed_specified_rpm) is not None:
            ends = makers - 350, makers + 350
            plan.note_check(within("rated_speed", f"{VI}, 5.2.5.2", full_rpm, *ends, "rpm", "engine.full_load"))
    elif rated and full_rpm == rated and test.engine.full_load and cycle not in ("d2", "e2"):
        plan.note_check(_rated_speed(plan, rated, is_declared=cycle in G_CYCLES))
    if governed := governed_speeds(test, cycle):
        check = within("governor_droop", f"{VI}, 5.2.5.6", 100 * (1 - governed[0] / governed[1]), highest=10, unit="%")
        plan.note_check(
            undecided(check, "an engine.no_load_speed_rpm from which the rated speed droops by 10 % at most")
        )


def _rated_speed(plan: Plan, declared_rpm: float, is_declared: bool) -> Check:
    """The rated speed is where the governor cuts in or, without one, where the power is highest.

    Where it `is_declared`, a governor may be set to any speed, which a full-load curve need not show.
    """
    curve, governor = full_load(plan.test.engine), plan.test.engine.governor
    lowest = curve.lowest_speed_at(0.98) or float(curve.speed_rpm[0])
    highest = (curve.highest_speed_at(0.98) if governor is False else None) or curve.governed_speed_rpm
    if governor and highest < curve.speed_rpm[-1]:  # The map gives the governor's corner to within 1 %.
        lowest, highest = highest / 1.01, highest * 1.01
    off = 100.0
    if family(plan.test) == "NRS":
        ungoverned = min(350, 0.04 * declared_rpm)
        off = {True: 150, False: ungoverned, None: max(150, ungoverned)}[governor]
    check = within("rated_speed", f"{VI}, 5.2.5.2", declared_rpm, lowest - off, highest + off, "rpm")
    if is_declared and governor and not check.passed:
        return replace(check, allowed="as declared for the governor", passed=True)
    return undecided(check, "engine.governor = true, or a full-load curve that supports the speed", is_declared)
