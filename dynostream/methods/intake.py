"""The humidity of the intake air, from whichever instrument the cell has."""

import numpy as np

from dynostream.arrays import Floats
from dynostream.calculation import unchanged
from dynostream.checks import always_within
from dynostream.formulas import humidity
from dynostream.methods.choice import choose
from dynostream.plan import Plan

HUMIDITY = "humidity_g_per_kg"

_NEEDS = {
    "measured": ("intake_humidity",),
    "dew-point": ("dew_point", "barometric_pressure"),
    "vapour-pressure": ("vapour_pressure", "barometric_pressure"),
    "relative": ("relative_humidity", "intake_temperature", "barometric_pressure"),
    "psychrometer": ("wet_bulb_temperature", "intake_temperature", "barometric_pressure"),
}


def intake_humidity(plan: Plan, purpose: str, clause: str) -> str:
    if HUMIDITY in plan.calculation.steps:
        return HUMIDITY
    derive = plan.calculation.derive
    method = choose(plan, "humidity", f"{purpose} needs the intake air's humidity", _NEEDS)
    if method == "measured":
        return plan.factor(derive(HUMIDITY, "g/kg", "measured", clause, unchanged, "intake_humidity"))
    vapour = _vapour_pressure(plan, method, clause)
    text = f"from {_NEEDS[method][0].replace('_', ' ')}"
    return plan.factor(derive(HUMIDITY, "g/kg", text, clause, _possible_humidity, vapour, "barometric_pressure"))


def _possible_humidity(vapour_kpa: Floats, barometric_kpa: Floats) -> Floats:
    """Readings that are each possible can still contradict each other; the humidity is then missing."""
    possible = (vapour_kpa >= 0) & (vapour_kpa < barometric_kpa)
    return np.where(possible, humidity.humidity_g_per_kg(vapour_kpa, barometric_kpa), np.nan)


def _vapour_pressure(plan: Plan, method: str, clause: str) -> str:
    if method == "vapour-pressure":
        return "vapour_pressure"
    if method == "dew-point":
        return _saturation_pressure(plan, "dew_point")
    if method == "relative":
        return plan.calculation.derive(
            "vapour_pressure_kpa", "kPa", "from relative humidity", clause,
            humidity.vapour_pressure_from_relative_humidity_kpa,
            "relative_humidity", _saturation_pressure(plan, "intake_temperature"),
        )  # fmt: skip
    return plan.calculation.derive(
        "vapour_pressure_kpa", "kPa", "from the psychrometer", clause,
        humidity.vapour_pressure_from_psychrometer_kpa,
        "intake_temperature", "wet_bulb_temperature", _saturation_pressure(plan, "wet_bulb_temperature"),
        "barometric_pressure",
    )  # fmt: skip


def _saturation_pressure(plan: Plan, temperature: str) -> str:
    if plan.test.methods.saturation_pressure == "cfr1065":
        method, clause, formula = "40 CFR 1065.645 formula", "40 CFR 1065.645(a)(1)", humidity.saturation_pressure_kpa
    else:
        method, clause, formula = "polynomial", "", humidity.saturation_pressure_polynomial_kpa
        rule = "dynostream: where the polynomial is within 1 %"
        plan.checks.append(
            lambda outcome: [
                always_within("saturation_polynomial", rule, outcome.values.spread(temperature), 278.15, 323.15, "K")
            ]
        )
    plan.notes.append(
        f"Saturation pressure is by the {method}. Conformity with ISO 8178-4:2020 equation D.15 is not claimed."
    )
    step = plan.calculation.derive("saturation_pressure_kpa", "kPa", method, clause, formula, temperature)
    return plan.factor(step)
