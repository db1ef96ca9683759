"""The shapes that validity checks share."""

import math

from dynostream.result import Check

# A value that meets its bound exactly must not fail on the last bits of a float.
_ROUNDING = 1e-12


def within(
    name: str,
    clause: str,
    value: float | None,
    lowest: float = -math.inf,
    highest: float = math.inf,
    unit: str = "",
    lacks: str = "readings",
) -> Check:
    """Bounds are inclusive. Without a value the check is open, and names what it `lacks`."""
    if math.isinf(lowest):
        allowed = f"<= {highest:.6g}"
    elif math.isinf(highest):
        allowed = f">= {lowest:.6g}"
    else:
        allowed = f"{lowest:.6g} to {highest:.6g}"
    allowed = f"{allowed} {unit}".strip()
    if value is None or not math.isfinite(value):
        return Check(name, clause, None, allowed, None, lacks)
    passed = lowest - abs(lowest) * _ROUNDING <= value <= highest + abs(highest) * _ROUNDING
    return Check(name, clause, float(value), allowed, bool(passed))


def always_within(
    name: str,
    clause: str,
    spread: tuple[float, float, float] | None,
    lowest: float,
    highest: float,
    unit: str,
    lacks: str = "readings",
) -> Check:
    """Every point must be inside. The check's value is the one nearest to a bound, or farthest past it."""
    worst = None
    if spread:
        _, least, most = spread
        worst = least if least - lowest < highest - most else most
    return within(name, clause, worst, lowest, highest, unit, lacks)
