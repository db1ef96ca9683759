"""Deterioration factors under UN R49's 07 series, Annex 7. The useful life is in km."""

from dynostream.methods import durability
from dynostream.plan import Plan
from dynostream.procedure import ageing
from dynostream.regulations.r49.limits import standard_limits

_ANNEX = "R49 Annex 7"
# Table 2; and Table 1, by the useful life in km.
_ASSIGNED_DETERIORATION = {"co": 1.3, "thc": 1.3, "nmhc": 1.4, "ch4": 1.4, "nox": 1.15, "pm": 1.05, "pn": 1.0}
_LEAST_SERVICE_KM = ((160_000, 160_000), (300_000, 188_000))


def deterioration_factors(plan: Plan) -> dict[str, float] | None:
    """3.5 and 3.6. None where the test file must give them itself."""
    setup = plan.test.deterioration
    if plan.test.test.regulation != "r49-07" or not setup:
        return None
    if setup.aged or setup.before_catalyst or setup.durability_category:
        return None
    factors = durability.by_regression(plan, setup.useful_life, limits=standard_limits(plan.test))
    least_km = next((km for life, km in _LEAST_SERVICE_KM if (setup.useful_life or 0) <= life), 233_000)
    durability.check_service(plan, f"{_ANNEX}, 3.2.1", 3, least_km, "km")
    durability.judge_ends(plan)
    return (_ASSIGNED_DETERIORATION if setup.assigned else {}) | factors


def check_ageing(plan: Plan) -> None:
    if plan.test.test.regulation != "r49-07":
        return
    ageing.schedule(plan, f"{_ANNEX}, 3.2.1.9", f"{_ANNEX}, 3.3.1.1", f"{_ANNEX}, 3.4.1")
    ageing.breakdown(plan, f"{_ANNEX}, 4.4.2")
    setup = plan.test.deterioration
    is_limited = plan.test.limits.standard and plan.limits and plan.limit("nh3") and "nh3" in plan.final
    # Ammonia's assigned factor is 1, which leaves its result as it is.
    if setup and is_limited and not setup.assigned and "nh3" not in (*setup.factors, *setup.results):
        plan.lacks("deterioration.nh3", f"{_ANNEX}, 3.7", "applied", "a factor for nh3 in [deterioration]")
