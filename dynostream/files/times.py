"""A time column, as integer nanoseconds."""

from collections.abc import Sequence

import numpy as np

from dynostream.arrays import Times
from dynostream.channels import TIME
from dynostream.files.numbers import CellError, read_numbers


def read_times(cells: Sequence[str], decimal: str, unit: str) -> Times:
    try:
        seconds = np.asarray(TIME.unit_named(unit).convert(read_numbers(cells, decimal)))
    except CellError as error:
        raise CellError(error.index, f"{cells[error.index]!r:.60} is not a number of {unit}.") from None
    wrong = np.flatnonzero(~((seconds >= TIME.lowest) & (seconds <= TIME.highest)))
    if len(wrong):
        raise CellError(int(wrong[0]), f"{cells[wrong[0]]!r:.60} cannot be a time in {unit}.")
    # As in `to_ns`: a Unix time in a float is good to the microsecond only.
    step_ns = 1 if np.abs(seconds).max() < 2**23 else 1000
    return np.asarray(np.rint(seconds * (1e9 / step_ns)), np.int64) * step_ns


def sampling_period_ns(time_ns: Times) -> int:
    """The mean of the regular steps: holes do not count, and jitter and rounded times average out."""
    steps = np.diff(time_ns)
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    return round(float(steps[(steps > usual / 2) & (steps < usual * 1.5)].mean()))
