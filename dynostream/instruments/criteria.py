"""One instrument check against a regulation's bounds and intervals."""

import calendar
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from dynostream.bounds import within
from dynostream.instruments.check_file import Instruments
from dynostream.instruments.first_rules import FIRST_RULES
from dynostream.instruments.made import Made
from dynostream.instruments.rules import Bound, Interval, Rules, matches, recommended
from dynostream.result import Check, InstrumentCheck


@dataclass(frozen=True)
class Judged:
    """`advice` names the values whose bounds are only recommended, or `borrowed` from the general rules."""

    check: InstrumentCheck
    advice: frozenset[str]
    borrowed: bool
    due_clause: str
    interval: Interval | None


def judge(kind: str, made: Made, rules: Rules, beside: Instruments) -> Judged | None:
    """None if there is no bound to judge it by."""
    found = list(_values(made, rules.bounds.get(kind, ()), beside))
    if borrowed := not found:
        found = list(_values(made, recommended(FIRST_RULES.bounds.get(kind, ())), beside))
    if not found:
        return None
    values = tuple(value for value, _ in found)
    advice = frozenset(bound.name for _, bound in found if bound.recommended)
    decisive = [value for value in values if value.name not in advice] or values
    interval = next((each for each in rules.intervals.get(kind, ()) if matches(made, each.only)), None)
    due, clause = min(_due_dates(made, interval), default=(None, ""))
    passed = all(value.passed is not False for value in decisive)
    check = InstrumentCheck(kind, made.instrument, made.date, due, values, passed)
    return Judged(check, advice, borrowed, clause or values[0].clause, interval)


def _due_dates(made: Made, interval: Interval | None) -> Iterator[tuple[date, str]]:
    if made.interval_days:
        yield made.date + timedelta(made.interval_days), ""
    if expires := getattr(made, "expires", None):
        yield expires, ""
    if interval and interval.days:
        yield made.date + timedelta(interval.days), interval.clause
    if interval and interval.months:
        year, month = divmod(12 * made.date.year + made.date.month - 1 + interval.months, 12)
        yield date(year, month + 1, min(made.date.day, calendar.monthrange(year, month + 1)[1])), interval.clause


def _values(made: Made, bounds: Sequence[Bound], beside: Instruments) -> Iterator[tuple[Check, Bound]]:
    applying: dict[str, Bound] = {}
    for bound in bounds:
        if matches(made, bound.only):
            applying.setdefault(bound.name, bound)
    for bound in applying.values():
        if bound.paired:
            yield _paired(made, bound, beside), bound
            continue
        found = bound.of(made) if callable(bound.of) else attrgetter(bound.of or bound.name)(made)
        numbers = np.ravel(() if found is None else found)
        if len(numbers) or not bound.optional:
            yield _held(made, bound, numbers.tolist()), bound


def _paired(made: Made, bound: Bound, beside: Instruments) -> Check:
    assert callable(bound.of)
    others = [other for other in getattr(beside, bound.paired) if other.instrument == made.instrument]
    other = min(reversed(others), key=lambda other: abs(other.date - made.date), default=None)
    check = _held(made, bound, [bound.of(made, other)])
    if other is None and check.passed:
        return replace(check, value=None, passed=None, lacks=f"a [[{bound.paired}]] with the same instrument")
    return check


def _held(made: Made, bound: Bound, numbers: list[float]) -> Check:
    lowest, highest = (each(made) if callable(each) else each for each in (bound.lowest, bound.highest))
    worst = min(numbers, key=lambda number: min(number - lowest, highest - number), default=None)
    is_key = not bound.of and bound.name in made.__struct_fields__
    needs = bound.needs or (bound.name if is_key else "readings")
    check = within(bound.name, bound.clause, worst, lowest, highest, bound.unit, needs)
    if math.isinf(lowest) and math.isinf(highest):
        return replace(check, allowed="any")
    if not bound.exclusive:
        return check
    is_on_bound = worst is not None and any(math.isclose(worst, each, rel_tol=1e-12) for each in (lowest, highest))
    allowed = check.allowed.replace("= ", " ") if "= " in check.allowed else f"inside {check.allowed}"
    return replace(check, allowed=allowed, passed=False if is_on_bound else check.passed)
