"""An engine's full-load curve and the speeds that are read off it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynostream.arrays import Array, Floats
from dynostream.formulas.emission import power_kw

_STEP_RPM = 0.25


@dataclass(frozen=True)
class FullLoad:
    """Torque is linear between the mapped points, whose speeds rise."""

    speed_rpm: Array
    torque_nm: Array

    def torque_at(self, speed_rpm: Floats) -> Array:
        return np.asarray(np.interp(speed_rpm, self.speed_rpm, self.torque_nm))

    @cached_property
    def power(self) -> tuple[Array, Array]:
        """Power is not linear between the points, so it is tabulated finely."""
        speed = np.sort(np.append(np.arange(self.speed_rpm[0], self.speed_rpm[-1], _STEP_RPM), self.speed_rpm))
        speed = speed[np.diff(speed, prepend=-np.inf) > 0]  # np.union1d would import numpy.ma.
        return speed, np.asarray(power_kw(speed, self.torque_at(speed)))

    @property
    def max_torque_nm(self) -> float:
        return float(self.torque_nm.max())

    @property
    def max_power_kw(self) -> float:
        return float(self.power[1].max())

    @property
    def max_power_speed_rpm(self) -> float:
        speed, power = self.power
        return float(speed[power.argmax()])

    def lowest_speed_at(self, share: float) -> float | None:
        """The lowest speed with this share of maximum power; None if the map starts above it."""
        speed, power = self.power
        return _first_crossing(speed, power, share * self.max_power_kw)

    def highest_speed_at(self, share: float) -> float | None:
        """The highest speed with this share of maximum power; None if the map ends above it."""
        speed, power = self.power
        return _first_crossing(speed[::-1], power[::-1], share * self.max_power_kw)

    @property
    def governed_speed_rpm(self) -> float:
        """Where a governor cuts in: from there on, 2 % more speed cost over 6 % of the power. Else the map's end."""
        speed, power = self.power
        steep = (speed >= self.max_power_speed_rpm) & (np.interp(1.02 * speed, speed, power) < 0.94 * power)
        return float(min(1.01 * speed[steep.argmax()], speed[-1]) if steep.any() else speed[-1])

    def speed_at_torque_integral(self, from_rpm: float, to_rpm: float, share: float) -> float:
        """Where the integral of torque from `from_rpm` reaches this share of the integral up to `to_rpm`."""
        speed = np.linspace(from_rpm, to_rpm, round((to_rpm - from_rpm) / _STEP_RPM) + 2)
        torque = self.torque_at(speed)
        integral = np.concatenate(([0.0], np.cumsum(torque[1:] + torque[:-1])))
        return float(np.interp(share * integral[-1], integral, speed))


def _first_crossing(speed: Array, power: Array, level: float) -> float | None:
    index = int(np.argmax(power >= level))
    if index == 0:
        return float(speed[0]) if power[0] == level else None
    return float(np.interp(level, power[index - 1 : index + 1], speed[index - 1 : index + 1]))
