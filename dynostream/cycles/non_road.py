"""The cycles of UN R96 and Directive 2002/88/EC, fitted to an engine.

The tables are those of Regulation (EU) 2017/654, Annex XVII, which R96 mirrors.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dynostream.arrays import Array
from dynostream.cycles import reference
from dynostream.cycles.modal import ModalCycle, Mode
from dynostream.cycles.reference import Reference, auxiliaries_nm, full_load, idle_rpm, speed_at_power, torque_at
from dynostream.cycles.schedules import Schedule
from dynostream.errors import InputError
from dynostream.formulas.emission import power_kw
from dynostream.testfile import Engine, TestFile

# A speed is a share of the 100 % speed, or one of these.
IDLE, MIDDLE = "idle", "intermediate"
Point = tuple[float | str, float]  # speed, load in %


def _g(speed: float | str) -> dict[Point, float]:
    return {
        (speed, 100): 0.09,
        (speed, 75): 0.20,
        (speed, 50): 0.29,
        (speed, 25): 0.30,
        (speed, 10): 0.07,
        (IDLE, 0): 0.05,
    }


# fmt: off
DISCRETE: Mapping[str, Mapping[Point, float]] = {
    "c1": {(1, 100): 0.15, (1, 75): 0.15, (1, 50): 0.15, (1, 10): 0.10,
           (MIDDLE, 100): 0.10, (MIDDLE, 75): 0.10, (MIDDLE, 50): 0.10, (IDLE, 0): 0.15},
    "c2": {(1, 25): 0.06, (MIDDLE, 100): 0.02, (MIDDLE, 75): 0.05, (MIDDLE, 50): 0.32, (MIDDLE, 25): 0.30,
           (MIDDLE, 10): 0.10, (IDLE, 0): 0.15},
    "d2": {(1, 100): 0.05, (1, 75): 0.25, (1, 50): 0.30, (1, 25): 0.30, (1, 10): 0.10},
    "e2": {(1, 100): 0.20, (1, 75): 0.50, (1, 50): 0.15, (1, 25): 0.15},
    "e3": {(1, 100): 0.20, (0.91, 75): 0.50, (0.80, 50): 0.15, (0.63, 25): 0.15},
    "f": {(1, 100): 0.15, (MIDDLE, 50): 0.25, (IDLE, 5): 0.60},
    "g1": _g(MIDDLE),
    "g2": _g(1),
    "g3": {(1, 100): 0.85, (IDLE, 0): 0.15},
    "h": {(1, 100): 0.12, (0.85, 51): 0.27, (0.75, 33): 0.25, (0.65, 19): 0.31, (IDLE, 0): 0.05},
}

# The seconds that each step is held, and the discrete mode that it repeats.
RAMPED: Mapping[str, tuple[tuple[int, int], ...]] = {
    "c1": ((126, 8), (159, 5), (160, 7), (162, 6), (246, 1), (164, 4), (248, 2), (247, 3), (128, 8)),
    "c2": ((119, 7), (29, 2), (150, 6), (80, 3), (513, 5), (549, 4), (96, 1), (124, 7)),
    "d2": ((53, 1), (101, 5), (277, 2), (339, 4), (350, 3)),
    "e2": ((229, 1), (166, 4), (570, 2), (175, 3)),
    "e3": ((229, 1), (166, 4), (570, 2), (175, 3)),
    "f": ((350, 3), (280, 2), (160, 1), (350, 3)),
    "g1": ((41, 6), (135, 1), (112, 5), (337, 2), (518, 4), (494, 3), (43, 6)),
    "g2": ((41, 6), (135, 1), (112, 5), (337, 2), (518, 4), (494, 3), (43, 6)),
    "h": ((27, 5), (121, 1), (347, 4), (305, 2), (272, 3), (28, 5)),
}
# fmt: on

_FROM_RATED_POWER = ("d2", "e2", "e3")


def max_test_speed(test: TestFile) -> float:
    """MTS (2017/654 Annex VI, eq. 6-1 to 6-4). A declared one stands if the calculated one is within 3 % of it."""
    engine, curve = test.engine, full_load(test.engine)
    if test.methods.max_test_speed == "span":
        low, high = speed_at_power(curve, 0.50, lowest=True), speed_at_power(curve, 0.70, lowest=False)
        found = low + 0.95 * (high - low)
    elif test.methods.max_test_speed == "vector":
        speed, power = curve.power
        at_most_power = _middle_of_top(speed, power)
        found = _middle_of_top(speed, (speed / at_most_power) ** 2 + (power / curve.max_power_kw) ** 2)
    elif engine.no_load_speed_rpm is None:
        raise InputError("engine.no_load_speed_rpm is missing; methods.max_test_speed = 'droop' needs it.")
    else:
        found = (engine.no_load_speed_rpm - idle_rpm(engine)) / 1.05 + idle_rpm(engine)
    declared = engine.max_test_speed_rpm
    return declared if declared and abs(found - declared) <= 0.03 * declared else found


def _middle_of_top(speed: Array, values: Array) -> float:
    """Midway between the two speeds at 98 % of the peak; the peak's own if the curve ends before the second."""
    top = np.flatnonzero(values >= 0.98 * values.max())
    return float(speed[values.argmax()] if top[-1] == len(speed) - 1 else (speed[top[0]] + speed[top[-1]]) / 2)


