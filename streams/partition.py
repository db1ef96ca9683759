"""One partition of the samples topic: its cells, their journals and records, and the order of delivery.

The Faust worker and the embedded demo both hand their batches to this class.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dynostream.errors import InputError, ServiceError
from dynostream.messages import Checked, Entry, Frame, Input, Publisher, Start, Stop, decode, encode
from dynostream.settings import Settings
from streams import checks
from streams.frames import joined, no_samples
from streams.journal import Journal
from streams.outputs import DeadLetter, Output
from streams.processor import CellProcessor, Keep, Seal
from streams.records import Events, Origin, Record

log = logging.getLogger(__name__)


class Logged(NamedTuple):
    offset: int
    key: bytes
    value: bytes


class Partition:
    """May begin at any offset before which everything was made durable: cells are restored as they turn up.

    `log_id` tells this topic from an earlier one of the same name, whose offsets meant something else.
    """

    def __init__(self, settings: Settings, publisher: Publisher, log_id: str, number: int) -> None:
        self._settings, self._publisher, self._log_id, self._number = settings, publisher, log_id, number
        self._records = Path(settings.records)
        self._journal = Journal(self._records / ".open" / log_id)
        self._cells: dict[str, CellProcessor] = {}
        self._sealed: list[tuple[str, int]] = []
        self.next_offset: int | None = None

    def process(self, batch: Iterable[Logged]) -> None:
        """Messages that were processed already are passed over."""
        touched: set[str] = set()
        for logged in batch:
            if self.next_offset is not None and logged.offset < self.next_offset:
                continue
            try:
                touched.add(self._take(logged))
            except InputError as error:
                self._dead_letter(logged, str(error))
            self.next_offset = logged.offset + 1
        for cell in sorted(touched):
            self._carry_out(cell)

    # The order of delivery. A crash between any two steps leads to repeats, never to a loss.
    #   1. `process` sends outputs, and writes the record of a test that ends.
    #   2. `make_durable` puts the open tests' messages on disk, and
    #   3. waits until Kafka has stored every output.
    #   4. The caller commits `next_offset`.
    #   5. `committed` removes the journals of ended tests, which no worker will have to redo now.

    def make_durable(self) -> None:
        self._journal.sync()
        self._publisher.flush()

    def committed(self) -> None:
        while self._sealed:
            self._journal.remove(*self._sealed.pop())

    def _take(self, logged: Logged) -> str:
        message = decode(logged.value)
        cell = message.cell
        if logged.key != cell.encode():
            raise InputError(f"a message of {cell} must have the cell's name as its Kafka key.")
        if cell not in self._cells:
            self._cells[cell] = self._restored(cell, logged.offset)
        if isinstance(message, Frame):
            self._cells[cell].take(logged.offset, message, logged.value)
            return cell
        if isinstance(message, Checked):
            self._send(checks.keep(self._records, message, self._log_id, logged.offset))
            return cell
        # An event may be about a record that an earlier message in this batch is about to write.
        self._carry_out(cell)
        if not (isinstance(message, Start) and self._is_recorded(message, logged.offset)):
            self._cells[cell].take(logged.offset, message, logged.value)
            self._carry_out(cell)
        return cell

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
                self._journal.append(cell, effect.start_offset, effect.offset, effect.encoded)
            elif isinstance(effect, Seal):
                self._send(self._seal(effect).finished(1))
            elif isinstance(effect, Entry | Stop):
                record = Record.of(self._records, effect)
                if not record.exists():
                    raise InputError(f"{effect.run} is neither open on {cell} nor recorded.")
                if isinstance(effect, Entry):
                    self._send(record.finished(record.revise(effect)))
            else:
                self._send(effect)

    def _seal(self, seal: Seal) -> Record:
        cell, record = seal.stop.cell, Record.of(self._records, seal.stop)
        if not record.exists():
            rest = [decode(encoded) for at, encoded in self._journal.read(cell, seal.start_offset) if at <= seal.offset]
            start = rest.pop(0) if rest else None
            if not isinstance(start, Start):
                raise ServiceError(f"the journal of {seal.stop.run} is gone from {self._records}.")
            frames = defaultdict(list)
            for message in rest:
                if isinstance(message, Frame):
                    frames[message.source].append(message)
            sources = {name: joined(no_samples(period), frames[name]) for name, period in start.periods_ns.items()}
            reported = checks.entry_for(self._records, start, self._log_id, seal.start_offset)
            entries = (*reported, *(message for message in rest if isinstance(message, Entry)))
            origin = Origin(self._log_id, seal.start_offset, seal.offset)
            record.seal(Events(origin=origin, start=start, entries=entries, stop=seal.stop), sources)
        self._sealed.append((cell, seal.start_offset))
        return record

    def _restored(self, cell: str, offset: int) -> CellProcessor:
        """The cell as it was just before `offset`, found by running its open test's messages again."""
        processor = CellProcessor()
        for start_offset in self._journal.tests(cell):
            if start_offset >= offset:
                break
            entries = [entry for entry in self._journal.read(cell, start_offset) if entry[0] < offset]
            if not entries or entries[0][0] != start_offset or self._ended_before(decode(entries[0][1]), offset):
                self._journal.remove(cell, start_offset)
                continue
            for count, (at, encoded) in enumerate(entries, 1):
                message = decode(encoded)
                assert not isinstance(message, Checked)
                processor.take(at, message, encoded)
                if count % 2000 == 0:
                    processor.collect()
            processor.collect()  # All of this was delivered before the offset was committed.
        return processor

    def _ended_before(self, start: Input, offset: int) -> bool:
        assert isinstance(start, Start)
        record = Record.of(self._records, start)
        return record.exists() and record.events().origin.stop_offset < offset

    def _send(self, output: Output) -> None:
        self._publisher.send(self._settings.results_topic, output.cell, encode(output))

    def _dead_letter(self, logged: Logged, reason: str) -> None:
        topic = self._settings.samples_topic
        letter = DeadLetter.of(topic, self._number, logged.offset, logged.key, reason, logged.value)
        log.warning("Dead letter from %s, partition %d, offset %d: %r", topic, self._number, logged.offset, reason)
        self._publisher.send(self._settings.dead_letters_topic, letter.key, encode(letter))
