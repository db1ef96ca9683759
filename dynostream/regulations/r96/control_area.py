"""The points that a technical service picks in an engine's control area: UN R96, 5.6.

They follow a modal cycle as further modes. What the log does not hold of them is in `[control_points]`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynostream.bounds import within
from dynostream.cycles.modal import ModalCycle, Mode
from dynostream.cycles.non_road import lacking
from dynostream.cycles.non_road_speeds import family
from dynostream.cycles.reference import full_load, speed_at_power
from dynostream.errors import InputError
from dynostream.formulas.emission import power_kw
from dynostream.methods.adjustments import check_names
from dynostream.plan import Finding, Outcome, Plan
from dynostream.plan.calculation import optional
from dynostream.result import Check
from dynostream.testfile import TestFile
from dynostream.testfile.verdict_tables import ControlPoint

_MOST_POINTS = {"c1": 3, "d2": 1, "g2": 1}
_POINT_S, _SAMPLED_S, _FILTER_S, _TIMES = 180, 120, 60, "R96, 5.6.4(b); Annex 4, 7.8.1.2"
_CLAUSE, _AREA = "R96, 5.6.1", "R96, 5.6.2"


def _most_points(test: TestFile) -> int:
    has_area = family(test) in ("NRE", "NRG") and not test.limits.minimum_reagent
    return _MOST_POINTS.get(test.test.cycle.removeprefix("rmc-"), 0) if has_area else 0


def with_points(test: TestFile, cycle: ModalCycle) -> ModalCycle:
    count = _most_points(test) if test.engine.electronic_control else 0
    points = (Mode(len(cycle.modes) + order, 0.0, _POINT_S, averaging_s=_SAMPLED_S) for order in range(1, count + 1))
    return replace(cycle, modes=(*cycle.modes, *points))


def check_control_area(plan: Plan) -> None:
    test, count = plan.test, _most_points(plan.test)
    applies = count and test.engine.electronic_control
    for name, point in test.control_points.items():
        if not applies or name not in map(str, range(1, count + 1)):
            raise InputError(
                f"control_points.{name}: an NRE or NRG engine with engine.electronic_control = true has the points "
                "1 to 3 on C1, and the point 1 on D2 and G2 (R96, 5.6.3)."
            )
        check_names(f"control_points.{name}.per_kwh", point.per_kwh)
    if applies:
        plan.checks.append(lambda outcome: _findings(plan, outcome, count))


def check_applies(plan: Plan) -> None:
    if _most_points(plan.test) and plan.test.engine.electronic_control is None:
        plan.lacks("control_points", _CLAUSE, "at most twice the limits", "engine.electronic_control")


def _findings(plan: Plan, outcome: Outcome, count: int) -> Iterator[Finding]:
    points = {order: point for order in range(1, count + 1) if (point := _point(plan, outcome, order, count))}
    if not points:
        as_mode = f", or that point logged as mode {len(plan.modal.modes) - count + 1}" if plan.modal else ""
        yield Check("control_points", _CLAUSE, None, "at most twice the limits", None, f"[control_points.1]{as_mode}")
    for order, point in points.items():
        name, speed, torque = f"control_point.{order}", point.speed_rpm, point.torque_nm
        known = speed and torque and (plan.reference or (plan.modal and not plan.modal.lacks))
        inside = _is_inside(plan, speed, torque) if known and speed and torque else None
        engine_data = lacking(plan.test.engine, plan.test.test.cycle.removeprefix("rmc-"))
        lacks = (engine_data or f"control_points.{order}.speed_rpm and torque_nm") if inside is None else None
        yield Check(f"{name}.area", _AREA, speed, "inside the control area", inside, lacks)
        yield from _times(plan, outcome, order, count, point)
        for limit in plan.limits:
            if limit.name == "nh3" or (limit.name in ("pm", "pn") and inside and _spares_particulates(plan, point)):
                continue
            parts = [point.per_kwh.get(part) for part in limit.name.split("_")]
            doubled = replace(limit, name=f"{name}.{limit.name}", printed=2 * limit.printed, clause=_CLAUSE)
            judged = doubled.judge(sum(part or 0.0 for part in parts))
            yield judged if None not in parts or judged.passed is False else doubled.judge(None)


def _times(plan: Plan, outcome: Outcome, order: int, count: int, point: ControlPoint) -> Iterator[Check]:
    """A logged point's own times are checked as any mode's are."""
    index, of_modes = _logged_at(plan, outcome, order, count), plan.test.conditions.filter_sampling_s
    times: dict[str, tuple[float | None, float]] = {}
    if index is None:
        times = {"duration": (point.duration_s, _POINT_S), "sampling": (point.sampling_s, _SAMPLED_S)}
    if "pm" in point.per_kwh:
        listed = of_modes[index] if index is not None and index < len(of_modes) else None
        times["filter_sampling"] = point.filter_sampling_s or listed, _FILTER_S
    for key, (seconds, least) in times.items():
        lacks = f"control_points.{order}.{key}_s"
        yield within(f"control_point.{order}.{key}", _TIMES, seconds, lowest=least, unit="s", lacks=lacks)


def _logged_at(plan: Plan, outcome: Outcome, order: int, count: int) -> int | None:
    """The point's index among the modes, if it is in the log."""
    index = len(plan.modal.modes) - count + order - 1 if plan.modal else None
    return index if index is not None and index + 1 in outcome.timeline.modes else None


