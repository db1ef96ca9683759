"""Many tests at once: a progress bar, one table, and CSV."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.text import Text

from controlroom.commands.arguments import load
from controlroom.terminal import console, figure, label, table, verdict_text
from dynostream import evaluate
from dynostream.errors import InputError, located
from dynostream.result import Result

_FIRST_COLUMNS = ("file", "test_id", "cell", "regulation", "cycle", "verdict", "failed_checks", "refusal")


@dataclass(frozen=True)
class Evaluated:
    file: Path
    result: Result | None
    refusal: str = ""


def evaluate_all(files: Sequence[Path]) -> list[Evaluated]:
    """A test that is refused does not stop the others."""
    errors, done = Console(stderr=True), []
    columns = "Evaluating", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as progress:
        for file in progress.track(files):
            try:
                loaded = load(file, None)
                with located(file):
                    done.append(Evaluated(file, evaluate(*loaded)))
            except InputError as error:
                done.append(Evaluated(file, None, str(error)))
    return done


def _figures(result: Result) -> dict[str, float | None]:
    """A result's numbers, under names such as `work_kwh` and `nox_g_per_kwh`."""
    fields = {name: value for name, value in msgspec.structs.asdict(result).items() if name != "format"}
    for name, pollutant in result.pollutants.items():
        fields |= {f"{name}_{key}": value for key, value in msgspec.structs.asdict(pollutant).items()}
    fields |= {name: found.value for name, found in result.figures.items() if name not in fields}
    return {name: value for name, value in fields.items() if isinstance(value, float)}


def _failed(result: Result) -> str:
    return " ".join(
        [check.name for check in result.checks if check.passed is False]
        + [f"limit.{limit.name}" for limit in result.limits if limit.passed is False]
    )


def print_summary(done: Sequence[Evaluated]) -> None:
    figures = [_figures(test.result) if test.result else {} for test in done]
    headers = {"work_kwh": "Work\nkWh"}
    for test, found in zip(done, figures, strict=True):
        for name in test.result.pollutants if test.result else ():
            for key, unit in ((f"{name}_g_per_kwh", "g/kWh"), (f"{name}_g_per_km", "g/km")):
                headers |= {key: f"{label(name)}\n{unit}"} if key in found else {}
    shown = table("Test", "Cell", "Cycle", *(f">{header}" for header in headers.values()), "Verdict")
    for test, found in zip(done, figures, strict=True):
        # The figure that is judged has a cold run, regeneration or deterioration worked in.
        finals = [found.get(key.replace("_g_per_kwh", "_final_g_per_kwh"), found.get(key)) for key in headers]
        cells = [figure(value, 4) for value in finals]
        if result := test.result:
            verdict = Text.assemble(verdict_text(result.verdict), f" {_failed(result)}".rstrip())
            shown.add_row(result.test.id, result.test.cell, result.test.cycle, *cells, verdict)
        else:
            shown.add_row(str(test.file), "", "", *cells, Text("refused", "bold red"))
    out = console()
    out.width = max(
        out.width, out.measure(shown, options=out.options.update_width(1000)).maximum
    )  # No figure is folded.
    out.print(shown)


def as_json(done: Sequence[Evaluated]) -> bytes:
    listed = [test.result or {"file": str(test.file), "refusal": test.refusal} for test in done]
    return msgspec.json.format(msgspec.json.encode(listed), indent=2) + b"\n"


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def check_target(path: Path) -> None:
    """A slip such as `--csv *.toml` must not cost a test file or a log."""
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"--csv: {path} is not a file in a folder that exists.")
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(40)
        if head and b"file,test_id," not in head:
            raise InputError(f"--csv: {path} exists and is not an earlier summary, so it is not overwritten.")


def as_csv(done: Sequence[Evaluated]) -> str:
    rows = []
    for test in done:
        texts, result = {"file": str(test.file), "refusal": test.refusal}, test.result
        if result:
            names = result.test.id, result.test.cell, result.test.regulation, result.test.cycle
            texts |= dict(zip(_FIRST_COLUMNS[1:-1], (*names, result.verdict, _failed(result)), strict=True))
        rows.append({key: _as_text(text) for key, text in texts.items()} | (_figures(result) if result else {}))
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys([*_FIRST_COLUMNS, *(key for row in rows for key in row)])))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
