"""What a data file holds, found without a test file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, groupby
from pathlib import Path
from statistics import median

import numpy as np

from dynostream.arrays import Array
from dynostream.errors import InputError
from dynostream.files.dates import UNSTATED, Timeline, is_moment
from dynostream.files.delimited import USUAL_DECIMAL, find_delimiter, split_rows
from dynostream.files.formats import TYPED_COLUMNS, format_of, reading, sheets_of
from dynostream.files.groups import Series
from dynostream.files.names import folded, is_unit, name_and_unit
from dynostream.files.numbers import decimal_sign, is_number, read_numbers
from dynostream.files.table import Row, Rows, cell_at
from dynostream.files.times import sampling_period_ns
from dynostream.signals.recording import longest_hole_ns
from dynostream.testfile.channels import TIME
from dynostream.text import read_text

_TIME_NAME = re.compile(r"t|.*(time|zeit|temps|tiempo).*|date|datum|sec(ond)?s?|elapsed.*")


@dataclass(frozen=True)
class Column:
    """`spread` is the lowest, mean and highest of its `numbers` readings."""

    position: int
    name: str
    unit: str
    numbers: int
    spread: tuple[float, float, float] | None
    heading: str


@dataclass(frozen=True)
class Timing:
    """Times are seconds on the axis that `test.start_s` uses."""

    first_s: float
    last_s: float
    rate_hz: float
    gaps_s: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Part:
    """A table, a sheet, or a group of channels that share their times. `time` is None if the format keeps it."""

    name: str
    samples: int
    columns: Sequence[Column]
    time: Column | None = None
    timing: Timing | None = None
    problems: Sequence[str] = ()


def survey(path: Path) -> tuple[str, list[Part]]:
    """The file's format, and its parts."""
    kind = format_of(path)
    if kind in TYPED_COLUMNS:
        with reading(kind), TYPED_COLUMNS[kind](path) as series:
            groups = groupby(enumerate(series, 1), lambda pair: (pair[1].group, _own_times(pair[1])))
            parts = [_part(name, list(members)) for (name, _), members in groups]
    elif kind == "workbook":
        parts = [part for name, rows in sheets_of(path, None).items() if (part := _table(name, rows, None))]
    else:
        text = read_text(path)
        delimiter = find_delimiter(text, {})
        parts = list(filter(None, [_table("", split_rows(text, delimiter), USUAL_DECIMAL[delimiter])]))
    if not parts:
        raise InputError("holds no rows of numbers.")
    return kind, parts


def _own_times(series: Series) -> object:
    with suppress(InputError):
        return series.times and hash(series.times().time_ns.tobytes())
    return None


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _table(name: str, rows: Rows, usual: str | None) -> Part | None:
    """The data begins with the first run of rows that hold about as many numbers as most rows do."""
    filled = [row for row in rows.cells if any(cell.strip() for cell in row)]
    counts = [sum(map(_is_value, row)) for row in filled[:3000]]
    if sum(map(bool, counts)) < 2:
        return None
    usually = median(count for count in counts if count)
    full = [count > usually / 2 for count in counts]
    run = min(5, sum(full))
    first = next((n for n in range(len(full)) if all(full[n : n + run])), full.index(True))
    lead = next(position for position, cell in enumerate(filled[first]) if _is_value(cell))
    while first and _is_value(cell_at(filled[first - 1], lead)) and counts[first - 1] == _filled(filled[first - 1]):
        if len(filled[first - 1]) < len(filled[first]):
            break
        first -= 1  # A first sample may lack most of its readings.
    names, units = _heading(filled[max(0, first - 4) : first], usually)
    data = [row for row in filled[first:] if _is_value(cell_at(row, lead))]
    problems = []
    try:
        decimal = decimal_sign(chain.from_iterable(data), usual)
    except InputError as error:
        decimal, problems = ".", [f"{error} The figures here take the point as the decimal sign."]

    def series(position: int) -> Series:
        cells = np.array([cell_at(row, position) for row in data], object)
        unit = name_and_unit(cell_at(units, position))[1] or cell_at(units, position).strip(" []()")
        return Series("", cell_at(names, position).strip("# "), unit, lambda: cells)

    part = _part(name, [(n + 1, series(n)) for n in range(max(len(names), len(data[0])))], decimal)
    return replace(part, problems=[*problems, *part.problems])


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _heading(rows: Sequence[Row], width: float) -> tuple[Row, Row]:
    """The row of names has the most different cells, and that of units lies below it."""

    def units(row: Row) -> int:
        return sum(is_unit(cell.strip(" []()")) or cell.strip(" []()") in ("s", "K") for cell in row)

    named = [n for n, row in enumerate(rows) if _filled(row) > max(width / 2, 2 * units(row) - 1)]
    if not named:
        return (), max(rows, key=units, default=())
    names = max(reversed(named), key=lambda n: len({cell.strip() for cell in rows[n]} - {""}))
    return rows[names], max(filter(units, rows[names + 1 :]), key=units, default=())


