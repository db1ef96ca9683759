"""One run in a worker: its journal, and the processor that gives its live figures."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import groupby, islice
from typing import Protocol, TypeVar

from msgspec.structs import replace

from dynostream.errors import InputError, ServiceError
from dynostream.messages import Checked, Entry, Event, Frame, Start, Stop, decode, encode
from dynostream.service import vitals
from streams.outputs import CellWarning, Output, Recap
from streams.processor import CellProcessor, Effect, Keep, Kept, Seal
from streams.processor.warnings.kinds import KINDS
from streams.worker import checkpoint
from streams.worker.journal import Journal
from streams.worker.ledger import Run

CHECKPOINT_EVERY = 100  # messages of a run
_FRAMES_AT_ONCE = 1000
_MOST_REMARKS = 20

T = TypeVar("T")
log = logging.getLogger(__name__)


class JournalLost(ServiceError):
    """A run's journal lacks messages that the ledger counts. They must be read from Kafka again."""

    def __init__(self, run: Run) -> None:
        super().__init__(f"The journal of {run.event.run} on {run.event.cell} is missing or damaged")
        self.run = run


class Outlet(Protocol):
    """What a partition does for its runs."""

    journal: Journal

    def send(self, output: Output) -> None: ...

    def refuse(self, position: int, cell: str, encoded: bytes, error: InputError) -> None: ...

    def end(self, position: int, run: Run, stop: Stop) -> None:
        """Has the run's record made."""

    def discard(self, run: Run) -> None:
        """Its journal is no longer needed."""

    def on_disk(self, step: Callable[[], T]) -> T:
        """Tries the step until the records folder allows it."""


def digest_of(start: Start) -> bytes:
    return hashlib.sha256(encode(replace(start, producer="", run_tag=0))).digest()[:16]


def new_run(start: Start, log_id: str, shelf: str, position: int) -> Run:
    event = Event(start.cell, start.test_id, start.start_ns)
    return Run(event, start.producer, start.run_tag, digest_of(start), start.periods_ns, log_id, shelf, position)


def start_in(journal: Journal, shelf: str, position: int) -> Start | None:
    for _, encoded in journal.read(shelf, position, position, position + 1):
        if isinstance(start := decode(encoded), Start):
            return start
    return None


