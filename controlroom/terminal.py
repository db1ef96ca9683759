"""A result as tables for people."""

import math

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from dynostream.result import Result

LABELS = {"nox": "NOx"}
_VERDICT_STYLES = {"pass": "bold green", "fail": "bold red", "invalid": "bold red", "no-limits": "bold"}
_MOST_GAPS = 10


def console() -> Console:
    """Users' text is never taken for markup."""
    plain = Console(markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = 140
    return plain


def label(pollutant: str) -> str:
    return LABELS.get(pollutant, pollutant.upper())


def figure(value: float | None, digits: int = 5) -> str:
    """`digits` significant figures, without an exponent for any size that a test gives."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0 or not 1e-7 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float) -> str:
    """Rounded down, so that 100 % means that nothing is missing."""
    return f"{math.floor(share * 10_000 + 1e-6) / 100:.2f} %"


def verdict_text(verdict: str) -> Text:
    return Text(verdict, _VERDICT_STYLES.get(verdict, ""))


def table(*headers: str) -> Table:
    """A header that begins with '>' is a column of figures."""
    columns = (Column(h.lstrip(">"), justify="right" if h[:1] == ">" else "left", overflow="fold") for h in headers)
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)


def print_result(result: Result) -> None:
    out, test = console(), result.test
    out.print(f"{test.id} on {test.cell}: {test.regulation}, {test.cycle}, {result.duration_s:g} s", style="bold")
    out.print(f"Work {figure(result.work_kwh)} kWh, coverage {percent(result.work_coverage)}\n")

    pollutants = table("Pollutant", ">Mass, g", ">g/kWh", ">Coverage")
    for name, p in result.pollutants.items():
        mean = "" if p.mean_ppm is None else f" (mean {figure(p.mean_ppm, 3)} ppm)"
        pollutants.add_row(label(name) + mean, figure(p.mass_g, 6), figure(p.g_per_kwh), percent(p.coverage))
    factors = table("Factor", ">Mean", ">Lowest", ">Highest", "Method", "Clause")
    for name, f in result.factors.items():
        spread = ("", "") if f.min == f.max else (figure(f.min, 4), figure(f.max, 4))
        factors.add_row(name, figure(f.mean, 4), *spread, f.method, f.clause)
    checks = table("Check", ">Value", "Allowed", "Outcome", "Clause")
    for check in result.checks:
        outcome = Text("passed", "green") if check.passed else Text("FAILED", "bold red")
        if check.passed is None:
            outcome = Text(f"not checked: lacks {check.lacks}", "yellow")
        checks.add_row(check.name, figure(check.value, 4), check.allowed, outcome, check.clause)
    for part in (pollutants, factors, checks):
        out.print(part)
        out.print()

    for gap in result.gaps[:_MOST_GAPS]:
        out.print(f"Gap: {gap.channel} from {gap.start_s:g} s to {gap.end_s:g} s")
    if len(result.gaps) > _MOST_GAPS:
        out.print(f"and {len(result.gaps) - _MOST_GAPS} more gaps, which --json lists")
    for name, readings in result.readings.items():
        if readings.missing or readings.impossible:
            out.print(
                f"Readings of {name}: {readings.missing} missing and {readings.impossible} impossible, "
                f"of {readings.samples}"
            )
    for name in result.corrections_off:
        out.print(f"Correction switched off: {name}")
    for note in result.notes:
        out.print(f"Note: {note}")
    out.print(Text.assemble("Verdict: ", verdict_text(result.verdict)))
