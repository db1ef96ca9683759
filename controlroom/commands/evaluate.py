"""`dynostream evaluate`."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Exit, Option

import dynostream
from controlroom.commands.arguments import Data, load
from dynostream.errata import VERSION
from dynostream.errors import InputError, located


def evaluate(
    tests: Annotated[list[Path], Argument(metavar="TEST...", help="Test files, or folders of test records.")],
    data: Data = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write the test report.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE.csv", help="Write a row for each test; - prints them.")] = None,
    explain: Annotated[bool, Option("--explain", help="Add each step's formula, clause, inputs and value.")] = False,
) -> None:
    """Evaluate a recorded test, or several into one summary.

    \b
    Examples:
      dynostream evaluate test.toml --report report.html
      dynostream evaluate monday/test.toml tuesday/test.toml --csv summary.csv
    """
    if len(tests) > 1 or csv:
        for flag, given in {"--data": data, "--report": report, "--explain": explain}.items():
            if given:
                raise InputError(f"{flag} is for one test, and goes neither with several nor with --csv.")
        raise Exit(_summarise(tests, as_json, csv))
    test = tests[0]
    loaded = load(test, data, only_calculated=True)
    with located(test):
        result = dynostream.evaluate(*loaded)
    if report:
        from controlroom.web.report import write_report

        write_report(report, test, data, *loaded, result)
    explanation = dynostream.explain(*loaded) if explain else None
    if as_json:
        more = {"explanation": explanation} if explanation else {}
        sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(msgspec.to_builtins(result) | more)) + b"\n")
    else:
        from controlroom.terminal import print_explanation, print_result

        print_result(result)
        if test.is_dir():
            _note_release(test)
        if explanation:
            print_explanation(explanation)


def _note_release(folder: Path) -> None:
    from streams.records import Record

    record = Record(folder)
    if (release := record.release(record.latest_revision())) != VERSION:
        print(f"This is the result of release {VERSION}. The record holds that of {release}: `verify` compares them.")


def _summarise(tests: list[Path], as_json: bool, csv: Path | None) -> int:
    from controlroom import batch

    printed = csv == Path("-")
    if printed and as_json:
        raise InputError("--json and --csv - would both print. Give --csv a file.")
    if csv and not printed:
        batch.check_target(csv)
    done = batch.evaluate_all(tests)
    if printed:
        sys.stdout.buffer.write(batch.as_csv(done).encode(errors="replace"))
    elif as_json:
        sys.stdout.buffer.write(batch.as_json(done))
    else:
        batch.print_summary(done)
    refusals = [test.refusal for test in done if test.refusal]
    for refusal in refusals:
        print(f"dynostream: {refusal}", file=sys.stderr)
    if csv and not printed:
        csv.write_bytes(batch.as_csv(done).encode("utf-8-sig", "replace"))  # The mark tells Excel the encoding.
    return 2 if refusals else 0
