"""Exhaust emissions of engine tests, to UN and EU regulations.

    test, recording = dynostream.load_test("test.toml")
    result = dynostream.evaluate(test, recording)

The public API is what this module exports, the functions that the modules of `dynostream.formulas` list in
`__all__`, `dynostream.messages` and `dynostream.packing`. Everything else here may change between releases.
"""

from dynostream.errors import InputError
from dynostream.evaluation import evaluate
from dynostream.explanation import explain
from dynostream.loading import load_test
from dynostream.result import Result
from dynostream.signals.recording import Recording, Samples
from dynostream.testfile import parse_test

__all__ = ["InputError", "Recording", "Result", "Samples", "evaluate", "explain", "load_test", "parse_test"]
