"""The words for a verdict and for what it leaves outstanding, which the terminal and the pages share."""

from collections.abc import Sequence

from dynostream.result import Result
from streams.summary import Summary

VERDICTS = {"pass": "Pass", "fail": "Fail", "invalid": "Invalid", "no-limits": "No limits"}
STANDINGS = VERDICTS | {"pass": "Pass, complete", "incomplete": "Pass, incomplete", "cold": "Cold run"}


def standing(test: Result | Summary) -> str:
    """One of STANDINGS: the verdict, with two kinds of pass, and with a valid cold run set apart."""
    if test.verdict == "pass" and not test.complete:
        return "incomplete"
    return "cold" if test.verdict == "no-limits" and test.phase == "cold" else test.verdict


def in_brief(outstanding: Sequence[str], most: int) -> str:
    """The count, and the subjects of the first lines."""
    if not (outstanding and most):
        return f"{len(outstanding)} outstanding" * bool(outstanding)
    subjects, more = ", ".join(line.partition(" is ")[0] for line in outstanding[:most]), len(outstanding) - most
    return f"{len(outstanding)} outstanding: {subjects}" + f" and {more} more" * (more > 0)


def apart_from_checks(result: Result) -> list[str]:
    """The outstanding lines that a table of the checks that were not checked does not hold."""
    in_table = tuple(f"{check.name} is not checked" for check in result.checks if check.passed is None)
    return [line for line in result.outstanding if not line.startswith(in_table)]
