"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

from dynostream.errors import InputError
from dynostream.files.dates import UNSTATED, Dates
from dynostream.files.numbers import is_number
from dynostream.files.table import Rows, find_header, read_samples
from dynostream.files.text import read_text
from dynostream.files.times import Logged
from dynostream.testfile import Channel

# With each delimiter, the decimal sign that a value such as 1.500 or 1,500 may be taken to have.
USUAL_DECIMAL = {"\t": None, ";": ",", "|": None, ",": "."}


def read_delimited(path: Path, channels: Mapping[str, Channel], decimal: str | None, dates: Dates = UNSTATED) -> Logged:
    text = read_text(path)
    delimiter = find_delimiter(text, channels)
    return read_samples(split_rows(text, delimiter), channels, decimal, USUAL_DECIMAL[delimiter], dates)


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
    head = list(islice(io.StringIO(text), 1000))

    def misfit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return len(channels), 0
        whole_lines = sum(len(row) < 2 or not any(map(is_number, row[:8])) for row in rows[-50:])
        return find_header(rows, channels)[1], whole_lines

    present = [delimiter for delimiter in USUAL_DECIMAL if any(delimiter in line for line in head)] or [","]
    return min(present, key=misfit) if len(present) > 1 else present[0]
