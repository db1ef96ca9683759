"""One simulated test: an engine follows a cycle, and the cell's instruments watch it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dynostream import Recording, parse_test
from dynostream.arrays import Array
from dynostream.cycles.modal import ModalCycle
from dynostream.cycles.reference import Reference
from dynostream.cycles.schedules import printed_schedule
from dynostream.regulations import fitted_cycle
from dynostream.testfile import TestFile
from producers.simulator import chemistry, tunnels
from producers.simulator.chemistry import CHILLER_VAPOUR_KPA, ppm
from producers.simulator.engine import START_S, STEP_S, Demand, Engine, Run, Weather, from_standstill, run
from producers.simulator.sensors import LEAD_S, TAIL_S, Instruments
from producers.simulator.tunnels import Tables

_WHTC_S = 1800


@dataclass(frozen=True)
class Procedure:
    """What is run. `tables` add to those of the test file.

    A WHTC or NRTC is the run of its `phase`, and begins with the engine's start. Without a phase, the engine is
    already running. With raw sampling, `all_pollutants` adds ammonia, and particulates by mass and number.
    """

    regulation: str = "r49-07"
    cycle: str = "whtc"
    sampling: str = "raw"
    tables: Tables = field(default_factory=lambda: {"limits": {"standard": "euro-vi"}})
    phase: Literal["cold", "hot"] | None = "hot"
    all_pollutants: bool = False


@dataclass(frozen=True)
class SimulatedTest:
    """`entry` holds what is known only after the test: zero and span, bags, filter weights.

    The true NOx mass is not corrected for humidity. A modal test's truths are weighted, and per hour.
    """

    test: TestFile
    recording: Recording
    entry: dict[str, object]
    true_work_kwh: float
    true_mass_g: Mapping[str, float]
    true_particles: float


def simulate(
    cell: str, test_id: str, engine: Engine, seed: int, duration_s: float = _WHTC_S, procedure: Procedure | None = None
) -> SimulatedTest:
    """Without a `procedure`, a hot WHTC; or its first `duration_s`, as a custom cycle with like limits."""
    random, procedure = np.random.default_rng(seed), procedure or _whtc(duration_s)
    test = {"id": test_id, "cell": cell, "regulation": procedure.regulation, "cycle": procedure.cycle, "start_s": 0}
    tables: Tables = {"test": test | {"sampling": procedure.sampling}, "engine": engine.table()}
    tables["fuel"] = {"name": engine.fuel.name}
    if procedure.phase and procedure.cycle in ("whtc", "nrtc"):
        tables["test"] |= {"phase": procedure.phase, "engine_start_s": START_S}
    tables |= {name: tables.get(name, {}) | table for name, table in procedure.tables.items()}
    fitted = fitted_cycle(parse_test(tables))
    assert fitted is not None
    reference, duration_s = _demand(engine, fitted, tables)
    time_s = np.arange(-LEAD_S, duration_s + TAIL_S, STEP_S)
    truth = run(engine, reference, time_s, Weather.drawn(time_s, random), cold=procedure.phase == "cold")
    seconds = _seconds_counted(fitted, time_s, duration_s)

    corrects_drift = procedure.regulation in ("r49-07", "r96")
    instruments = Instruments(time_s, duration_s, random, corrects_drift)
    _measure_engine(instruments, engine, truth)
    exhaust, entry = truth.exhaust, {}
    rates = {"nox": exhaust["no"] * (chemistry.N + 2 * chemistry.O)}
    if engine.fuel.c:
        rates |= {name: exhaust[name] * chemistry.MOLAR_MASS[name] for name in ("co", "co2")}
        rates["thc"] = exhaust["fuel"] * engine.fuel.g_per_mol
    if procedure.sampling == "raw":
        _analyse_raw(instruments, engine, truth)
        if procedure.all_pollutants:
            _analyse_ammonia(instruments, truth)
            instruments.hold("hc_line_temperature", "degC", 191, 0.3)
            entry, rates["pm"] = tunnels.partial_flow(instruments, engine, truth, seconds, tables), truth.soot_g_per_s
    else:
        entry = tunnels.full_flow(instruments, engine, truth, seconds, tables)
        rates["pm"] = truth.soot_g_per_s
        rates["co2"] -= truth.air["co2"] * chemistry.MOLAR_MASS["co2"]  # The background correction leaves it out.
    tables |= {"channels": dict(instruments.channels), "drift": instruments.before}
    watts = np.maximum(truth.torque_nm, 0) * truth.speed_rpm * np.pi / 30
    work_kwh = float(watts @ seconds / 3.6e6)
    tables["windows"] = {"work_kwh": round(work_kwh / 4, 3) or 1}
    masses = {name: float(rate @ seconds) for name, rate in rates.items()}
    entry = {"drift": instruments.after, **entry}
    particles = tunnels.PARTICLES_PER_G * float(truth.soot_g_per_s @ seconds)
    return SimulatedTest(parse_test(tables), instruments.recording(), entry, work_kwh, masses, particles)


def _whtc(duration_s: float) -> Procedure:
    if duration_s == _WHTC_S:
        return Procedure()
    whole = printed_schedule("whtc")
    rows = np.column_stack((whole.time_s, whole.speed_pct, whole.torque_pct))[: round(duration_s)].tolist()
    schedule = [["m" if np.isnan(value) else value for value in row] for row in rows]
    limits = {"own": {"nox": "0.460", "co": "4.000", "thc": "0.160"}}
    return Procedure(cycle="custom", tables={"test": {"schedule": schedule}, "limits": dict(limits)})


def _mode_times(cycle: ModalCycle) -> list[tuple[float, float]]:
    """Each weighted mode's start and end. It lasts as prescribed, and at least 40 s longer than its averaging."""
    lengths = [max(mode.seconds, cycle.averaging_s + 40) for mode in cycle.modes if mode.weight]
    return [(float(end - length), float(end)) for length, end in zip(lengths, np.cumsum(lengths), strict=True)]