class LiveRun:
    """`state` is its part of the ledger. The processor is made from the journal when it is first needed."""

    def __init__(self, state: Run, outlet: Outlet) -> None:
        self.state, self._outlet = state, outlet
        self._processor: CellProcessor | None = None
        self._since_checkpoint = 0
        self.has_ended = False

    @property
    def is_open(self) -> bool:
        return not (self.state.dormant or self.has_ended)

    def prepare(self, start: Start, encoded: bytes) -> None:
        """Raises InputError for a start that cannot be used. Nothing is kept or sent before `deliver`."""
        processor = self._processor = CellProcessor()
        self._guarded(lambda: processor.take(self.state.position, start, encoded), [(self.state.position, encoded)])

    def add_frames(self, frames: list[Frame], sent: list[Kept]) -> None:
        def step() -> None:
            encoded = dict(sent) if (refused := list(processor.take_frames(frames, sent))) else {}
            for position, error in refused:
                self._outlet.refuse(position, self.state.event.cell, encoded[position], error)

        processor = self._restored(sent[0][0])
        self._guarded(step, sent)
        vitals.count("late_frames_total", processor.late_frames)
        processor.late_frames = 0
        self.deliver(sent)

    def add_event(self, position: int, event: Entry | Stop, encoded: bytes) -> None:
        processor, sent = self._restored(position), [(position, encoded)] if isinstance(event, Entry) else []
        self._guarded(lambda: processor.take(position, event, encoded), sent)
        self.deliver(sent)
        if isinstance(event, Stop) and self.state.blind:
            self._end(position, event)

    def abort(self, position: int, reason: str) -> None:
        event = self.state.event
        self.add_event(position, Stop(event.cell, event.test_id, event.start_ns, None, reason), b"")

    def deliver(self, sent: list[Kept]) -> None:
        """Carries out what the processor has made of the messages `sent`."""
        if processor := self._processor:
            for effect in self._guarded(processor.collect, sent) or ():
                if isinstance(effect, Keep):
                    self._keep(effect.messages)
                else:
                    self._carry_out(effect, self.state.shown)

    def show(self, position: int, from_its_start: bool) -> None:
        """Its live figures are published from now on, and with `from_its_start` the earlier ones too."""
        self.state.shown = self.state.had_the_cell = True
        if from_its_start:
            self._processor = None
        recap = self._restored(position, publishing=from_its_start).recap()
        if recap and not from_its_start:
            self._outlet.send(recap.started)
        for warning in (*(recap.warnings if recap and not from_its_start else ()), *self.state.warnings):
            self._outlet.send(warning)

    def hide(self, position: int) -> None:
        if self.state.shown:
            recap = self._restored(position).recap()
            self._clear([*(recap.warnings if recap else ()), *self.state.warnings])
            self.state.shown = False

    def warn(self, kind: str, subject: str, cause: str, time_ns: int, action: str = "") -> None:
        """About its producer. The record keeps the cause."""
        state, event = self.state, self.state.event
        if all((known.kind, known.subject) != (kind, subject) for known in state.warnings):
            time_ns = max(time_ns, event.start_ns)
            warning = CellWarning(
                event.cell, event.test_id, event.start_ns, kind, subject, time_ns, cause, action or KINDS[kind].action
            )
            log.warning("%s: %s %s", event.cell, cause, warning.action)
            state.warnings.append(warning)
            self.remark(cause)
            if state.shown:
                self._outlet.send(warning)

    def calm(self, kind: str, subject: str, time_ns: int) -> None:
        for warning in [known for known in self.state.warnings if (known.kind, known.subject) == (kind, subject)]:
            self.state.warnings.remove(warning)
            if self.state.shown:
                self._outlet.send(replace(warning, cleared_ns=max(time_ns, warning.raised_ns + 1)))

    def remark(self, text: str) -> None:
        if text not in self.state.remarks and len(self.state.remarks) < _MOST_REMARKS:
            self.state.remarks.append(text)

    def sift_out(self, boot: str, position: int) -> list[tuple[Kept, Frame]]:
        """Takes a boot's frames out of the run, and returns them. The live figures are made again without them."""
        state, shown = self.state, self.state.shown

        def its_frames() -> list[tuple[Kept, Frame]]:
            messages = self._journaled(state.position, position)
            return [(kept, each) for kept, each in messages if isinstance(each, Frame) and each.boot == boot]

        found = self._outlet.on_disk(its_frames)
        state.boots = [known for known in state.boots if known.name != boot]
        if found:
            self.hide(position)
        state.foreign_boots.append(boot)
        if state.doubted_boot == boot:
            state.doubted_boot = None
        if found:
            state.sifted_at, self._processor = position, None
            if shown:
                self.show(position, from_its_start=True)
        return found

    def leave_checkpoint(self, position: int) -> None:
        if self._processor and self._since_checkpoint >= CHECKPOINT_EVERY and not self.state.blind:
            packed = checkpoint.packed(self._processor, position)
            self._outlet.journal.put_checkpoint(self.state.shelf, self.state.position, packed)
            self._since_checkpoint = 0

    def _guarded(self, step: Callable[[], T], sent: list[Kept]) -> T | None:
        """A defect in one run's live calculation must cost neither its samples nor the worker's other cells."""
        if not self.state.blind:
            try:
                return step()
            except (InputError, MemoryError):
                raise
            except Exception:
                log.exception("%s on %s has no more live figures. It is still recorded.", *self._names)
                self.state.blind = True
        self._keep(sent)
        sent.clear()
        return None

    @property
    def _names(self) -> tuple[str, str]:
        return self.state.event.run, self.state.event.cell

    def _keep(self, messages: list[Kept]) -> None:
        state = self.state
        self._outlet.journal.append(state.shelf, state.position, messages)
        state.kept += len(messages)
        state.kept_bytes += sum([len(encoded) for _, encoded in messages])
        self._since_checkpoint += len(messages)

    def _carry_out(self, effect: Effect, publishing: bool) -> None:
        if isinstance(effect, Seal):
            self._end(effect.offset, effect.stop)
        elif publishing and isinstance(effect, Recap):
            self._outlet.send(replace(effect, warnings=(*effect.warnings, *self.state.warnings)))
        elif publishing and not isinstance(effect, Keep):
            self._outlet.send(effect)

    def _clear(self, warnings: Iterable[CellWarning], time_ns: int | None = None) -> None:
        for warning in warnings:
            self._outlet.send(replace(warning, cleared_ns=max(time_ns or 0, warning.raised_ns + 1), at_end=True))

    def _end(self, position: int, stop: Stop) -> None:
        state = self.state
        self._clear(state.warnings if state.shown else (), stop.end_ns)
        state.warnings, state.shown, self._processor = [], False, None
        state.dormant, self.has_ended = stop.may_go_on, not stop.may_go_on
        self._outlet.end(position, state, stop)

    def _journaled(self, first: int, past: int) -> Iterator[tuple[Kept, Frame | Start | Entry | Stop]]:
        state = self.state
        for kept in self._outlet.journal.read(state.shelf, state.position, first, past):
            message = decode(kept[1], checked=True)
            assert not isinstance(message, Checked)
            if not (isinstance(message, Frame) and message.boot in state.foreign_boots):
                yield kept, message

    def _restored(self, position: int, publishing: bool = False) -> CellProcessor:
        """The processor as it was just before `position`."""
        if self._processor is None:
            self._processor = self._outlet.on_disk(lambda: self._rerun(position, publishing))
        return self._processor

    def _rerun(self, position: int, publishing: bool) -> CellProcessor:
        """From the last checkpoint or, when `publishing`, from the start."""
        state = self.state
        if not (start := start_in(self._outlet.journal, state.shelf, state.position)):
            raise JournalLost(state)
        found = None if publishing else self._checkpoint(start, position)
        first, processor = found or (state.position, CellProcessor())

        def step(pairs: list[tuple[Kept, Frame | Start | Entry | Stop]]) -> list[Effect]:
            if frames := [message for _, message in pairs if isinstance(message, Frame)]:
                list(processor.take_frames(frames, [kept for kept, _ in pairs]))
            else:
                for (at, encoded), message in pairs:
                    with suppress(InputError):
                        processor.take(at, message, encoded)
            return processor.collect()

        for _, alike in groupby(self._journaled(first, position), lambda pair: isinstance(pair[1], Frame)):
            while not state.blind and (pairs := list(islice(alike, _FRAMES_AT_ONCE))):
                self._since_checkpoint += len(pairs)
                for effect in self._guarded(partial(step, pairs), []) or ():
                    self._carry_out(effect, publishing)
        processor.late_frames = 0
        return processor

    def _checkpoint(self, start: Start, position: int) -> tuple[int, CellProcessor] | None:
        state = self.state
        try:
            found = checkpoint.unpacked(self._outlet.journal.checkpoint(state.shelf, state.position), start)
        except Exception as error:
            log.warning("The checkpoint of %s on %s is ignored: %r", *self._names, error)
            return None
        return found if found and state.sifted_at < found[0] <= position else None
