"""`evaluate` on a CSV file, as a whole process."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import msgspec
import numpy as np

from benchmarks.rig import COMMAND, PEER_PYTHON, PEERS, Row, require_equal
from benchmarks.workload import TEST_S, delays_s, simulated
from deploy.services import Services

_ROUNDS = 7
_TIMER = """
import os, sys, time
began = time.perf_counter()
_, status, used = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - began, used.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)
"""


class _Run(NamedTuple):
    seconds: float
    megabytes: float
    printed: Any


def measure(services: Services) -> Iterator[Row]:
    short, long = (_write_case(services.folder / f"case-{times}", times) for times in (1, 10))
    commands: list[list[str | Path]] = [
        [COMMAND, "evaluate", "--json", folder / "test.toml"] for folder in (short, long)
    ]
    commands.append([PEER_PYTHON, PEERS / "pandas_script.py", short / "log.csv", str(TEST_S), json.dumps(delays_s(0))])
    rounds = [[_run(command) for command in commands] for _ in range(_ROUNDS)]
    ours, longer, pandas = (
        _Run(median(run.seconds for run in runs), median(run.megabytes for run in runs), runs[0].printed)
        for runs in zip(*rounds, strict=True)
    )
    masses = {name: pollutant["mass_g"] for name, pollutant in ours.printed["pollutants"].items()}
    require_equal(masses | {"work": ours.printed["work_kwh"]}, pandas.printed, "pandas")
    beside = f"a pandas script {pandas.seconds:.2f} s"
    yield Row("`evaluate`, 30 minutes", f"{ours.seconds:.2f} s", beside, "no slower", ours.seconds <= pandas.seconds)
    slower, larger = longer.seconds / ours.seconds, longer.megabytes / ours.megabytes
    spent = f"{longer.seconds:.2f} s, {longer.megabytes:.0f} MB"
    beside = f"{slower:.1f} times the time, {larger:.1f} times the memory"
    yield Row("`evaluate`, ten times that", spent, beside, "12 times", max(slower, larger) <= 12)


def _run(command: Sequence[str | Path]) -> _Run:
    """Through a small process in between, because a child's peak memory starts at its parent's."""
    done = subprocess.run([sys.executable, "-S", "-c", _TIMER, *command], capture_output=True, check=True)
    seconds, kilobytes = map(float, done.stderr.split())
    return _Run(seconds, kilobytes / 1000, json.loads(done.stdout))


def _write_case(folder: Path, times: int) -> Path:
    """The cell's samples in one table at 10 Hz: the WHTC, or `times` of them as a free run."""
    whole = simulated(0)
    time_s = np.arange(10 * TEST_S * times + 100) / 10
    columns = {"time": time_s}
    for samples in whole.recording.sources.values():
        rows = samples.time_ns.searchsorted(np.round(time_s % TEST_S * 1e9), "right") - 1
        columns |= {name: values[rows] for name, values in samples.columns.items()}
    folder.mkdir()
    table = np.array(list(columns.values())).T
    np.savetxt(folder / "log.csv", table, "%.10g", ",", header=",".join(columns), comments="")
    tables: dict[str, Any] = whole.test.tables()
    del tables["drift"]
    tables["test"] |= {"data": "log.csv"} | ({"cycle": "free", "duration_s": TEST_S * times} if times > 1 else {})
    if times > 1:
        del tables["limits"]
    for channel in tables["channels"].values():
        del channel["source"]
    tables["channels"]["time"] = {"column": "time", "unit": "s"}
    (folder / "test.toml").write_bytes(msgspec.toml.encode(tables))
    return folder