def _demand(engine: Engine, fitted: Reference | ModalCycle, tables: Tables) -> tuple[Demand, float]:
    """Time, speed and torque for the dynamometer, and the test's length. Modes are marked in `tables`."""
    if isinstance(fitted, Reference):
        demand = fitted.time_s, fitted.speed_rpm, fitted.torque_nm
        return from_standstill(
            engine, demand
        ) if fitted.start_s else demand, fitted.start_s + fitted.schedule.duration_s
    times = _mode_times(fitted)
    tables["modes"] = {str(number): {"start_s": start} for number, (start, _) in enumerate(times, 1)}
    tables["test"]["duration_s"] = times[-1][1]
    targets = np.array([(mode.speed_rpm, mode.torque_nm) for mode in fitted.modes if mode.weight], dtype=float)
    speed, torque = np.repeat(targets, 2, axis=0).T
    return (np.array([(start + 10, end) for start, end in times]).ravel(), speed, torque), times[-1][1]


def _seconds_counted(fitted: Reference | ModalCycle, time_s: Array, duration_s: float) -> Array:
    """What each step of the truth adds to a total: its length, or its share of a weighted hour."""
    if isinstance(fitted, Reference):
        return np.where((time_s >= 0) & (time_s < duration_s), STEP_S, 0.0)
    seconds = np.zeros(len(time_s))
    for mode, (_, end_s) in zip(fitted.modes, _mode_times(fitted), strict=False):
        averaged = (time_s >= end_s - fitted.averaging_s) & (time_s < end_s)
        seconds[averaged] = 3600 * mode.weight / averaged.sum()
    return seconds


def _measure_engine(instruments: Instruments, engine: Engine, truth: Run) -> None:
    weather, measure, size = truth.weather, instruments.measure, engine.litres * engine.torque_scale
    measure("dyno", "speed", "rpm", truth.speed_rpm, 1.0)
    measure("dyno", "torque", "Nm", truth.torque_nm, 0.15 * size)
    measure("dyno", "air_flow", "kg/h", 3.6 * chemistry.grams(truth.air, engine.fuel), 0.2 * size)
    measure("dyno", "fuel_flow", "g/s", truth.fuel_g_per_s, 0.001 * size * 42.7 / engine.fuel.heating_value_kj_per_g)
    measure("ambient", "intake_temperature", "degC", weather.celsius, 0.03)
    measure("ambient", "relative_humidity", "%", weather.relative_humidity_pct, 0.15)
    measure("ambient", "barometric_pressure", "hPa", 10 * weather.pressure_kpa, 0.05)


def _analyse_raw(instruments: Instruments, engine: Engine, truth: Run) -> None:
    dry = chemistry.chilled(truth.exhaust, CHILLER_VAPOUR_KPA / truth.weather.pressure_kpa)
    instruments.analyse("nox", "ppm", "dry", ppm(dry, "no"))
    if not engine.fuel.c:
        instruments.hold("sample_line_temperature", "degC", 113, 0.2)
        return
    instruments.analyse("co", "ppm", "dry", ppm(dry, "co"))
    instruments.analyse("co2", "%", "dry", ppm(dry, "co2") / 1e4)
    instruments.analyse("thc", "ppmC3", "wet", ppm(truth.exhaust, "fuel") * engine.fuel.c / 3)
    if engine.fuel == chemistry.METHANE:
        instruments.analyse("ch4", "ppm", "wet", ppm(truth.exhaust, "fuel"))


def _analyse_ammonia(instruments: Instruments, truth: Run) -> None:
    """A trace slips through the catalyst, more of it as more urea is dosed."""
    instruments.analyse("nh3", "ppm", "wet", 0.5 + 6 * truth.fuel_g_per_s / truth.fuel_g_per_s.max())
    instruments.hold("nh3_line_temperature", "degC", 190, 0.3)
