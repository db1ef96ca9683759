"""Outputs as InfluxDB line protocol. The same output always gives the same points, so repeats coincide."""

import calendar
import math
from collections.abc import Iterator, Mapping

from influxdb_client import Point

from dynostream.arrays import SECOND_NS
from dynostream.result import InstrumentCheck
from streams.outputs import CellWarning, Finished, InstrumentsJudged, Output, Windows
from streams.summary import CAUSES, Summary, subject_of


def lines(output: Output) -> Iterator[str]:
    if isinstance(output, Windows):
        yield from _window_lines(output)
    elif isinstance(output, Finished):
        yield _result_line(output)
        yield from _summary_lines(Summary.of(output))
        yield from (_check_line(output.cell, check) for check in (output.result.instruments if output.result else ()))
    elif isinstance(output, InstrumentsJudged):
        yield from (_check_line(output.cell, check) for check in output.checks)
    elif isinstance(output, CellWarning):
        yield _warning_line(output)


def _window_lines(windows: Windows) -> Iterator[str]:
    """The test is a field: as a tag it would make new series without end.

    Cell, test and field names were decoded as ids, which need no escaping.
    """
    head = f'window,cell={windows.cell} test_id="{windows.test_id}",run="{windows.run}"'
    for second, row in enumerate(windows.rows.tolist(), windows.first_second):
        pairs = zip(windows.fields, row, strict=True)
        fields = "".join(f",{name}={value!r}" for name, value in pairs if math.isfinite(value))
        yield f"{head}{fields} {windows.start_ns + second * SECOND_NS}"


def _line(measurement: str, tags: Mapping[str, str], fields: Mapping[str, str | float | None], time_ns: int) -> str:
    """Every figure is a float, and text is one line. A tag cannot end in a backslash, so it has none."""
    point = Point(measurement).time(time_ns)
    for name, text in tags.items():
        point.tag(name, " ".join(text.replace("\\", "/").split()))
    for name, value in fields.items():
        if value is not None:
            point.field(name, " ".join(value.split()) if isinstance(value, str) else float(value))
    return str(point.to_line_protocol())


def _warning_line(warning: CellWarning) -> str:
    tags = {"cell": warning.cell, "kind": warning.kind, "subject": warning.subject}
    texts = {"test_id": warning.test_id, "run": warning.run, "cause": warning.cause, "action": warning.action}
    standing = warning.cleared_ns is None
    return _line("warning", tags, {**texts, "standing": standing}, warning.cleared_ns or warning.raised_ns)


def _check_line(cell: str, check: InstrumentCheck) -> str:
    tags = {"cell": cell, "kind": check.kind, "instrument": check.instrument, "subject": subject_of(check)}
    made_s, due_s = (calendar.timegm(day.timetuple()) if day else None for day in (check.date, check.due))
    return _line("instrument_check", tags, {"passed": check.passed, "due_s": due_s}, (made_s or 0) * SECOND_NS)


def _result_line(finished: Finished) -> str:
    tags = {"cell": finished.cell, "revision": str(finished.revision)}
    fields: dict[str, str | float | None] = {"test_id": finished.test_id, "run": finished.run}
    fields |= {"verdict": "invalid", "refusal": finished.refusal}
    if result := finished.result:
        tags |= {"regulation": result.test.regulation, "cycle": result.test.cycle}
        failed = ", ".join(check.name for check in result.checks if check.passed is False)
        fields |= {"verdict": result.verdict, "failed_checks": failed, "duration_s": result.duration_s}
        fields |= {"work_kwh": result.work_kwh, "work_coverage": result.work_coverage}
        for name, pollutant in result.pollutants.items():
            fields[f"{name}_g"] = pollutant.mass_g
            fields[f"{name}_g_per_kwh"] = pollutant.g_per_kwh
            fields[f"{name}_coverage"] = pollutant.coverage
    return _line("result", tags, fields, finished.start_ns)


def _summary_lines(test: Summary) -> Iterator[str]:
    """A test's revisions share a second, in their order, so `last()` by the second gives the one that counts."""
    time_ns, void = test.start_ns // SECOND_NS * SECOND_NS + test.revision, test.verdict == "invalid"
    procedure = f"{test.regulation} {test.cycle}"
    fields: dict[str, str | float | None] = {
        "test_id": test.test_id, "engine": test.engine, "procedure": procedure, "revision": test.revision,
        "verdict": test.verdict, "failed_checks": ", ".join(check.name for check in test.failed),
        "duration_s": test.duration_s, "void": void, "passed": test.verdict == "pass", "failed": test.verdict == "fail",
    }  # fmt: skip
    yield _line("outcome", {"cell": test.cell}, fields | {f"void_{c}": c in test.causes for c in CAUSES}, time_ns)
    for name, emission in test.emissions.items():
        tags = {"cell": test.cell, "pollutant": name, "engine": test.engine, "procedure": procedure}
        fields = {"test_id": test.test_id, "void": void, "value": emission.value, "unit": emission.unit}
        fields |= {"limit": emission.limit, "of_limit": emission.of_limit}
        if drift := test.drifts.get(name):
            fields |= {"zero_drift_pct": drift.zero_pct, "span_drift_pct": drift.span_pct}
        yield _line("emission", tags, fields, time_ns)
