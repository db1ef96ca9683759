"""One partition of the samples topic: its cells, its jobs, and the order of delivery.

The Faust worker and the embedded demo both hand their batches to this class.
"""

import logging
import time
import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from dynostream.errors import InputError
from dynostream.messages import Checked, Entry, Frame, Publisher, Start, Stop, decode, encode
from dynostream.service import vitals
from dynostream.service.settings import Settings
from streams.kafka.logged import Logged
from streams.kafka.partitioning import partition_of
from streams.outputs import DeadLetter, Output, encode_to_fit
from streams.records import Record
from streams.records.disk import until_done
from streams.worker.cell_runs import Cell, NoRun
from streams.worker.clock_check import wrong_clock
from streams.worker.discovery import discovered
from streams.worker.finishing import Outcome, carry_out
from streams.worker.jobs import Jobs
from streams.worker.journal import Journal
from streams.worker.ledger import CellState, Job, Ledger, Mark, Run
from streams.worker.run import JournalLost, digest_of, new_run

T = TypeVar("T")
log = logging.getLogger(__name__)


def _give_up(error: OSError) -> None:
    raise error


class _Refused(NamedTuple):
    key: bytes
    encoded: bytes
    error: InputError
    hint: str = ""


@dataclass(frozen=True)
class Hosting:
    """What a worker gives a partition. Without it, the partition keeps no ledger and does its jobs at once."""

    ledger: Ledger
    partitions: int  # of the topic
    save: Callable[[Ledger], None]
    check_folder: Callable[[], None]  # raises if it is no longer the same
    submit: Callable[[Job], Future[Outcome]]


