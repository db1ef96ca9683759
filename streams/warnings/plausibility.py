"""Warnings from measurements that must agree with each other. They follow the one-second windows."""

import math
from collections import deque

import numpy as np

from dynostream.errors import InputError
from dynostream.fuels import REFERENCE_FUELS, composition, fuel_name
from dynostream.plan import Plan
from streams.warnings.flags import Flags, Window

_CARBON_SHARE = {"co2": 12.011 / 44.009, "co": 12.011 / 28.010}
_CARBON_IN_AIR_G_PER_KG = 420e-6 * 12.011 / 28.965 * 1000
_CARBON_S = 60
_CARBON_TOLERANCE = 0.06
_LEAST_FUEL_PER_EXHAUST = 0.004  # Below this the engine is motored, and the fuel meter reads its noise.

_DELAY_S, _DELAY_EVERY_S, _LONGEST_LAG_S = 90, 3, 15
_SPAN_S = _DELAY_S + 2 * _LONGEST_LAG_S
# By lag and by second of a gas, the second of the demand that it is compared with, where there is one.
_PARTNER = np.arange(_SPAN_S) - np.arange(2 * _LONGEST_LAG_S + 1)[:, None]
_COMPARED = 1.0 * ((_PARTNER >= 0) & (_PARTNER < _DELAY_S))
_CO2_TOLERANCE_S, _DELAY_TOLERANCE_S = 1.5, 3.0  # A catalyst can truly hold the other gases back.
_LEAST_CORRELATION, _LEAST_GAIN = 0.8, 0.2


class CarbonBalance:
    """Carbon in the exhaust against carbon in the fuel, over the last minute."""

    def __init__(self, plan: Plan, flags: Flags) -> None:
        self._flags = flags
        self._fuel_share = _fuel_carbon_share(plan)
        shares = _CARBON_SHARE | {"thc": self._fuel_share}
        self._shares = [(f"{name}_g", share) for name, share in shares.items() if name in plan.pollutants]
        self._seconds: deque[tuple[float, float, float]] = deque(maxlen=_CARBON_S)
        self._found_g = self._burnt_g = self._exhaust_kg = 0.0

    @staticmethod
    def applies(plan: Plan, fields: set[str]) -> bool:
        measured = {"fuel_kg_per_s", "exhaust_kg_per_s", "co2_g"} <= fields
        return measured and plan.test.test.sampling == "raw" and _fuel_carbon_share(plan) > 0.01

    def take(self, second: int, window: Window) -> None:
        exhaust_kg = window["exhaust_kg_per_s"]
        found_g = sum([window[name] * share for name, share in self._shares]) - exhaust_kg * _CARBON_IN_AIR_G_PER_KG
        burnt_g = 1000 * window["fuel_kg_per_s"] * self._fuel_share
        if window["co2_coverage"] < 1 or math.isnan(found_g + burnt_g):
            return
        oldest = self._seconds[0] if len(self._seconds) == _CARBON_S else (0.0, 0.0, 0.0)
        self._seconds.append((found_g, burnt_g, exhaust_kg))
        self._found_g += found_g - oldest[0]
        self._burnt_g += burnt_g - oldest[1]
        self._exhaust_kg += exhaust_kg - oldest[2]
        least_g = max(0.01, 1000 * self._fuel_share * _LEAST_FUEL_PER_EXHAUST * self._exhaust_kg)
        if len(self._seconds) < _CARBON_S or self._burnt_g < least_g:
            return
        error, cause = self._found_g / self._burnt_g - 1, None
        # Once raised, it stands until the two agree well.
        if abs(error) > _CARBON_TOLERANCE / (2 if ("carbon", "co2") in self._flags.standing else 1):
            cause = (
                f"Over the last {_CARBON_S} s the exhaust held {abs(error):.0%} {'more' if error > 0 else 'less'} "
                "carbon than the fuel."
            )
        self._flags.judge(second, "carbon", "co2", cause)


def _fuel_carbon_share(plan: Plan) -> float:
    """The regulations' reference fuels differ by under 1 %. One that only its regulation accepts is not judged."""
    try:
        return composition(plan.test, REFERENCE_FUELS[fuel_name(plan.test)]).carbon_pct / 100
    except InputError:
        return 0.0


class DelayCheck:
    """Cross-correlates the changes of each gas with those of the mixture, or else of the torque.

    Windows are aligned already, so the peak should lie at no lag. A gas that does not follow the engine
    closely, as behind a catalyst, gives no clear peak and is not judged.
    """

    def __init__(self, plan: Plan, fields: set[str], flags: Flags) -> None:
        self._flags, self._by_fuel = flags, "fuel_kg_per_s" in fields
        self._delays_s = {name: c.delay_s for name, c in plan.test.measured().items() if f"{name}_g" in fields}
        self._masses = [f"{name}_g" for name in self._delays_s]
        self._seconds = np.full((_SPAN_S + 1, 1 + len(self._masses)), np.nan)

    @staticmethod
    def applies(plan: Plan, fields: set[str]) -> bool:
        return "exhaust_kg_per_s" in fields and plan.test.test.sampling == "raw" and not plan.modal

    def take(self, second: int, window: Window) -> None:
        flow = window["exhaust_kg_per_s"]
        per_flow = 1 / flow if flow > 0 else math.nan
        demand = window["fuel_kg_per_s"] * per_flow if self._by_fuel else max(window["torque_nm"], 0.0)
        count = len(self._seconds)
        self._seconds[second % count] = [demand] + [window[name] * per_flow for name in self._masses]
        if second >= count and second % _DELAY_EVERY_S == 0:
            self._correlate(second, (second + 1) % count)

    def _correlate(self, second: int, oldest: int) -> None:
        seconds = np.concatenate((self._seconds[oldest:], self._seconds[:oldest]))
        changes = seconds[1:] - seconds[:-1]
        changes[np.isnan(changes)] = 0
        demand, gases = changes[_LONGEST_LAG_S:-_LONGEST_LAG_S, 0].copy(), changes[:, 1:]
        power, rising = demand @ demand, demand @ np.maximum(demand, 0)
        # The engine must have moved briskly both ways: a lone step matches any other, and a ramp at any lag.
        if not 0.2 * power < rising < 0.8 * power or power <= 2 * max((demand**2).max(), demand[3:] @ demand[:-3]):
            return
        scale = np.sqrt(_COMPARED @ gases**2 * power)
        correlations = (demand.take(_PARTNER, mode="clip") * _COMPARED) @ gases / np.where(scale > 0, scale, np.inf)
        for (name, delay_s), by_lag in zip(self._delays_s.items(), correlations.T.tolist(), strict=True):
            peak = max(by_lag)
            at = by_lag.index(peak)
            if peak < _LEAST_CORRELATION or not 0 < at < 2 * _LONGEST_LAG_S:
                continue
            before, after = by_lag[at - 1], by_lag[at + 1]
            lag_s = at - _LONGEST_LAG_S + (after - before) / (2 * (2 * peak - before - after))
            cause = None
            tolerance_s = _CO2_TOLERANCE_S if name == "co2" else _DELAY_TOLERANCE_S
            if abs(lag_s) > tolerance_s and peak - by_lag[_LONGEST_LAG_S] > _LEAST_GAIN:
                cause = f"{name} follows the engine by {delay_s + lag_s:.1f} s, but its delay_s is {delay_s:g}."
            self._flags.judge(second, "delay", name, cause)
