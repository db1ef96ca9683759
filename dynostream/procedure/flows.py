"""Whether the flows were metered as they should be: quickly enough, in full, and within their calibration."""

from collections.abc import Iterator

from dynostream.bounds import within
from dynostream.methods.cvs import STEADY_K, temperature_check
from dynostream.plan import Outcome, Plan
from dynostream.procedure.bounded import declared, undecided
from dynostream.procedure.dilution import is_partial_flow
from dynostream.result import Check

_ONLINE_S, _LOOK_AHEAD_RESPONSE_S, _RESPONSE_S = 0.3, 5, 10
_LOOK_AHEAD = "conditions.look_ahead"


def partial_flow_control(plan: Plan, clause: str) -> None:
    """A system that is too slow to follow the exhaust flow online follows that of a run recorded before."""
    given = plan.test.conditions
    if not is_partial_flow(plan) or plan.modal:
        return
    if given.look_ahead:
        declared(plan, "partial_flow_rise_s", clause, highest=1)
        declared(plan, "partial_flow_delay_s", clause, highest=10)
        return
    seconds, lacks = given.partial_flow_transformation_s, "conditions.partial_flow_transformation_s, or look_ahead"
    check = within("partial_flow_transformation", clause, seconds, highest=_ONLINE_S, unit="s", lacks=lacks)
    plan.note_check(undecided(check, _LOOK_AHEAD, given.look_ahead is None))


def exhaust_flow_response(plan: Plan, clause: str) -> None:
    """It must be quicker to control a partial flow than to give the gases' mass."""
    given, controls = plan.test.conditions, is_partial_flow(plan)
    if not controls and plan.test.test.sampling != "raw":
        return
    most = _RESPONSE_S if not controls else _LOOK_AHEAD_RESPONSE_S if given.look_ahead else _ONLINE_S
    seconds, lacks = given.exhaust_flow_response_s, "conditions.exhaust_flow_response_s"
    check = within("exhaust_flow_response", clause, seconds, highest=most, unit="s", lacks=lacks)
    may_look_ahead = given.look_ahead is None and (seconds or 0) <= _LOOK_AHEAD_RESPONSE_S
    plan.note_check(undecided(check, _LOOK_AHEAD, may_look_ahead))


def samples_drawn_off(plan: Plan, clause: str, with_gases: bool = False) -> None:
    """More than 0.5 % of the tunnel's flow, for filter and counter together, must be returned or be added to it.

    `with_gases`, what the analysers and bags draw counts too.
    """
    test, returned = plan.test, plan.test.conditions.sample_returned
    if not (plan.sampler == "full-flow" or with_gases) or plan.modal:
        return
    has_filter = bool(test.particulates) and plan.sampler == "full-flow"
    gases_kg = test.conditions.gas_samples_kg if with_gases else 0.0
    made_up = bool(returned or test.dilution.sampled_kg)
    draw_kg_per_h = test.particle_number.draw_kg_per_h if test.particle_number else 0.0

    def checks(outcome: Outcome) -> Iterator[Check]:
        filter_kg = outcome.values.number("net_sample_kg") if has_filter else 0.0
        counter_kg = (draw_kg_per_h or 0.0) * outcome.timeline.duration_s / 3600
        total_kg = outcome.values.number("dilute_kg")
        others_kg = counter_kg + (gases_kg or 0.0)
        share = 100 * (filter_kg + others_kg) / total_kg if filter_kg is not None and total_kg else None
        lacks = "particulates.sample_kg, the filter's weighings, and " * has_filter
        lacks += "the mass of diluted exhaust"
        if None in (draw_kg_per_h, gases_kg) and not made_up and share is not None and share <= 0.5:
            share, lacks = None, "conditions.gas_samples_kg" if gases_kg is None else "particle_number.draw_kg_per_h"
        check = within("samples_drawn_off", clause, share, highest=100 if made_up else 0.5, unit="%", lacks=lacks)
        yield undecided(check, "conditions.sample_returned", returned is None)

    plan.checks.append(checks)


def steady_temperature(plan: Plan) -> None:
    """Where the tunnel's flow is given, and no reading is weighted by it. A meter that is calculated checks its own."""
    setup = plan.test.dilution
    is_total = bool(setup.mass_kg or setup.standard_volume_m3)
    is_unweighted = plan.has("dilute_flow") and not (setup.flow_compensation or setup.revolutions)
    if not plan.has_cvs or plan.modal or not (is_total or is_unweighted):
        return

    def checks(outcome: Outcome) -> Iterator[Check]:
        check = temperature_check(plan, outcome)
        if setup.flow_compensation:  # The lab may have weighted its means itself.
            check = undecided(check, "dilution.flow_compensation = false, or the flow's log in place of its total")
        yield undecided(check, "dilution.meter", not setup.meter and (check.value or 0) <= max(STEADY_K.values()))

    plan.checks.append(checks)


def subsonic_venturi(plan: Plan, clause: str) -> None:
    if plan.test.dilution.meter != "ssv":
        return
    if calibrated := plan.test.conditions.venturi_reynolds_calibrated:
        declared(plan, "venturi_reynolds", clause, min(calibrated), max(calibrated))
    else:
        lacks = "conditions.venturi_reynolds and venturi_reynolds_calibrated"
        plan.lacks("venturi_reynolds", clause, "within the calibration", lacks)


def critical_venturi(plan: Plan, clause: str) -> None:
    if plan.test.dilution.meter != "cfv":
        return
    if highest := plan.test.conditions.venturi_pressure_ratio_calibrated:
        declared(plan, "venturi_pressure_ratio", clause, highest=highest)
    else:
        lacks = "conditions.venturi_pressure_ratio and venturi_pressure_ratio_calibrated"
        plan.lacks("venturi_pressure_ratio", clause, "within the calibration", lacks)


def pump(plan: Plan, clause: str) -> None:
    lowest = plan.test.conditions.pump_inlet_calibrated_kpa
    if plan.test.dilution.meter != "pdp":
        return
    if lowest is None:
        plan.lacks("pump_inlet", clause, "within the calibration", "conditions.pump_inlet_calibrated_kpa")
        return

    def checks(outcome: Outcome) -> Iterator[Check]:
        known = [name for name in ("cvs_inlet_kpa", "cvs_pressure") if name in outcome.values.by_name]
        found = outcome.values.spread(known[0]) if known else None
        yield within("pump_inlet", clause, found and found[1], lowest, unit="kPa", lacks="channels.cvs_pressure")

    plan.checks.append(checks)
