"""Does a job on the records: makes a run's record, revises one, or keeps instrument checks. A repeat is harmless."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from dynostream.errors import InputError
from dynostream.messages import Checked, Entry, Frame, Start, Stop, decode
from streams.outputs import Output, encode_to_fit
from streams.records import RECORD_FORMAT, Events, Origin, Record, instrument_checks
from streams.records.disk import make_folder
from streams.records.sample_files import SampleWriter, scratch_in
from streams.worker.journal import Journal
from streams.worker.ledger import Job, Run
from streams.worker.run import JournalLost


class Outcome(msgspec.Struct, frozen=True):
    """A job is done, and has `made` a folder; or its message is `refused` for good; or its `failure` may pass."""

    outputs: list[bytes] = []
    made: str | None = None
    refused: str | None = None
    failure: str | None = None
    journal_lost: bool = False


def carry_out(job: Job, records: Path, journal: Journal) -> Outcome:
    try:
        if job.run and job.stop:
            output, folder = _seal(job.run, job.stop, job.position, records, journal)
        else:
            output, folder = _answer(job, records)
        return Outcome(list(encode_to_fit(output)), folder.relative_to(records).as_posix())
    except JournalLost:
        return Outcome(journal_lost=True)
    except _Refused as error:
        return Outcome(refused=str(error))
    except MemoryError:
        return Outcome(failure="there is not enough memory")
    except (InputError, OSError) as error:
        return Outcome(failure=str(error))


class _Refused(Exception):
    """The fault is the message's own, not that of the record or the disk."""


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _Refused(error) from None


def _answer(job: Job, records: Path) -> tuple[Output, Path]:
    message = decode(job.message)
    if isinstance(message, Checked):
        with _refusing():
            return instrument_checks.keep(records, message, job.log, job.position)
    assert isinstance(message, Entry)
    record = Record.of(records, message)
    if not record.exists():
        raise _Refused(f"{message.run} is neither running on {message.cell} nor recorded.")
    record.check()
    with _refusing():
        revision = record.revise(message)
    return record.finished(revision), record.folder_of(revision)


def _seal(run: Run, stop: Stop, position: int, records: Path, journal: Journal) -> tuple[Output, Path]:
    record = Record.of(records, stop)
    if run.unusable or run.doubted_boot:
        reason = f"two producers sent samples as {stop.cell}, and its own cannot be told."
        stop = msgspec.structs.replace(stop, broken_off=reason)
    origin = Origin(run.log, run.position, position)
    while not (revision := _revision_of(record, origin)):
        try:
            _write(record, run, stop, origin, records, journal)
        except JournalLost:
            if not _revision_of(record, origin):  # If it has one now, another worker has removed the journal.
                raise
    return record.finished(revision), record.folder_of(revision)


def _revision_of(record: Record, origin: Origin) -> int | None:
    """The revision that has this ending of the run, or its last word."""
    for revision, events in record.endings().items():
        if events.origin == origin or not events.stop.may_go_on:
            return revision
    return None


def _write(record: Record, run: Run, stop: Stop, origin: Origin, records: Path, journal: Journal) -> None:
    make_folder(record.folder.parent)
    with scratch_in(record.folder.parent) as scratch:
        sources = {name: SampleWriter(scratch) for name in run.periods_ns}
        start, entries, count = None, [], 0
        for _, encoded in journal.read(run.shelf, run.position, past=origin.stop_offset + 1):
            message, count = decode(encoded, checked=True), count + 1
            if isinstance(message, Frame):
                if message.source in sources and message.boot not in run.foreign_boots:
                    sources[message.source].add(message)
            elif isinstance(message, Entry):
                entries.append(message)
            elif isinstance(message, Start):
                start = message
        if start is None or count < run.kept:
            raise JournalLost(run)
        entries[:0] = instrument_checks.entry_for(records, start, run.log, run.position)
        events = Events(
            format=RECORD_FORMAT, origin=origin, start=start, entries=tuple(entries), stop=stop,
            remarks=tuple(run.remarks), had_the_cell=run.had_the_cell,
        )  # fmt: skip
        record.seal(events, sources)
