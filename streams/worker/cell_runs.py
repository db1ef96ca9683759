"""A cell's runs: which run a message belongs to, and which run has the cell.

Each run takes only its own producer's messages and gets its own record, however many producers use the cell's id.
One run at a time *has* the cell: its windows and warnings are published. Silence is measured by Kafka's stamps,
which are part of the log, so all of this follows from the log alone.
"""

import logging

from dynostream.errors import InputError
from dynostream.messages import Entry, Frame, Start, Stop, stand_in
from streams.processor import Kept
from streams.worker import boots
from streams.worker.ledger import CellState, Run
from streams.worker.run import LiveRun, Outlet, digest_of

TAKEOVER_MS = 10_000  # of a rival's sending, with nothing from the run that has the cell
GONE_MS = 30_000  # A producer that has not been heard for this long counts as gone.
_LONGEST_STEP_MS = 2000  # A longer pause of a rival may be Kafka's, and is then everyone's.
_MOST_DORMANT, _MOST_OPEN = 8, 8

log = logging.getLogger(__name__)


class NoRun(InputError):
    """The message needs a run that is not open."""


def _name(producer: str) -> str:
    if kind := stand_in(producer):
        return f"a {kind}"
    return f"producer {producer}" if producer else "another producer"


def _gives_way(run: Run, to: Run) -> bool:
    return bool(stand_in(run.producer)) and not stand_in(to.producer)


