"""Finds a test's channels in rows of cells, past title blocks, unit rows, comments and footers."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dynostream.arrays import Array, Times
from dynostream.channels import CHANNELS
from dynostream.errors import InputError, suggestion
from dynostream.files.numbers import CellError, decimal_sign, is_number, read_numbers
from dynostream.files.times import read_times, sampling_period_ns
from dynostream.recording import Samples
from dynostream.testfile import Channel

Row = Sequence[str]

_UNIT_AFTER_NAME = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_STARTS_LIKE_A_NUMBER = re.compile(r"\s*'?[+\-\N{MINUS SIGN}]?[.,]?\d")
_HEADER_WITHIN_ROWS = 2000


@dataclass(frozen=True)
class Rows:
    """A file's rows, each with its line number."""

    cells: Sequence[Row]
    lines: Sequence[int]


def _cell(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip("\ufeff# \t").split())


def _without_unit(name: str) -> str:
    match = _UNIT_AFTER_NAME.fullmatch(name.strip())
    return _folded(match[1] if match else name)


def _matches(header: Row, name: str) -> list[int]:
    """Exact names go first, since `n` and `N` can be two columns."""
    for form, wanted in ((str.strip, name.strip()), (_folded, _folded(name)), (_without_unit, _folded(name))):
        if found := [position for position, cell in enumerate(header) if form(cell) == wanted]:
            return found
    return []


def find_header(rows: Sequence[Row], channels: Mapping[str, Channel]) -> tuple[int, int]:
    """The index of the first row that names the most columns, and how many of them it lacks."""
    names = [channel.column for channel in channels.values() if isinstance(channel.column, str)]
    best = (0, len(names))
    for index, row in enumerate(rows[:_HEADER_WITHIN_ROWS]):
        if not best[1]:
            break
        text = unicodedata.normalize("NFKC", " ".join(" ".join(row).split())).casefold()
        lacking = sum(_folded(name) not in text or not _matches(row, name) for name in names)
        if lacking < best[1]:
            best = (index, lacking)
    return best


def _position(header: Row, line: int, name: str, channel: Channel) -> int:
    if isinstance(channel.column, int):
        return channel.column - 1
    found = _matches(header, str(channel.column))
    if not found:
        near = suggestion(str(channel.column), [cell.strip()[:40] for cell in header[:60] if cell.strip()])
        raise InputError(f"line {line}: no column is named {channel.column!r} (channels.{name}). {near}")
    if len(found) > 1:
        places = ", ".join(str(position + 1) for position in found)
        raise InputError(
            f"line {line}: columns {places} are all named {channel.column!r}. "
            f"Give the position in channels.{name}, such as column = {found[0] + 1}."
        )
    return found[0]


def _check_unit(cell: str, line: int, name: str, channel: Channel, is_name: bool) -> None:
    """Refuses a unit in the file that the test file contradicts."""
    bracketed = _UNIT_AFTER_NAME.fullmatch(cell.strip())
    written = bracketed[2] if bracketed else "" if is_name else cell.strip().strip("[]()")
    quantity = CHANNELS[name]
    unit = quantity.find_unit(written) if written else None
    # Files write plain "ppm" for hydrocarbons, whichever carbon number the FID was spanned to.
    if written.casefold() == "ppm" and channel.unit.casefold().startswith("ppm"):
        return
    if unit and unit != quantity.unit_named(channel.unit):
        raise InputError(
            f"line {line}: the file gives {name} in {written!r}, the test file in {channel.unit!r}. "
            f"Correct channels.{name}.unit."
        )


def _data_rows(rows: Rows, first: int, positions: Mapping[str, int]) -> list[int]:
    """The rows that hold a time. Text between them must be a comment or a repeat of the heading."""
    time = positions["time"]
    others = [position for name, position in positions.items() if name != "time"]
    data: list[int] = []
    heading: set[str] = set()
    stray = None
    for index in range(first, len(rows.cells)):
        row = rows.cells[index]
        cell = _cell(row, time)
        if _STARTS_LIKE_A_NUMBER.match(cell) and (
            cell.replace(".", "", 1).isdigit() or is_number(cell) or any(is_number(_cell(row, p)) for p in others)
        ):
            if stray is not None:
                found = _cell(rows.cells[stray], time)
                raise InputError(f"line {rows.lines[stray]}: {found!r:.60} is not a time, yet more data follows.")
            if not data and index > first:
                _check_not_a_sample(rows, index - 1, time, others)
            data.append(index)
        elif not data:
            heading.add(_folded(cell))
        elif stray is None and cell.strip() and _folded(cell) not in heading and not row[0].startswith("#"):
            stray = index
    return data


