"""Numbers as spreadsheets write them: with either decimal sign, grouped digits, or a mark for no value."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from dynostream.arrays import Array
from dynostream.errors import InputError

_NO_VALUE = frozenset({"nan", "-nan", "na", "n/a", "n.a.", "null", "none", "inf", "+inf", "-inf", "infinity", "?"})
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_SIGN = re.compile(rf"[+-]?(?:[\d{_SPACES}]*([.,])|\d+(?:[.,]\d{{3}})+([.,]))\d+(?:[eE][+-]?\d+)?")
_NUMBER = {
    sign: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+)(?:[{sign}]\d*)?|[{sign}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for sign, grouping in (".,", ",.")
}


class CellError(InputError):
    """A cell that cannot be read; `index` is its place in the column."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


class Exact(str):
    """A number that a workbook stores as one, and that therefore has no decimal sign of its own."""


def _plain(cell: str) -> str:
    return cell.strip().removeprefix("'").replace("\N{MINUS SIGN}", "-")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_plain(cell)) for pattern in _NUMBER.values())


def decimal_sign(cells: Iterable[str], usual: str | None) -> str:
    """The sign that the first unambiguous cell shows. `1,500` alone could be either, and is refused
    unless its sign is the `usual` decimal sign of such a file."""
    doubtful = None
    for cell in cells:
        if ("," not in cell and "." not in cell) or isinstance(cell, Exact):
            continue
        cell = _plain(cell)
        if _EITHER_WAY.fullmatch(cell):
            doubtful = doubtful if cell[-4] == usual else cell
        elif (shown := _DECIMAL_SIGN.fullmatch(cell)) and cell.count(shown[1] or shown[2]) == 1:
            return str(shown[1] or shown[2])
    if doubtful:
        raise InputError(
            f"{doubtful!r} could have a decimal sign or a thousands separator, and no other value tells which. "
            'Add decimal = "." or decimal = "," beside the file\'s name in the test file.'
        )
    return usual or "."


def read_numbers(cells: Sequence[str], decimal: str, invalid: Collection[str] = ()) -> Array:
    """NaN for an empty cell and for one that says it has no value. Any other text is refused."""
    if decimal == ",":
        cells = [cell.replace(".", ",") if isinstance(cell, Exact) else cell for cell in cells]
    joined = "".join(cells)
    grouping = "," if decimal == "." else "."
    if not invalid and grouping not in joined and "_" not in joined:
        try:
            plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            values = np.array([float(cell or "nan") for cell in plain])
        except ValueError:
            pass
        else:
            return np.where(np.isfinite(values), values, np.nan)
    no_value = _NO_VALUE | {code.strip().casefold() for code in invalid}
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(map(_plain, cells)):
        # '#' opens a spreadsheet's error values, and an analyser's readings of restricted validity.
        if not cell.strip("-\N{EN DASH}\N{EM DASH}") or cell.startswith("#") or cell.casefold() in no_value:
            continue
        if not _NUMBER[decimal].fullmatch(cell):
            raise CellError(
                index,
                f"{cell!r:.60} is not a number with {decimal!r} as its decimal sign. "
                "If it marks a bad reading, add it to the channel's invalid list.",
            )
        values[index] = float(re.sub(f"[{grouping}{_SPACES}]", "", cell).replace(",", "."))
    return np.where(np.isfinite(values), values, np.nan)
