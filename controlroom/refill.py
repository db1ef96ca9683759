"""A record's windows and results, made again for InfluxDB."""

import heapq
from collections.abc import Iterator
from operator import itemgetter

from dynostream.messages import Frame
from producers.replay import frames_of
from streams.outputs import Finished, Windows
from streams.processor import CellProcessor
from streams.records import Record

_FRAMES_AT_ONCE = 1000


def outputs_of(record: Record) -> Iterator[Finished | Windows]:
    """The results are the stored ones. The windows are those of a run in which no frame was late."""
    events, sources = record.events(), record.load()[1].sources
    start, processor = events.start, CellProcessor()
    processor.take(0, start, b"")
    frames = (frames_of(start.cell, name, "record", samples, 0) for name, samples in sources.items())
    for count, (_, frame) in enumerate(heapq.merge(*frames, key=itemgetter(0)), 1):
        assert isinstance(frame, Frame)
        processor.take(count, frame, b"")
        if count % _FRAMES_AT_ONCE == 0 or not processor.is_open:
            yield from (effect for effect in processor.collect() if isinstance(effect, Windows))
        if not processor.is_open:  # A test of set length has ended by itself.
            break
    processor.take(0, events.stop, b"")
    yield from (effect for effect in processor.collect() if isinstance(effect, Windows))
    yield from map(record.finished, range(1, record.latest_revision() + 1))
