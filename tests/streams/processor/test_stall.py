"""The warning of a stalled engine comes for the tests that the stall makes invalid, and for no others."""

import numpy as np
import pytest

from tests.lab.cases import SECOND, check, column, samples, tables
from tests.lab.engines import cycle_test
from tests.lab.logs import T0, Bench, logged, warnings_of
from tests.lab.verdicts import replayed

IDLING = cycle_test("r49-07", "custom", test={"schedule": [[second, 0, 0] for second in range(60)]})
MODAL = cycle_test("r96", "c1", channels={"mode": column("1")})


def log(stopped, rpm=0, **more):
    """At 2 Hz. The engine idles at 600 rpm, but for the stretches of seconds in `stopped`."""
    time_s = np.arange(140) / 2
    is_stopped = np.any([(first <= time_s) & (time_s < past) for first, past in stopped], axis=0)
    return samples(time_s, 0.5, speed=np.where(is_stopped, rpm, 600), torque=0, **more)


def stalls(bench):
    found = warnings_of(bench.outputs).values()
    return [(w.raised_ns - T0) / SECOND for w in found if w.kind == "stall" and w.cleared_ns is None]


@pytest.mark.parametrize(
    ("test", "main", "raised_s"),
    [
        (IDLING, log([(30, 32)]), [32]),
        (IDLING, log([(30, 31)]), []),
        (IDLING, log([(30, 31), (32, 33)]), []),
        (IDLING, log([(30, 40), (50, 60)]), [32]),
        (IDLING, log([(30, 40)], rpm=179), [32]),
        (IDLING, log([(30, 40)], rpm=181), []),
        (IDLING, log([(30, 40)], rpm=np.nan), []),
        (IDLING, log([(0, 10)]), []),
        (tables(IDLING, test={"engine_start_s": 8}), log([(0, 2), (4, 8)]), []),
        (tables(IDLING, test={"engine_start_s": 8}), log([(0, 2), (12, 15)]), [14]),
        (tables(IDLING, test={"engine_start_s": 8}), log([(0, 12)]), [10]),
        (IDLING, log([(0, 70)]), [17]),
        (MODAL, log([(30, 40)], mode=1), [32]),
        (MODAL, log([(50, 70)], mode=np.repeat([1, 0], [100, 40])), []),
    ],
    ids=[
        "for 2 s", "for 1 s", "two dropouts", "twice", "under 30 % of idle", "over 30 % of idle", "no reading",
        "not yet started", "a false start", "after the start", "a late start", "no start",
        "in a mode", "after the last mode",
    ],
)  # fmt: skip
def test_the_warning_agrees_with_the_check(tmp_path, test, main, raised_s):
    bench = Bench(tmp_path).feed(replayed(test, main))
    assert stalls(bench) == raised_s
    assert check(bench.finished[0].result, "stall").passed is (not raised_s)


def test_it_comes_while_the_test_runs_and_stays_when_the_engine_runs_again(tmp_path):
    bench, heard_after = Bench(tmp_path), None
    for frames, message in enumerate(logged(replayed(IDLING, log([(30, 33)])))):
        bench.partition.process([message])
        heard_after = heard_after or (frames if stalls(bench) else None)
    assert 32 <= heard_after <= 34
    (cleared,) = (w for w in warnings_of(bench.outputs).values() if w.kind == "stall" and w.cleared_ns)
    assert (cleared.cause, cleared.at_end) == ("The engine ran below 180 rpm for 2 s.", True)


def test_a_free_run_may_stop_its_engine(tmp_path):
    assert stalls(Bench(tmp_path).feed(replayed(cycle_test("r49-07", "free"), log([(30, 40)])))) == []
