"""A test cell's instruments: three sources, each at its own rate, with delay, noise and drift."""

import numpy as np

from dynostream import Recording, Samples
from dynostream.arrays import SECOND_NS, Array

LEAD_S, TAIL_S = 10.0, 12.0

_PERIOD_NS = {"dyno": SECOND_NS // 10, "analyser": SECOND_NS // 5, "ambient": SECOND_NS}


class Instruments:
    """`channels`, and the zero and span `before` and `after` the test, are as a test file has them."""

    def __init__(self, time_s: Array, duration_s: float, random: np.random.Generator, drifting: bool) -> None:
        self._time_s, self._duration_s, self._random, self._drifting = time_s, duration_s, random, drifting
        self._sampled_ns = {
            name: np.arange(-3 * SECOND_NS, round((duration_s + TAIL_S - 1) * 1e9), period) + random.integers(period)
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

    def hold(self, name: str, unit: str, level: float, noise: float) -> None:
        """What a controller keeps steady, such as a heated line's temperature."""
        self.measure("ambient", name, unit, np.full(len(self._time_s), level), noise)

    def analyse(self, name: str, unit: str, basis: str, truth: Array) -> None:
        """The analyser's zero and gain move steadily from the check before the test to the one after.

        Where the regulation corrects no drift, a lab keeps its analysers ten times as steady.
        """
        span_gas, steadiness = float(f"{1.3 * truth.max():.2g}"), 1 if self._drifting else 10
        full_scale, delay_s = float(f"{1.15 * span_gas:.2g}"), round(self._random.uniform(1.5, 6.0), 2)
        readings = self.measure("analyser", name, unit, truth, span_gas * 3e-4, delay_s)
        self.channels[name]["basis"] = basis
        zeros = span_gas * (self._random.normal(0, 2e-4) + np.array([0, self._random.normal(0, 1e-4)])) / steadiness
        gains = (
            1 + (self._random.uniform(-0.008, 0.008) + np.array([0, self._random.uniform(-0.012, 0.012)])) / steadiness
        )
        at_s, ends_s = self._sampled_ns["analyser"] / 1e9, (0, self._duration_s)
        readings *= np.interp(at_s, ends_s, gains)
        readings += np.interp(at_s, ends_s, zeros)
        zero, span = zeros.tolist(), (zeros + gains * span_gas).tolist()
        self.before[name] = {
            "span_gas": span_gas,
            "zero_before": zero[0],
            "span_before": span[0],
            "full_scale": full_scale,
        }
        self.after[name] = {"zero_after": zero[1], "span_after": span[1]}

    def recording(self) -> Recording:
        return Recording({n: Samples(self._sampled_ns[n], p, self._columns[n]) for n, p in _PERIOD_NS.items()})
