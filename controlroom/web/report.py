"""The test report: one HTML file that needs nothing else."""

import hashlib
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np

from controlroom.web.plots import engine_charts, pollutant_charts
from controlroom.web.rendering import render
from dynostream import InputError, Recording, Result, alignment, evaluate
from dynostream.arrays import SECOND_NS, Array, Floats
from dynostream.regulations import plan_test
from dynostream.testfile import TestFile
from streams.outputs import Finished
from streams.records import Record
from streams.summary import Summary


def report_of_record(record: Record) -> str:
    """Shows the stored result, and says so if this release would come to another."""
    finished = record.finished(record.latest_revision())
    if finished.result is None:
        raise InputError(f"{record.folder}: {finished.refusal}")
    test, recording = record.load()
    reproduced = evaluate(test, recording) == finished.result
    return _report(test, recording, finished, record.sample_hashes(), recorded=True, reproduced=reproduced)


def write_report(
    target: Path, source: Path, data: Path | None, test: TestFile, recording: Recording, result: Result
) -> None:
    """`source` is the test file or the record from which the rest was read."""
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report: {target} must end in .html, so that no test file or log is written over.")
    page = (
        report_of_record(Record(source)) if source.is_dir() else _report_of_files(test, recording, result, source, data)
    )
    try:
        target.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"--report: {target} cannot be written: {error.strerror}.") from None


def _report_of_files(test: TestFile, recording: Recording, result: Result, test_file: Path, data: Path | None) -> str:
    named = [name for name in (None if data else test.test.data, *(s.data for s in test.sources.values())) if name]
    files = {test_file.name: test_file} | {name: test_file.parent / name.replace("\\", "/") for name in named}
    hashes = {name: _sha256(path) for name, path in (files | ({str(data): data} if data else {})).items()}
    finished = Finished(test.test.cell, test.test.id, 0, 1, result, engine=test.engine.name)
    return _report(test, recording, finished, hashes, recorded=False, reproduced=True)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _report(test: TestFile, recording: Recording, finished: Finished, hashes: Mapping[str, str], **facts: bool) -> str:
    assert finished.result is not None
    traces, span = _traces(test, recording), (0, finished.result.duration_s)
    return render(
        "report.html", test=test, result=finished.result, summary=Summary.of(finished), hashes=hashes,
        engine=engine_charts(traces, span), gases=pollutant_charts(traces, finished.result.pollutants, span),
        version=version("dynostream"), **facts,
    )  # fmt: skip


def _traces(test: TestFile, recording: Recording) -> dict[str, Array]:
    plan = plan_test(test)
    recording = alignment.bounded(test, recording, plan.duration_s)
    assert recording.start_ns is not None and recording.end_ns is not None
    grid_ns, period_ns = alignment.grid(recording.sources, recording.start_ns, recording.end_ns)
    channels: dict[str, Floats] = dict(alignment.constants(test))
    for signal in alignment.signals(test):
        channels[signal.name] = signal.read(recording.sources[signal.source], grid_ns, recording.start_ns)
    values = plan.calculation.run(channels, len(grid_ns), period_ns / SECOND_NS)
    steps = {"speed_rpm": "speed", "torque_nm": "torque"} | {f"{p}_g": f"{p}_g_per_s" for p in plan.pollutants}
    traces = {name: np.broadcast_to(values[step], len(grid_ns)) for name, step in steps.items()}
    for name in plan.pollutants:
        traces[f"{name}_total_g"] = np.nancumsum(traces[f"{name}_g"]) * period_ns / SECOND_NS
    return traces | {"second": (grid_ns - recording.start_ns) / SECOND_NS}
