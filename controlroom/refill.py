"""A record's windows and results, made again for InfluxDB."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from operator import itemgetter
from pathlib import Path

from dynostream.arrays import SECOND_NS
from dynostream.errata import undone
from dynostream.errors import InputError
from dynostream.messages import Entry, Frame
from producers.replay import Timed, frames_of
from streams.outputs import Finished, InstrumentsJudged, Output, Windows
from streams.processor import CellProcessor
from streams.records import Record, instrument_checks
from streams.records.releases import errata_after
from streams.sink.influx import Bucket, Tally
from streams.sink.lanes import Lanes

_FRAMES_AT_ONCE = 1000


class Refill:
    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._cells: defaultdict[Path, set[str]] = defaultdict(set)  # by records folder

    def write_record(self, record: Record) -> Tally:
        """The revisions go first and together, so that no later failure leaves an earlier one as the latest."""
        lanes, results = Lanes(self._bucket, from_records=True), _results_of(record)
        self._cells[record.folder.resolve().parent.parent].add(results[0].cell)
        tally = self._write(lanes, results)
        return sum((self._write(lanes, [windows]) for windows in _windows_of(record)), tally)

    def write_reported_checks(self) -> Iterator[tuple[Path, Tally]]:
        """Those of the written records' cells. They go last: a check made again on its day replaces a test's copy."""
        for records, cells in self._cells.items():
            reports: defaultdict[str, list[InstrumentsJudged]] = defaultdict(list)
            for report in instrument_checks.reported(records):
                reports[report.cell].append(report)
            for cell in sorted(cells & reports.keys()):
                yield records / cell, self._write(Lanes(self._bucket), reports[cell])

    def _write(self, lanes: Lanes, outputs: Iterable[Output]) -> Tally:
        """A point that several outputs repeat is written and counted once, in its last place."""
        lines = [line for output in outputs for line in lanes.lines(output)]
        return self._bucket.store([*dict.fromkeys(reversed(lines))][::-1])


def outputs_of(record: Record) -> Iterator[Finished | Windows]:
    """The results are the stored ones. The windows are those of a run in which no frame was late."""
    yield from _windows_of(record)
    yield from _results_of(record)


def _results_of(record: Record) -> list[Finished]:
    return [record.finished(revision) for revision in range(1, record.latest_revision() + 1)]


def _windows_of(record: Record) -> Iterator[Windows]:
    """As the release of the latest result computed them, so that they add up to that result."""
    errata, blocks = errata_after(record.release(record.latest_revision())), _computed_windows(record)
    while True:
        with undone(errata):  # Not around the yield, or it would hold for the caller too.
            block = next(blocks, None)
        if block is None:
            return
        yield block


def _computed_windows(record: Record) -> Iterator[Windows]:
    """None for a run beside the cell's own: they would be drawn and summed as the cell's."""
    if not (events := record.events()).had_the_cell:
        return
    sources = record.load(only_calculated=True)[1].sources
    start, processor = events.start, CellProcessor()
    processor.take(0, start, b"")
    frames = (frames_of(start.cell, name, "record", samples, 0) for name, samples in sources.items())
    for count, (_, message) in enumerate(heapq.merge(_timed(events.entries), *frames, key=itemgetter(0)), 1):
        if isinstance(message, Entry):
            with suppress(InputError):  # One that the test's plan refuses has marked no window.
                processor.take(count, message, b"")
        else:
            assert isinstance(message, Frame)
            processor.take(count, message, b"")
        if count % _FRAMES_AT_ONCE == 0 or not processor.is_open:
            yield from (effect for effect in processor.collect() if isinstance(effect, Windows))
        if not processor.is_open:  # A test of set length has ended by itself.
            break
    else:
        processor.take(0, events.stop, b"")
    yield from (effect for effect in processor.collect() if isinstance(effect, Windows))


def _timed(entries: Iterable[Entry]) -> Iterator[Timed]:
    """A record keeps the entries' order but not their times. One that marks a mode is due when the mode begins.

    So a mode that was begun twice has its number in the windows of both attempts, as it had live.
    """
    due_s = 0
    for entry in entries:
        modes = entry.tables.get("modes")
        marks = modes.values() if isinstance(modes, dict) else ()
        due_s = max(due_s, int(min((mark["start_s"] for mark in marks if "start_s" in mark), default=0)))
        yield entry.start_ns + due_s * SECOND_NS, entry