def transient(test: TestFile, schedule: Schedule) -> Reference:
    """Eq. 6-15 to 6-17."""
    engine, curve, mts = test.engine, full_load(test.engine), max_test_speed(test)
    speed = np.asarray(reference.denormalised_speed(schedule.speed_pct, idle_rpm(engine), mts))
    most = np.asarray(torque_at(curve, speed) - auxiliaries_nm(engine, speed))
    torque = reference.denormalised_torque(engine, schedule.torque_pct, speed, most)
    return Reference(schedule, speed, torque, engine, curve.max_torque_nm, curve.max_power_kw, {"max_test_speed": mts})


def lacking(engine: Engine, cycle: str) -> str | None:
    """The engine data without which a steady cycle has no targets."""
    if cycle in _FROM_RATED_POWER:
        return None if engine.rated_speed_rpm and engine.rated_power_kw else "engine.rated_speed_rpm and rated_power_kw"
    return None if engine.full_load else "engine.full_load"


def _speeds(test: TestFile, cycle: str) -> dict[str, float]:
    engine = test.engine
    if engine.rated_speed_rpm and (cycle in _FROM_RATED_POWER or not engine.max_test_speed_rpm):
        full = engine.rated_speed_rpm
    else:
        full = max_test_speed(test)
    if not any(speed == MIDDLE for speed, _ in DISCRETE[cycle]):
        return {"full": full}
    curve, rated = full_load(engine), engine.rated_speed_rpm or full
    peak = float(curve.speed_rpm[curve.torque_nm == curve.max_torque_nm].mean())
    middle = min(max(peak, 0.60 * rated), 0.75 * rated)
    if cycle == "g1":
        all_terrain = (test.limits.category or "").upper().startswith("ATS")
        middle = (0.60 if all_terrain and peak < 0.725 * rated else 0.85) * rated
    return {"full": full, MIDDLE: engine.intermediate_speed_rpm or middle}