class Partition:
    """Goes on from its ledger. Without one it may begin at any offset before which everything was made durable.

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
        hosting: Hosting | None = None,
    ) -> None:
        self._settings, self._publisher, self._number = settings, publisher, number
        self._wait_for_disk, self._hosting = wait_for_disk, hosting
        self._records = Path(settings.records)
        self.ledger = hosting.ledger if hosting else Ledger(log=log_id, next_offset=0)
        self.journal = Journal(self._records / ".open")
        self.jobs = Jobs(self.ledger.jobs, self._submit)
        self._cells: dict[str, Cell] = {}
        self._spent: list[Run] = []
        self._repeating = False  # The live figures of these messages have been published before.
        self._startless: set[bytes] = set()
        self._refused: dict[int, _Refused] = {}
        if hosting and self.ledger.unknown_before:
            for name in filter(self._is_here, self.on_disk(partial(self.journal.cells, log_id))):
                self._cell(name)

    @property
    def next_offset(self) -> int:
        return self.ledger.next_offset

    def process(self, batch: Iterable[Logged]) -> None:
        """Messages that were processed already are ignored."""
        ledger = self.ledger
        fresh = [logged for logged in batch if logged.offset >= ledger.next_offset]
        if not fresh:
            return
        if not (self._hosting or ledger.next_offset):
            ledger.unknown_before = fresh[0].offset
        repeats = bisect_left(fresh, ledger.repeats_before, key=lambda logged: ledger.position_of(logged.offset))
        for self._repeating, part in ((True, fresh[:repeats]), (False, fresh[repeats:])):
            self._take(part)
        ledger.next_offset = fresh[-1].offset + 1
        ledger.note(Mark(fresh[-1].offset, zlib.crc32(fresh[-1].value), fresh[-1].stamp_ms))
        vitals.count("messages_total", len(fresh))
        self.tend_jobs()

    # The order of delivery. A crash between any two steps leads to repeats, never to a loss.
    #   1. `process` sends windows and warnings, and notes a job for each run that ends.
    #   2. `tend_jobs` has the jobs done, and sends their results.
    #   3. `make_durable` puts the open runs' messages on disk, waits until Kafka has stored every output, and then
    #   4. saves the ledger, with the jobs that are left. Any worker goes on from there.
    #   5. `committed` removes the journals that the ledger no longer needs, and leaves checkpoints of the open ones.
    #   6. The caller commits `done_offset`, which shows the lag and tells Faust where to begin fetching.

    def tend_jobs(self) -> bool:
        """Whether a job has ended."""
        ended = False
        for job, outcome in self.jobs.done():
            ended = True
            if outcome.journal_lost and job.run:
                raise JournalLost(job.run)
            for encoded in outcome.outputs:
                self._publisher.send(self._settings.results_topic, job.cell, encoded)
            if outcome.made:
                self.ledger.note_made(job, outcome.made)
            if outcome.refused:
                self.refuse(job.position, job.cell, job.message, InputError(outcome.refused))
            if job.run and not job.run.dormant:
                self.discard(job.run)
        if self._refused and self._hosting:  # A message may only seem bad because its record has just been lost.
            self.on_disk(self._hosting.check_folder)
        for position, refused in sorted(self._refused.items()):
            self._dead_letter(position, *refused)
        self._refused = {}
        return ended

    def make_durable(self) -> None:
        self.on_disk(self.journal.sync)
        self._publisher.flush()
        if self._hosting:
            self.on_disk(partial(self._hosting.save, self.ledger))

    def committed(self) -> None:
        needed = {(job.run.shelf, job.run.position) for job in self.jobs.waiting if job.run}
        for run in self._spent:
            if (run.shelf, run.position) not in needed:
                self.journal.remove(run.shelf, run.position)
        self._spent = [run for run in self._spent if (run.shelf, run.position) in needed]
        for cell in self._cells.values():
            cell.leave_checkpoints(self.ledger.position)

    @property
    def done_offset(self) -> int:
        position = self.jobs.first_position()
        return self.next_offset if position is None else self.ledger.offset_of(position)

    def abandoned(self) -> Iterator[Stop]:
        """A stop for each open run whose producer has sent nothing for too long.

        The clock must not decide a result, so the caller puts these into the log, like any other stop.
        """
        hours = self._settings.abandon_after_h
        for name in filter(self._is_here, self.ledger.cells):
            for run in self.ledger.cells[name].runs:
                if not run.dormant and self.journal.written_s(run.shelf, run.position) < time.time() - 3600 * hours:
                    reason = f"the cell sent nothing for {hours:g} h, and no stop."
                    yield Stop(name, run.event.test_id, run.event.start_ns, None, reason)

    # For the cells and their runs

    def send(self, output: Output) -> None:
        for encoded in () if self._repeating else encode_to_fit(output):
            self._publisher.send(self._settings.results_topic, output.cell, encoded)

    def refuse(self, position: int, cell: str, encoded: bytes, error: InputError) -> None:
        hint = "" if self._is_here(cell) else f" {self._misplaced(cell)}"
        self._refused[position] = _Refused(cell.encode(), encoded, error, hint)

    def end(self, position: int, run: Run, stop: Stop) -> None:
        self.jobs.waiting.append(Job(position, stop.cell, stop.run, self.ledger.log, deepcopy(run), stop))

    def discard(self, run: Run) -> None:
        self._spent.append(run)

    def on_disk(self, step: Callable[[], T]) -> T:
        return until_done(step, self._wait_for_disk)

    def _take(self, batch: list[Logged]) -> None:
        ledger = self.ledger
        heard: dict[str, Cell] = {}
        for logged in batch:
            offset, key, encoded, stamp_ms, _ = logged
            position = ledger.position_of(offset) if ledger.shifts else offset
            try:
                message = decode(encoded)
                name = message.cell
                if key != name.encode():
                    raise InputError(f"a message of {name} must have the cell's name as its Kafka key.")
            except InputError as error:
                self._refused[position] = _Refused(key, encoded, error)
                continue
            try:
                if name not in heard:
                    heard[name] = self._cell(name)
                if isinstance(message, Frame):
                    heard[name].add_frame(position, message, encoded, stamp_ms)
                else:
                    self._take_event(heard[name], position, message, logged)
            except InputError as error:
                self.refuse(position, name, encoded, error)
        for name, cell in sorted(heard.items()):
            cell.flush()
            if name not in ledger.cells:  # It has never had a run.
                del self._cells[name]

    def _submit(self, job: Job) -> Future[Outcome]:
        if self._hosting:
            self.on_disk(self.journal.sync)
            return self._hosting.submit(job)
        done: Future[Outcome] = Future()
        done.set_result(carry_out(job, self._records, self.journal))
        return done

    def _is_here(self, cell: str) -> bool:
        return not self._hosting or partition_of(cell, self._hosting.partitions) == self._number

    def _shelf(self, cell: str) -> str:
        """Offsets of two partitions must never meet in one journal."""
        return f"{self.ledger.log}/{cell}" if self._is_here(cell) else f"{self.ledger.log}.{self._number}/{cell}"

    def _cell(self, name: str) -> Cell:
        if name not in self._cells:
            self._cells[name] = Cell(name, self.on_disk(partial(self._state_of, name)), self)
        return self._cells[name]

    def _state_of(self, cell: str) -> CellState:
        """Also removes the journals that a crash, or a worker that woke too late, has left behind."""
        ledger, ended = self.ledger, [job.run for job in self.jobs.waiting if job.run and job.cell == cell]
        if cell not in ledger.cells:
            state = discovered(self._records, self.journal, ledger, cell)
            if not state.runs:
                return state
            ledger.cells[cell] = state
        needed, shelf = {run.position for run in (*ledger.cells[cell].runs, *ended)}, self._shelf(cell)
        for position in self.journal.tests(shelf):
            if position < ledger.position and position not in needed:
                self.journal.remove(shelf, position)
        return ledger.cells[cell]

    def _take_event(self, cell: Cell, position: int, event: Start | Entry | Stop | Checked, logged: Logged) -> None:
        if isinstance(event, Start):
            if not (cell.knows(event) or self._has_ended(event, position)):
                self._start(cell, position, event, logged)
        elif isinstance(event, Checked):
            self.jobs.waiting.append(Job(position, event.cell, None, self.ledger.log, message=logged.value))
        elif cell.add_event(position, event, logged.value, logged.stamp_ms):
            return
        elif isinstance(event, Entry):
            self.jobs.waiting.append(Job(position, event.cell, event.run, self.ledger.log, message=logged.value))
        elif not self._ending(event):
            with suppress(OSError):
                if not Record.of(self._records, event).exists():
                    raise NoRun(f"{event.run} is neither running on {event.cell} nor recorded.")

    def _start(self, cell: Cell, position: int, start: Start, logged: Logged) -> None:
        state = new_run(start, self.ledger.log, self._shelf(start.cell), position)
        run = cell.start(state, start, logged.value, logged.stamp_ms)
        self.ledger.cells[start.cell] = cell.state
        match wrong_clock(start, logged):
            case cause, True:
                run.warn("clock", "cell", cause, start.start_ns, "Set the clock of the cell's computer.")
            case cause, False:
                log.warning("%s/%s: %s", start.cell, start.run, cause)
                run.remark(cause)
        if not self._is_here(start.cell):
            log.warning("%s", self._misplaced(start.cell))

    def _ending(self, event: Start | Stop) -> Run | None:
        """The run, if it has ended and waits for its record."""
        jobs = (job for job in self.jobs.waiting if (job.cell, job.run_name) == (event.cell, event.run))
        return next((job.run for job in jobs if job.run), None)

    def _has_ended(self, start: Start, position: int) -> bool:
        """Whether this start repeats, later in the log, that of a run which has ended."""
        if run := self._ending(start):
            digest = run.digest
        else:
            try:
                record = Record.of(self._records, start)
                events = record.events() if record.exists() else None
            except (InputError, OSError):  # Making the record will say what is wrong with it.
                return False
            if events is None or (events.origin.log, events.origin.start_offset) == (self.ledger.log, position):
                return False
            if events.stop.may_go_on and position < self.ledger.repeats_before:
                return False
            digest = digest_of(events.start)
        if digest != digest_of(start):
            raise InputError(f"{start.run} has a record already, with another test file. Start it at another time.")
        return True

    def _misplaced(self, cell: str) -> str:
        assert self._hosting
        return (
            f"Messages of {cell} belong in partition {partition_of(cell, self._hosting.partitions)}, not in "
            f"{self._number}. Have their producer partition by murmur2: in librdkafka, partitioner=murmur2_random."
        )

    def _dead_letter(self, position: int, key: bytes, encoded: bytes, error: InputError, hint: str) -> None:
        if isinstance(error, NoRun) and position < self.ledger.repeats_before:
            if key not in self._startless:
                log.warning(
                    "A test on %s is read again without its start. It is lost unless it has its record.", key.decode()
                )
            self._startless.add(key)
            return
        topic, offset, reason = self._settings.samples_topic, self.ledger.offset_of(position), f"{error}{hint}"
        vitals.count("dead_letters_total")
        letter = DeadLetter.of(topic, self._number, offset, key, reason, encoded)
        log.warning("Dead letter from %s, partition %d, offset %d: %r", topic, self._number, offset, reason)
        self._publisher.send(self._settings.dead_letters_topic, letter.key, encode(letter))
