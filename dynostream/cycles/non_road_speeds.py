"""The test speeds of a non-road engine: Regulation (EU) 2017/654, Annex VI, 5.2.5."""

import numpy as np

from dynostream.arrays import Array
from dynostream.cycles.reference import full_load, idle_rpm, speed_at_power
from dynostream.errata import Erratum
from dynostream.errors import InputError
from dynostream.testfile import TestFile

G_CYCLES = ("g1", "g2", "g3")
_ROUNDED_RPM = 10  # how far a declared speed may be from a fixed share of the 100 % speed


def family(test: TestFile) -> str:
    """As NRE or NRSh, in capitals; empty without a category."""
    return (test.limits.category or "").upper().partition("-")[0]


def max_test_speed(test: TestFile) -> float:
    """MTS (eq. 6-1 to 6-4). A declared one stands if the calculated one is within 3 % of it."""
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


def intermediate_speed(test: TestFile, cycle: str, full_rpm: float) -> float:
    """5.2.5.4. A declared one stands if some reading of 5.2.5.3 and 5.2.5.4 gives it."""
    engine, curve = test.engine, full_load(test.engine)
    declared, highest = engine.intermediate_speed_rpm, curve.speed_rpm[curve.torque_nm == curve.max_torque_nm]
    if not Erratum.INTERMEDIATE_SPEED.corrected:
        return declared or _from_peak(test, cycle, engine.rated_speed_rpm or full_rpm, float(highest.mean()))

    def runnable(peak_rpm: float) -> float:
        return max(_from_peak(test, cycle, full_rpm, peak_rpm), float(curve.speed_rpm[0]))

    share = 0.04 if family(test) == "NRS" else 0.025
    middle = _middle_of_top(curve.power[0], curve.torque_at(curve.power[0]))
    peaks = (float(highest[0]), float(highest[-1])), (middle, middle)  # by 5.2.5.3(a) and by (b)
    lawful = [(runnable(low / (1 + share)), runnable(high / (1 - share))) for low, high in peaks]
    if cycle == "g1":  # It has fixed shares, and nothing between them.
        lawful = [(end, end) for ends in lawful for end in ends]
    lawful = [(low, high) if high > low else (low - _ROUNDED_RPM, high + _ROUNDED_RPM) for low, high in lawful]
    if not engine.speed_range and cycle != "g1":
        lawful.append((0.60 * full_rpm, 0.70 * full_rpm))
    if declared and any(low <= declared <= high for low, high in lawful):
        return declared
    return runnable(float(highest.mean()))


def _from_peak(test: TestFile, cycle: str, full_rpm: float, peak_rpm: float) -> float:
    if cycle == "g1":
        return (0.60 if family(test) == "ATS" and peak_rpm < 0.725 * full_rpm else 0.85) * full_rpm
    return min(max(peak_rpm, 0.60 * full_rpm), 0.75 * full_rpm)


def governed_speeds(test: TestFile, cycle: str) -> tuple[float, float] | None:
    """5.2.5.6: a constant-speed engine's speeds at full load and without load, if its governor droops."""
    rated, no_load = test.engine.rated_speed_rpm, test.engine.no_load_speed_rpm
    has_mts = test.engine.max_test_speed_rpm or test.methods.max_test_speed == "droop"
    is_constant = cycle in ("d2", "e2") or (cycle in G_CYCLES and test.test.regulation == "r96" and not has_mts)
    if is_constant and rated and no_load and no_load > rated and Erratum.GOVERNOR_DROOP.corrected:
        return rated, no_load
    return None
