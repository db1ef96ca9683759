"""How the engine was installed, and how its after-treatment regenerates."""

from collections.abc import Callable, Collection
from math import inf

from dynostream.bounds import within
from dynostream.plan import Plan
from dynostream.procedure.bounded import as_specified, declared, holds, if_answered, undecided

Bounds = Callable[[float], tuple[float, float]]


def charge_air(plan: Plan, clause: str, pressure_drop: bool = True) -> None:
    engine, given = plan.test.engine, plan.test.conditions
    if not (engine.aspiration != "natural" if engine.charge_air_cooler is None else engine.charge_air_cooler):
        return
    as_specified(plan, "charge_air_k", clause, "within 5 K", lambda k: (k - 5, k + 5), given.charge_air_specified_k)
    declared(plan, "charge_coolant_k", clause, lowest=293)
    if pressure_drop and given.charge_air_drop_specified_kpa is not None:
        declared(plan, "charge_air_drop_kpa", clause, highest=given.charge_air_drop_specified_kpa)


def intake_restriction(plan: Plan, clause: str, allowed: str, bounds: Bounds) -> None:
    specified = plan.test.conditions.intake_restriction_specified_kpa
    as_specified(plan, "intake_restriction_kpa", clause, allowed, bounds, specified)


def back_pressure(plan: Plan, clause: str, allowed: str, bounds: Bounds) -> None:
    as_specified(plan, "back_pressure_kpa", clause, allowed, bounds, plan.test.conditions.back_pressure_specified_kpa)


def harmonised_back_pressure(plan: Plan, clause: str) -> None:
    back_pressure(
        plan, clause, "80 to 100 % of the maximum", lambda most: (most - 1 if most <= 5 else 0.8 * most, most)
    )


def fuel_temperature(
    plan: Plan, clause: str, default: tuple[float, float] | None = None, least_k: float = -inf
) -> None:
    specified = plan.test.conditions.fuel_temperature_specified_k or default
    as_specified(
        plan, "fuel_temperature_k", clause, "as specified", lambda k: (max(min(k), least_k), max(k)), specified
    )


def crankcase(plan: Plan, clause: str, may_be_open: bool | None = True) -> None:
    """`may_be_open` is None where that goes by an aspiration which is not given."""
    setup, allowed = plan.test.crankcase, "closed, or its emissions added"
    if setup is None:
        holds(plan, "crankcase", clause, allowed, None, "crankcase.ventilation")
    elif setup.ventilation != "closed" and not may_be_open:
        holds(
            plan, "crankcase", clause, "closed, on an engine without a supercharger", may_be_open, "engine.aspiration"
        )
    else:
        absent = _limited_without(plan, setup.per_kwh)
        added = setup.ventilation != "open" or (bool(setup.per_kwh) and not absent)
        holds(plan, "crankcase", clause, allowed, added or None, f"crankcase.per_kwh {', '.join(absent)}".strip())


def _limited_without(plan: Plan, given: Collection[str]) -> list[str]:
    return [name for name in plan.specific if plan.is_limited(name) and name not in (*given, "nh3")]


def regeneration_counts(plan: Plan, clause: str, one_if_steady: bool = False) -> None:
    """The runs behind the factors, if given. `one_if_steady` lets steady emissions excuse the second without."""
    given = plan.test.conditions
    without, steady = given.runs_without_regeneration, given.steady_between_regenerations if one_if_steady else False
    if (given.runs_with_regeneration, without) == (None, None):
        return
    declared(plan, "runs_with_regeneration", clause, lowest=1)
    name = "runs_without_regeneration"
    check = within(name, clause, without, lowest=1 if steady else 2, lacks=f"conditions.{name}")
    plan.note_check(undecided(check, "conditions.steady_between_regenerations", without == 1 and steady is None))


def regeneration(plan: Plan, clause: str, factors_needed: bool) -> None:
    """Without factors, the after-treatment either regenerates continuously, or not at all."""
    kind, runs = plan.test.conditions.regeneration, plan.test.conditions.regeneration_runs
    if factors_needed:
        setup = plan.test.regeneration
        absent = _limited_without(plan, [*setup.factors, *setup.without]) if setup else []
        known = (setup is not None and not absent) or kind in ("none", "continuous")
        lacks = "the factors in [regeneration]" if kind or setup else "conditions.regeneration"
        lacks += f" for {', '.join(absent)}" * bool(absent)
        holds(plan, "regeneration", f"{clause}.2", "factors for a periodic one", known or None, lacks)
    if_answered(plan, "regeneration_as_declared", clause, "in the runs that show it", lawful=True)
    if_answered(plan, "regeneration_in_warm_up", f"{clause}.2", "none", lawful=False)
    if kind != "continuous" and not runs:
        return
    lacks = "conditions.regeneration_runs, with three or more results"
    for name, results in (runs or {"results": ()}).items():
        mean = sum(results) / max(1, len(results))
        scatter = max(abs(result - mean) for result in results) if len(results) >= 3 else None
        most = max(0.25 * mean, 0.005)
        plan.note_check(within(f"regeneration.{name}", f"{clause}.1", scatter, highest=most, lacks=lacks))