def _targets(test: TestFile, cycle: str) -> tuple[list[tuple[float, float, float]], dict[str, float]]:
    """Each mode's speed, its torque on the dynamometer (eq. 6-14), and the greatest torque at that speed."""
    engine, speeds = test.engine, _speeds(test, cycle)
    targets = []
    for name, load_pct in DISCRETE[cycle]:
        share = name if isinstance(name, float | int) else 0.0
        speed = idle_rpm(engine) if name == IDLE else speeds[MIDDLE] if name == MIDDLE else share * speeds["full"]
        if cycle in _FROM_RATED_POWER:
            base = (engine.rated_power_kw or 0) / power_kw(speed, 1.0)
            most = (engine.rated_power_kw or 0) / power_kw(speeds["full"], 1.0)
        elif name == IDLE:
            most = full_load(engine).torque_at(speed)
            base = torque_at(full_load(engine), speeds["full"]) * speeds["full"] / speed  # cycle F: mode 1's power
        else:
            base = most = torque_at(full_load(engine), speed)
        auxiliaries = auxiliaries_nm(engine, speed)
        setting = (base + auxiliaries) * load_pct / 100 - auxiliaries if load_pct else 0.0
        targets.append((speed, float(setting), float(most)))
    return targets, speeds


def discrete(test: TestFile, cycle: str, clause: str) -> ModalCycle:
    """Speed within 1 % of rated or 3 rpm, torque within 2 % of the maximum at that speed. Idle is as declared."""
    averaging_s, lacks = test.test.averaging_s or 60, lacking(test.engine, cycle)
    modes = [Mode(number, weight, averaging_s) for number, weight in enumerate(DISCRETE[cycle].values(), 1)]
    if lacks:
        return ModalCycle(tuple(modes), averaging_s, clause, lacks=lacks)
    targets, speeds = _targets(test, cycle)
    tolerance = max(0.01 * (test.engine.rated_speed_rpm or speeds["full"]), 3)
    fitted = tuple(
        Mode(mode.number, mode.weight, averaging_s, speed, torque, None if name == IDLE else tolerance, 0.02 * most)
        for mode, (speed, torque, most), (name, _) in zip(modes, targets, DISCRETE[cycle], strict=True)
    )
    return ModalCycle(fitted, averaging_s, clause, speeds_rpm=speeds)


def small_engine(test: TestFile, cycle: str, clause: str) -> ModalCycle:
    """Directive 2002/88/EC, Annex IV, 3.5.3: 180 s of sampling, of which the last 120 s count."""
    fitted = discrete(test, cycle, clause)
    modes = []
    for mode, (_, load_pct) in zip(fitted.modes, DISCRETE[cycle], strict=True):
        tolerance = None
        if mode.torque_nm is not None and load_pct:
            tolerance = 0.05 * mode.torque_nm if load_pct >= 50 else max(0.10 * mode.torque_nm, 0.5)
        weight = (0.9, 0.1)[mode.number - 1] if test.methods.g3_weights == "90/10" else mode.weight
        modes.append(Mode(mode.number, weight, 180, mode.speed_rpm, mode.torque_nm, None, tolerance))
    return replace(fitted, modes=tuple(modes), averaging_s=120, judged_by_mean=True)


def ramped_seconds(cycle: str) -> int:
    return sum(seconds + reference.RAMP_S for seconds, _ in RAMPED[cycle]) - reference.RAMP_S


def ramped(test: TestFile, cycle: str) -> Reference:
    """Speed and torque themselves ramp linearly, not their percentages."""
    engine, points = test.engine, list(DISCRETE[cycle])
    targets, speeds = _targets(test, cycle)
    steps = []
    for seconds, mode in RAMPED[cycle]:
        (name, load_pct), (speed, torque, _) = points[mode - 1], targets[mode - 1]
        steps.append((seconds, (0 if name == IDLE else 100 * speed / speeds["full"], load_pct, speed, torque)))
    rows = reference.ramped(steps)
    schedule = Schedule(np.arange(len(rows), dtype=float), rows[:, 0], rows[:, 1])
    if engine.full_load:
        most = full_load(engine).max_torque_nm, full_load(engine).max_power_kw
    else:
        most = targets[0][2], engine.rated_power_kw or 0.0
    return Reference(schedule, rows[:, 2], rows[:, 3], engine, *most, speeds)