def _point(plan: Plan, outcome: Outcome, order: int, count: int) -> ControlPoint | None:
    given, values = plan.test.control_points.get(str(order)), outcome.values
    if (index := _logged_at(plan, outcome, order, count)) is None:
        return given
    given, power = given or ControlPoint(), values.series("power_kw")[index]
    speed = values.series("speed")[index] if plan.has("speed") else np.float64("nan")
    rates = {name: f"{name}_mode_{'particles' if name == 'pn' else 'g'}_per_h" for name in plan.amounts}
    with np.errstate(all="ignore"):
        found = {name: values.series(step)[index] / power for name, step in rates.items() if step in values.by_name}
        torque = optional(power / power_kw(speed, 1.0))
    measured = {name: float(value) for name, value in found.items() if np.isfinite(value)}
    at = optional(speed) or given.speed_rpm, torque or given.torque_nm
    return ControlPoint(*at, given.per_kwh | measured, filter_sampling_s=given.filter_sampling_s)


def _is_inside(plan: Plan, speed: float, torque: float) -> bool:
    """A point is run as a mode is (5.6.3), so one that was picked on the area's edge may miss it as a mode may."""
    engine, cycle = plan.test.engine, plan.test.test.cycle.removeprefix("rmc-")
    fitted = plan.reference or plan.modal
    assert fitted
    full = fitted.speeds_rpm["full"]
    slack_rpm = max(0.01 * full, 3)
    if cycle != "c1":
        rated_kw = engine.rated_power_kw or 0.0
        most = rated_kw / power_kw(full, 1.0) if cycle == "d2" else float(full_load(engine).torque_at(full))
        fastest = max(full, engine.no_load_speed_rpm or 0) if cycle == "d2" else full
        return bool(full - slack_rpm <= speed <= fastest + slack_rpm and 0.48 * most <= torque <= 1.02 * most)
    curve, (speed_a, _, _, high) = full_load(engine), _speeds(plan)
    most = float(curve.torque_at(speed))
    at_speed = speed_a - slack_rpm <= speed <= high + slack_rpm
    return at_speed and _least_torque(plan, speed) - 0.02 * most <= torque <= 1.02 * most


def _speeds(plan: Plan) -> list[float]:
    """A, B, C and n_hi. The declared ones stand if all the measured ones are within 3 % of them."""
    curve, declared = full_load(plan.test.engine), plan.test.conditions.control_area_speeds_rpm
    low, high = speed_at_power(curve, 0.50, lowest=True), speed_at_power(curve, 0.70, lowest=False)
    measured = [low + share * (high - low) for share in (0.15, 0.50, 0.75, 1)]
    stand = all(abs(m - d) <= 0.03 * d for m, d in zip(measured, declared, strict=False))
    return [*declared, *measured[len(declared) :]] if stand else measured


def _least_torque(plan: Plan, speed: float) -> float:
    curve = full_load(plan.test.engine)
    return 0.30 * max(curve.max_torque_nm, curve.max_power_kw / float(power_kw(speed, 1.0)))


def _spares_particulates(plan: Plan, point: ControlPoint) -> bool:
    """5.6.2.1.2: below 19 kW, particulates are not limited at high speed and light load."""
    if not plan.test.test.cycle.endswith("c1") or (most_kw := full_load(plan.test.engine).max_power_kw) >= 19:
        return False
    _, speed_b, speed_c, high = _speeds(plan)
    corners = [(2400.0, 0.50)] * (speed_c >= 2400 > speed_b) + [(high, 0.70)]
    line = [(speed_b, _least_torque(plan, speed_b))] + [(n, s * most_kw / float(power_kw(n, 1.0))) for n, s in corners]
    speeds, torques = np.array(line).T
    return bool((point.torque_nm or 0) < np.interp(point.speed_rpm or 0.0, speeds, torques, left=0.0))
