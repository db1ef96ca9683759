from itertools import pairwise

from streams.kafka.lag import STALLED_AFTER_S, Stalls
from streams.kafka.offsets import Commit, Span
from streams.worker.ledger import Ledger, Mark
from streams.worker.ledger_files import LedgerFiles
from streams.worker.resuming import resumed


def test_positions_go_on_when_offsets_are_used_again():
    ledger = Ledger(log="log", next_offset=100)
    ledger.cut_at(80)
    ledger.next_offset = 90
    ledger.cut_at(85)
    ledger.next_offset = 95
    assert [ledger.position_of(offset) for offset in (79, 80, 84, 85)] == [79, 100, 104, 110]
    assert [ledger.offset_of(position) for position in (79, 90, 104, 107, 110)] == [79, 80, 84, 85, 85]
    ledger.cut_at(0)
    assert (ledger.position, ledger.offset_of(50)) == (120, 0)


def test_marks_are_few_and_none_is_far_for_its_age():
    ledger = Ledger(log="log", next_offset=0)
    for offset in range(20_000):
        ledger.note(Mark(offset, 0, 0))
    ages = [20_000 - mark.offset for mark in ledger.marks]
    assert len(ages) <= 64 and (ages[0], ages[-1]) == (20_000, 1)
    assert all(older <= 2 * newer for older, newer in pairwise(ages))


def test_a_worker_that_wakes_late_cannot_set_the_ledger_back_and_a_damaged_one_is_none(tmp_path):
    files = LedgerFiles(tmp_path, "topic")
    for offset in (5, 20, 10):
        files.save(Ledger(log="log", next_offset=offset), 0)
    assert LedgerFiles(tmp_path, "topic").load("log", 0).next_offset == 20
    files.save(Ledger(log="log", next_offset=3), 0, going_back=True)
    assert files.load("log", 0).next_offset == 3
    (path,) = tmp_path.glob(".open/.ledgers/topic/log/0/*")
    path.write_bytes(path.read_bytes()[:-3])
    assert files.load("log", 0) is None


def test_a_commit_from_before_a_power_cut_does_not_make_new_messages_count_as_repeats(tmp_path):
    """The next worker finds the ledger cut, and a log that has grown past the old commit."""
    files, ledger = LedgerFiles(tmp_path, "topic"), Ledger(log="log", next_offset=100)
    ledger.cut_at(80)
    files.save(ledger, 0)
    repeats = [resumed(files, None, "log", 0, 1, Span(0, 150), Commit(at, "")).repeats_before for at in (100, 130)]
    assert repeats == [0, 150]


def test_a_stall_is_work_that_waits_while_none_gets_done():
    stalls, long_s = Stalls(), STALLED_AFTER_S
    assert stalls.find({0: 5, 1: 5, 2: 5}, 0) == []
    assert stalls.find({0: 5, 1: 6}, long_s) == [0]
    assert stalls.find({0: 6, 1: 6, 2: 5}, 2 * long_s) == [1]
