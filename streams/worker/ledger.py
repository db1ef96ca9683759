"""A partition's ledger: how far the records folder has followed the partition, and what was open at that point.

A worker goes on from the ledger, not from the group's committed offset. So whatever the folder lacks, because it is
new, restored or another one, is read from Kafka again.

Journals and records count messages by *position*. That is the Kafka offset, until Kafka loses the end of the
partition or the topic is made again. Offsets are then used twice, while positions go on.
"""

import msgspec

from dynostream.messages import Event, Stop
from streams.outputs import CellWarning

LEDGER_FORMAT = 1
_MOST_MARKS, _MOST_MADE = 64, 200


class Mark(msgspec.Struct, frozen=True, array_like=True):
    """A message that was processed, by which to tell whether Kafka still has it."""

    offset: int
    checksum: int
    stamp_ms: int


class Boot(msgspec.Struct, frozen=True, array_like=True):
    """A source's first frame of one boot in a run."""

    source: str
    name: str
    first_ns: int
    sequence: int


class Run(msgspec.Struct, omit_defaults=True):
    """A run that is open, or *dormant*: aborted, with its journal kept in case its producer goes on."""

    event: Event
    producer: str
    tag: int
    digest: bytes  # of its start, without the producer
    periods_ns: dict[str, int]
    log: str
    shelf: str
    position: int  # of its start
    kept: int = 0  # messages in its journal
    kept_bytes: int = 0
    dormant: bool = False
    shown: bool = False  # It has the cell, so its windows and warnings are published.
    had_the_cell: bool = False  # at any time
    clashed: bool = False  # It has sent while another run had the cell.
    comes_back: bool = False  # It has the cell again if it goes on.
    blind: bool = False  # Its live calculation has failed. It is only recorded.
    boots: list[Boot] = []
    foreign_boots: list[str] = []  # Their frames are in its journal, but are another producer's.
    sifted_at: int = 0  # the position at which the last of those was found
    doubted_boot: str | None = None  # It may be that of another run's producer, after a restart.
    unusable: bool = False  # Its own samples cannot be told from another producer's.
    warnings: list[CellWarning] = []  # about its producer
    remarks: list[str] = []


class CellState(msgspec.Struct, omit_defaults=True):
    """Times are Kafka's. A *rival* is a producer that sends while another has the cell."""

    runs: list[Run] = []
    last_start: int = -1  # the position of the last one without a tag
    heard_ms: int = 0  # from the run that has the cell
    rival: str | None = None
    rival_heard_ms: int = 0
    unanswered_ms: int = 0  # how long rivals have been sending since `heard_ms`


class Job(msgspec.Struct, omit_defaults=True):
    """Work on the records, which is done away from the live path: a run that has ended, or else a `message`.

    That is an entry for a run that is not open, or instrument checks.
    """

    position: int
    cell: str
    run_name: str | None
    log: str
    run: Run | None = None
    stop: Stop | None = None
    message: bytes = b""
    failures: int = 0

    @property
    def subject(self) -> str:
        return f"the record {self.cell}/{self.run_name}" if self.run_name else f"the instrument checks of {self.cell}"


class Ledger(msgspec.Struct, kw_only=True):
    format: int = LEDGER_FORMAT
    log: str  # the topic's id
    next_offset: int
    earlier_logs: list[str] = []  # whose positions this one goes on from
    shifts: list[tuple[int, int]] = []  # From each offset on, a position is so much more than its offset.
    lost_until: int = 0  # A committed offset up to this one may be from before Kafka lost messages.
    marks: list[Mark] = []
    unknown_before: int = 0  # Runs that began before this position are known only by their journals.
    repeats_before: int = 0  # Messages before this position have been processed before.
    cells: dict[str, CellState] = {}
    jobs: list[Job] = []
    former_runs: list[Run] = []  # as they were before the partition went back, for what no journal tells
    made: list[tuple[int, str]] = []  # the last folders that jobs have made, each with the position that it takes

    @property
    def position(self) -> int:
        return self.position_of(self.next_offset)

    def position_of(self, offset: int) -> int:
        return offset + next((shift for first, shift in reversed(self.shifts) if first <= offset), 0)

    def offset_of(self, position: int) -> int:
        """For a message that Kafka has lost, the offset of the first one after the loss."""
        past = self.next_offset
        for first, shift in reversed(self.shifts):
            if position >= first + shift:
                return min(position - shift, past)
            past = first
        return min(position, past)

    def cut_at(self, offset: int) -> None:
        """Kafka has lost the messages from `offset` on, and gives their offsets to new ones."""
        self.lost_until = max(self.lost_until, self.next_offset)
        self.shifts = [*(each for each in self.shifts if each[0] < offset), (offset, self.position - offset)]
        self.next_offset, self.marks = offset, [mark for mark in self.marks if mark.offset < offset]

    def note_made(self, job: Job, folder: str) -> None:
        self.made = [*self.made[1 - _MOST_MADE :], (job.run.position if job.run else job.position, folder)]

    def note(self, mark: Mark) -> None:
        """The older a mark is, the further it lies from the next."""
        self.marks.append(mark)
        if len(self.marks) > _MOST_MARKS:
            marks = self.marks

            def closeness(at: int) -> float:
                return (marks[at + 1].offset - marks[at - 1].offset) / (mark.offset - marks[at - 1].offset)

            del marks[min(range(1, len(marks) - 1), key=closeness)]
