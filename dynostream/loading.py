"""Reads a test file and the data files that it names."""

from os import PathLike
from pathlib import Path

from dynostream.errors import InputError, located, suggestion
from dynostream.files.delimited import read_delimited
from dynostream.recording import Recording
from dynostream.regulations import plan_test
from dynostream.schema import read_toml
from dynostream.testfile import MAIN_SOURCE, SourceFile, TestFile, parse_test


def load_test(path: str | PathLike[str], data: str | PathLike[str] | None = None) -> tuple[TestFile, Recording]:
    """The test at `path` and its samples; `data` replaces the file that `test.data` names."""
    path = Path(path)
    with located(path):
        test = parse_test(read_toml(path))
        plan_test(test)
        files = _source_files(test, None if data is None else str(Path(data).absolute()))
    sources = {}
    for name, file in files.items():
        channels = {n: channel for n, channel in test.measured().items() if channel.source == name}
        # A test file written on Windows should work everywhere.
        location = path.parent / file.data.replace("\\", "/")
        with located(location):
            sources[name] = read_delimited(location, {"time": file.time, **channels}, file.decimal)
    return test, Recording(sources)


def _source_files(test: TestFile, data: str | None) -> dict[str, SourceFile]:
    files = dict(test.sources)
    if MAIN_SOURCE in files:
        raise InputError(f"sources.{MAIN_SOURCE}: this name stands for the file in test.data. Choose another.")
    used = {channel.source for channel in test.measured().values()}
    data = data or test.test.data
    if data or MAIN_SOURCE in used or not files:
        if not data:
            raise InputError("test.data is missing. Name the data file there, or with --data.")
        if "time" not in test.channels:
            raise InputError('channels.time is missing. Add it, as in time = { column = "t", unit = "s" }.')
        files[MAIN_SOURCE] = SourceFile(data, test.channels["time"], test.test.decimal)
    for name, channel in test.measured().items():
        if channel.source not in files:
            raise InputError(
                f"channels.{name}.source: there is no [sources.{channel.source}]. {suggestion(channel.source, files)}"
            )
    for name in test.sources.keys() - used:
        raise InputError(f'sources.{name}: no channel is read from it. Add source = "{name}" to its channels.')
    return files
