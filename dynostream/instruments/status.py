"""Where a cell's instruments stand on a given day."""

import calendar
from collections.abc import Iterable, Iterator
from datetime import date, timedelta

from dynostream.errors import InputError, located
from dynostream.instruments import check_file
from dynostream.instruments.check_file import KINDS, Instruments, Made
from dynostream.instruments.criteria import criteria
from dynostream.result import Check, InstrumentCheck

# Their bounds are recommended, not required: one that is missed is noted, and makes no test invalid.
_ADVISORY = ("fid_response", "cutter")


def _due(made: Made) -> date | None:
    """Analysers are calibrated every three months (Directive 2002/88/EC, Annex IV, Appendix 2, 1.11)."""
    dates = [made.date + timedelta(made.interval_days)] if made.interval_days else []
    if isinstance(made, check_file.CalibrationCurve) or getattr(made, "system", None) == "gas-analyser":
        year, month = divmod(12 * made.date.year + made.date.month + 2, 12)
        dates.append(date(year, month + 1, min(made.date.day, calendar.monthrange(year, month + 1)[1])))
    return min(dates, default=None)


def judged(instruments: Instruments) -> list[InstrumentCheck]:
    """Every check, in the file's order. Raises InputError for readings that give no value."""
    found = []
    for kind, number, made in instruments.each():
        with located(f"{kind}[{number}]"):
            if not 1970 <= made.date.year < 2200:
                raise InputError(f"the date {made.date} is not plausible.")
            values = tuple(criteria(made))
        passed = all(value.passed is not False for value in values)
        found.append(InstrumentCheck(kind, made.instrument, made.date, _due(made), values, passed))
    return found


def in_force(all_made: Iterable[Instruments], day: date | None) -> Instruments:
    """Of each instrument's checks of one kind, the latest up to `day`. Within a day, the last one given."""
    latest: dict[tuple[object, ...], tuple[str, Made]] = {}
    for kind, _, made in sorted((each for some in all_made for each in some.each()), key=lambda each: each[2].date):
        if day is None or made.date <= day:
            latest[kind, made.instrument, getattr(made, "gas", None), getattr(made, "system", None)] = kind, made
    by_kind = {kind: tuple(made for of, made in latest.values() if of == kind) for kind in KINDS}
    return Instruments(None, day, **by_kind)  # type: ignore[arg-type]


def findings(instruments: Instruments) -> Iterator[InstrumentCheck | Check | str]:
    """What a test's result says of them."""
    day = instruments.test_date
    checks = judged(in_force([instruments], day))
    if not checks and any(instruments.each()):
        yield f"No instrument check was made by the test's date, {day}."
    for check in checks:
        yield check
        name, what = f"instrument.{check.kind}", f"The {check.kind.replace('_', ' ')} check of {check.instrument}"
        for value in (value for value in check.values if value.passed is False):
            missed = f"{what} on {check.date} gave {value.value:.4g} for {value.name}, where {value.allowed}"
            if check.kind in _ADVISORY:
                yield f"{missed} is recommended."
            else:
                yield f"{missed} is allowed."
                yield Check(f"{name}.{value.name}", value.clause, value.value, value.allowed, False)
        if check.due:
            late = (day - check.due).days if day else None
            passed, lacks = (None, "instruments.test_date") if late is None else (late <= 0, None)
            yield Check(f"{name}.overdue", check.values[0].clause, late, "<= 0 days", passed, lacks)
            if passed is False:
                yield f"{what} was due again on {check.due}."
