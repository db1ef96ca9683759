"""`dynostream evaluate`."""

import sys
from typing import Annotated

from typer import Option

import dynostream
from controlroom.commands.arguments import Data, TestPath, load
from dynostream.errors import located


def evaluate(
    test: TestPath,
    data: Data = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Evaluate a recorded test."""
    loaded = load(test, data)
    with located(test):
        result = dynostream.evaluate(*loaded)
    if as_json:
        sys.stdout.buffer.write(result.to_json().encode() + b"\n")
    else:
        from controlroom.terminal import print_result

        print_result(result)
