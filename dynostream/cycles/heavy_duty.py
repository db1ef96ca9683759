"""The cycles of UN R49, fitted to an engine."""

import numpy as np

from dynostream.arrays import Floats
from dynostream.cycles import reference
from dynostream.cycles.full_load import FullLoad
from dynostream.cycles.modal import ModalCycle, Mode
from dynostream.cycles.reference import (
    RAMP_S,
    Reference,
    auxiliaries_nm,
    full_load,
    idle_rpm,
    speed_at_power,
    torque_at,
)
from dynostream.cycles.schedules import Schedule
from dynostream.testfile import Engine

# 04 series, Annex 4, Appendix 1, 2.7.1: speed, load in %, weight.
ESC_MODES = (
    ("idle", 0, 0.15), ("A", 100, 0.08), ("B", 50, 0.10), ("B", 75, 0.10), ("A", 50, 0.05), ("A", 75, 0.05),
    ("A", 25, 0.05), ("B", 100, 0.09), ("B", 25, 0.10), ("C", 100, 0.08), ("C", 25, 0.05), ("C", 75, 0.05),
    ("C", 50, 0.05),
)  # fmt: skip
CONTROL_POINTS = (14, 15, 16)

# Annex 4, 7.2.2, Table 1: speed in %, torque in %, seconds with the ramp that leads in.
_WHSC_MODES = (
    (0, 0, 210), (55, 100, 50), (55, 25, 250), (55, 70, 75), (35, 100, 50), (25, 25, 200), (45, 70, 75),
    (45, 25, 150), (55, 50, 125), (75, 100, 50), (35, 50, 200), (35, 25, 250), (0, 0, 210),
)  # fmt: skip
WHSC_S = sum(seconds for _, _, seconds in _WHSC_MODES)


def whtc_full_speed(n_lo: Floats, n_pref: Floats, n_hi: Floats, n_idle: Floats) -> Floats:
    """The speed of 100 % in eq. 9."""
    return (0.45 * n_lo + 0.45 * n_pref + 0.1 * n_hi - n_idle) * 2.0327 + n_idle


def whtc_speeds(curve: FullLoad, n_idle: float) -> dict[str, float]:
    """Annex 4, 7.4.6. Where the governor cuts in too early to map n_hi or n_95h, they are 1.02 n_Pmax."""
    cut_off = 1.02 * curve.max_power_speed_rpm
    n_hi, n_95h = curve.highest_speed_at(0.70) or cut_off, curve.highest_speed_at(0.95) or cut_off
    n_pref = curve.speed_at_torque_integral(n_idle, n_95h, 0.51)
    return {"n_lo": speed_at_power(curve, 0.55, lowest=True), "n_pref": n_pref, "n_hi": n_hi, "n_95h": n_95h}


def _span(curve: FullLoad) -> dict[str, float]:
    """n_lo and n_hi of the ESC and the ETC."""
    return {"n_lo": speed_at_power(curve, 0.50, lowest=True), "n_hi": speed_at_power(curve, 0.70, lowest=False)}


def _fitted(engine: Engine, schedule: Schedule, full_rpm: float, speeds: dict[str, float]) -> Reference:
    curve = full_load(engine)
    speed = np.asarray(reference.denormalised_speed(schedule.speed_pct, idle_rpm(engine), full_rpm))
    torque = reference.denormalised_torque(engine, schedule.torque_pct, speed, torque_at(curve, speed))
    torque = torque - auxiliaries_nm(engine, speed)  # eq. 10
    return Reference(schedule, speed, torque, engine, curve.max_torque_nm, curve.max_power_kw, speeds)


def whtc(engine: Engine, schedule: Schedule) -> Reference:
    speeds = whtc_speeds(full_load(engine), idle_rpm(engine))
    full_rpm = whtc_full_speed(speeds["n_lo"], speeds["n_pref"], speeds["n_hi"], idle_rpm(engine))
    return _fitted(engine, schedule, float(full_rpm), speeds)


def whsc(engine: Engine) -> Reference:
    """The set points are denormalised first, so that speed and torque themselves ramp linearly."""
    speed_pct, torque_pct, seconds = np.array(_WHSC_MODES, dtype=float).T
    points = whtc(engine, Schedule(np.arange(len(seconds), dtype=float), speed_pct, torque_pct))
    held = [seconds[0], *(seconds[1:] - RAMP_S)]
    columns = zip(speed_pct, torque_pct, points.speed_rpm, points.torque_nm, strict=True)
    rows = reference.ramped(list(zip(held, columns, strict=True)))
    schedule = Schedule(np.arange(len(rows), dtype=float), rows[:, 0], rows[:, 1])
    limits = points.max_torque_nm, points.max_power_kw
    return Reference(schedule, rows[:, 2], rows[:, 3], engine, *limits, points.speeds_rpm)


def etc(engine: Engine, schedule: Schedule) -> Reference:
    """04 series, Annex 4, Appendix 2, paragraph 2."""
    speeds = _span(full_load(engine))
    speeds["n_ref"] = speeds["n_lo"] + 0.95 * (speeds["n_hi"] - speeds["n_lo"])
    return _fitted(engine, schedule, speeds["n_ref"], speeds)


def esc_speeds(engine: Engine) -> dict[str, float]:
    """04 series, Annex 4, Appendix 1, 1.1. Declared speeds stand if all the measured ones are within 3 %."""
    span = _span(full_load(engine))
    measured = [span["n_lo"] + share * (span["n_hi"] - span["n_lo"]) for share in (0.25, 0.50, 0.75)]
    declared = engine.esc_speeds_rpm or measured
    stand = all(abs(m - d) <= 0.03 * d for m, d in zip(measured, declared, strict=True))
    return span | dict(zip("ABC", declared if stand else measured, strict=True))


def esc(engine: Engine, clause: str) -> ModalCycle:
    """Modes 14 to 16 are the NOx control points, which the technical service picks."""
    speeds = esc_speeds(engine) if engine.full_load else {}
    modes = []
    for number, (name, load_pct, weight) in enumerate(ESC_MODES, 1):
        seconds = 240 if name == "idle" else 120
        if not speeds:
            modes.append(Mode(number, weight, seconds))
            continue
        speed = idle_rpm(engine) if name == "idle" else speeds[name]
        most = float(torque_at(full_load(engine), speed))
        setting = load_pct / 100 * most - float(auxiliaries_nm(engine, speed)) if load_pct else 0.0
        modes.append(Mode(number, weight, seconds, speed, setting, 50, 0.02 * most))
    modes += [Mode(number, 0.0, 120) for number in CONTROL_POINTS]
    lacks = None if speeds else "engine.full_load"
    return ModalCycle(tuple(modes), 30, clause, 20, speeds_rpm=speeds, lacks=lacks, sequence_ends_with=len(ESC_MODES))


def elr(engine: Engine, clause: str) -> ModalCycle:
    """Three load steps at each of A, B and C, then three at a speed that the technical service picks."""
    speeds = esc_speeds(engine) if engine.full_load else {}
    weights = {"A": 0.43, "B": 0.56, "C": 0.01, "picked": 0.0}
    steps = [name for name in weights for _ in range(3)]
    modes = tuple(
        Mode(number, weights[name] / 3, 10, speeds.get(name), None, 50 if name in speeds else None)
        for number, name in enumerate(steps, 1)
    )
    return ModalCycle(
        modes, 5, clause, judged_by_mean=("speed",), speeds_rpm=speeds, lacks=None if speeds else "engine.full_load"
    )
