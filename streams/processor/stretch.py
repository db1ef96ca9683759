"""Many frames of a cell in good order, seen as arrays.

Following a cell frame by frame is most of a worker's cost, and nearly always finds nothing. So each part that
has a `take` for a frame also has `is_quiet` and `skip` for a stretch. `is_quiet` may say no without need. It says
yes only if taking the frames one by one would raise, clear and refuse nothing, and `skip` then leaves the very
state that they would have left.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from dynostream.arrays import Array, Times
from dynostream.messages import Frame
from dynostream.signals.alignment import Signal
from streams.frames import Block, unpacked


class Strand:
    """One source's frames in a stretch, and their `places` in it."""

    def __init__(self, frames: Sequence[Frame], places: list[int]) -> None:
        self._frames, self.first, self.last, self.places = frames, frames[0], frames[-1], places
        self._good_endings: dict[str, Array | None] = {}

    @cached_property
    def is_in_order(self) -> bool:
        """Whether the source keeps its boot and its channels, counts without a gap, and has rising times."""
        boots, names, sequences = zip(*map(attrgetter("boot", "names", "sequence"), self._frames), strict=True)
        if len({*boots}) + len({*names}) > 2 or sequences != tuple(range(sequences[0], sequences[0] + len(boots))):
            return False
        time_ns = self.block[1]
        return bool((time_ns[1:] > time_ns[:-1]).all())

    @cached_property
    def block(self) -> Block:
        return self.first.channels, *unpacked(self._frames)

    @cached_property
    def rows_before(self) -> Times:
        """Each frame, and the end."""
        return np.cumsum([0, *map(attrgetter("rows"), self._frames)])

    @cached_property
    def last_rows(self) -> Times:
        return self.rows_before[1:] - 1

    @cached_property
    def ends_ns(self) -> Times:
        return self.block[1][self.last_rows]

    @property
    def size(self) -> int:
        """Its times and readings, counted."""
        return self.rows_before.item(-1) * (1 + len(self.first.channels))

    def column(self, name: str) -> Array:
        column: Array = self.block[2][self.first.channels.index(name)]
        return column

    def good_endings(self, signal: Signal) -> Array | None:
        """The signal's last reading in each frame, if they are all good."""
        if signal.name not in self._good_endings:
            endings = self.column(signal.name)[self.last_rows] if signal.name in self.first.channels else None
            is_good = endings is not None and signal.good(endings).all()
            self._good_endings[signal.name] = endings if is_good else None
        return self._good_endings[signal.name]


@dataclass(frozen=True)
class Stretch:
    """Its frames are unpacked only once that is asked for. The rest holds if every strand `is_in_order`."""

    strands: Mapping[str, Strand]

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> "Stretch":
        by_source = defaultdict(list)
        for place, frame in enumerate(frames):
            by_source[frame.source].append(place)
        return cls({name: Strand([frames[place] for place in places], places) for name, places in by_source.items()})

    @property
    def span_ns(self) -> tuple[int, int]:
        strands = self.strands.values()
        return min(strand.first.first_ns for strand in strands), max(strand.last.last_ns for strand in strands)

    def lag_ns(self, source: str, reached_ns: int) -> int:
        """The most by which a frame ends after the newest sample of `source`, at first `reached_ns`."""
        strand = self.strands[source]
        ahead_ns = self._newest_ns.take([*strand.places, -1])
        return max(int(ahead_ns[0]) - reached_ns, int((ahead_ns[1:] - strand.ends_ns).max()))

    @cached_property
    def _newest_ns(self) -> Times:
        """The newest time of all, after each frame."""
        ends_ns = np.empty(sum(len(strand.places) for strand in self.strands.values()), np.int64)
        for strand in self.strands.values():
            ends_ns[strand.places] = strand.ends_ns
        return np.maximum.accumulate(ends_ns)
