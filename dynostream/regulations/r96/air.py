"""The intake air that UN R96 allows: Regulation (EU) 2017/654, Annex VI, 6.1."""

from math import inf

from dynostream.bounds import always_within
from dynostream.cycles.non_road_speeds import family
from dynostream.errata import Erratum
from dynostream.methods.intake import ATMOSPHERE, atmospheric_factor
from dynostream.methods.ranges import check_range
from dynostream.plan import Outcome, Plan
from dynostream.procedure.bounded import logged
from dynostream.regulations.r96.categories import reference_power_kw
from dynostream.regulations.r96.clauses import ANNEX_VI
from dynostream.result import Check

_USUAL_K, _TEMPERATURE = (293, 303), "intake_temperature"
_ELECTRONIC = "engine.electronic_control"


def check_air(plan: Plan) -> None:
    test = plan.test
    if not Erratum.NON_ROAD_AIR.corrected:
        atmospheric_factor(plan, 0.93, 1.07, binding=True)
        if plan.has(_TEMPERATURE):
            logged(plan, _TEMPERATURE, f"{ANNEX_VI}, 6.1", *_USUAL_K)
        return
    large = (reference_power_kw(test) or 0) > 560
    high = (test.test.altitude_m or 0) > (300 if large else 600)
    atmospheric_factor(plan, 0.93, inf if high else 1.07, binding=True, by_aspiration=True)
    if high and ATMOSPHERE in plan.factors:
        check_range(plan, "dry_pressure", f"{ANNEX_VI}, 6.1.2 and 6.1.4", "dry_pressure_kpa", 80, inf, "kPa")
    if family(test) == "SMB":
        _snowmobile(plan)
    elif test.engine.snow_thrower:
        logged(plan, _TEMPERATURE, f"{ANNEX_VI}, 6.1.5", 268, 273)
    else:
        logged(plan, _TEMPERATURE, f"{ANNEX_VI}, 6.1", 293, 308 if large else 303)


def _snowmobile(plan: Plan) -> None:
    """An engine whose electronic injection follows the air's temperature may also be tested in the usual air."""
    clause, electronic = f"{ANNEX_VI}, 6.1.6", plan.test.engine.electronic_control
    if electronic is False or not plan.has(_TEMPERATURE):
        logged(plan, _TEMPERATURE, clause, 258, 268)
        return

    def checks(outcome: Outcome) -> list[Check]:
        found = outcome.values.spread(_TEMPERATURE)
        cold, usual = (always_within(_TEMPERATURE, clause, found, *ends, "K") for ends in ((258, 268), _USUAL_K))
        if not usual.passed:
            return [cold]
        return [usual if electronic else Check(_TEMPERATURE, clause, cold.value, cold.allowed, None, _ELECTRONIC)]

    plan.checks.append(checks)
