"""An engine whose characteristic speeds can be worked out on paper, and tests of it."""

import numpy as np

from dynostream import parse_test
from dynostream.regulations import fitted_cycle
from tests.lab.cases import column, constant, rows, samples, tables

# 1000 Nm up to 2000 rpm, then falling to none at 2100. Power is half its most at 1000 rpm and 55 % at 1100;
# it is back at 70 % where n (2100 - n) = 140,000.
ENGINE = {"aspiration": "turbocharged", "idle_rpm": 600, "full_load": [[600, 1000], [2000, 1000], [2100, 0]]}
N_HI = 1050 + (1050**2 - 140_000) ** 0.5
MAX_KW = 2000 * 1000 * np.pi / 30_000

DYNO = {"speed": column("rpm"), "torque": column("Nm"), "nox": constant(100, "ppm", "wet")}


def cycle_test(regulation, cycle, **changes):
    base = tables(test={"regulation": regulation, "cycle": cycle}, engine=ENGINE, channels=DYNO)
    return tables(base, **changes)


def fitted(test):
    return fitted_cycle(parse_test(test))


def following(test, speed=lambda n: n, torque=lambda m: m):
    """A 1 Hz log of a dynamometer that follows the reference, as altered by `speed` and `torque`."""
    reference = fitted(test)
    return samples(reference.time_s, speed=speed(reference.speed_rpm), torque=torque(reference.torque_nm))


def modal_test(regulation, cycle, **changes):
    base = cycle_test(regulation, cycle, test={"row_per_mode": True}, channels={"mode": column("1"), "time": None})
    return tables(base, **changes)


def on_target(test, **more):
    """A row for each mode, at its speed and torque."""
    modes = [mode for mode in fitted(test).modes if mode.weight]
    return rows(**({"speed": [m.speed_rpm for m in modes], "torque": [m.torque_nm for m in modes]} | more))
