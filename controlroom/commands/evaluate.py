"""`dynostream evaluate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import dynostream
from controlroom.commands.arguments import Data, TestPath, load
from dynostream.errors import located


def evaluate(
    test: TestPath,
    data: Data = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write the test report.")] = None,
) -> None:
    """Evaluate a recorded test."""
    loaded = load(test, data)
    with located(test):
        result = dynostream.evaluate(*loaded)
    if report:
        from controlroom.web.report import write_report

        write_report(report, test, data, *loaded, result)
    if as_json:
        sys.stdout.buffer.write(result.to_json().encode() + b"\n")
    else:
        from controlroom.terminal import print_result

        print_result(result)
