"""How the engine behind the deterioration factors was aged."""

from dynostream.plan import Plan
from dynostream.procedure.bounded import holds, if_answered, if_given


def schedule(plan: Plan, fuel_clause: str, stabilisation_clause: str, retest_clause: str) -> None:
    """Each is a choice or a mishap that a schedule need not have."""
    if_given(plan, "ageing_extra_fuel_pct", fuel_clause, highest=30)
    if_given(plan, "ageing_stabilisation_h", stabilisation_clause, 60, 125)
    if_given(plan, "ageing_retest_h", retest_clause, highest=100)


def breakdown(plan: Plan, clause: str) -> None:
    if_answered(plan, "ageing_breakdown", clause, "none", lawful=False)


def multiplied(plan: Plan, clause: str) -> None:
    """A small engine's factors, where the test file gives them itself."""
    if (setup := plan.test.deterioration) and setup.factors:
        holds(plan, "deterioration.kind", clause, "multiplicative", setup.kind == "multiplicative")
