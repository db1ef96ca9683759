"""The intake air: its humidity, from whichever instrument the cell has, and the atmospheric factor."""

from collections.abc import Iterator

import numpy as np

from dynostream.arrays import Floats
from dynostream.bounds import within
from dynostream.formulas import atmosphere, humidity
from dynostream.methods.choice import choose, possible
from dynostream.methods.ranges import check_range
from dynostream.plan import Finding, Outcome, Plan
from dynostream.plan.calculation import Step, unchanged
from dynostream.plan.provisions import Provision
from dynostream.testfile.fuels import fuel_name

HUMIDITY = "humidity_g_per_kg"
ATMOSPHERE = "atmospheric_factor"

_NEEDS = {
    "measured": ("intake_humidity",),
    "dew-point": ("dew_point", "barometric_pressure"),
    "vapour-pressure": ("vapour_pressure", "barometric_pressure"),
    "relative": ("relative_humidity", "intake_temperature", "barometric_pressure"),
    "psychrometer": ("wet_bulb_temperature", "intake_temperature", "barometric_pressure"),
}


def has_humidity(plan: Plan) -> bool:
    return possible(plan, _NEEDS) is not None


def intake_humidity(plan: Plan, purpose: str) -> str:
    if HUMIDITY in plan.calculation.steps:
        return HUMIDITY
    method = choose(plan, "humidity", f"{purpose} needs the intake air's humidity", _NEEDS)
    clause = plan.clause(Provision.HUMIDITY)
    if method == "measured":
        step = Step(HUMIDITY, "g/kg", "measured", clause, unchanged, ("intake_humidity",))
    else:
        inputs = _vapour_pressure(plan, method), "barometric_pressure"
        step = Step(HUMIDITY, "g/kg", f"from {_NEEDS[method][0].replace('_', ' ')}", clause, _possible_humidity, inputs)
    return plan.factor(plan.calculation.add(step))


def _possible_humidity(vapour_kpa: Floats, barometric_kpa: Floats) -> Floats:
    """Readings that are each possible can still contradict each other; the humidity is then missing."""
    possible = (vapour_kpa >= 0) & (vapour_kpa < barometric_kpa)
    return np.where(possible, humidity.humidity_g_per_kg(vapour_kpa, barometric_kpa), np.nan)


def _vapour_pressure(plan: Plan, method: str) -> str:
    if method == "vapour-pressure":
        return "vapour_pressure"
    if method == "dew-point":
        return _saturation_pressure(plan, "dew_point")
    name = "vapour_pressure_kpa"
    if method == "relative":
        saturation = _saturation_pressure(plan, "intake_temperature")
        formula = humidity.vapour_pressure_from_relative_humidity_kpa
        return plan.derive(name, "kPa", Provision.HUMIDITY, formula, "relative_humidity", saturation)
    saturation = _saturation_pressure(plan, "wet_bulb_temperature")
    inputs = "intake_temperature", "wet_bulb_temperature", saturation, "barometric_pressure"
    return plan.derive(name, "kPa", Provision.HUMIDITY, humidity.vapour_pressure_from_psychrometer_kpa, *inputs)


def _saturation_pressure(plan: Plan, temperature: str) -> str:
    if plan.test.methods.saturation_pressure == "cfr1065":
        method, clause, formula = "40 CFR 1065.645 formula", "40 CFR 1065.645(a)(1)", humidity.saturation_pressure_kpa
    else:
        method, clause, formula = "polynomial", "", humidity.saturation_pressure_polynomial_kpa
        check_range(
            plan, "saturation_polynomial", "dynostream: where it is within 1 %", temperature, 278.15, 323.15, "K"
        )
    plan.notes.append(
        f"Saturation pressure is by the {method}. Conformity with ISO 8178-4:2020 equation D.15 is not claimed."
    )
    return plan.factor(
        plan.calculation.add(Step("saturation_pressure_kpa", "kPa", method, clause, formula, (temperature,)))
    )


def atmospheric_factor(plan: Plan, lowest: float, highest: float, binding: bool, by_aspiration: bool = False) -> None:
    """Each mode's factor is judged, and a transient test's mean. One that is not `binding` gives a note.

    Spark ignition has a formula of its own, unless the regulation goes `by_aspiration` alone.
    """
    engine, clause = plan.test.engine, plan.clause(Provision.ATMOSPHERE)
    absent = [name for name in ("barometric_pressure", "intake_temperature") if not plan.has(name)]
    absent += [] if has_humidity(plan) else ["a humidity"]
    spark = engine.ignition == "spark" and not by_aspiration
    absent += [] if spark or engine.aspiration else ["engine.aspiration"]
    if absent:
        plan.note_check(within(ATMOSPHERE, clause, None, lowest, highest, lacks=" and ".join(absent)))
        return
    turbocharged = engine.aspiration == "turbocharged" or (engine.dual_fuel and fuel_name(plan.test) != "diesel")
    formula = atmosphere.factor_turbocharged if turbocharged else atmosphere.factor_compression
    formula = atmosphere.factor_spark if spark else formula
    inputs = "barometric_pressure", intake_humidity(plan, "the atmospheric factor")
    dry = plan.derive("dry_pressure_kpa", "kPa", Provision.ATMOSPHERE, humidity.dry_pressure_kpa, *inputs)
    plan.factor(plan.derive(ATMOSPHERE, "", Provision.ATMOSPHERE, formula, dry, "intake_temperature"))
    if binding and plan.modal:
        check_range(plan, ATMOSPHERE, clause, ATMOSPHERE, lowest, highest, "")
        return
    plan.ranges[ATMOSPHERE] = (ATMOSPHERE, lowest, highest)

    def findings(outcome: Outcome) -> Iterator[Finding]:
        spread = outcome.values.spread(ATMOSPHERE)
        check = within(ATMOSPHERE, clause, spread[0] if spread else None, lowest, highest)
        if binding:
            yield check
        elif check.passed is False:
            yield f"The atmospheric factor, {check.value:.3f}, is outside the {check.allowed} that {clause} recommends."

    plan.checks.append(findings)
