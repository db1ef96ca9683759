"""Excel and OpenDocument workbooks."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum

from dynostream.errors import InputError, suggestion
from dynostream.files.numbers import Exact, is_number
from dynostream.files.table import Rows, find_header
from dynostream.testfile import Channel


def read_sheets(path: Path, only: str | None) -> dict[str, Rows]:
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if only is not None and only not in names:
            raise InputError(f"sheet: there is none named {only!r}. {suggestion(only, names)}")
        sheets = {}
        for name in names if only is None else [only]:
            cells = [list(map(_text, row)) for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)]
            sheets[name] = Rows(cells, range(1, len(cells) + 1))
        return sheets


def sheet_with(sheets: Mapping[str, Rows], channels: Mapping[str, Channel]) -> str:
    """The one sheet that has numbers under the channels' columns."""
    lacking = {}
    for name, rows in sheets.items():
        header, lacks = find_header(rows.cells, channels)
        if sum(any(map(is_number, row)) for row in rows.cells[header : header + 2000]) > 1:
            lacking[name] = lacks
    if not lacking:
        raise InputError("no sheet holds rows of numbers.")
    best = [name for name, lacks in lacking.items() if lacks == min(lacking.values())]
    if len(best) > 1 and not lacking[best[0]]:
        raise InputError(
            f"the sheets {', '.join(map(repr, best))} all have these columns. "
            f"Add sheet = {best[0]!r} or another beside the file's name in the test file."
        )
    return best[0]


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, timedelta):
        minutes, microseconds = divmod(value // timedelta(microseconds=1), 60_000_000)
        return f"{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return f"{value.isoformat()}T00:00:00" if isinstance(value, date) else str(value)
