"""Feeds a log frame by frame, to see when each warning comes."""

from functools import cache

from dynostream.messages import Frame
from producers.replay import Replay
from producers.simulator.cell import simulate
from producers.simulator.fleet import ENGINES
from streams.outputs import CellWarning
from streams.processor import CellProcessor
from tests.lab.cases import SECOND
from tests.lab.logs import T0


@cache
def clean(duration_s=600):
    return simulate("cell-01", "t1", ENGINES[0], seed=3, duration_s=duration_s)


def messages_of(simulated):
    return Replay.of(simulated.test, simulated.recording).messages(T0, [simulated.entry])


def heard(messages, closely=(0, 0), kind=CellWarning):
    """Each warning with the second of data after which it came out. That is exact within `closely`."""
    processor, found = CellProcessor(), []
    for offset, (due_ns, message) in enumerate(messages):
        processor.take(offset, message, b"")
        at_s = (due_ns - T0) / SECOND
        if closely[0] <= at_s <= closely[1] or offset % 500 == 0 or not isinstance(message, Frame):
            found += [(at_s, effect) for effect in processor.collect() if isinstance(effect, kind)]
    return found + [(at_s, effect) for effect in processor.collect() if isinstance(effect, kind)]


def the_warning(messages, kind, subject, began_s, detectable_s):
    """It must come once, not before the fault began, and within 10 s of when the fault could be told."""
    found = heard(messages, (began_s - 5, detectable_s + 12))
    assert all(at_s >= began_s for at_s, _ in found), found
    (at_s, raised), (_, cleared) = [(at_s, w) for at_s, w in found if (w.kind, w.subject) == (kind, subject)]
    print(f"{kind} {subject}: {at_s - detectable_s:+.1f} s after it could be told. {raised.cause}")
    assert at_s <= detectable_s + 10
    assert (raised.cell, raised.cleared_ns, cleared.raised_ns) == ("cell-01", None, raised.raised_ns)
    assert began_s <= (raised.raised_ns - T0) / SECOND <= at_s + 1
    assert cleared.cleared_ns > raised.raised_ns
    assert raised.action
    return cleared
