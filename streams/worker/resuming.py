"""Where a worker goes on in a partition: holds the folder's ledger against what Kafka has."""

import logging
import zlib

from streams.kafka.offsets import Commit, Span
from streams.kafka.partitioning import partition_of
from streams.kafka.samples_log import SamplesLog
from streams.worker.folder_notes import is_a_folder_note
from streams.worker.ledger import Ledger, Mark
from streams.worker.ledger_files import LedgerFiles

log = logging.getLogger(__name__)


def resumed(
    files: LedgerFiles, samples: SamplesLog, log_id: str, number: int, partitions: int, span: Span, commit: Commit
) -> Ledger:
    committed = commit.offset
    place = f"partition {number} of the samples"
    if committed > span.end:
        log.error(
            "The committed offset %d lies past the end of %s, %d. Kafka has lost data.", committed, place, span.end
        )
        committed = 0
    if ledger := files.load(log_id, number):
        if (kept := kept_until(ledger, samples, number, span)) < ledger.next_offset:
            log.error(
                "Kafka has lost offsets %d to %d of %s, as after a power cut. Those that were processed are kept, and "
                "new messages are read from offset %d.", kept, ledger.next_offset - 1, place, kept,
            )  # fmt: skip
            ledger.cut_at(kept)
            return ledger
    elif earlier := list(files.of_other_logs(log_id)):
        log.warning("The samples topic has been created again. The running tests of %s continue in the new one.", place)
        ledger = _carried_over(earlier, log_id, number, partitions)
    elif log_id in files.inherited and committed and not is_a_folder_note(commit.note):
        return Ledger(log=log_id, next_offset=committed, unknown_before=committed)
    else:
        ledger = Ledger(log=log_id, next_offset=span.oldest, unknown_before=span.oldest)
    if committed > max(ledger.next_offset, ledger.lost_until):
        log.warning(
            "The records folder is missing offsets %d to %d of %s, which were processed. Rebuilding them from Kafka.",
            ledger.next_offset, committed - 1, place,
        )  # fmt: skip
        ledger.repeats_before = max(ledger.repeats_before, ledger.position_of(committed))
        # A back-up is not made in one moment, so it may lack a record that its ledger counts as made.
        if missing := [position for position, folder in ledger.made if not (files.records / folder).exists()]:
            return gone_back(ledger, min(missing), span)
    return ledger


def is_intact(mark: Mark, samples: SamplesLog, number: int, span: Span) -> bool:
    """Whether Kafka still has the marked message, or has removed it for its age."""
    if not span.oldest <= mark.offset < span.end:
        return mark.offset < span.oldest
    found, _ = samples.read(number, mark.offset, mark.offset + 1)
    return [(zlib.crc32(logged.value), logged.stamp_ms) for logged in found] == [(mark.checksum, mark.stamp_ms)]


def kept_until(ledger: Ledger, samples: SamplesLog, number: int, span: Span) -> int:
    """The offset up to which Kafka has the very messages that were processed. If in doubt, an earlier one."""
    past, marks = min(ledger.next_offset, span.end), ledger.marks
    intact = next((mark for mark in reversed(marks) if is_intact(mark, samples, number, span)), None)
    if not marks or intact is marks[-1]:
        return max(past, min(ledger.next_offset, span.oldest))
    kept, since_ms = max(span.oldest, intact.offset + 1 if intact else 0), intact.stamp_ms if intact else 0
    # Past the mark, Kafka's own stamps tell the old messages from the new.
    while kept < past:
        batch, reached = samples.read(number, kept, past)
        for logged in batch:
            if not (samples.stamps_are_kafkas and since_ms <= logged.stamp_ms <= marks[-1].stamp_ms):
                return logged.offset
        if reached == kept:
            break
        kept = reached
    return min(kept, past)


def gone_back(ledger: Ledger, to_position: int, span: Span) -> Ledger:
    """The ledger that reads again from a position, or from the start of any run that is not done."""
    known = [*(job.run for job in ledger.jobs if job.run), *(r for cell in ledger.cells.values() for r in cell.runs)]
    offset = ledger.offset_of(min([to_position, *(run.position for run in known if not run.dormant)]))
    # A run whose start Kafka has lost can only go on from its journal, and so from after the loss.
    cut_off = (run for run in known if ledger.position_of(ledger.offset_of(run.position)) != run.position)
    offset = max(span.oldest, offset, *(ledger.offset_of(run.position) for run in cut_off))
    position = ledger.position_of(offset)
    return Ledger(
        log=ledger.log, next_offset=offset, earlier_logs=ledger.earlier_logs, shifts=ledger.shifts,
        lost_until=ledger.lost_until, unknown_before=position,
        repeats_before=max(ledger.repeats_before, ledger.position),
        jobs=[job for job in ledger.jobs if job.position < position],
        former_runs=[run for run in (*ledger.former_runs, *known) if run.position < position],
        made=[made for made in ledger.made if made[0] < position],
    )  # fmt: skip


def _carried_over(earlier: list[Ledger], log_id: str, number: int, partitions: int) -> Ledger:
    """The new topic may have another number of partitions, so each takes the cells that are now its own."""
    ledger = Ledger(log=log_id, next_offset=0, shifts=[(0, max(each.position for each in earlier))])
    ledger.earlier_logs = sorted({name for each in earlier for name in (each.log, *each.earlier_logs)})
    for each in sorted(earlier, key=lambda each: each.position):
        ledger.cells |= {name: cell for name, cell in each.cells.items() if partition_of(name, partitions) == number}
        ledger.jobs += [job for job in each.jobs if partition_of(job.cell, partitions) == number]
    return ledger
