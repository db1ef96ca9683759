"""The raw samples of a test, whether they came from files or from a stream."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dynostream.arrays import SECOND_NS, Array, Times


@dataclass(frozen=True)
class Samples:
    """What one source measured: rising times, and per channel its readings in the test file's unit.

    NaN is a missing reading. `period_ns` is the source's nominal sampling period.
    """

    time_ns: Times
    period_ns: int
    columns: Mapping[str, Array]

    def between(self, first_ns: int, last_ns: int) -> Self:
        keep = slice(np.searchsorted(self.time_ns, first_ns), np.searchsorted(self.time_ns, last_ns, "right"))
        return replace(self, time_ns=self.time_ns[keep], columns={n: c[keep] for n, c in self.columns.items()})

    def column(self, name: str) -> Array:
        return self.columns[name] if name in self.columns else np.full(len(self.time_ns), np.nan)


@dataclass(frozen=True)
class Recording:
    """Samples by source.

    A streamed test has its start from its start event and may have an end from its stop event; these
    go before the test file's. `broken_off` says why a test did not run to its end.
    """

    sources: Mapping[str, Samples] = field(default_factory=dict)
    start_ns: int | None = None
    end_ns: int | None = None
    broken_off: str | None = None


def longest_hole_ns(period_ns: int) -> int:
    """The greatest distance between two good samples that is bridged."""
    return max(SECOND_NS, period_ns * 5 // 2)


def first_of_each_time(time_ns: Times) -> Times | slice:
    """The index that puts samples in time order and drops repeats, keeping the one that came first."""
    if (time_ns[1:] > time_ns[:-1]).all():
        return slice(None)
    return np.unique(time_ns, return_index=True)[1]