def _numbers(series: Series, decimal: str | None) -> Array:
    with suppress(InputError):
        return series.numbers(decimal)
    values = series.values()
    if values.dtype.kind in "OU" and values.ndim == 1:
        with suppress(InputError):
            return read_numbers([c if isinstance(c, str) and is_number(c) else "" for c in values], decimal or ".")
    return np.full(len(values), np.nan)


def _part(name: str, members: Sequence[tuple[int, Series]], decimal: str | None = None) -> Part:
    found: list[tuple[Column, Series, bool]] = []
    samples = 0
    for position, series in members:
        numbers = _numbers(series, decimal)
        good, samples = numbers[~np.isnan(numbers)], max(samples, len(numbers))
        spread = (float(good.min()), float(good.mean()), float(good.max())) if len(good) else None
        bare, unit = name_and_unit(series.name)
        column = Column(position, bare, series.unit or unit, len(good), spread, series.name)
        found.append((column, series, len(good) > 1 and (np.diff(good) > 0).mean() > 0.95))
    columns = [column for column, _, _ in found]

    def is_time(column: Column, series: Series, rises: bool) -> bool:
        values = series.values()
        dated = values.dtype.kind in "Mm" or any(is_moment(str(value)) for value in values[:2])
        return dated or (rises and bool(_TIME_NAME.fullmatch(folded(column.name)) or TIME.find_unit(column.unit)))

    own = members[0][1].times
    unnamed = found[0] if found[0][2] and not found[0][0].name else None
    time = None if own else next((f for f in found if is_time(*f)), unnamed)
    try:
        if time:
            unit = time[0].unit if TIME.find_unit(time[0].unit) else "s"
            return Part(name, samples, columns, time[0], *_timing(time[1].as_times(unit, decimal, UNSTATED)))
        if own:
            return Part(name, samples, columns, None, *_timing(own()))
    except InputError as error:
        return Part(name, samples, columns, time[0] if time else None, problems=[f"The time cannot be read: {error}"])
    return Part(name, samples, columns, problems=["No column looks like a time."])


def _timing(times: Timeline) -> tuple[Timing | None, list[str]]:
    time_ns = np.unique(times.time_ns)
    if len(time_ns) < 2:
        return None, ["There are too few times to tell the rate."]
    if times.axis != "seconds" and times.origin_ns is None:
        time_ns = time_ns - times.time_ns[0]
    period_ns, time_s = sampling_period_ns(time_ns), (time_ns / 1e9).tolist()
    gaps = [(time_s[n], time_s[n + 1]) for n in np.flatnonzero(np.diff(time_ns) > longest_hole_ns(period_ns))]
    wrong = int((np.diff(times.time_ns) <= 0).sum())
    problems = [f"The time repeats or goes back in {wrong} rows."] if wrong else []
    return Timing(time_s[0], time_s[-1], 1e9 / period_ns, gaps), problems
