"""Small tests whose results can be worked out on paper."""

import copy
import json
import os
import subprocess
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import numpy as np
from pytest import approx

from dynostream import Recording, Samples, evaluate, parse_test
from dynostream.evaluation import Evaluation

ROOT = Path(__file__).parents[2]
SECOND = 1_000_000_000

# 1500 rpm and 600 Nm are 30 pi kW; 500 ppm in 0.2 kg/s of diesel exhaust are 0.001586 * 500 * 0.2 g/s.
POWER_KW = 30 * np.pi
NOX_G_PER_S = 0.1586

STEADY = {
    "test": {"id": "t1", "cell": "cell-01", "regulation": "r49-07", "cycle": "free", "sampling": "raw"},
    "engine": {"ignition": "compression"},
    "fuel": {"name": "diesel"},
    "corrections": {"nox_humidity": False},
    "channels": {
        "time": {"column": "t", "unit": "s"},
        "speed": {"value": 1500, "unit": "rpm"},
        "torque": {"value": 600, "unit": "Nm"},
        "exhaust_flow": {"value": 0.2, "unit": "kg/s"},
        "nox": {"column": "NOx", "unit": "ppm", "basis": "wet"},
    },
}


def tables(base=STEADY, **changes):
    """`base` with each named table updated. A key set to None is removed."""
    made = copy.deepcopy(base)
    for name, change in changes.items():
        made[name] = {key: value for key, value in (made.get(name, {}) | change).items() if value is not None}
    return made


def constant(value, unit, basis=None):
    return {"value": value, "unit": unit} | ({"basis": basis} if basis else {})


def column(unit, basis=None, name="x", **more):
    return {"column": name, "unit": unit} | ({"basis": basis} if basis else {}) | more


def samples(time_s, period_s=1.0, **columns):
    time_ns = np.rint(np.asarray(time_s, dtype=float) * SECOND).astype(np.int64)
    filled = {name: np.broadcast_to(np.asarray(v, dtype=float), len(time_ns)).copy() for name, v in columns.items()}
    return Samples(time_ns, round(period_s * SECOND), filled)


def run(test_tables, main=None, **sources):
    """Evaluates; by default on 100 s of 500 ppm NOx."""
    if main is not None or not sources:
        sources["main"] = main or samples(range(100), nox=500)
    return evaluate(parse_test(test_tables), Recording(sources))


def check(result, name):
    (found,) = (check for check in result.checks if check.name == name)
    return found


def toml(value, top=True):
    if top:
        return "".join(
            f"[{name}]\n" + "".join(f"{key} = {toml(v, False)}\n" for key, v in table.items())
            for name, table in value.items()
        )
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(v, False)}" for key, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(toml(item, False) for item in value) + "]"
    return json.dumps(value)


def write_case(folder, log, test_tables=STEADY):
    (folder / "log.csv").write_bytes(log if isinstance(log, bytes) else log.encode())
    (folder / "test.toml").write_text(toml(tables(test_tables, test={"data": "log.csv"})))
    return folder / "test.toml"


def environment(**variables):
    """Without the user's own settings, which may point at real services."""
    return {name: value for name, value in os.environ.items() if not name.startswith("DYNOSTREAM_")} | variables


def dynostream(*arguments, cwd=None, **variables):
    command = [sys.executable, "-m", "controlroom", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment(**variables), cwd=cwd, timeout=300)


def printed(text, *carried):
    """A figure as printed: good to half a unit of its last digit.

    Where the print worked on from figures that it had rounded, each of those `carried` adds its own relative
    half unit. One that ends in "..." was cut rather than rounded, and is good to a whole unit.
    """

    def error(figure):
        return 10.0 ** Decimal(figure.rstrip(".")).as_tuple().exponent * (1 if figure.endswith("...") else 0.5)

    relative = sum(error(figure) / abs(float(figure.rstrip("."))) for figure in carried)
    value = float(text.rstrip("."))
    return approx(value, abs=error(text) + abs(value) * relative)


def steps(test_tables, main=None):
    """Every value of the calculation, by its step's name."""
    return Evaluation.of(parse_test(test_tables), Recording({"main": main} if main else {})).outcome.values


def totals(test_tables):
    """Evaluates a test that has no data file."""
    return evaluate(parse_test(test_tables), Recording())


def example(name):
    return tomllib.loads((ROOT / "examples" / name / "test.toml").read_text())


def rows(**columns):
    """One row for each mode."""
    count = max(np.size(values) for values in columns.values())
    return samples(range(1, count + 1), **({"mode": range(1, count + 1)} | columns))


def limit(result, name):
    (found,) = (judged for judged in result.limits if judged.name == name)
    return found
