"""The validation of a ramped cycle: Regulation (EU) 2017/654, Annex VI, 7.8.2.4."""

from collections.abc import Iterator

from dynostream.cycles import non_road, tolerances
from dynostream.cycles.tolerances import CycleRules
from dynostream.errata import Erratum
from dynostream.methods.transient import check_cycle
from dynostream.plan import Finding, Outcome, Plan
from dynostream.result import Check
from dynostream.testfile import TestFile

_LACKS = "a log of speed and torque at 1 Hz"


def check_ramped(plan: Plan, test: TestFile, clause: str) -> None:
    """`test` has the speeds that the cycle is fitted to."""
    name, engine = test.test.cycle.removeprefix("rmc-"), test.engine
    lacks = non_road.lacking(engine, name)
    plan.reference = None if lacks else non_road.ramped(test, name)
    large = (engine.rated_power_kw or 0) > 560  # These may use the transient cycles' tolerances and omissions.
    table = tolerances.harmonised_tolerances if large else tolerances.ramped_tolerances
    rules = CycleRules(
        lambda reference: table(reference, engine.rated_speed_rpm or reference.speeds_rpm["full"]),
        tolerances.harmonised_omissions if large else tolerances.no_omissions, clause, clause,
    )  # fmt: skip
    check_cycle(plan, rules, non_road.ramped_seconds(name), lacks or "")
    validation = plan.checks.pop()

    def findings(outcome: Outcome) -> Iterator[Finding]:
        """A bed without a value for each second has other criteria, so its regression decides nothing."""
        periods_s = outcome.timeline.source_periods_s
        is_slow = any(round(1 / periods_s[each], 2) < 1 for each in ("speed", "torque") if each in periods_s)
        if not (is_slow and plan.reference and Erratum.RAMPED_LOG.corrected):
            yield from validation(outcome)
            return
        yield from (each for each in validation(outcome) if not getattr(each, "name", "").startswith("regression"))
        yield Check("regression", clause, None, "within the tolerances", None, _LACKS)

    plan.checks.append(findings)
