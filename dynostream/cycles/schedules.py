"""Second-by-second schedules as the regulations print them."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from dynostream.arrays import Array


@dataclass(frozen=True)
class Schedule:
    """Speed and torque in per cent. Torque is NaN where the engine is motored."""

    time_s: Array
    speed_pct: Array
    torque_pct: Array


@cache
def printed_schedule(name: str) -> Schedule:
    """`whtc`: UN R49 07 series, Annex 4, Appendix 1."""
    lines = files(__package__).joinpath(f"{name}.csv").read_text("ascii").splitlines()[1:]
    return Schedule(*np.array([line.replace("m", "nan").split(",") for line in lines], dtype=float).T)
