"""Joins frames into a source's samples."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

import numpy as np

from dynostream.arrays import Array, Times
from dynostream.messages import Frame
from dynostream.recording import Samples, first_of_each_time


def blocks(frames: Iterable[Frame]) -> Iterator[tuple[tuple[str, ...], Times, Array]]:
    """Each run of frames with the same channels: those, the times, and a row of readings for each channel."""
    for channels, group in groupby(frames, key=attrgetter("channels")):
        alike = list(group)
        time_ns = np.frombuffer(b"".join([frame.time for frame in alike]), "<i8")
        values = b"".join([f.readings.astype("<f8").tobytes() if f.missing else f.values for f in alike])
        yield channels, time_ns, np.frombuffer(values, "<f8").reshape(len(time_ns), len(channels)).T


def joined(frames: Iterable[Frame], period_ns: int) -> Samples:
    """The frames in time order. A repeated time keeps the sample that came first."""
    parts = [Samples(np.empty(0, np.int64), period_ns, {})]
    for channels, time_ns, readings in blocks(frames):
        parts.append(Samples(time_ns, period_ns, dict(zip(channels, readings, strict=True))))
    time_ns = np.concatenate([part.time_ns for part in parts])
    order = first_of_each_time(time_ns)
    names = sorted({name for part in parts for name in part.columns})
    columns = {name: np.concatenate([part.column(name) for part in parts])[order] for name in names}
    return Samples(time_ns[order], period_ns, columns)
