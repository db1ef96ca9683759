"""One partition of the samples topic: its cells, their journals and records, and the order of delivery.

The Faust worker and the embedded demo both hand their batches to this class.
"""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from dynostream import vitals
from dynostream.errors import InputError, ServiceError
from dynostream.messages import Checked, Entry, Frame, Publisher, Start, Stop, decode, encode
from dynostream.settings import Settings
from streams import checkpoint, checks
from streams.frames import joined
from streams.journal import Journal
from streams.outputs import DeadLetter, Output
from streams.processor import CellProcessor, Keep, Kept, Seal
from streams.records import Events, Origin, Record

CHECKPOINT_EVERY = 100  # messages of a cell

T = TypeVar("T")
log = logging.getLogger(__name__)


class Logged(NamedTuple):
    offset: int
    key: bytes
    value: bytes


def _give_up(error: OSError) -> None:
    raise error


class Partition:
    """May begin at any offset before which everything was made durable: cells are restored as they turn up.

    `log_id` tells this topic from an earlier one of the same name, whose offsets meant something else.
    `wait_for_disk` is called when the records folder fails. Once it returns, the step is tried again.
    """

    def __init__(
        self,
        settings: Settings,
        publisher: Publisher,
        log_id: str,
        number: int,
        wait_for_disk: Callable[[OSError], None] = _give_up,
    ) -> None:
        self._wait_for_disk = wait_for_disk
        self._since_checkpoint: Counter[tuple[str, int]] = Counter()
        self._settings, self._publisher, self._log_id, self._number = settings, publisher, log_id, number
        self._records = Path(settings.records)
        self._journal = Journal(self._records / ".open" / log_id)
        self._cells: dict[str, CellProcessor] = {}
        self._sealed: list[tuple[str, int]] = []
        self.next_offset: int | None = None

    def process(self, batch: Iterable[Logged]) -> None:
        """Messages that were processed already are passed over."""
        fresh = [logged for logged in batch if logged.offset >= (self.next_offset or 0)]
        # A cell's frames wait for its next event, or the end of the batch, and are then taken together.
        waiting: dict[str, tuple[list[Frame], list[Kept]]] = {}
        refused: dict[int, str] = {}
        for offset, key, encoded in fresh:
            try:
                message = decode(encoded)
                cell = message.cell
                if key != cell.encode():
                    raise InputError(f"a message of {cell} must have the cell's name as its Kafka key.")
                if cell not in waiting:
                    if cell not in self._cells:
                        self._cells[cell] = self._on_disk(partial(self._restored, cell, offset))
                    waiting[cell] = [], []
                frames, sent = waiting[cell]
                if isinstance(message, Frame):
                    frames.append(message)
                    sent.append((offset, encoded))
                else:
                    waiting[cell] = [], []
                    refused |= self._take_frames(cell, frames, sent)
                    self._take_event(offset, message, encoded)
            except InputError as error:
                refused[offset] = str(error)
        for cell, (frames, sent) in sorted(waiting.items()):
            refused |= self._take_frames(cell, frames, sent)
        for logged in fresh if refused else ():
            if logged.offset in refused:
                self._dead_letter(logged, refused[logged.offset])
        if fresh:
            self.next_offset = fresh[-1].offset + 1
        vitals.count("messages_total", len(fresh))

    # The order of delivery. A crash between any two steps leads to repeats, never to a loss.
    #   1. `process` sends outputs, and writes the record of a test that ends.
    #   2. `make_durable` puts the open tests' messages on disk, and
    #   3. waits until Kafka has stored every output.
    #   4. The caller commits `next_offset`.
    #   5. `committed` removes the journals of ended tests, which no worker will have to redo now, and
    #      leaves checkpoints of the open ones.

    def make_durable(self) -> None:
        self._on_disk(self._journal.sync)
        self._publisher.flush()

    def committed(self) -> None:
        while self._sealed:
            self._since_checkpoint.pop(self._sealed[-1], None)
            self._journal.remove(*self._sealed.pop())
        for (cell, start_offset), count in self._since_checkpoint.items():
            if count >= CHECKPOINT_EVERY and self.next_offset is not None:
                self._journal.put_checkpoint(cell, start_offset, checkpoint.packed(self._cells[cell], self.next_offset))
                self._since_checkpoint[cell, start_offset] = 0

    def abandoned(self, is_here: Callable[[str], bool]) -> Iterator[Stop]:
        """A stop for each open test whose cell has sent nothing for too long.

        The clock must not decide a result, so the caller puts these into the log, like any other stop.
        """
        hours = self._settings.abandon_after_h
        for cell in filter(is_here, self._journal.cells()):
            for start_offset in self._journal.tests(cell):
                if self._journal.written_s(cell, start_offset) < time.time() - 3600 * hours:
                    start = self._start_of(cell, start_offset)
                    if start and not Record.of(self._records, start).exists():
                        reason = f"the cell sent nothing for {hours:g} h, and no stop."
                        yield Stop(cell, start.test_id, start.start_ns, None, reason)

    def _on_disk(self, step: Callable[[], T]) -> T:
        while True:
            try:
                done = step()
            except OSError as error:
                self._wait_for_disk(error)
            else:
                if vitals.report("disk", None):
                    log.info("The records folder works again.")
                return done

    def _take_frames(self, cell: str, frames: list[Frame], sent: list[Kept]) -> dict[int, str]:
        """Returns the offset of each frame that cannot be used, and why."""
        processor = self._cells[cell]
        refused = {offset: str(error) for offset, error in processor.take_frames(frames, sent)}
        self._carry_out(cell)
        vitals.count("late_frames_total", processor.late_frames)
        processor.late_frames = 0
        return refused

    def _take_event(self, offset: int, event: Start | Entry | Stop | Checked, encoded: bytes) -> None:
        if isinstance(event, Checked):
            self._send(self._on_disk(partial(checks.keep, self._records, event, self._log_id, offset)))
        elif not (isinstance(event, Start) and self._on_disk(partial(self._is_recorded, event, offset))):
            self._cells[event.cell].take(offset, event, encoded)
            self._carry_out(event.cell)

    def _is_recorded(self, start: Start, offset: int) -> bool:
        """Whether this start repeats, later in the log, that of a test which has its record."""
        record = Record.of(self._records, start)
        if not record.exists():
            return False
        events = record.events()
        if (events.origin.log, events.origin.start_offset) == (self._log_id, offset):
            return False
        if encode(events.start) != encode(start):
            raise InputError(f"{start.run} has a record already, with another test file. Start it at another time.")
        return True

    def _carry_out(self, cell: str) -> None:
        for effect in self._cells[cell].collect():
            if isinstance(effect, Keep):
                self._journal.append(cell, effect.start_offset, effect.messages)
                self._since_checkpoint[cell, effect.start_offset] += len(effect.messages)
            elif isinstance(effect, Seal):
                self._send(self._on_disk(partial(self._seal, effect)).finished(1))
            elif isinstance(effect, Entry | Stop):
                record = Record.of(self._records, effect)
                if not record.exists():
                    raise InputError(f"{effect.run} is neither open on {cell} nor recorded.")
                if isinstance(effect, Entry):
                    self._send(record.finished(self._on_disk(partial(record.revise, effect))))
            else:
                self._send(effect)

    def _seal(self, seal: Seal) -> Record:
        cell, record = seal.stop.cell, Record.of(self._records, seal.stop)
        if not record.exists():
            kept = self._journal.read(cell, seal.start_offset, past=seal.offset + 1)
            rest = [decode(encoded, checked=True) for _, encoded in kept]
            start = rest.pop(0) if rest else None
            if not isinstance(start, Start):
                raise ServiceError(f"the journal of {seal.stop.run} is gone from {self._records}.")
            frames = defaultdict(list)
            for message in rest:
                if isinstance(message, Frame):
                    frames[message.source].append(message)
            sources = {name: joined(frames[name], period) for name, period in start.periods_ns.items()}
            reported = checks.entry_for(self._records, start, self._log_id, seal.start_offset)
            entries = (*reported, *(message for message in rest if isinstance(message, Entry)))
            origin = Origin(self._log_id, seal.start_offset, seal.offset)
            record.seal(Events(origin=origin, start=start, entries=entries, stop=seal.stop), sources)
        self._sealed.append((cell, seal.start_offset))
        return record

    def _restored(self, cell: str, offset: int) -> CellProcessor:
        """The cell as it was just before `offset`, found by running the journal on from the last checkpoint."""
        processor = CellProcessor()
        for start_offset in self._journal.tests(cell):
            if start_offset >= offset:
                break
            start = self._start_of(cell, start_offset)
            if not start or self._ended_before(start, offset):
                self._journal.remove(cell, start_offset)
                continue
            first, processor = self._checkpoint(start, start_offset, offset) or (start_offset, processor)
            for count, (at, encoded) in enumerate(self._journal.read(cell, start_offset, first, offset), 1):
                message = decode(encoded)
                assert not isinstance(message, Checked)
                processor.take(at, message, encoded)
                self._since_checkpoint[cell, start_offset] = count
                if count % 2000 == 0:
                    processor.collect()
            processor.collect()  # All of this was delivered before the offset was committed.
        processor.late_frames = 0
        return processor

    def _checkpoint(self, start: Start, start_offset: int, offset: int) -> tuple[int, CellProcessor] | None:
        try:
            found = checkpoint.unpacked(self._journal.checkpoint(start.cell, start_offset), start)
        except Exception as error:
            log.warning("The checkpoint of %s on %s is passed over: %r", start.run, start.cell, error)
            return None
        return found if found and found[0] <= offset else None

    def _start_of(self, cell: str, start_offset: int) -> Start | None:
        """None for the scraps that a worker wrote after its successor had removed the journal."""
        for _, encoded in self._journal.read(cell, start_offset, start_offset, start_offset + 1):
            if isinstance(start := decode(encoded), Start):
                return start
        return None

    def _ended_before(self, start: Start, offset: int) -> bool:
        record = Record.of(self._records, start)
        return record.exists() and record.events().origin.stop_offset < offset

    def _send(self, output: Output) -> None:
        self._publisher.send(self._settings.results_topic, output.cell, encode(output))

    def _dead_letter(self, logged: Logged, reason: str) -> None:
        topic = self._settings.samples_topic
        vitals.count("dead_letters_total")
        letter = DeadLetter.of(topic, self._number, logged.offset, logged.key, reason, logged.value)
        log.warning("Dead letter from %s, partition %d, offset %d: %r", topic, self._number, logged.offset, reason)
        self._publisher.send(self._settings.dead_letters_topic, letter.key, encode(letter))
