"""Unpacks many frames at once."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter, mul

import numpy as np

from dynostream import packing
from dynostream.arrays import Array, Times
from dynostream.messages import Frame

_BYTES_AT_ONCE = 2**16  # Unpacking takes up to fifty times as much.
_PARTS = attrgetter("rows", "first_ns", "steps_ns", "layout", "values", "missing")

Block = tuple[tuple[str, ...], Times, Array]


def unpacked(frames: Sequence[Frame]) -> tuple[Times, Array]:
    """The times of frames that have the same channels, and a row of readings for each channel."""
    if len(frames) == 1:
        return frames[0].time_ns, frames[0].readings.T
    counts, firsts, steps, layouts, values, missing = zip(*map(_PARTS, frames), strict=True)
    rows = np.array(counts)
    begins, step_ns = np.add.accumulate(rows) - rows, np.array([each[0] if each else 0 for each in steps])
    time_ns = np.repeat(firsts, rows) + (np.arange(rows.sum()) - begins.repeat(rows)) * step_ns.repeat(rows)
    readings = packing.unpacked(b"".join(map(mul, layouts, counts)), b"".join(values)).reshape(len(time_ns), -1)
    if max(map(len, steps)) > 1 or any(missing):
        for frame, begin in zip(frames, begins.tolist(), strict=True):
            if len(frame.steps_ns) > 1:
                time_ns[begin : begin + frame.rows] = frame.time_ns
            if frame.missing:
                readings[begin : begin + frame.rows] = frame.readings
    return time_ns, readings.T


def blocks(frames: Iterable[Frame]) -> Iterator[Block]:
    """The frames `unpacked`, some at a time, each time with their channels."""
    for _, group in groupby(frames, key=attrgetter("names")):
        alike = list(group)
        at_once = 1 + _BYTES_AT_ONCE // (1 + max([len(frame.values) for frame in alike]))
        for first in range(0, len(alike), at_once):
            yield alike[0].channels, *unpacked(alike[first : first + at_once])