def _check_not_a_sample(rows: Rows, index: int, time: int, others: Sequence[int]) -> None:
    """A first sample whose time is damaged would pass for a heading, and move the test's start."""
    row, found = rows.cells[index], _cell(rows.cells[index], time)
    is_unit = found.strip() and CHANNELS["time"].find_unit(found.strip(" []()"))
    if others and not is_unit and all(is_number(_cell(row, position)) for position in others):
        raise InputError(f"line {rows.lines[index]}: {found!r:.60} is not a time, yet the row holds readings.")


def read_samples(rows: Rows, channels: Mapping[str, Channel], decimal: str | None, usual: str | None) -> Samples:
    """`channels` includes "time". `usual` is the decimal sign that such a file has unless it shows another."""
    if not any(cell.strip() for row in rows.cells for cell in row):
        raise InputError("the file is empty.")
    header, _ = find_header(rows.cells, channels)
    positions = {n: _position(rows.cells[header], rows.lines[header], n, c) for n, c in channels.items()}
    data = _data_rows(rows, header, positions)
    if len(data) < 2:
        raise InputError(
            f"column {positions['time'] + 1} (channels.time) holds a time in {len(data)} rows. "
            "At least two are needed to tell the sampling rate."
        )
    named = any(isinstance(channel.column, str) for channel in channels.values())
    for index in range(header if named else max(0, data[0] - 2), data[0]):
        for name, position in positions.items():
            cell = _cell(rows.cells[index], position)
            _check_unit(cell, rows.lines[index], name, channels[name], is_name=named and index == header)
    _check_widths(rows, data, len(rows.cells[header if named else data[0]]), positions)

    cells = {name: [_cell(rows.cells[index], position) for index in data] for name, position in positions.items()}
    decimal = decimal or decimal_sign((cell for column in cells.values() for cell in column), usual)
    columns: dict[str, Array] = {}
    name = "time"
    try:
        time_ns = read_times(cells.pop("time"), decimal, channels["time"].unit)
        for name, column in cells.items():
            codes = [code for code in channels[name].invalid if isinstance(code, str)]
            columns[name] = read_numbers(column, decimal, codes)
        name = "time"
        return _in_time_order(time_ns, columns)
    except CellError as error:
        line = rows.lines[data[error.index]]
        raise InputError(f"line {line}, column {positions[name] + 1} ({name}): {error}") from None


def _check_widths(rows: Rows, data: Sequence[int], width: int, positions: Mapping[str, int]) -> None:
    """A row with more cells than the header has had its values moved, by a decimal comma, say."""
    for index in data:
        row = rows.cells[index]
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"line {rows.lines[index]} has {len(row)} cells where {width} are expected, "
                "so its values cannot be matched to their columns."
            )
    for name, position in positions.items():
        if position >= width:
            raise InputError(f"channels.{name} asks for column {position + 1}, and the file has {width}.")


def _in_time_order(time_ns: Times, columns: Mapping[str, Array]) -> Samples:
    """A row that repeats the one before it in full says nothing new. Any other step back is refused."""
    steps = np.diff(time_ns)
    repeated = steps == 0
    for column in columns.values():
        repeated &= (column[1:] == column[:-1]) | (np.isnan(column[1:]) & np.isnan(column[:-1]))
    wrong = np.flatnonzero((steps <= 0) & (~repeated | repeated.all()))
    if len(wrong):
        before, found = time_ns[wrong[0] : wrong[0] + 2] / 1e9
        raise CellError(
            int(wrong[0]) + 1, f"the time is {found:.12g} s after {before:.12g} s. It must rise from row to row."
        )
    keep = np.concatenate(([True], ~repeated))
    return Samples(time_ns[keep], sampling_period_ns(time_ns[keep]), {n: c[keep] for n, c in columns.items()})
