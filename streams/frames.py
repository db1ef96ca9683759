"""Joins frames into a source's samples."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from dynostream.messages import Frame
from dynostream.recording import Samples, first_of_each_time


def joined(earlier: Samples, frames: Sequence[Frame]) -> Samples:
    """`earlier` and the frames in time order. A repeated time keeps the sample that came first."""
    parts = [earlier]
    for channels, group in groupby(frames, key=lambda frame: frame.channels):
        alike = list(group)
        readings = np.concatenate([frame.readings for frame in alike])
        time_ns = np.frombuffer(b"".join(frame.time for frame in alike), "<i8")
        parts.append(Samples(time_ns, earlier.period_ns, dict(zip(channels, readings.T, strict=True))))
    time_ns = np.concatenate([part.time_ns for part in parts])
    order = first_of_each_time(time_ns)
    names = sorted({name for part in parts for name in part.columns})
    columns = {name: np.concatenate([part.column(name) for part in parts])[order] for name in names}
    return Samples(time_ns[order], earlier.period_ns, columns)


def no_samples(period_ns: int) -> Samples:
    return Samples(np.empty(0, np.int64), period_ns, {})
