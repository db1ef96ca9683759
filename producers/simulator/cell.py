"""A test cell's instruments: three sources, each at its own rate, with delay, noise and drift."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dynostream import Recording, Samples, parse_test
from dynostream.arrays import SECOND_NS, Array
from dynostream.testfile import TestFile
from producers.simulator import chemistry
from producers.simulator.engine import STEP_S, Engine, Run, Weather, run, whtc

_LEAD_S, _TAIL_S = 10.0, 12.0
_CHILLER_VAPOUR_KPA = 0.81  # saturated at 4 °C
_PERIOD_NS = {"dyno": SECOND_NS // 10, "analyser": SECOND_NS // 5, "ambient": SECOND_NS}


@dataclass(frozen=True)
class SimulatedTest:
    """`entry` holds the zero and span after the test. The true NOx mass is not corrected for humidity."""

    test: TestFile
    recording: Recording
    entry: dict[str, object]
    true_work_kwh: float
    true_mass_g: Mapping[str, float]


class _Instruments:
    def __init__(self, time_s: Array, duration_s: float, random: np.random.Generator) -> None:
        self._time_s, self._duration_s, self._random = time_s, duration_s, random
        self._sampled_ns = {
            name: np.arange(-3 * SECOND_NS, round((duration_s + _TAIL_S - 1) * 1e9), period) + random.integers(period)
            for name, period in _PERIOD_NS.items()
        }
        self._columns: dict[str, dict[str, Array]] = {name: {} for name in _PERIOD_NS}
        self.channels: dict[str, dict[str, object]] = {}
        self.before: dict[str, object] = {}
        self.after: dict[str, object] = {}

    def measure(self, source: str, name: str, unit: str, truth: Array, noise: float, delay_s: float = 0.0) -> Array:
        at_s = self._sampled_ns[source] / 1e9
        readings = np.interp(at_s - delay_s, self._time_s, truth) + self._random.normal(0, noise, len(at_s))
        self._columns[source][name] = readings
        self.channels[name] = {"column": name, "unit": unit, "source": source, "delay_s": delay_s}
        return readings

    def analyse(self, name: str, unit: str, basis: str, truth: Array, span_gas: float) -> None:
        """The analyser's zero and gain move steadily from the check before the test to the one after."""
        delay_s = round(self._random.uniform(1.5, 6.0), 2)
        readings = self.measure("analyser", name, unit, truth, span_gas * 3e-4, delay_s)
        self.channels[name]["basis"] = basis
        zeros = span_gas * (self._random.normal(0, 2e-4) + np.array([0, self._random.normal(0, 1e-4)]))
        gains = 1 + self._random.uniform(-0.008, 0.008) + np.array([0, self._random.uniform(-0.012, 0.012)])
        at_s, ends_s = self._sampled_ns["analyser"] / 1e9, (0, self._duration_s)
        readings *= np.interp(at_s, ends_s, gains)
        readings += np.interp(at_s, ends_s, zeros)
        zero, span = zeros.tolist(), (zeros + gains * span_gas).tolist()
        self.before[name] = {"span_gas": span_gas, "zero_before": zero[0], "span_before": span[0]}
        self.after[name] = {"zero_after": zero[1], "span_after": span[1]}

    def recording(self) -> Recording:
        return Recording({n: Samples(self._sampled_ns[n], p, self._columns[n]) for n, p in _PERIOD_NS.items()})


def simulate(cell: str, test_id: str, engine: Engine, seed: int, duration_s: float = 1800) -> SimulatedTest:
    """A hot WHTC, or its first `duration_s`."""
    random = np.random.default_rng(seed)
    time_s = np.arange(-_LEAD_S, duration_s + _TAIL_S, STEP_S)
    reference = whtc(engine)
    truth = run(engine, reference, time_s, Weather.drawn(time_s, random))
    instruments = _Instruments(time_s, duration_s, random)
    _measure(instruments, engine, truth)

    inside = (time_s >= 0) & (time_s < duration_s)
    exhaust = truth.exhaust
    rates = {
        "nox": exhaust["no"] * (chemistry.N + 2 * chemistry.O),
        "co": exhaust["co"] * chemistry.MOLAR_MASS["co"],
        "co2": exhaust["co2"] * chemistry.MOLAR_MASS["co2"],
        "thc": exhaust["fuel"] * engine.fuel.g_per_mol,
    }
    watts = np.maximum(truth.torque_nm, 0) * truth.speed_rpm * np.pi / 30
    work_kwh = float(watts[inside].sum() * STEP_S / 3.6e6)
    test = {"id": test_id, "cell": cell, "regulation": "r49-07", "cycle": "whtc", "sampling": "raw"}
    tables = {
        "test": test | {"start_s": 0, "duration_s": duration_s},
        "engine": {"ignition": "compression", "name": engine.name},
        "fuel": {"name": engine.fuel.name},
        "channels": instruments.channels,
        "drift": instruments.before,
        "windows": {"work_kwh": round(work_kwh / 4, 3) or 1},
    }
    masses = {name: float(rate[inside].sum() * STEP_S) for name, rate in rates.items()}
    return SimulatedTest(parse_test(tables), instruments.recording(), {"drift": instruments.after}, work_kwh, masses)


def _measure(instruments: _Instruments, engine: Engine, truth: Run) -> None:
    weather, measure = truth.weather, instruments.measure
    measure("dyno", "speed", "rpm", truth.speed_rpm, 1.0)
    measure("dyno", "torque", "Nm", truth.torque_nm, 0.15 * engine.litres)
    measure("dyno", "air_flow", "kg/h", 3.6 * chemistry.grams(truth.air, engine.fuel), 0.2 * engine.litres)
    measure("dyno", "fuel_flow", "g/s", truth.fuel_g_per_s, 0.001 * engine.litres)
    measure("ambient", "intake_temperature", "degC", weather.celsius, 0.03)
    measure("ambient", "relative_humidity", "%", weather.relative_humidity_pct, 0.15)
    measure("ambient", "barometric_pressure", "hPa", 10 * weather.pressure_kpa, 0.05)

    wet = truth.exhaust
    dry = chemistry.chilled(wet, _CHILLER_VAPOUR_KPA / weather.pressure_kpa)
    instruments.analyse("nox", "ppm", "dry", 1e6 * dry["no"] / chemistry.total(dry), 200.0)
    instruments.analyse("co", "ppm", "dry", 1e6 * dry["co"] / chemistry.total(dry), 500.0)
    instruments.analyse("co2", "%", "dry", 100 * dry["co2"] / chemistry.total(dry), 14.0)
    instruments.analyse("thc", "ppmC3", "wet", 1e6 / 3 * engine.fuel.c * wet["fuel"] / chemistry.total(wet), 20.0)
