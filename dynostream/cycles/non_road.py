"""The cycles of UN R96 and Directive 2002/88/EC, fitted to an engine.

The tables are those of Regulation (EU) 2017/654, Annex XVII, which R96 mirrors.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dynostream.cycles import reference
from dynostream.cycles.modal import ModalCycle, Mode
from dynostream.cycles.non_road_speeds import G_CYCLES, governed_speeds, intermediate_speed, max_test_speed
from dynostream.cycles.reference import Reference, auxiliaries_nm, full_load, idle_rpm, torque_at
from dynostream.cycles.schedules import Schedule
from dynostream.errata import Erratum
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


def transient(test: TestFile, schedule: Schedule) -> Reference:
    """Eq. 6-15 to 6-17."""
    engine, curve, mts = test.engine, full_load(test.engine), max_test_speed(test)
    speed = np.asarray(reference.denormalised_speed(schedule.speed_pct, idle_rpm(engine), mts))
    most = np.asarray(torque_at(curve, speed) - auxiliaries_nm(engine, speed))
    torque = reference.denormalised_torque(engine, schedule.torque_pct, speed, most)
    torque = np.maximum(torque, engine.minimum_torque_nm or -np.inf)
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
    return {"full": full, MIDDLE: intermediate_speed(test, cycle, full)}


def _governed(test: TestFile, cycle: str, name: float | str) -> tuple[float, float] | None:
    """The speeds that a drooping governor gives a mode. Idle is not governed, and G1 runs at a share of them."""
    governed = None if name == IDLE else governed_speeds(test, cycle)
    if not governed or name != MIDDLE:
        return governed
    speed = _speeds(test, cycle)[MIDDLE]
    return speed, speed * governed[1] / governed[0]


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
        if governed := _governed(test, cycle, name):
            speed = float(np.interp(load_pct, (0, 100), governed[::-1]))
        targets.append((speed, max(float(setting), engine.minimum_torque_nm or -np.inf), float(most)))
    return targets, speeds


def _modes(test: TestFile, cycle: str, clause: str, seconds: float, averaging_s: float) -> ModalCycle:
    """Speed within 1 % of rated or 3 rpm, torque within 2 % of the maximum at that speed. Idle is as declared."""
    engine, lacks = test.engine, lacking(test.engine, cycle)
    modes = [Mode(number, weight, seconds) for number, weight in enumerate(DISCRETE[cycle].values(), 1)]
    if lacks:
        return ModalCycle(tuple(modes), averaging_s, clause, lacks=lacks)
    targets, speeds = _targets(test, cycle)
    tolerance = max(0.01 * (engine.rated_speed_rpm or speeds["full"]), 3)
    fitted = tuple(
        Mode(mode.number, mode.weight, seconds, speed, torque, off, 0.02 * most, governed)
        for mode, (speed, torque, most), (name, _) in zip(modes, targets, DISCRETE[cycle], strict=True)
        for off in [engine.idle_tolerance_rpm if name == IDLE else tolerance]
        for governed in [None if test.validation.simulated_governor else _governed(test, cycle, name)]
    )
    return ModalCycle(fitted, averaging_s, clause, speeds_rpm=speeds)


def has_short_modes(test: TestFile) -> bool:
    return test.engine.ignition == "spark" and test.test.cycle in G_CYCLES


def discrete(test: TestFile, cycle: str, clause: str) -> ModalCycle:
    """2017/654 Annex VI, 7.8.1.2(b)."""
    asked_s = test.test.averaging_s
    if not Erratum.MODE_TIMES.corrected:
        return _modes(test, cycle, clause, asked_s or 60, asked_s or 60)
    if has_short_modes(test):
        return _modes(test, cycle, clause, max(180, asked_s or 0), asked_s or 120)
    return replace(_modes(test, cycle, clause, max(600, asked_s or 0), asked_s or 60), stable_s=300)


def small_engine(test: TestFile, cycle: str, clause: str) -> ModalCycle:
    """Directive 2002/88/EC, Annex IV, 3.5.3: 180 s of sampling, of which the last 120 s count."""
    fitted = _modes(test, cycle, clause, 180, 120)
    modes = []
    for mode, (name, load_pct) in zip(fitted.modes, DISCRETE[cycle], strict=True):
        if test.methods.g3_weights == "90/10":
            mode = replace(mode, weight=(0.9, 0.1)[mode.number - 1])
        if test.validation.dynamometer_control == "load" and mode.torque_nm is not None:
            torque = 0.05 * mode.torque_nm if load_pct >= 50 else max(0.10 * mode.torque_nm, 0.5)
            speed = mode.speed_tolerance_rpm
            if name != IDLE:
                rated = test.engine.rated_speed_rpm or fitted.speeds_rpm["full"]
                speed = max(0.02 * rated, 3) if Erratum.SMALL_ENGINE_SPEED.corrected else None
            is_judged = load_pct or Erratum.PROCEDURE.corrected
            mode = replace(mode, speed_tolerance_rpm=speed, torque_tolerance_nm=torque if is_judged else None)
        modes.append(mode)
    by_mean = ("speed", "torque") if test.validation.dynamometer_control == "load" else ("torque",)
    return replace(fitted, modes=tuple(modes), judged_by_mean=by_mean)


def ramped_seconds(cycle: str) -> int:
    return sum(seconds + reference.RAMP_S for seconds, _ in RAMPED[cycle]) - reference.RAMP_S


def ramped(test: TestFile, cycle: str) -> Reference:
    """Speed and torque themselves ramp linearly, not their percentages."""
    engine, points = test.engine, list(DISCRETE[cycle])
    targets, speeds = _targets(test, cycle)
    steps = []
    for seconds, mode in RAMPED[cycle]:
        (name, load_pct), (speed, torque, _) = points[mode - 1], targets[mode - 1]
        band = _governed(test, cycle, name) or (speed, speed)
        steps.append((seconds, (0 if name == IDLE else 100 * speed / speeds["full"], load_pct, speed, torque, *band)))
    rows = reference.ramped(steps)
    schedule = Schedule(np.arange(len(rows), dtype=float), rows[:, 0], rows[:, 1])
    if engine.full_load:
        most = full_load(engine).max_torque_nm, full_load(engine).max_power_kw
    else:
        most = targets[0][2], engine.rated_power_kw or 0.0
    governed = None if test.validation.simulated_governor else governed_speeds(test, cycle)
    by_row = (rows[:, 4], rows[:, 5]) if governed and idles(cycle) else None
    return Reference(schedule, rows[:, 2], rows[:, 3], engine, *most, speeds, governed_rpm=governed, band_rpm=by_row)


def idles(cycle: str) -> bool:
    return any(speed == IDLE for speed, _ in DISCRETE[cycle])