def _patience_ms(run: LiveRun | None, least_ms: int) -> int:
    """A run of slow sources is silent for long."""
    return max(least_ms, 3 * min(run.state.periods_ns.values(), default=0) // 1_000_000) if run else least_ms


class Cell:
    def __init__(self, name: str, state: CellState, outlet: Outlet) -> None:
        self._name, self.state, self._outlet = name, state, outlet
        self._runs = [LiveRun(run, outlet) for run in state.runs]
        # Nearly always one run is alone, and its frames wait here to be taken together.
        self._alone: LiveRun | None = None
        self._usual: dict[str, tuple[int, str]] = {}
        self._frames: list[Frame] = []
        self._sent: list[Kept] = []

    def add_frame(self, position: int, frame: Frame, encoded: bytes, stamp_ms: int) -> None:
        if self._usual.get(frame.source) == (frame.run_tag, frame.boot):
            self._frames.append(frame)
            self._sent.append((position, encoded))
            self.state.heard_ms = stamp_ms
            return
        self.flush()
        run = self._run_of(position, frame)
        is_new, kept = not boots.has_boot(run.state, frame.boot), run.state.kept
        if is_new or run is not self._alone:
            self._usual = {}
        self._hear(run, position, stamp_ms, frame.last_ns)
        run.add_frames([frame], [(position, encoded)])
        is_latest = run.state.kept > kept and run.is_open and self._note_boot(run, frame, is_new, position + 1)
        self._tidy()
        is_alone = run.state.shown and self.state.rival is None and self._runs_open() == [run]
        if is_alone and is_latest and not boots.may_be_anothers(run.state, frame.boot, self.state.runs):
            self._alone, self._usual[frame.source] = run, (frame.run_tag, frame.boot)
        else:
            self._usual = {}

    def flush(self) -> None:
        if self._frames and self._alone:
            frames, sent, self._frames, self._sent = self._frames, self._sent, [], []
            self._alone.add_frames(frames, sent)
            self._tidy()

    def knows(self, start: Start) -> bool:
        """Whether the start repeats that of a run that is open or dormant."""
        self._settle()
        if run := self._named(start.run):
            if (run.state.digest, run.state.tag) != (digest_of(start), start.run_tag):
                raise InputError(f"{start.run} is running already, with another test file or producer.")
            return True
        return False

    def start(self, state: Run, start: Start, encoded: bytes, stamp_ms: int) -> LiveRun:
        run, position = LiveRun(state, self._outlet), state.position
        run.prepare(start, encoded)
        for earlier in self._runs_open():
            if earlier.state.producer == state.producer:
                # Without a name, the start may be another producer's. Its frames will show if this one goes on.
                earlier.state.comes_back = earlier.state.shown and not state.producer
                earlier.abort(position, f"test {start.test_id} was started on this cell before it had stopped.")
        if len(others := self._runs_open()) >= _MOST_OPEN:
            oldest = next(other for other in others if not other.state.shown)
            oldest.abort(position, f"more than {_MOST_OPEN} producers had tests running on this cell.")
        holder, silent_ms = self._holder(), stamp_ms - self.state.heard_ms
        if holder and _gives_way(holder.state, state):
            holder.hide(position)
        elif holder and silent_ms >= _patience_ms(holder, GONE_MS) and not _gives_way(state, holder.state):
            self._displace(holder, run, position)
        is_rival = bool(state.producer) and state.producer == self.state.rival and silent_ms < GONE_MS
        state.shown = state.had_the_cell = not (self._holder() or is_rival)
        if state.shown and state.producer and state.producer == self.state.rival:
            self.state.rival = None
        self._runs.append(run)
        if not state.tag:
            self.state.last_start = position
        run.deliver([] if state.blind else [(position, encoded)])
        self._hear(run, position, stamp_ms, None)
        self._tidy()
        return run

    def add_event(self, position: int, event: Entry | Stop, encoded: bytes, stamp_ms: int) -> bool:
        """False for an event that only the run's record can answer."""
        self._settle()
        run, is_own = self._named(event.run), not (isinstance(event, Stop) and event.may_go_on)
        if run is None or (run.state.dormant and not (isinstance(event, Stop) and is_own)):
            return run is not None and isinstance(event, Stop)
        if run.state.dormant:
            self._wake(run, position)
            for later in self._runs_open():
                for boot in {boot.name for boot in run.state.boots if later is not run and not later.state.tag}:
                    self._move(boot, later, run, position)
        if is_own:
            self._hear(run, position, stamp_ms, None)
        if isinstance(event, Stop) and is_own and self._is_replacement(run):
            self._hand_over(run, position)
        run.add_event(position, event, encoded)
        self._tidy()
        return True

    def leave_checkpoints(self, position: int) -> None:
        for run in self._runs:
            run.leave_checkpoint(position)

    def _settle(self) -> None:
        self.flush()
        self._usual = {}

    def _runs_open(self) -> list[LiveRun]:
        return [run for run in self._runs if run.is_open]

    def _named(self, name: str) -> LiveRun | None:
        return next((run for run in self._runs if run.state.event.run == name), None)

    def _holder(self) -> LiveRun | None:
        return next((run for run in self._runs if run.state.shown), None)

    def _tidy(self) -> None:
        """Forgets the runs that have ended."""
        if self._alone and not self._alone.is_open:
            self._alone, self._usual = None, {}
        for run in self._runs:
            if run.has_ended:
                # Its producer kept these boots from run to run, so they say nothing about an earlier one.
                for other in self._runs:
                    if other.state.dormant:
                        other.state.boots = [b for b in other.state.boots if not boots.has_boot(run.state, b.name)]
        for run in [run for run in self._runs if run.state.dormant][:-_MOST_DORMANT]:
            run.has_ended = True
            self._outlet.discard(run.state)
        self._runs = [run for run in self._runs if not run.has_ended]
        self.state.runs = [run.state for run in self._runs]

    # Whose frame it is

    def _run_of(self, position: int, frame: Frame) -> LiveRun:
        tagged = [run for run in self._runs if run.state.tag == frame.run_tag]
        opened = [run for run in tagged if run.is_open]
        knowing = [run for run in tagged if boots.has_boot(run.state, frame.boot)]
        run = next(reversed([each for each in opened if each in knowing] or opened), None)
        earlier = next((each for each in reversed(knowing) if each.state.dormant), None)
        if earlier and (run is None or boots.went_on(earlier.state, run.state, frame)):
            self._wake(earlier, position)
            if run:
                self._move(frame.boot, run, earlier, position)
            return earlier
        if run is None:
            # A producer that was restarted meanwhile has a new boot.
            if tagged and (frame.run_tag or tagged[-1].state.position == self.state.last_start):
                self._wake(tagged[-1], position)
                return tagged[-1]
            whose = "of its producer " if self._runs_open() else ""
            raise NoRun(f"no test {whose}is running on {self._name}, so its frame belongs to none.")
        if found := boots.intruder(run.state, frame):
            self._drive_out(run, *found, position)
            run.warn("clash", "producer", self._clash_with(""), frame.last_ns)
        if frame.boot in run.state.foreign_boots:
            raise self._foreign(run)
        return run

    def _note_boot(self, run: LiveRun, frame: Frame, is_new: bool, position: int) -> bool:
        """Of a frame that the run has taken. Returns whether the boot is its source's latest."""
        others = [other for other in self._runs if other is not run and other.state.tag == run.state.tag]
        if is_new and boots.opens(run.state, frame):
            for earlier in (other for other in others if other.state.dormant):
                for boot in sorted({b.name for b in earlier.state.boots if boots.has_boot(run.state, b.name)}):
                    self._move(boot, run, earlier, position)
        elif is_new and run.state.boots and any(other.is_open for other in others):
            run.state.unusable |= run.state.doubted_boot is not None
            run.state.doubted_boot = frame.boot
        for other in others if not is_new else ():  # This producer goes on, so it is not the one that was restarted.
            doubted = (boot for boot in other.state.boots if boot.name == other.state.doubted_boot)
            if any(boot.first_ns <= frame.first_ns for boot in doubted):
                other.state.doubted_boot = None
        return boots.note(run.state, frame)

    def _move(self, boot: str, wrong: LiveRun, right: LiveRun, position: int) -> None:
        if boots.has_boot(wrong.state, boot) and (found := wrong.sift_out(boot, position)):
            if right.state.dormant:
                self._wake(right, position)
            right.add_frames([frame for _, frame in found], [kept for kept, _ in found])
            for _, frame in found:
                boots.note(right.state, frame)

    def _drive_out(self, run: LiveRun, boot: str, is_sure: bool, position: int) -> None:
        """A boot that counts from 0 may be that of the one other producer here, after a restart."""
        others = [other for other in self._runs if other is not run and other.state.tag == run.state.tag]
        others = [other for other in others if other.is_open or other.state.comes_back]
        is_fresh = any(known.name == boot and not known.sequence for known in run.state.boots)
        if is_fresh and any(not other.state.boots for other in others):
            is_sure = False  # Two producers started together, and either's frames may have come first.
        if is_sure and is_fresh and len(others) == 1:
            self._move(boot, run, others[0], position)
            return
        run.state.unusable |= not is_sure
        for (at, encoded), _ in run.sift_out(boot, position):
            self._outlet.refuse(at, self._name, encoded, self._foreign(run))

    def _foreign(self, run: LiveRun) -> InputError:
        return InputError(
            f"two producers send as {self._name}, and this frame is not of the one that started "
            f"{run.state.event.run}. Give each cell an id of its own."
        )

    # Who has the cell

    def _wake(self, run: LiveRun, position: int) -> None:
        log.info("%s on %s resumes after it was aborted.", run.state.event.run, self._name)
        run.state.dormant, holder = False, self._holder()
        if holder and run.state.comes_back:
            holder.hide(position)
            holder.state.clashed = True
            self.state.rival, self.state.rival_heard_ms = holder.state.producer, self.state.heard_ms
        if not self._holder():
            run.show(position, from_its_start=False)

    def _hear(self, run: LiveRun, position: int, stamp_ms: int, time_ns: int | None) -> None:
        """`time_ns` is the cell's time, which only a frame tells."""
        state = self.state
        if not run.state.shown:
            step_ms = stamp_ms - max(state.rival_heard_ms, state.heard_ms)
            state.unanswered_ms += max(0, min(step_ms, _LONGEST_STEP_MS))
            state.rival, state.rival_heard_ms, holder = run.state.producer, stamp_ms, self._holder()
            if state.unanswered_ms < _patience_ms(holder, TAKEOVER_MS):
                return
            if holder and _gives_way(run.state, holder.state):
                return
            self._hand_over(run, position)
        state.heard_ms, state.unanswered_ms = stamp_ms, 0
        if state.rival is None or time_ns is None:
            return
        if stamp_ms - state.rival_heard_ms >= GONE_MS:
            state.rival = None
            run.calm("clash", "producer", time_ns)
            return
        run.warn("clash", "producer", self._clash_with(state.rival), time_ns)
        for other in self._runs_open():
            if other is not run:
                other.state.clashed = True
                other.remark(f"It ran while {_name(run.state.producer)} had {self._name}. It may be another cell's.")

    def _clash_with(self, producer: str) -> str:
        return f"Samples also come as {self._name} from {_name(producer)}. They are kept out of this test."

    def _is_replacement(self, run: LiveRun) -> bool:
        """A whole run, with nothing from the producer that has the cell."""
        state, holder = run.state, self._holder()
        is_real = not (stand_in(state.producer) or state.shown or state.clashed)
        return is_real and self.state.unanswered_ms >= _patience_ms(holder, 2 * _LONGEST_STEP_MS)

    def _hand_over(self, run: LiveRun, position: int) -> None:
        if holder := self._holder():
            self._displace(holder, run, position)
        self.state.rival, self.state.unanswered_ms = None, 0
        run.show(position, from_its_start=not run.state.clashed)

    def _displace(self, holder: LiveRun, run: LiveRun, position: int) -> None:
        """A producer that only had a pause gets the cell back from a rival, but not from its replacement."""
        taker = _name(run.state.producer)
        log.warning("%s has fallen silent, and %s takes %s over.", holder.state.event.run, taker, self._name)
        holder.state.comes_back = run.state.clashed
        holder.abort(position, f"its producer fell silent, and {taker} took the cell over.")
