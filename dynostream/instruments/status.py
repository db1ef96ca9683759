"""Where a cell's instruments stand, by themselves or at the start of a test."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from msgspec.structs import replace

from dynostream.errata import Erratum
from dynostream.instruments.check_file import KINDS, Instruments
from dynostream.instruments.criteria import Judged, judge
from dynostream.instruments.first_rules import FIRST_RULES
from dynostream.instruments.made import Made
from dynostream.instruments.rules import Interval, Rules, Use, matches
from dynostream.result import Check, InstrumentCheck

_HOUR = timedelta(hours=1)


def judged(instruments: Instruments, rules: Rules) -> list[InstrumentCheck]:
    """Every check that the rules have a bound for, in the file's order. Raises InputError for unusable readings."""
    instruments.validate()
    found = (judge(kind, made, rules, instruments) for kind, _, made in instruments.each())
    return [each.check for each in found if each]


def unjudged(instruments: Instruments, rules: Rules) -> Iterator[str]:
    """A note for each check that the rules have no bound for."""
    for kind, _, made in instruments.each():
        if not judge(kind, made, rules, instruments):
            yield _unjudged(kind, made, rules)


def findings(given: Instruments, use: Use, rules: Rules) -> Iterator[InstrumentCheck | Check | str]:
    """What a test's result says of them. `use` holds those of `given` that are in force."""
    standing = use.checks
    if not any(standing.each()) and any(given.each()):
        yield f"No instrument check was made by the test's date, {given.test_date}."
    demanded = list(_demanded(use, rules))
    if (demanded or any(standing.each())) and not Erratum.INSTRUMENTS.corrected:
        rules, use, demanded = FIRST_RULES, Use(checks=standing), []
    for kind, _, made in standing.each():
        if found := judge(kind, made, rules, standing):
            is_used = kind not in rules.idle and use.may_have(*made.serves)
            yield found.check
            yield from _misses(found, is_used, rules)
            yield from _age(found, made, use, is_used)
        else:
            yield _unjudged(kind, made, rules)
    yield from demanded


def _what(kind: str, instrument: str) -> str:
    return f"The {kind.replace('_', ' ').removesuffix(' check')} check of {instrument}"


def _unjudged(kind: str, made: Made, rules: Rules) -> str:
    return f"{_what(kind, made.instrument)} is not judged: there is no bound for it in {rules.title}."


def _misses(found: Judged, is_used: bool, rules: Rules) -> Iterator[Check | str]:
    check = found.check
    for value in check.values:
        name, is_advice = f"instrument.{check.kind}.{value.name}", value.name in found.advice
        if value.passed is None and is_used and not is_advice and rules is not FIRST_RULES:
            yield replace(value, name=name, lacks=f"{value.lacks}, in the [[{check.kind}]] of {check.instrument}")
        if value.passed is not False:
            continue
        what = _what(check.kind, check.instrument)
        missed = f"{what} on {check.date} gave {value.value:.4g} for {value.name}, where {value.allowed}"
        if found.borrowed:
            yield f"{missed} is usual ({value.clause}). The test stays valid: {rules.title} sets no such bound."
        elif is_advice:
            yield f"{missed} is recommended."
        elif not is_used:
            yield f"{missed} is allowed. This test does not rest on it."
        else:
            yield f"{missed} is allowed."
            yield replace(value, name=name)


def _age(found: Judged, made: Made, use: Use, is_used: bool) -> Iterator[Check | str]:
    """One check: by the days if they are over or if no hours are set, and else by the hours."""
    due, day, interval = found.check.due, use.checks.test_date, found.interval
    name, what = f"instrument.{found.check.kind}.overdue", _what(found.check.kind, made.instrument)
    if interval and interval.hours and use.is_prescribed and not (due and day and day > due):
        age = _by_hours(name, made, interval, use.checks)
        note = f"{what} on {made.date} was made more than {interval.hours} hours before the test."
    elif due:
        late = (day - due).days if day else None
        passed, lacks = (None, "instruments.test_date") if late is None else (late <= 0, None)
        age, note = Check(name, found.due_clause, late, "<= 0 days", passed, lacks), f"{what} was due again on {due}."
    else:
        return
    if is_used or age.passed:
        yield age
    if age.passed is False:
        yield note if is_used else f"{note} This test does not rest on it."


def _by_hours(name: str, made: Made, interval: Interval, standing: Instruments) -> Check:
    """What has no time may have been at any time of its day, and only what is certain is decided."""
    unchecked = Check(name, interval.clause, None, f"<= {interval.hours} h", None, "instruments.test_date")
    if not standing.test_date:
        return unchecked
    made_from, made_to = _span(made.date, made.time)
    test_from, test_to = _span(standing.test_date, standing.test_time)
    least, most = (test_from - made_to) / _HOUR, (test_to - made_from) / _HOUR
    if most <= interval.hours:
        return replace(unchecked, value=most, passed=True, lacks=None)
    if least > interval.hours:
        return replace(unchecked, value=least, passed=False, lacks=None)
    times = {f"the time of the check of {made.instrument}": made.time, "instruments.test_time": standing.test_time}
    return replace(unchecked, lacks=" and ".join(words for words, known in times.items() if known is None))


def _span(day: date, clock: time | None) -> tuple[datetime, datetime]:
    start = datetime.combine(day, clock or time.min)
    return start, start if clock else datetime.combine(day, time(23, 59, 59))


def _demanded(use: Use, rules: Rules) -> Iterator[Check]:
    """For each kind that the regulation demands, whether all that this test needs of it are on file."""
    for kind in KINDS if use.is_prescribed else ():
        intervals = [each for each in rules.intervals.get(kind, ()) if each.demanded_for]
        on_file: tuple[Made, ...] = getattr(use.checks, kind)
        missing = [(each, wanted) for each in intervals for wanted in _missing(each, on_file, use)]
        name = f"instrument.{kind}"
        if missing and kind not in rules.idle:
            keys = ", ".join(dict.fromkeys(wanted for _, wanted in missing if wanted))
            each_of = "each of " * (len(missing) > 1)
            needs = f"an [[instruments.{kind}]] check" + f" with {each_of}{keys}" * bool(keys)
            yield Check(name, missing[0][0].clause, None, "on file", None, needs)
        elif intervals and on_file:
            yield Check(name, intervals[0].clause, len(on_file), "on file", True)


def _missing(interval: Interval, on_file: tuple[Made, ...], use: Use) -> Iterator[str]:
    """The key that tells each missing check from the others of its kind, or no text if there is no such key."""
    fitting = [made for made in on_file if matches(made, interval.only) and use.may_have(*made.serves)]
    for name in filter(use.shows, interval.demanded_for):
        if interval.principles and use.principle_of(name) not in interval.principles:
            continue
        if interval.by and not any(getattr(made, interval.by) == name for made in fitting):
            yield f'{interval.by} = "{name}"'
        elif not fitting:
            yield " and ".join(f'{key} = "{value}"' for key, value in interval.only.items())
