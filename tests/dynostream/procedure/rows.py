"""The two kinds of row in the tables of bounds, and the changes to a lawful test that regulations share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.lab.lawful import lawful
from tests.lab.lawful_parts import TUNNEL_KG_PER_S, exhaust, full_flow, partial_flow


class Span(NamedTuple):
    """A value of the test file that is judged as it stands. `removed` is what to take away if not the key itself.

    One that is not `needed` has no check without its value.
    """

    check: str
    key: str
    lowest: float | None = None
    highest: float | None = None
    removed: str | None = None
    needed: bool = True


class Row(NamedTuple):
    """`change` is a key, or a function of the case and a value. It is made with each value `inside` and `outside`.

    `unknown` has, for each way to withhold the data, the words that the check then needs and the change: a key to
    remove, keys to set, or a function. `also` are the checks that cannot but fail along with this one.
    """

    case: str
    check: str
    change: str | Callable | None = None
    inside: tuple = ()
    outside: tuple = ()
    unknown: dict = {}
    also: tuple = ()


def changed(name, change, *value):
    """Without the instrument checks and the drift correction, which take most of the time and bear on no row."""
    case = lawful(name)
    if callable(change):
        case = change(case, *value)
    elif isinstance(change, dict):
        case = case.given(change)
    elif value and change.startswith("channels.") and change.count(".") == 1:
        case = case.constants(**{change.removeprefix("channels."): value[0]})
    else:
        case = case.given({change: value[0] if value else None})
    return case.given({"instruments": None, "corrections.drift": False})


def condition(key, lowest=None, highest=None):
    name, _, unit = key.rpartition("_")
    has_unit = unit in ("k", "kpa", "min", "s", "h", "l", "mm", "kw", "pct", "hz", "days")
    return Span(name if has_unit else key, f"conditions.{key}", lowest, highest)


def optional(key, lowest=None, highest=None):
    return condition(key, lowest, highest)._replace(needed=False)


AGEING = [
    optional("ageing_extra_fuel_pct", None, 30),
    optional("ageing_stabilisation_h", 60, 125),
    optional("ageing_retest_h", None, 100),
]
LOOK_AHEAD = [condition("partial_flow_rise_s", None, 1), condition("partial_flow_delay_s", None, 10)]


def listed(case, key, lowest, highest):
    """A list of readings, of which one is on its bound or past it."""
    path, middle = f"conditions.{key}", (lowest + highest) / 2
    outside = [lowest - 0.1, middle], [middle, highest + 0.1]
    return Row(case, condition(key).check, path, ([lowest, highest],), outside, missing(path))


def conditioning_room(case):
    return [listed(case, "conditioning_room_k", 292, 298), listed(case, "conditioning_dew_point_k", 281.5, 283.5)]


def conditions(*keys):
    """A change that sets these keys to a tuple of values."""
    return lambda case, values: case.given({f"conditions.{k}": v for k, v in zip(keys, values, strict=True)})


def online_control(case):
    key = "partial_flow_transformation_s"
    unknown = {"look_ahead": {f"conditions.{key}": 0.301}, key: f"conditions.{key}"}
    return Row(case, key[:-2], conditions(key, "look_ahead"), ((0.3, None),), ((0.301, False),), unknown)


def hepa_filter(case):
    return Row(case, "hepa_filter", "conditions.hepa_filter", (True,), (False,), missing("conditions.hepa_filter"))


def subsonic_venturi(case):
    key = "conditions.venturi_reynolds"
    unknown = {key: key, "venturi_reynolds_calibrated": f"{key}_calibrated"}
    return Row(case, "venturi_reynolds", key, ([5e5, 1e6],), ([4.99e5, 1e6], [5e5, 1.001e6]), unknown)


def cvs_temperature(case):
    """The flow is logged, or a total. Its temperature is above and below its mean by turns."""

    def swinging(case, kelvin_and_dilution):
        kelvin, dilution = kelvin_and_dilution
        swing = kelvin * (-1.0) ** np.arange(len(case.time_s))
        return case.logged(cvs_temperature=310 + swing).given({"dilution": dilution})

    def total(case, kelvin, **more):
        return swinging(case, (kelvin, {"mass_kg": float(case.series("dilute_flow")[0] * case.time_s[-1]), **more}))

    steady = {"flow_compensation": False}
    pump, venturi = steady | {"meter": "pdp"}, steady | {"meter": "cfv"}
    unknown = {
        "a log of it": {"dilution": steady},
        "dilution.meter": lambda case: total(case, 6.1, **steady),
        "flow_compensation": lambda case: total(case, 11.1),
    }
    inside, outside = ((5.99, steady), (10.99, venturi)), ((6.01, pump), (11.01, steady))
    return Row(case, "cvs_temperature", swinging, inside, outside, unknown)


def channel(name, lowest=None, highest=None):
    return Span(name, f"channels.{name}", lowest, highest)


def missing(key):
    return {key: key}


def by_power(case):
    """With a log of the power in place of speed and torque."""
    power_kw = case.series("speed") * case.series("torque") * np.pi / 30_000
    return case.logged(power=power_kw).without("channels.speed", "channels.torque")


def stall(case, start_s, outside_s, also=()):
    def stopped(case, seconds):
        return case.during(start_s, start_s + seconds, speed=0)

    return Row(case, "stall", stopped, (1,), (outside_s,), {"a log of the speed": by_power}, also)


def analyser_range(case, at_s, gas="nox", needed=True):
    def peak(case, share):
        return case.during(at_s, at_s + 1, **{gas: share * case.tables["drift"][gas]["full_scale"]})

    return Row(case, f"range.{gas}", peak, (1,), (1.001,), missing(f"drift.{gas}.full_scale") if needed else {})


def delay(case, gas, longest_s):
    """The log goes on for as long as the delay."""

    def delayed(case, seconds):
        keys = {f"channels.{gas}.delay_s": seconds}
        return case.at_rate(2, gas, more_s=seconds).given(keys)

    return Row(case, f"delay.{gas}", delayed, (longest_s,), (longest_s + 0.1,))


def rate(case, check, name, least_hz, also=()):
    return Row(case, check, lambda case, hz: case.at_rate(hz, name), (least_hz,), (0.98 * least_hz,), also=also)


def continuous(case):
    return Row(case, "continuous", unknown={"a log of nox": lambda case: case.constants(nox=15)})


def mode_order(case):
    def run(case, swapped):
        runs = [(mode, end_s - start_s) for mode, start_s, end_s in case.runs()]
        return case.in_modes(runs[:swapped][::-1] + runs[swapped:])

    return Row(case, "mode.order", run, (1,), (2,), {"a log over time": lambda case: case.as_rows()})


def in_mode(case, check, name, start_s, end_s, inside, outside, also=()):
    return Row(case, check, lambda case, value: case.during(start_s, end_s, **{name: value}), inside, outside, {}, also)


def _sampled(case, share):
    """`share` gives the sample flow from the exhaust flow, each as a share of its highest."""
    return case.logged(tunnel_air_flow=TUNNEL_KG_PER_S * (1 - share(exhaust(case) / exhaust(case).max()) / 6))


def _jitter(flow):
    """Of one unit root mean square, and clear of the highest flows."""
    jitter = (-1.0) ** np.arange(len(flow)) * (flow < 0.9)
    return jitter / jitter.std()


def proportionality(case):
    """R49 Annex 4, 9.4.6.1 and 2017/654 Annex VI, 8.2.1.2."""
    others = "proportionality.r_squared", "proportionality.standard_error", "least_dilution"

    def offset(case, pct):
        return _sampled(case, lambda flow: flow + pct / 100 * (1 - flow))

    def scattered(case, pct):
        return _sampled(case, lambda flow: flow + pct / 100 * _jitter(flow))

    def correlated(case, r_squared):
        return _sampled(case, lambda flow: flow + flow.std() * (1 / r_squared - 1) ** 0.5 * _jitter(flow))

    def declared(case):
        air = float(case.series("tunnel_air_flow").mean())
        return case.constants(tunnel_flow=TUNNEL_KG_PER_S, tunnel_air_flow=air)

    return [
        rate(case, "proportionality.rate", "tunnel_air_flow", 5),
        Row(case, "proportionality.intercept", offset, (-1.99, 1.99), (-2.01, 2.01)),
        Row(case, "proportionality.standard_error", scattered, (4.97,), (5.03,), also=others),
        Row(case, "proportionality.r_squared", correlated, (0.951,), (0.949,), also=others),
        Row(case, "proportionality", unknown={"tunnel_air_flow": declared}),
    ]


def steady_flow(case, name, most_pct):
    """The first ten seconds do not count."""

    def off(case, pct):
        return case.during(0, 10, **{name: 0}).during(10, 11, **{name: case.series(name)[0] * (1 + pct / 100)})

    inside, outside = (most_pct - 0.01, 0.01 - most_pct), (most_pct + 0.01, -0.01 - most_pct)
    return Row(case, f"proportionality.{name}", off, inside, outside, {name: f"channels.{name}"})


def dilution(partial, full):
    """5 to 7 in all, and 2 or more in the first stage."""

    def first_stage(case, ratio):
        return full_flow(case, ratio).given({"particulates.sample_kg": 6, "particulates.secondary_air_kg": 4})

    return [
        Row(partial, "least_dilution", partial_flow, (5.01, 6.99), (4.99, 7.01)),
        Row(full, "least_dilution", full_flow, (5.01, 6.99), (4.99, 7.01)),
        Row(full, "primary_dilution", first_stage, (2.01,), (1.99,)),
    ]


def face_velocity(case, heavy_least):
    """0.90 to 1.00 m/s for all but 5 % of the readings, and less for over 400 µg."""
    name = "filter_face_velocity"

    def astray(case, share):
        return case.logged(**{name: np.where(case.time_s < share * case.time_s[-1], 1.2, 0.95)})

    def loaded(case, mg_and_velocity):
        return heavily_loaded(case, mg_and_velocity[0]).constants(**{name: mg_and_velocity[1]})

    def unweighed(case):
        return case.constants(**{name: 0.6}).without("particulates.filter.after_mg")

    too_slow = ((0.401, heavy_least - 0.001),) if heavy_least else ()
    return [
        Row(case, name, f"channels.{name}", (0.9, 1), (0.899, 1.001), missing(f"channels.{name}")),
        Row(case, name, astray, (0.049,), (0.051,), {"particulates.filter": unweighed}),
        Row(case, name, loaded, ((0.401, heavy_least or 0.1),), ((0.4, 0.89), *too_slow)),
    ]


def heavily_loaded(case, mg):
    """With as much more sampled, so that the result stays within its limit."""
    keys = {"particulates.filter": {"gain_mg": mg}, "conditions.sample_returned": True}
    return case.given(keys | {"particulates.sample_kg": 30})


def engine_start(case):
    key = "test.engine_start_s"

    def cranked(case, seconds_and_specified):
        seconds, specified = seconds_and_specified
        return case.later(seconds - case.tables["test"]["engine_start_s"]).given(
            {key: seconds, "conditions.cranking_specified_s": specified}
        )

    def unknown(case):
        return case.later(-case.tables["test"]["engine_start_s"]).without(key)

    return Row(case, "engine_start", cranked, ((15, None), (20, 20)), ((16, None), (21, 20)), {key: unknown})


def cold_and_hot(hot, cold):
    key = "conditions.start_temperatures_k"
    too_few = {"3 or more": {key: [298, 298]}, "2 or more": {key: [298], "conditions.after_treatment": False}}
    return [
        Row(cold, "start_temperatures", key, ([293, 298, 303],), ([292.9, 298], [298, 303.1]), too_few),
        Row(cold, "start_temperatures", conditions("start_temperatures_k", "after_treatment"), (([293, 303], False),)),
        Row(hot, "cold_start.phase", "cold_start.phase", ("cold",), ("hot",), {"test.phase": "cold_start.phase"}),
        Row(hot, "cold_start.checks", unknown=missing("cold_start.not_checked")),
        engine_start(hot),
    ]


def after_treatment(case):
    """Ammonia, the dryer, continuous regeneration and the crankcase."""
    runs, wet = "conditions.regeneration_runs", "channels.nh3.basis"
    each = dict.fromkeys(("nox", "co", "thc", "pm", "pn"), 1e-4)

    def dried(case, kpa):
        return case.given({"channels.nox.basis": "dry", "methods.chiller_vapour_pressure_kpa": kpa})

    return [
        Row(case, "ammonia_wet", wet, ("wet",), ("dry",)),
        Row(case, "dryer", dried, (0.807,), (0.811,)),  # 5 g/kg are 0.808 kPa of 101.3.
        Row(case, "regeneration.nox", f"{runs}.nox", ([0.15, 0.2, 0.25],), ([0.149, 0.2, 0.251],),
            {runs: {runs: {"nox": [1, 1]}}}),
        Row(case, "regeneration.pm", f"{runs}.pm", ([0.001, 0.006, 0.011],), ([0.0009, 0.006, 0.0111],)),
        Row(case, "regeneration.results", unknown={runs: {"conditions.regeneration": "continuous"}}),
        Row(
            case, "crankcase", "crankcase", ({"ventilation": "routed"}, {"ventilation": "open", "per_kwh": each}), (),
            {"crankcase.ventilation": "crankcase",
                "crankcase.per_kwh pm": {"crankcase": {"ventilation": "open", "per_kwh": each},
                    "crankcase.per_kwh.pm": None}},
        ),
    ]  # fmt: skip


def map_sweep(case, or_in_minutes=True):
    """The map spans 1500 rpm, so 9 to 7 rpm a second take 166.7 to 214.3 s."""
    key = "conditions.map_sweep_s"
    inside, outside = ((240, 360), (239, 361)) if or_in_minutes else ((), (300,))
    return Row(case, "map_sweep", key, (166.7, 214.2, *inside), (166.6, 214.4, *outside), missing(key))


def low_back_pressure(case):
    """A maximum of up to 5 kPa may be missed by 1 kPa."""

    def set_to(case, kpa):
        return case.given({"conditions.back_pressure_specified_kpa": 3, "conditions.back_pressure_kpa": kpa})

    return Row(
        case,
        "back_pressure",
        set_to,
        (2,),
        (1.99,),
        {"back_pressure_specified_kpa": "conditions.back_pressure_specified_kpa"},
    )


def aged_to(case, life, name, start, inside, outside):
    """The line runs from `start` to the value at the end of the `life`."""

    def line(case, end):
        return case.given(
            {
                "deterioration.service": [0, life / 2, life],
                f"deterioration.results.{name}": [start, (start + end) / 2, end],
            }
        )

    return Row(case, f"durability.{name}", line, (inside,), (outside,))


def served(case, check, life, inside, outside=(), unknown=None):
    def tested_at(case, service):
        results = {name: [values[0]] * len(service) for name, values in case.tables["deterioration"]["results"].items()}
        return case.given(
            {"deterioration.service": service, "deterioration.results": results, "deterioration.useful_life": life}
        )

    not_checked = {"deterioration.service": lambda case: tested_at(case, unknown)} if unknown else {}
    return Row(case, f"durability.{check}", tested_at, inside, outside, not_checked)
