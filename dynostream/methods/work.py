"""Cycle work, and emissions per unit of it."""

from operator import truediv

from dynostream.formulas.emission import positive_power_kw
from dynostream.methods.choice import require
from dynostream.plan import Plan


def specific_emissions(plan: Plan, work_clause: str, clause: str) -> None:
    require(plan, "the cycle work", "speed", "torque")
    calculation = plan.calculation
    power = calculation.derive(
        "power_kw", "kW", "negative torque counts as zero", work_clause, positive_power_kw, "speed", "torque"
    )
    work = calculation.integral("work_kwh", "kWh", "cycle work", work_clause, lambda kw: kw / 3600, power)
    for name in plan.pollutants:
        calculation.derive(f"{name}_g_per_kwh", "g/kWh", "mass over work", clause, truediv, f"{name}_g", work)
