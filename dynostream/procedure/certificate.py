"""Holds a reference fuel's certificate of analysis against a table of bounds."""

from collections.abc import Mapping

from dynostream.bounds import within
from dynostream.plan import Plan
from dynostream.procedure.bounded import holds

CERTIFICATE = "conditions.fuel_certificate"
Properties = Mapping[str, tuple[str, float, float]]  # by property: the unit in its key, and its bounds


def check_certificate(plan: Plan, clause: str, properties: Properties, absent: tuple[str, ...] = ()) -> None:
    given, sulphur_pct = plan.test.conditions.fuel_certificate, plan.test.fuel.sulphur_pct
    for name, (suffix, lowest, highest) in properties.items():
        key = f"{name}_{suffix}".rstrip("_")
        value, unit = getattr(given, key), {"pct": "%", "k": "K"}.get(suffix, suffix.replace("_per_", "/"))
        if key == "sulphur_mg_per_kg" and sulphur_pct:  # A share of 0 only leaves sulphur out of the calculation.
            value = max(value or 0, 1e4 * sulphur_pct)
        plan.note_check(within(f"reference_fuel.{name}", clause, value, lowest, highest, unit, f"{CERTIFICATE}.{key}"))
    for name in absent:
        found = getattr(given, name)
        passed = None if found is None else not found
        holds(plan, f"reference_fuel.{name}", clause, "none found", passed, f"{CERTIFICATE}.{name}")
