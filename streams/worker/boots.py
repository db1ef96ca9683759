"""Tells two producers apart by their frames' boots, where the frames have the same run tag or, in format 1, none.

One producer's boots follow each other in time. Two that cover the same time in one source are two producers'.
"""

from dynostream.arrays import SECOND_NS
from dynostream.messages import Frame
from streams.worker.ledger import Boot, Run

_MOST_OF_A_SOURCE = 16
_AT_THE_START_NS = 5 * SECOND_NS


def has_boot(run: Run, name: str) -> bool:
    return any(boot.name == name for boot in run.boots)


def note(run: Run, frame: Frame) -> bool:
    """Returns whether the frame is of its source's latest boot."""
    if frame.source not in run.periods_ns:
        return False
    known = [boot for boot in run.boots if boot.source == frame.source]
    if any(boot.name == frame.boot for boot in known):
        return known[-1].name == frame.boot
    if len(known) >= _MOST_OF_A_SOURCE:
        run.boots.remove(known[1])
    run.boots.append(Boot(frame.source, frame.boot, frame.first_ns, frame.sequence))
    return True


def opens(run: Run, frame: Frame) -> bool:
    """Whether the frame is the first of a boot that began with the run, and so is surely the run's own."""
    return frame.sequence == 0 and frame.first_ns <= run.event.start_ns + _AT_THE_START_NS


def may_be_anothers(run: Run, name: str, runs: list[Run]) -> bool:
    """Whether `went_on` may yet give this boot's frames to an earlier run."""
    is_shared = any(other.dormant and has_boot(other, name) for other in runs)
    return is_shared and any(boot.name != name for boot in run.boots)


def went_on(earlier: Run, later: Run, frame: Frame) -> bool:
    """Whether a frame with a boot of the `earlier` run is still of that run, although `later` has begun.

    A producer may also keep its boot from one run to the next. So this needs a sign that `later` has another.
    """
    if frame.source not in later.periods_ns:
        return True
    others = [boot for boot in later.boots if not has_boot(earlier, boot.name)]
    if has_boot(later, frame.boot):
        return any(boot.first_ns <= frame.first_ns for boot in others)
    return bool(others)


def intruder(run: Run, frame: Frame) -> tuple[str, bool] | None:
    """If the frame's boot goes on beside a later one: which of the two is foreign, and whether that is sure.

    The run's own boot is the first that counted from 0 in it.
    """
    known = [boot for boot in run.boots if boot.source == frame.source]
    place = next((place for place, boot in enumerate(known) if boot.name == frame.boot), len(known))
    for later in known[place + 1 :]:
        if later.first_ns <= frame.first_ns:
            if known[place].sequence and not later.sequence:
                return frame.boot, True
            return later.name, not known[place].sequence and (place == 0 or later.sequence > 0)
    return None
