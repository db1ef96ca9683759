"""The smoke value of the ELR. UN R49 04 series, Annex 4, Appendix 1, paragraph 6."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynostream.arrays import Array, Floats

__all__ = ["absorption_per_m", "smoke_value"]

_D = 0.618034


def absorption_per_m(opacity_pct: Floats, path_m: Floats) -> Floats:
    """k (6.3.1)."""
    return -np.log(1 - opacity_pct / 100) / path_m


def smoke_value(at_a: Floats, at_b: Floats, at_c: Floats) -> Floats:
    """SV (6.3.3)."""
    return 0.43 * at_a + 0.56 * at_b + 0.01 * at_c


def filter_response_s(physical_s: float, electrical_s: float) -> float:
    """t_F: what is left for the filter of an overall response of 1 s (6.1.1)."""
    return math.sqrt(1 - physical_s**2 - electrical_s**2)


@dataclass(frozen=True)
class Bessel:
    cut_off_hz: float
    period_s: float

    @property
    def constants(self) -> tuple[float, float]:
        """E and K (6.1.1)."""
        omega = 1 / math.tan(math.pi * self.period_s * self.cut_off_hz)
        e = 1 / (1 + omega * math.sqrt(3 * _D) + _D * omega**2)
        return e, 2 * e * (_D * omega**2 - 1) - 1

    def filtered(self, readings: Array) -> Array:
        """From rest (6.1.2)."""
        e, k = self.constants
        s, y = [0.0, 0.0, *readings.tolist()], [0.0, 0.0]
        for i in range(2, len(s)):
            y.append(next_output(e, k, s[i], s[i - 1], s[i - 2], y[-1], y[-2]))
        return np.array(y[2:])

    def rise_s(self) -> tuple[float, float]:
        """When the answer to a unit step passes 10 % and 90 %."""
        answer = self.filtered(np.ones(math.ceil(1 / (self.cut_off_hz * self.period_s))))
        rising = answer[: int(answer.argmax()) + 1]
        t10, t90 = np.interp((0.1, 0.9), rising, np.arange(len(rising)) * self.period_s)
        return float(t10), float(t90)


def next_output(e: float, k: float, s: float, s1: float, s2: float, y1: float, y2: float) -> float:
    """Y_i from the reading, the two readings before it and the two outputs before it (6.1.2)."""
    return y1 + e * (s + 2 * s1 + s2 - 4 * y2) + k * (y1 - y2)


def design_steps(response_s: float, period_s: float) -> Iterator[tuple[Bessel, float]]:
    """Each trial filter with its deviation; the last one's rise time is within 1 % of `response_s` (6.1.2).

    The deviation is divided by the trial's rise time, as the figures of the regulation's example are.
    """
    bessel = Bessel(math.pi / (10 * response_s), period_s)
    for _ in range(50):
        t10, t90 = bessel.rise_s()
        deviation = (t90 - t10 - response_s) / (t90 - t10)
        yield bessel, deviation
        if abs(t90 - t10 - response_s) <= 0.01 * response_s:
            return
        bessel = Bessel(bessel.cut_off_hz * (1 + deviation), period_s)
    raise ArithmeticError("the Bessel filter's design does not converge")
