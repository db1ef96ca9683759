"""Holds a declared value, or a channel, between bounds."""

from collections.abc import Callable
from math import inf
from typing import TypeVar

from msgspec.structs import replace

from dynostream.bounds import always_within, within
from dynostream.methods.ranges import check_range
from dynostream.plan import Plan
from dynostream.result import Check
from dynostream.testfile.channels import CHANNELS

T = TypeVar("T")

_UNITS = {
    "k": "K", "kpa": "kPa", "min": "min", "s": "s", "h": "h", "l": "l", "mm": "mm", "kw": "kW", "pct": "%",
    "ug": "µg", "ppm": "ppm", "hz": "Hz", "days": "days", "rpm": "rpm",
}  # fmt: skip


def _name_and_unit(key: str) -> tuple[str, str]:
    if key.endswith("_kg_per_m3"):
        return key.removesuffix("_kg_per_m3"), "kg/m3"
    name, _, suffix = key.rpartition("_")
    return (name, _UNITS[suffix]) if suffix in _UNITS else (key, "")


def _specified(key: str) -> str:
    """The key of the maker's figure."""
    name, _ = _name_and_unit(key)
    return f"{name}_specified{key.removeprefix(name)}"


def declared(plan: Plan, key: str, clause: str, lowest: float = -inf, highest: float = inf, count: int = 1) -> None:
    """`conditions.KEY`; if that is a list, each of its values, of which there must be `count` or more."""
    (name, unit), value = _name_and_unit(key), getattr(plan.test.conditions, key)
    values = value if isinstance(value, tuple) else () if value is None else (value,)
    lacks = f"conditions.{key}" + (f", with {count} or more values" if count > 1 else "")
    check = always_within(name, clause, (0, min(values), max(values)) if values else None, lowest, highest, unit, lacks)
    if check.passed and len(values) < count:
        check = within(name, clause, None, lowest, highest, unit, lacks)
    plan.note_check(check)


def if_given(plan: Plan, key: str, clause: str, lowest: float = -inf, highest: float = inf) -> None:
    """`conditions.KEY`, for a requirement on something that need not be done at all."""
    if getattr(plan.test.conditions, key) not in (None, ()):
        declared(plan, key, clause, lowest, highest)


def above(plan: Plan, key: str, clause: str, bound: float) -> None:
    """`conditions.KEY`, where the bound itself is too low."""
    (name, unit), value = _name_and_unit(key), getattr(plan.test.conditions, key)
    passed, lacks = (None, f"conditions.{key}") if value is None else (value > bound, None)
    plan.note_check(Check(name, clause, value, f"> {bound:g} {unit}", passed, lacks))


def undecided(check: Check, lacks: str, if_so: bool = True) -> Check:
    """A value outside its bounds is not checked while something that is not known could excuse it."""
    return replace(check, passed=None, lacks=lacks) if check.passed is False and if_so else check


def as_specified(
    plan: Plan, key: str, clause: str, allowed: str, bounds: Callable[[T], tuple[float, float]], specified: T | None
) -> None:
    """`conditions.KEY`, between the `bounds` that follow from the maker's figure."""
    name, _ = _name_and_unit(key)
    if specified is not None:
        declared(plan, key, clause, *bounds(specified))
        return
    keys = [key] * (getattr(plan.test.conditions, key) is None) + [_specified(key)]
    plan.lacks(name, clause, allowed, " and ".join(f"conditions.{each}" for each in keys))


def logged(plan: Plan, channel: str, clause: str, lowest: float = -inf, highest: float = inf) -> None:
    """Each sample of the channel, or each mode's mean."""
    unit = CHANNELS[channel].unit
    if plan.has(channel):
        check_range(plan, channel, clause, channel, lowest, highest, unit)
    else:
        plan.note_check(within(channel, clause, None, lowest, highest, unit, f"channels.{channel}"))


def holds(plan: Plan, name: str, clause: str, allowed: str, passed: bool | None, lacks: str = "") -> None:
    """A condition that has no number."""
    plan.note_check(Check(name, clause, None, allowed, passed, lacks if passed is None else None))


def if_answered(plan: Plan, key: str, clause: str, allowed: str, lawful: bool) -> None:
    """`conditions.KEY`, a yes or a no that is judged only where it is given."""
    if (answer := getattr(plan.test.conditions, key)) is not None:
        holds(plan, key, clause, allowed, answer == lawful)


def if_specified(plan: Plan, key: str, clause: str) -> None:
    """`conditions.KEY`, within the maker's range, where either is given."""
    ends: tuple[float, float] | None = getattr(plan.test.conditions, _specified(key))
    if ends or getattr(plan.test.conditions, key) not in (None, ()):
        as_specified(plan, key, clause, "as specified", lambda each: (min(each), max(each)), ends)
