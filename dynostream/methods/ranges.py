"""Checks that a value stays in its range, and that a signal was logged often enough."""

from collections.abc import Iterator

from dynostream.bounds import always_within, within
from dynostream.plan import Outcome, Plan
from dynostream.result import Check
from dynostream.testfile.channels import GASES


def check_range(
    plan: Plan, name: str, clause: str, step: str, lowest: float, highest: float, unit: str, live: bool = True
) -> None:
    """Every sample, or every mode's mean, must be inside. `plan.ranges` lets a `live` test be watched for it."""
    if name in plan.ranges:
        return
    if live:
        plan.ranges[name] = (step, lowest, highest)
    plan.checks.append(
        lambda outcome: [always_within(name, clause, outcome.values.spread(step), lowest, highest, unit)]
    )


def check_logging_rate(plan: Plan, clause: str, least_hz: float) -> None:
    """Of the slowest gas or flow that goes into a mass."""

    def checks(outcome: Outcome) -> Iterator[Check]:
        fast = {*GASES, "exhaust_flow", "air_flow", "fuel_flow"} & plan.calculation.needed_for(plan.amounts.values())
        if periods_s := [period for name, period in outcome.timeline.source_periods_s.items() if name in fast]:
            yield within("logging_rate", clause, round(1 / max(periods_s), 2), lowest=least_hz, unit="Hz")

    plan.checks.append(checks)
