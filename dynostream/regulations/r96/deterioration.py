"""Deterioration factors under UN R96: Regulation (EU) 2017/654, Annex III.

Its section 4 is for the small spark-ignition engines, and section 3 for all others.
"""

from dynostream.errors import InputError
from dynostream.methods import durability
from dynostream.plan import Plan
from dynostream.procedure import ageing
from dynostream.regulations.r96 import categories
from dynostream.regulations.r96.limits import standard_limits
from dynostream.testfile import TestFile

_ANNEX = "2017/654 Annex III"
_ASSIGNED_DETERIORATION = {"co": 1.3, "thc": 1.3, "nox": 1.15, "pm": 1.05, "pn": 1.0}  # Table 3.1


def _small_category(test: TestFile) -> str | None:
    name = categories.category(test)[0] if test.limits.category else ""
    return name if name.startswith("NRS") and name not in ("NRS-2b", "NRS-3") else None


def deterioration_factors(plan: Plan) -> dict[str, float] | None:
    """None where the test file must give them itself."""
    test, setup = plan.test, plan.test.deterioration
    if not setup or setup.before_catalyst:
        return None
    life_h = categories.durability_h(test) or setup.useful_life
    if name := _small_category(test):
        if setup.assigned:
            raise InputError(f"deterioration.assigned: {_ANNEX}, Table 3.1 does not cover {name}. Give its factors.")
        aged = setup.aged or setup.results or setup.service
        return durability.of_small_engine(plan, f"{_ANNEX}, 4.3.5", life_h) if aged else {}
    if setup.aged or setup.durability_category:
        return None
    is_fitted = len(set(setup.service)) > 2  # Two tests are the ends as measured, which 3.2.5.1 does not round.
    factors = durability.by_regression(plan, life_h, limits=standard_limits(test) if is_fitted else ())
    if life_h and setup.results:
        durability.check_service(plan, f"{_ANNEX}, 3.2.2.1", 2 + (setup.service[-1] < life_h), life_h / 4, "h")
        durability.judge_ends(plan)
    return (_ASSIGNED_DETERIORATION if setup.assigned else {}) | factors


def check_ageing(plan: Plan) -> None:
    test = plan.test
    if _small_category(test):
        ageing.multiplied(plan, f"{_ANNEX}, 4.2")
        return
    ageing.schedule(plan, f"{_ANNEX}, 3.2.2.1.8", f"{_ANNEX}, 3.2.3.1.1", f"{_ANNEX}, 3.2.4.1")
    ageing.breakdown(plan, f"{_ANNEX}, 3.5.2")
    given = test.deterioration.factors.keys() if test.deterioration and test.limits.category and plan.limits else ()
    if "thc_nox" in given and not {"thc", "nox"} <= set(given):
        lacks = "deterioration.factors for thc and for nox"
        plan.lacks("deterioration.thc_nox", f"{_ANNEX}, 3.2.7.2", "a factor for each", lacks)
