"""The test file: its tables, the channels and their units, and fuels."""

from dynostream.testfile.tables import (
    LONGEST_TEST_S,
    MAIN_SOURCE,
    Channel,
    Column,
    Corrections,
    Engine,
    SourceFile,
    TestFile,
    parse_test,
    with_entry,
)

__all__ = [
    "LONGEST_TEST_S",
    "MAIN_SOURCE",
    "Channel",
    "Column",
    "Corrections",
    "Engine",
    "SourceFile",
    "TestFile",
    "parse_test",
    "with_entry",
]
