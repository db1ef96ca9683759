"""A transient or ramped cycle, fitted to an engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dynostream.arrays import Array, Floats
from dynostream.cycles.full_load import FullLoad
from dynostream.cycles.schedules import Schedule
from dynostream.errors import InputError
from dynostream.formulas.emission import positive_mean_kw, power_kw
from dynostream.testfile import Engine
from dynostream.testfile.tables import Points

RAMP_S = 20


@dataclass(frozen=True)
class Reference:
    """What the dynamometer is to show, row by row of `schedule`.

    The first row comes `start_s` after the test's start, which leaves time to start the engine. Where the engine's own
    governor sets the speed, any speed in `governed_rpm` is on target; or in `band_rpm`, if the cycle also idles.
    """

    schedule: Schedule
    speed_rpm: Array
    torque_nm: Array
    engine: Engine
    max_torque_nm: float
    max_power_kw: float
    speeds_rpm: Mapping[str, float]
    start_s: float = 0.0
    governed_rpm: tuple[float, float] | None = None
    band_rpm: tuple[Array, Array] | None = None

    @property
    def time_s(self) -> Array:
        """From the test's start."""
        return np.asarray(self.schedule.time_s - self.schedule.time_s[0] + self.start_s)

    @cached_property
    def work_kwh(self) -> float:
        power = np.asarray(power_kw(self.speed_rpm, self.torque_nm) + auxiliaries_kw(self.engine, self.speed_rpm))
        with np.errstate(all="ignore"):
            positive = np.asarray(positive_mean_kw(neighbours(power, -1), power, neighbours(power, 1)))
        return float(positive.sum() * self.schedule.step_s / 3600)


def neighbours(series: Array, offset: int) -> Array:
    """Each point's neighbour before (-1) or after (1) it. The ends are their own."""
    return series[np.clip(np.arange(len(series)) + offset, 0, len(series) - 1)]


def auxiliaries_kw(engine: Engine, speed_rpm: Floats) -> Floats:
    """The power of what is fitted and should not be, less that of what should be and is not."""
    if isinstance(engine.auxiliaries_kw, tuple):
        speeds, powers = zip((0.0, 0.0), *sorted(engine.auxiliaries_kw), strict=True)
        return np.interp(speed_rpm, speeds, powers)
    return np.where(speed_rpm < 50, 0.0, engine.auxiliaries_kw)  # An engine that stands drives nothing.


def auxiliaries_nm(engine: Engine, speed_rpm: Floats) -> Floats:
    return auxiliaries_kw(engine, speed_rpm) / power_kw(np.maximum(speed_rpm, 1.0), 1.0)


def full_load(engine: Engine) -> FullLoad:
    return _curve(engine.full_load)


@lru_cache(maxsize=16)  # Planning a test asks for it many times, and its power is tabulated finely.
def _curve(points: Points) -> FullLoad:
    speed, torque = np.array(points).reshape(-1, 2).T
    if len(speed) < 2 or (np.diff(speed) <= 0).any() or torque.max() <= 0:
        raise InputError("engine.full_load: expected two or more points of rising speed, with positive torque.")
    return FullLoad(speed, torque)


def idle_rpm(engine: Engine) -> float:
    if engine.idle_rpm is None:
        raise InputError("engine.idle_rpm is missing; fitting the cycle to the engine needs it.")
    return engine.idle_rpm


def speed_at_power(curve: FullLoad, share: float, lowest: bool) -> float:
    found = curve.lowest_speed_at(share) if lowest else curve.highest_speed_at(share)
    if found is None:
        end = "starts" if lowest else "ends"
        raise InputError(f"engine.full_load: the curve {end} above {share:.0%} of its maximum power. Map it further.")
    return found


def torque_at(curve: FullLoad, speed_rpm: Floats) -> Array:
    """Never made up: 1 % past the map's ends is the most that is taken from its nearest point."""
    for speed in (np.min(speed_rpm), np.max(speed_rpm)):
        if not 0.99 * curve.speed_rpm[0] <= speed <= 1.01 * curve.speed_rpm[-1]:
            raise InputError(
                f"engine.full_load: the cycle needs {speed:.0f} rpm, and the curve runs from "
                f"{curve.speed_rpm[0]:g} to {curve.speed_rpm[-1]:g} rpm."
            )
    return curve.torque_at(speed_rpm)


def denormalised_speed(speed_pct: Floats, idle_rpm: Floats, full_rpm: Floats) -> Floats:
    """`full_rpm` is the speed of 100 %: n_ref of the ETC, the maximum test speed of R96."""
    return speed_pct / 100 * (full_rpm - idle_rpm) + idle_rpm


def denormalised_torque(engine: Engine, torque_pct: Array, speed_rpm: Array, max_nm: Array) -> Array:
    """Motoring follows the engine's own curve, or is -40 % of the maximum (R49 Annex 4, 7.4.7)."""
    motoring = -0.4 * max_nm
    if engine.motoring:
        speeds, torques = zip(*sorted(engine.motoring), strict=True)
        if max(torques) > 0:
            raise InputError("engine.motoring: motoring torque is negative. Give it with its sign.")
        motoring = np.interp(speed_rpm, speeds, torques)
    return np.where(np.isnan(torque_pct), motoring, torque_pct / 100 * max_nm)


def ramped(steps: Sequence[tuple[float, Sequence[float]]]) -> Array:
    """A row per second, a column per set value. Each step is held for its seconds, and ramps join them."""
    ends = np.cumsum([seconds + RAMP_S for seconds, _ in steps]) - RAMP_S
    corners = np.column_stack((ends - [seconds for seconds, _ in steps], ends)).ravel()
    values = np.repeat([values for _, values in steps], 2, axis=0)
    return np.column_stack([np.interp(np.arange(ends[-1]), corners, column) for column in values.T])
