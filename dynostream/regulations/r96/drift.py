"""Analyser drift, 8.2.2.2: the one rule of the test on which UN R96 and Regulation (EU) 2017/654 give other verdicts.

Above a drift of 1 %, both let the correction move a result by 4 %. Under R96 that is 4 % of the uncorrected result.
Under 2017/654 it is 4 % of the limit if that is greater.
"""

from functools import partial

from msgspec.structs import replace

from dynostream.cycles.non_road_speeds import family
from dynostream.errata import Erratum
from dynostream.methods import drift
from dynostream.plan import Outcome, Plan
from dynostream.procedure.bounded import undecided
from dynostream.regulations.r96.categories import EUROPEAN_ONLY
from dynostream.result import Check
from dynostream.testfile.channels import GASES

_LACKS = 'conditions.drift_rule, since this drift is allowed under "2017/654" and not under "r96"'


def check_drift(plan: Plan) -> None:
    """Of CO2 and the limited gases, which are those that must be measured (R96 Annex 4, 5.1.2)."""
    always = ("co2",) if plan.test.limits.category else ("nox", "co", "thc", "co2")
    judged = [gas for gas in GASES if gas in always or plan.is_limited(gas) or plan.limit("nmhc")]
    drift.check_drift(plan, judged, partial(_by_rule, plan))


def _by_rule(plan: Plan, outcome: Outcome, gas: str, european: Check) -> Check:
    rule = plan.test.conditions.drift_rule or ("2017/654" if family(plan.test) in EUROPEAN_ONLY else None)
    if rule == "2017/654" or not european.passed:
        return european
    own = replace(drift.changed(plan, outcome, gas, or_of_limit=False), clause="R96 Annex 4, 8.2.2.2")
    if (own.passed and rule is None) or not Erratum.NON_ROAD_DRIFT.corrected:
        return european
    if not own.passed and (small := drift.uncorrected_drift(plan, gas)).passed:
        return small
    return undecided(own, _LACKS, rule is None)
