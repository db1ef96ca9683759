"""Reads the files that a test file names into it, so that the test stands alone in a message or a record."""

import csv
import io
from collections.abc import Callable, Mapping
from pathlib import Path

import msgspec
import numpy as np

from dynostream.errors import InputError, located
from dynostream.files.numbers import CellError, decimal_sign, is_number, read_numbers
from dynostream.files.text import read_text
from dynostream.instruments.tables import KINDS, Instruments
from dynostream.result import Result
from dynostream.schema import parse, read_toml

_CURVES = ("full_load", "motoring", "auxiliaries_kw")


def _path(folder: Path, name: str) -> Path:
    return folder / name.replace("\\", "/")


def with_curves(tables: Mapping[str, object], folder: Path) -> dict[str, object]:
    """`tables` with the engine's curves and the schedule in place of their files' names."""
    made = {name: dict(table) if isinstance(table, dict) else table for name, table in tables.items()}
    for name, key, columns in [*(("engine", curve, 2) for curve in _CURVES), ("test", "schedule", 3)]:
        table = made.get(name)
        if isinstance(table, dict) and isinstance(table.get(key), str):
            with located(f"{name}.{key}"):
                table[key] = read_points(_path(folder, table[key]), columns)
    return made


def with_checks(tables: Mapping[str, object], folder: Path) -> dict[str, object]:
    """`tables` with a check file's content in place of `instruments.file`."""
    table = tables.get("instruments")
    if not isinstance(table, dict) or not isinstance(table.get("file"), str):
        return dict(tables)
    path = _path(folder, table["file"])
    with located(f"instruments.file: {path}"):
        read = read_toml(path)
        parse(read, Instruments)
        for kind in sorted(read.keys() & table.keys() & set(KINDS)):
            raise InputError(f"[[{kind}]] is in the test file too. Keep such checks in one place.")
    return {**tables, "instruments": read | {key: value for key, value in table.items() if key != "file"}}


def with_other_tests(
    tables: Mapping[str, object], folder: Path, evaluate_file: Callable[[Path], Result]
) -> dict[str, object]:
    """`tables` with the totals of each other test in place of its `file`. Anything else is left for the parser."""

    def other_test(table: object, key: str, fields: tuple[str, ...]) -> object:
        if not isinstance(table, dict) or not isinstance(table.get("file"), str):
            return table
        with located(f"{key}.file"):
            if len(table) > 1:
                raise InputError("a file takes the place of the table's other keys. Remove them.")
            result = _result(_path(folder, table["file"]), evaluate_file)
            _check_alike(tables.get("test"), result, fields)
        return _totals(result)

    made = dict(tables)
    if "cold_start" in made:
        made["cold_start"] = other_test(made["cold_start"], "cold_start", ("regulation", "cycle"))
    ratios = made.get("fuel_ratios")
    if isinstance(ratios, dict) and isinstance(others := ratios.get("others"), dict):
        others = {n: other_test(table, f"fuel_ratios.others.{n}", ("cycle",)) for n, table in others.items()}
        made["fuel_ratios"] = ratios | {"others": others}
    return made


def read_points(path: Path, columns: int) -> list[list[float | str]]:
    """The first `columns` of a delimited file of numbers, under any heading. A third one may hold `m`."""
    with located(path):
        text = read_text(path)
        last_lines = "\n".join([line for line in text.splitlines() if line.strip()[:1].isdigit()][-20:]) or text
        delimiter = next((sign for sign in "\t;|" if sign in last_lines), ",")
        try:
            numbered = list(enumerate(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1))
        except csv.Error as error:
            raise InputError(f"{error}.") from None
        numeric = [
            line for line, row in numbered if row and (is_number(row[0]) or all(map(is_number, row[1:2] or [""])))
        ]
        starts = [line for line, row in numbered if len(row) >= columns and is_number(row[0])]
        if len(starts) < 2:
            raise InputError(f"expected two or more rows of {columns} numbers.")
        first = starts[0] - (starts[0] - 1 in numeric and not numbered[starts[0] - 2][1][0].strip().endswith(":"))
        rows = [
            (line, row) for line, row in numbered[first - 1 : starts[-1]] if "".join(row).strip() and row[0][:1] != "#"
        ]
        cells = [[(row[index] if index < len(row) else "").strip() for _, row in rows] for index in range(columns)]
        widths = {len("\0".join(row).rstrip("\0 ").split("\0")) for _, row in rows}
        if delimiter == "," and len(widths) > 1:
            raise InputError("its rows differ in length. A decimal comma needs semicolons between the cells.")
        sign = decimal_sign((cell for column in cells for cell in column), {",": ".", ";": ","}.get(delimiter))
        table: list[list[float | str]] = []
        for index, column in enumerate(cells):
            motored = [index == 2 and cell.casefold() == "m" for cell in column]
            try:
                values = read_numbers(["0" if m else cell for cell, m in zip(column, motored, strict=True)], sign)
                for row_index in np.flatnonzero(np.isnan(values)):
                    raise CellError(int(row_index), "")
            except CellError as error:
                found = column[error.index]
                raise InputError(
                    f"line {rows[error.index][0]}, column {index + 1}: {found!r:.60} is not a number."
                ) from None
            table.append(["m" if m else value for value, m in zip(values.tolist(), motored, strict=True)])
        return [list(row) for row in zip(*table, strict=True)]


def _result(path: Path, evaluate_file: Callable[[Path], Result]) -> Result:
    """Of a test file, a result saved as JSON, or a record's latest revision."""
    if path.is_dir():
        revision = 1
        while (path / f"revision-{revision + 1}").exists():
            revision += 1
        path = path / ("result.json" if revision == 1 else f"revision-{revision}/result.json")
    if path.suffix.casefold() != ".json":
        return evaluate_file(path)
    with located(path):
        try:
            return msgspec.json.decode(read_text(path), type=Result)
        except msgspec.DecodeError as error:
            raise InputError(f"is not a test's result: {error}") from None


def _check_alike(test: object, other: Result, fields: tuple[str, ...]) -> None:
    for name in fields:
        if isinstance(test, dict) and name in test and test[name] != getattr(other.test, name):
            raise InputError(
                f"{other.test.id} has the {name} {getattr(other.test, name)!r}, and this test {test[name]!r}."
            )


def _totals(result: Result) -> dict[str, object]:
    found = result.pollutants.items()
    amounts = {name: pollutant.mass_g for name, pollutant in found}
    per_kwh = {name: p.g_per_kwh if p.final_g_per_kwh is None else p.final_g_per_kwh for name, p in found}
    if "pn_particles" in result.figures:
        amounts["pn"], per_kwh["pn"] = result.figures["pn_particles"].value, result.figures["pn_per_kwh"].value
    totals: dict[str, object] = {
        "id": result.test.id,
        "valid": result.verdict != "invalid",
        "work_kwh": result.work_kwh,
    }
    return totals | {
        key: {name: value for name, value in values.items() if value is not None}
        for key, values in (("amounts", amounts), ("per_kwh", per_kwh))
    }
