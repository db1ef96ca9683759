"""A worker's share of the samples topic: its partitions, and that they follow Kafka with nothing left out.

Faust's batches are trusted only where they join on to what was processed. Anything between is read from Kafka
here: what Faust has dropped or is slow to fetch, and what a records folder lacks.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Event
from typing import TypeVar

from dynostream.errors import Interrupted, ServiceError
from dynostream.messages import Publisher, encode
from dynostream.service import vitals
from dynostream.service.settings import Settings
from streams.kafka.logged import Logged
from streams.kafka.offsets import Span
from streams.kafka.samples_log import SamplesLog
from streams.kafka.topics import Topics
from streams.records.disk import until_done
from streams.worker.finisher import Finisher
from streams.worker.folder_notes import FolderNotes
from streams.worker.ledger import Ledger
from streams.worker.ledger_files import LedgerFiles
from streams.worker.partition import Hosting, Partition
from streams.worker.resuming import gone_back, is_intact, resumed
from streams.worker.run import JournalLost

T = TypeVar("T")
log = logging.getLogger(__name__)


class LogChanged(Exception):
    """The topic is not the one that was being read. Nothing that was fetched from it can be used."""


class Share:
    """For one stay in the group. Used by one thread at a time."""

    def __init__(self, settings: Settings, publisher: Publisher, finisher: Finisher, stop: Event) -> None:
        self._settings, self._publisher, self._finisher, self._stop = settings, publisher, finisher, stop
        self._topics, self._samples = Topics(settings), SamplesLog(settings)
        self._log_id, self._count = self._topics.samples_id(), len(self._topics.partitions(settings.samples_topic))
        self._files = LedgerFiles(Path(settings.records), settings.samples_topic)
        self.folder_notes = FolderNotes(self._files.records, self._files.folder_id)
        self.partitions: dict[int, Partition] = {}
        self.changed: set[int] = set()  # since they were last made durable
        self.behind: dict[int, int] = {}  # partitions that are to be read here, and up to which offset

    def close(self) -> None:
        self.drop()
        self._samples.close()

    def drop(self) -> None:
        """Another worker may have had the partitions meanwhile."""
        for partition in self.partitions.values():
            partition.jobs.cancel()
        self.partitions, self.changed, self.behind = {}, set(), {}
        self._report_jobs()

    def open(self, numbers: list[int]) -> dict[int, int]:
        """Returns the offset to fetch from, for each partition in which that is not the committed one."""
        self._check_topic()
        self._count = len(self._topics.partitions(self._settings.samples_topic))
        spans, commits = self._samples.spans(numbers), self._samples.commits(numbers)
        for number in numbers:
            arguments = self._files, self._samples, self._log_id, number, self._count, spans[number], commits[number]
            ledger = self._on_disk(partial(resumed, *arguments))
            self._host(number, ledger, going_back=ledger.position < ledger.repeats_before)
        self._on_disk(partial(self._files.forget_other_logs, self._log_id, self._count))
        offsets = {number: self.partitions[number].next_offset for number in numbers}
        return {number: offset for number, offset in offsets.items() if offset != commits[number].offset}

    def add_batch(self, number: int, batch: list[Logged]) -> None:
        """One that does not join on is dropped, and read again with all that came before it."""
        partition = self.partitions[number]
        if fresh := next((logged for logged in batch if logged.offset >= partition.next_offset), None):
            if fresh.offset > partition.next_offset and number not in self.behind:
                self._read(number, fresh.offset)  # Mostly a hole in the offsets.
            if fresh.offset > self.partitions[number].next_offset:
                self.behind[number] = max(self.behind.get(number, 0), batch[-1].offset + 1)
            else:
                self._process(number, batch, fresh)

    def catch_up(self) -> tuple[int, int] | None:
        """Reads a batch of the partition whose turn it is. If that has caught up, returns it with its next offset."""
        number = next(iter(self.behind))
        past = self.behind.pop(number)
        if self.partitions[number].next_offset >= past:
            return None
        self.behind[number] = past
        if not self._read(number, past) or self.partitions[number].next_offset >= past:
            self.behind.pop(number, None)
            return number, self.partitions[number].next_offset
        return None

    def tend_jobs(self) -> None:
        for number, partition in list(self.partitions.items()):
            if partition.jobs.waiting:
                with self._minding_journals(number):
                    before = partition.done_offset
                    if partition.tend_jobs() or partition.done_offset != before:
                        self.changed.add(number)
        self._report_jobs()

    def make_durable(self) -> None:
        self._on_disk(self._files.check)
        for number in sorted(self.changed):
            self.partitions[number].make_durable()
            self.partitions[number].committed()
        self.changed.clear()

    def verify(self, number: int) -> Span:
        """Raises LogChanged unless Kafka still has what was processed."""
        self._check_topic()
        span, ledger = self._samples.spans([number])[number], self.partitions[number].ledger
        if span.end < ledger.next_offset or not all(
            is_intact(m, self._samples, number, span) for m in ledger.marks[-1:]
        ):
            raise LogChanged(f"Partition {number} of {self._settings.samples_topic} no longer has what was processed")
        return span

    def compare_folders(self) -> None:
        others = [number for number in range(self._count) if number not in self.partitions]
        self.folder_notes.compare([commit.note for commit in self._samples.commits(others).values()] if others else ())

    def stop_abandoned_runs(self, numbers: Iterable[int]) -> None:
        with suppress(OSError):
            for stop in (stop for number in numbers for stop in self.partitions[number].abandoned()):
                log.warning("Aborting %s on %s: %s", stop.run, stop.cell, stop.broken_off)
                self._publisher.send(self._settings.samples_topic, stop.cell, encode(stop))

    def _check_topic(self) -> None:
        self._topics.check()
        if self._topics.samples_id() != self._log_id:
            raise LogChanged(f"The topic {self._settings.samples_topic} has been deleted and created again")

    def _host(self, number: int, ledger: Ledger, going_back: bool = False) -> None:
        save = partial(self._files.save, number=number)
        hosting = Hosting(ledger, self._count, save, self._files.check, self._finisher.submit)
        partition = Partition(self._settings, self._publisher, self._log_id, number, self._wait_for_disk, hosting)
        self._on_disk(partial(self._files.save, ledger, number, going_back))
        self.partitions[number] = partition

    def _read(self, number: int, past: int) -> bool:
        """False if Kafka has nothing more for now."""
        span, ledger = self.verify(number), self.partitions[number].ledger
        before = ledger.next_offset
        if ledger.next_offset < span.oldest:
            lost = ledger.next_offset, span.oldest - 1, number, self._settings.samples_topic
            log.error("Kafka's retention removed offsets %d to %d of partition %d of %s unprocessed.", *lost)
            ledger.next_offset = span.oldest
        batch, reached = self._samples.read(number, ledger.next_offset, min(past, span.end))
        self.changed.add(number)
        with self._minding_journals(number):
            self.partitions[number].process(batch)
            ledger.next_offset = max(ledger.next_offset, reached)
        return self.partitions[number].next_offset != before

    def _process(self, number: int, batch: list[Logged], fresh: Logged) -> None:
        marks = self.partitions[number].ledger.marks
        if not marks or fresh.follows_a_pause(marks[-1].stamp_ms):
            self.verify(number)
        self.changed.add(number)
        with self._minding_journals(number):
            self.partitions[number].process(batch)

    @contextmanager
    def _minding_journals(self, number: int) -> Iterator[None]:
        """A partition that was cut short in the middle of a step is dropped, and so opened again from its ledger."""
        try:
            yield
        except ServiceError as error:
            broken = self.partitions.pop(number)
            self.changed.discard(number)
            self.behind.pop(number, None)
            broken.jobs.cancel()
            if not isinstance(error, JournalLost):
                raise
            self._on_disk(self._files.check)
            log.error("%s in %s. Rebuilding it from Kafka.", error, self._settings.records)
            span = self._samples.spans([number])[number]
            self._host(number, gone_back(broken.ledger, error.run.position, span), going_back=True)
            self.behind[number] = span.end

    def _report_jobs(self) -> None:
        troubles = [trouble for partition in self.partitions.values() for trouble in partition.jobs.troubles()]
        more = f" So does the work on {len(troubles) - 1} more." if len(troubles) > 1 else ""
        vitals.report("jobs", troubles[0] + more if troubles else self._finisher.trouble())

    def _on_disk(self, step: Callable[[], T]) -> T:
        return until_done(step, self._wait_for_disk)

    def _wait_for_disk(self, error: OSError) -> None:
        trouble = f"The records folder {self._settings.records} fails: {error.strerror or error}"
        if vitals.report("disk", trouble):
            log.error("%s. Waiting for it; samples stay in Kafka.", trouble)
        if self._stop.wait(1):
            raise Interrupted(trouble)
