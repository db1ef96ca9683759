"""How the particulate filters were kept, loaded and weighed."""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np
from msgspec.structs import replace

from dynostream.bounds import always_within, within
from dynostream.formulas.humidity import saturation_pressure_kpa
from dynostream.plan import Outcome, Plan
from dynostream.plan.calculation import spread
from dynostream.procedure.bounded import declared, logged
from dynostream.result import Check

HEAVY_LOAD_MG = 0.4


def by_loading(outcome: Outcome, check: Callable[[float], Check], heaviest: bool = False) -> Check:
    """`check` for the mg on the lightest filter, or on the `heaviest`. Before the weighing, it may have to wait."""
    if "filter_gain_mg" in outcome.values.by_name and (found := outcome.values.spread("filter_gain_mg")):
        return check(round(found[2 if heaviest else 1], 9))
    light, heavy = check(0.0), check(inf)
    if light.passed == heavy.passed:
        return light
    return replace(light, passed=None, lacks=light.lacks or heavy.lacks or "the weighings in particulates.filter")


def weighing_room(plan: Plan, clause: str, off_k: float, relative_humidity: bool) -> list[Check]:
    """At both weighings. Where only one is known, it can fail a check but not pass it."""
    setup = plan.test.particulates
    rooms = [setup.balance_before, setup.balance_after] if setup else []
    dew_points = [room.dew_point_k if room else None for room in rooms]
    readings = {
        "temperature": ([room.temperature_k if room else None for room in rooms], 295, off_k, "K", "temperature_k"),
        "dew_point": (dew_points, 282.5, off_k, "K", "dew_point_k"),
    }
    if relative_humidity:
        humidities = [
            float(100 * saturation_pressure_kpa(dew) / saturation_pressure_kpa(room.temperature_k))
            if room and dew
            else None
            for room, dew in zip(rooms, dew_points, strict=True)
        ]
        readings["humidity"] = (humidities, 45, 8, "%", "dew_point_k")
    checks = []
    for name, (values, middle, off, unit, key) in readings.items():
        lacks, found = f"{key} in particulates.balance_before and balance_after", spread(np.array(values, dtype=float))
        check = always_within(f"weighing_room.{name}", clause, found, middle - off, middle + off, unit, lacks)
        half_known = check.passed and None in values
        checks.append(Check(check.name, clause, None, check.allowed, None, lacks) if half_known else check)
    return checks


def rooms(plan: Plan, clause: str) -> None:
    """The hour before a weighing, and a separate room in which the filters are conditioned."""
    declared(plan, "weighing_room_stable_min", clause, lowest=60)
    if plan.test.conditions.conditioning_room_k or plan.test.conditions.conditioning_dew_point_k:
        declared(plan, "conditioning_room_k", clause, 292, 298)
        declared(plan, "conditioning_dew_point_k", clause, 281.5, 283.5)


def reference_filters(plan: Plan, clause: str, most_ug: float, share_of_load: float = 0.0) -> None:
    """Two or more, each of which may change by `most_ug`, or by a share of the sample's mass if that is more."""
    changes = plan.test.conditions.reference_filters_ug

    def check(loading_mg: float) -> Check:
        most = max(most_ug, share_of_load * 1000 * loading_mg) if share_of_load else most_ug
        worst = max(map(abs, changes), default=0.0)
        lacks = "conditions.reference_filters_ug, with 2 or more values"
        known = len(changes) >= 2 or worst > most
        return within("reference_filters", clause, worst if known else None, highest=most, unit="µg", lacks=lacks)

    plan.checks.append(lambda outcome: [by_loading(outcome, check)])


def reference_weighing(plan: Plan, clause: str, within_h: float) -> None:
    hours, lacks = plan.test.conditions.reference_filters_h, "conditions.reference_filters_h"
    plan.note_check(within("reference_filters_time", clause, hours, highest=within_h, unit="h", lacks=lacks))


def face_velocity(plan: Plan, clause: str, heavy_least: float) -> None:
    """0.90 to 1.00 m/s for all but 5 % of the readings. A heavily loaded filter may be run at `heavy_least`."""
    name = "filter_face_velocity"

    def check(outcome: Outcome, loading_mg: float) -> Check:
        least, share = heavy_least if loading_mg > HEAVY_LOAD_MG else 0.90, None
        allowed = f"< 5 % of the readings outside {least:.2f} to 1.00 m/s"
        readings = outcome.values.series(name) if plan.has(name) else np.empty(0)
        if len(readings := np.round(readings[~np.isnan(readings)], 9)):
            share = 100 * float(((readings < least) | (readings > 1.00)).mean())
        passed, lacks = (None, f"channels.{name}") if share is None else (round(share, 9) < 5, None)
        return Check(name, clause, share, allowed, passed, lacks)

    plan.checks.append(lambda outcome: [by_loading(outcome, partial(check, outcome))])


def harmonised_sampling(plan: Plan, clause: str, diluent_clause: str) -> None:
    logged(plan, "filter_temperature", clause, 315, 325)
    logged(plan, "diluent_temperature", diluent_clause, 293, 325)


def size(plan: Plan, clause: str, stain_mm: float, largest_mm: float = inf) -> None:
    """A filter of nominally 47 mm measures 46.5 ± 0.6 mm."""
    declared(plan, "filter_diameter_mm", clause, 45.9, largest_mm)
    declared(plan, "filter_stain_mm", clause, lowest=stain_mm)
