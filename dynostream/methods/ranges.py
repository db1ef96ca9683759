"""Checks that a value stays in its range."""

from dynostream.bounds import always_within
from dynostream.plan import Plan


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
