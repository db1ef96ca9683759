"""One module per regulation. Each turns a test file into a plan."""

from collections.abc import Callable, Mapping

from dynostream.errors import InputError, suggestion
from dynostream.plan import Plan
from dynostream.regulations import r49, r96
from dynostream.testfile import TestFile

_REGULATIONS: Mapping[str, Callable[[TestFile], Plan]] = {
    "r49-05": r49.plan_05_series,
    "r49-07": r49.plan_07_series,
    "r96": r96.plan,
}


def plan_test(test: TestFile) -> Plan:
    """Raises InputError where the test file lacks what its regulation needs."""
    name = test.test.regulation
    if name not in _REGULATIONS:
        raise InputError(f"test.regulation: {name!r} is not supported. {suggestion('', _REGULATIONS)}")
    return _REGULATIONS[name](test)
