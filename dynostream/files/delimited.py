"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from dynostream.errors import InputError
from dynostream.files.dates import UNSTATED, Dates
from dynostream.files.names import matches
from dynostream.files.numbers import decimal_sign, is_number
from dynostream.files.table import Rows, cell_at, find_header, find_samples, read_samples
from dynostream.files.times import Logged, in_time_order, numbered_times
from dynostream.testfile import Channel
from dynostream.text import read_text

# With each delimiter, the decimal sign that a value such as 1.500 or 1,500 may be taken to have.
USUAL_DECIMAL = {"\t": None, ";": ",", "|": None, ",": "."}
_HEAD_LINES = 300


def read_delimited(path: Path, channels: Mapping[str, Channel], decimal: str | None, dates: Dates = UNSTATED) -> Logged:
    text = read_text(path)
    delimiter = find_delimiter(text, channels)
    with suppress(ValueError):  # The careful reader says what is wrong and where, or finds that nothing is.
        return _read_plain(text, delimiter, channels, decimal, dates)
    return read_samples(split_rows(text, delimiter), channels, decimal, USUAL_DECIMAL[delimiter], dates)


def _head(text: str, lines: int) -> str:
    found = re.match(rf"(?:[^\n]*\n){{{lines}}}", text)
    return found[0] if found else text


def _read_plain(
    text: str, delimiter: str, channels: Mapping[str, Channel], decimal: str | None, dates: Dates
) -> Logged:
    """Several times faster, for a file with nothing but numbers below its heading. Any other raises ValueError."""
    rows = split_rows(_head(text, _HEAD_LINES), delimiter)
    header, positions, data = find_samples(rows, channels)
    if any(len(matches(rows.cells[header], c.column)) > 1 for c in channels.values() if isinstance(c.column, str)):
        raise ValueError("a name is repeated")
    usual, cells = USUAL_DECIMAL[delimiter], [cell_at(rows.cells[i], p) for p in positions.values() for i in data]
    sign = decimal or decimal_sign(cells, usual)
    if not (decimal or sign == usual or sign in "".join(cells)) or sign == delimiter:
        raise ValueError("the decimal sign is in doubt")
    body = text[len(_head(text, rows.lines[data[0]] - 1)) :].encode("ascii")
    codes = any(isinstance(code, str) for channel in channels.values() for code in channel.invalid)
    if codes or body.translate(None, f"0123456789+-eE \n{sign}{delimiter}".encode()):
        raise ValueError("there may be text among the numbers")
    lines = body.replace(sign.encode(), b".").rstrip(b"\n").split(b"\n")
    if len({line.count(delimiter.encode()) for line in lines}) > 1:
        raise ValueError("the rows differ in width")
    numbers = np.loadtxt(lines, delimiter=delimiter, usecols=list(positions.values()), ndmin=2)
    if not np.isfinite(numbers).all():
        raise ValueError("a value is missing")
    columns = dict(zip(positions, numbers.T, strict=True))
    return in_time_order(numbered_times(columns.pop("time"), channels["time"].unit, dates), columns)


def split_rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    cells: list[list[str]] = []
    lines: list[int] = []
    ended = 0
    try:
        for row in reader:
            cells.append(row)
            lines.append(ended + 1)
            if reader.line_num > ended + 1 and _holds_rows(row, delimiter):
                raise csv.Error("a quotation mark opens here and swallows the rows below")
            ended = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {ended + 1}: {error}. Check the line's quotation marks.") from None
    if len(cells) > 1 and not text.endswith("\n") and len(cells[-1]) < len(cells[-2]):
        del cells[-1][-1:]  # The writer stopped in the middle of this value.
    return Rows(cells, lines)


def _holds_rows(row: list[str], delimiter: str) -> bool:
    pattern = rf"\n[^\n]*\d{re.escape(delimiter)}[+-]?\d"
    return any(re.search(pattern, cell) for cell in row)


def find_delimiter(text: str, channels: Mapping[str, Channel]) -> str:
    """The one that brings out the named columns; among equals, the one that leaves the least that is
    not a number. A comma comes last, since it may be a decimal sign."""
    head = list(io.StringIO(_head(text, 1000)))

    def misfit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return len(channels), 0
        whole_lines = sum(len(row) < 2 or not any(map(is_number, row[:8])) for row in rows[-50:])
        return find_header(rows, channels)[1], whole_lines

    present = [delimiter for delimiter in USUAL_DECIMAL if any(delimiter in line for line in head)] or [","]
    return min(present, key=misfit) if len(present) > 1 else present[0]
