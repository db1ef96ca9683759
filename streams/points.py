"""Outputs as InfluxDB line protocol. The same output always gives the same points, so repeats coincide."""

import math
from collections.abc import Iterator

from influxdb_client import Point

from dynostream.arrays import SECOND_NS
from streams.outputs import Finished, Output, Windows


def lines(output: Output) -> Iterator[str]:
    if isinstance(output, Windows):
        yield from _window_lines(output)
    elif isinstance(output, Finished):
        yield _result_line(output)


def _window_lines(windows: Windows) -> Iterator[str]:
    """The test is a field: as a tag it would make new series without end.

    Cell, test and field names were decoded as ids, which need no escaping.
    """
    head = f'window,cell={windows.cell} test_id="{windows.test_id}",run="{windows.run}"'
    for second, row in enumerate(windows.rows.tolist(), windows.first_second):
        pairs = zip(windows.fields, row, strict=True)
        fields = "".join(f",{name}={value!r}" for name, value in pairs if math.isfinite(value))
        yield f"{head}{fields} {windows.start_ns + second * SECOND_NS}"


def _result_line(finished: Finished) -> str:
    point = Point("result").tag("cell", finished.cell).tag("revision", str(finished.revision))
    texts = {"test_id": finished.test_id, "run": finished.run, "verdict": "invalid", "refusal": finished.refusal}
    numbers: dict[str, float | None] = {}
    if result := finished.result:
        point.tag("regulation", result.test.regulation).tag("cycle", result.test.cycle)
        failed = ", ".join(check.name for check in result.checks if check.passed is False)
        texts |= {"verdict": result.verdict, "failed_checks": failed}
        numbers = {"duration_s": result.duration_s, "work_kwh": result.work_kwh, "work_coverage": result.work_coverage}
        for name, pollutant in result.pollutants.items():
            numbers[f"{name}_g"] = pollutant.mass_g
            numbers[f"{name}_g_per_kwh"] = pollutant.g_per_kwh
            numbers[f"{name}_coverage"] = pollutant.coverage
    for name, text in texts.items():
        if text is not None:
            point.field(name, " ".join(text.split()))
    for name, number in numbers.items():
        if number is not None:
            point.field(name, float(number))
    return str(point.time(finished.start_ns).to_line_protocol())
