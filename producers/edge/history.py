"""The last minutes of each source's samples, from which a run gets its lead-in."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dynostream.arrays import SECOND_NS
from dynostream.signals.recording import Samples, first_of_each_time

# A test that starts while another waits for a tail of 120 s may itself need a lead-in of 120 s.
_KEPT_NS = 600 * SECOND_NS


class History:
    def __init__(self, channels: Mapping[str, Sequence[str]], periods_ns: Mapping[str, int]) -> None:
        self._channels, self._periods_ns = channels, periods_ns
        self._fresh: dict[str, list[tuple[int, list[float]]]] = {source: [] for source in periods_ns}
        self._blocks: deque[tuple[str, Samples]] = deque()
        self.newest_ns: dict[str, int] = {}

    def add(self, source: str, time_ns: int, values: Mapping[str, float]) -> None:
        if source in self._fresh:
            self._fresh[source].append((time_ns, [values.get(name, np.nan) for name in self._channels[source]]))
            self.newest_ns[source] = max(time_ns, self.newest_ns.get(source, time_ns))

    def cut(self, now_ns: int) -> list[tuple[str, Samples]]:
        """What has been added since the last cut."""
        blocks = []
        for source, rows in self._fresh.items():
            if rows:
                time_ns, values = np.array([row[0] for row in rows], np.int64), np.array([row[1] for row in rows])
                order = first_of_each_time(time_ns)
                columns = dict(zip(self._channels[source], values[order].T, strict=True))
                blocks.append((source, Samples(time_ns[order], self._periods_ns[source], columns)))
                rows.clear()
        self._blocks += blocks
        while self._blocks and self._blocks[0][1].time_ns[-1] < now_ns - _KEPT_NS:
            self._blocks.popleft()
        return blocks

    def __iter__(self) -> Iterator[tuple[str, Samples]]:
        return iter(self._blocks)

    def shift(self, by_ns: int) -> None:
        """Follows a step of the clock. Call it just after a cut."""
        self._blocks = deque((source, replace(s, time_ns=s.time_ns + by_ns)) for source, s in self._blocks)
        self.newest_ns = {source: time_ns + by_ns for source, time_ns in self.newest_ns.items()}
