"""Several producers on one cell, and runs that go on after an abort. The log's stamps are its seconds."""

import heapq
from concurrent.futures import Future
from operator import itemgetter
from random import Random

import msgspec
import pytest
from msgspec.structs import replace
from pytest import approx

from dynostream import Recording, evaluate, parse_test
from dynostream.messages import Entry, Frame, Stop, encode
from producers.replay import Replay
from streams.kafka.logged import Logged
from streams.kafka.samples_log import Span
from streams.outputs import CellWarning, Windows
from streams.processor import CellProcessor
from streams.records import Record
from streams.records.verification import verify
from streams.worker.finishing import carry_out
from streams.worker.journal import Journal
from streams.worker.ledger import Ledger
from streams.worker.partition import Hosting, Partition
from streams.worker.resuming import gone_back
from tests.lab.cases import NOX_G_PER_S, SECOND, STEADY, samples, tables
from tests.lab.logs import T0, Bench, frame, start, stop, warnings_of, windows_of

DRIFT = {"drift": {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": 980}}}


class Hosted(Bench):
    """As in a worker: a restart goes on from the saved ledger, and jobs are done later."""

    def __init__(self, records):
        self.saved, self._records = msgspec.msgpack.encode(Ledger(log="log", next_offset=0)), records
        super().__init__(records)

    def restart(self):
        self._submitted = []
        hosting = Hosting(msgspec.msgpack.decode(self.saved, type=Ledger), 1, self._save, lambda: None, self._submit)
        self.partition = Partition(self.settings, self, "log", 0, hosting=hosting)

    def _save(self, ledger):
        self.saved = msgspec.msgpack.encode(ledger)

    def _submit(self, job):
        self._submitted.append((job, Future()))
        return self._submitted[-1][1]

    def do_jobs(self):
        self.partition.tend_jobs()
        while self._submitted:
            job, future = self._submitted.pop(0)
            future.set_result(carry_out(job, self._records, Journal(self._records / ".open")))
            self.partition.tend_jobs()

    def run(self, *logs, random=None):
        """With `random`, in batches and with crashes."""
        timed = heapq.merge(*logs, key=itemgetter(0))
        log = [Logged(n, b"cell-01", encode(m), T0 // 10**6 + round(1000 * s)) for n, (s, m) in enumerate(timed)]
        while (first := self.partition.next_offset) < len(log):
            self.partition.process(log[first : first + random.randint(1, 12)] if random else log)
            for step in (self.do_jobs, self.partition.make_durable, self.commit, self.restart) if random else ():
                if random.random() < 0.25:
                    step()
        self.do_jobs()
        self.commit()
        return self

    def masses(self):
        """By test, its latest revision's verdict and its mass in seconds of 500 ppm."""
        latest = {f.test_id: f.result for f in sorted(self.finished, key=lambda f: f.revision)}
        return {n: (r.verdict, round(r.pollutants["nox"].mass_g / NOX_G_PER_S, 6)) for n, r in latest.items() if r}

    def shown(self, name):
        """Its windows, in seconds of 500 ppm."""
        blocks = [o for o in self.outputs if isinstance(o, Windows) and o.test_id == name]
        rows = {n: row[b.fields.index("nox_g")] for b in blocks for n, row in enumerate(b.rows, b.first_second)}
        return [round(rows[second] / NOX_G_PER_S, 6) for second in sorted(rows)]

    def clashes(self):
        return sorted({o.test_id for o in self.outputs if isinstance(o, CellWarning) and o.kind == "clash"})


def sent(name, first_s, past_s, ppm=500, producer=None, named=True, ends=True):
    """A run, as (second of sending, message). One that is not `named` is as producers of format 1 send it."""
    begin = start(tables(test={"id": name}), T0 + round(first_s * SECOND))
    begin = replace(begin, producer=producer or f"pc-{name}", run_tag=1 + round(10 * first_s)) if named else begin
    log = [(first_s, begin)]
    for sequence in range(round(past_s - first_s)):
        made = frame(first_s + sequence, sequence=sequence, nox=ppm)
        log.append((first_s + sequence + 0.9, replace(made, boot=f"boot-{name}", run_tag=begin.run_tag)))
    return [*log, (past_s, stop(begin))] if ends else log


def held_up(log, from_s, until_s):
    return [(until_s if from_s <= second < until_s else second, message) for second, message in log]


def only_frames(log):
    return [pair for pair in log if isinstance(pair[1], Frame)]


def whole(seconds):
    return "no-limits", seconds


def restarted(log, name, down_s, up_s, ppm=500):
    """Its producer goes on with a new boot."""
    later = only_frames(sent(name, up_s, log[-1][0], ppm, named=False))
    return [*(pair for pair in log if pair[0] < down_s), *later, log[-1]]


def ahead(log, seconds):
    """By its producer's clock."""
    fields = {True: "first_ns", False: "start_ns"}
    names = [fields[isinstance(message, Frame)] for _, message in log]
    return [(s, replace(m, **{n: getattr(m, n) + seconds * SECOND})) for (s, m), n in zip(log, names, strict=True)]


ABANDONED = Stop("cell-01", "a", T0, None, "the cell sent nothing.")
DRAINING = [held_up(sent("a", 0, 60), 20, 9000), [(8000, ABANDONED)] * 2]
CASES = {
    "a second producer": (
        [sent("a", 0, 60), sent("b", 10.5, 40.5, 50)], {"a": whole(60), "b": whole(3)}, {"a": 60, "b": 0}, ["a"],
    ),
    "a rival starts between two runs": (
        [sent("a", 0, 20), sent("next", 21, 40, producer="pc-a"), sent("b", 5.5, 19.5, 50),
         sent("c", 20.5, 30.5, 50, "pc-b")],
        {"a": whole(20), "next": whole(19), "b": whole(1.4), "c": whole(1)}, {"next": 19, "b": 0, "c": 0},
        ["a", "next"],
    ),
    "a second producer of format 1": (
        [sent("a", 0, 60, named=False), sent("b", 10.5, 40.5, 50, named=False)],
        {"a": whole(60), "b": whole(3)}, {"a": 60}, ["a"],
    ),
    "format 1, and the other's frames come without a start": (
        [sent("a", 0, 60, named=False), only_frames(sent("b", 10.5, 40.5, 50, named=False))],
        {"a": whole(60)}, {"a": 60}, ["a"],
    ),
    "format 1, and the other's frame is the first": (
        [sent("a", 20, 60, named=False), only_frames(sent("b", 0.5, 50.5, 50, named=False))],
        {"a": whole(40)}, {"a": 40}, ["a"],
    ),
    "format 1, and the other only starts": (
        [sent("a", 0, 60, named=False), sent("b", 10.5, 10.5, named=False, ends=False)],
        {"a": whole(60)}, {"a": 60}, [],
    ),
    "format 1, and the other drains its spool": (
        [sent("a", 0, 80, named=False), [(39.5, sent("b", 5, 35, named=False)[0][1])],
         held_up(sent("b", 5, 35, 50, named=False)[1:], 0, 40)],
        {"a": whole(80), "b": whole(3)}, {"a": 80}, ["a"],
    ),
    "format 1, and the other's clock is ahead": (
        [sent("a", 0, 60, named=False), ahead(sent("b", 10.5, 40.5, 50, named=False), 120)],
        {"a": whole(60), "b": whole(3)}, {"a": 60}, ["a"],
    ),
    "format 1, and the first is restarted": (
        [restarted(sent("a", 0, 60, named=False), "a2", 20, 20), sent("b", 10.5, 50.5, 50, named=False)],
        {"a": whole(60), "b": whole(4)}, {"a": 60}, ["a"],
    ),
    "format 1, and the second is restarted": (
        [sent("a", 0, 60, named=False), restarted(sent("b", 10.5, 50.5, 50, named=False), "b2", 20.5, 20.5, 50)],
        {"a": whole(60), "b": whole(4)}, {"a": 60}, ["a"],
    ),
    "format 1 is restarted beside a named producer": (
        [held_up(restarted(sent("a", 0, 60, named=False), "a2", 20, 20), 20, 35), sent("b", 10.5, 50.5, 50)],
        {"a": whole(60), "b": whole(4)}, {"a": 60}, ["a"],
    ),
    "a producer of each format": (
        [sent("a", 0, 60, named=False), sent("b", 10.5, 40.5, 50)], {"a": whole(60), "b": whole(3)}, {"b": 0}, ["a"],
    ),
    "a replay while the cell's network is down": (
        [held_up(sent("a", 0, 120), 10, 100), sent("b", 50, 90, 50, "replay_1")],
        {"a": whole(120), "b": whole(4)}, {"a": 120, "b": 0}, ["a"],
    ),
    "the cell's producer starts during a replay": (
        [sent("b", 0, 60, 50, "replay_1"), sent("a", 10.5, 30.5)], {"a": whole(20), "b": whole(6)}, {"a": 20}, ["a"],
    ),
    "a replacement at once": (
        [sent("a", 0, 20, ends=False), sent("b", 22, 60)], {"a": ("invalid", 20), "b": whole(38)}, {"b": 38}, [],
    ),
    "a replacement later": (
        [sent("a", 0, 20, ends=False), sent("b", 90, 92)], {"a": ("invalid", 20), "b": whole(2)}, {"b": 2}, [],
    ),
    "the replaced producer returns": (
        [held_up(sent("a", 0, 100), 20, 80), sent("b", 22, 120, 50)],
        {"a": whole(100), "b": whole(9.8)}, {"a": 20}, ["b"],
    ),
    "a pause while a rival sends": (
        [held_up(sent("a", 0, 100), 20, 50), sent("b", 5.5, 90.5, 50)],
        {"a": whole(100), "b": whole(8.5)}, {"a": 100}, ["a"],
    ),
    "Kafka is away, and the rival is back first": (
        [held_up(sent("a", 0, 200), 20, 151), held_up(sent("b", 5.5, 190.5, 50), 20, 150)],
        {"a": whole(200), "b": whole(18.5)}, {"a": 200, "b": 0}, ["a"],
    ),
    "a spool drains after the abort": (
        DRAINING, {"a": whole(60)}, {"a": 60}, [],
    ),
    "format 1 drains with a new boot": (
        [sent("a", 0, 20, named=False, ends=False), [(8000, ABANDONED)],
         held_up([*only_frames(sent("restarted", 20, 60, named=False)), (60, stop(start(tables(test={"id": "a"}))))],
                 0, 9000)],
        {"a": whole(60)}, {"a": 60}, [],
    ),
    "only the stop was held up": (
        [held_up(sent("a", 0, 60), 60, 9000), [(8000, ABANDONED)]], {"a": whole(60)}, {"a": 60}, [],
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_each_test_has_its_own_samples_and_one_at_a_time_has_the_cell(tmp_path, case):
    logs, masses, shown, clashes = CASES[case]
    bench = Hosted(tmp_path).run(*logs)
    assert bench.masses() == masses
    assert {name: bench.shown(name) for name in shown} == {name: [1] * count for name, count in shown.items()}
    assert bench.clashes() == clashes
    assert bool(bench.dead_letters) == ("the other's frame" in case)
    for finished in bench.finished:
        verify(Record.of(tmp_path, finished))


@pytest.mark.parametrize("case", CASES)
def test_none_of_it_depends_on_batches_or_crashes(tmp_path, case, monkeypatch):
    monkeypatch.setattr("streams.worker.run.CHECKPOINT_EVERY", 7)
    monkeypatch.setattr("os.fsync", lambda _: None)
    calm = Hosted(tmp_path / "calm").run(*CASES[case][0])
    for seed in range(3):
        crashed = Hosted(tmp_path / str(seed)).run(*CASES[case][0], random=Random(seed))
        assert {*map(encode, crashed.finished)} == {*map(encode, calm.finished)}
        assert [crashed.shown(name) for name in "abc"] == [calm.shown(name) for name in "abc"]
        assert crashed.clashes() == calm.clashes()
        assert {*crashed.dead_letters} == {*calm.dead_letters}


def test_a_rivals_record_says_so_and_the_warning_ends_when_it_is_gone(tmp_path):
    bench = Hosted(tmp_path).run(sent("a", 0, 90), sent("b", 10.5, 40.5, 50))
    raised, cleared = warnings_of(bench.outputs).values()
    assert ("producer pc-b" in raised.cause, cleared.cleared_ns, cleared.at_end) == (True, T0 + 70 * SECOND, False)
    remarks = {each.test_id: Record.of(tmp_path, each).events().remarks for each in bench.finished}
    assert remarks["a"] == (raised.cause,) and "while producer pc-a had cell-01" in remarks["b"][0]


def test_a_test_is_invalid_if_its_own_producer_cannot_be_told(tmp_path):
    first, second = (sent(name, at, at + 30, ppm, named=False) for name, at, ppm in (("a", 0, 500), ("b", 0.5, 0)))
    bench = Hosted(tmp_path).run([first[0], *first[3:]], only_frames(second)[1:])
    assert bench.finished[0].result.verdict == "invalid" and "cannot be told" in bench.finished[0].result.notes[0]


@pytest.mark.parametrize("case", ["they start together", "both are restarted", "one is restarted and one dies"])
def test_no_valid_result_comes_of_two_producers_of_format_1_that_cannot_be_told_apart(tmp_path, case):
    a, b = sent("a", 0, 80, 50, named=False), sent("b", 10.5, 80.5, named=False)
    logs = {
        "they start together": (a, sent("b", 0.5, 60.5, named=False)),
        "both are restarted": (restarted(a, "a2", 20, 25, 50), restarted(b, "b2", 20, 26.5)),
        "one is restarted and one dies": (restarted(a, "a2", 20, 25, 50), [*b[:10], b[-1]]),
    }[case]
    assert Hosted(tmp_path).run(*logs).masses()["b"][0] == "invalid"


def test_a_refused_frame_of_another_boot_is_no_clash(tmp_path):
    wild = [(5.5, replace(frame(-7200, sequence=9), boot="wild"))]
    bench = Hosted(tmp_path).run(sent("a", 0, 20, named=False), wild)
    assert (bench.masses(), bench.clashes(), len(bench.dead_letters)) == ({"a": whole(20)}, [], 1)


def test_a_replay_of_other_samples_cannot_complete_an_interrupted_one(tmp_path):
    def replayed(ppm):
        return [
            m for _, m in Replay.of(parse_test(STEADY), Recording({"main": samples(range(60), nox=ppm)})).messages(T0)
        ]

    assert Bench(tmp_path / "same").feed([*replayed(500)[:30], *replayed(500)]).finished[0].result.duration_s == 60
    other = Bench(tmp_path / "other").feed([*replayed(50)[:30], *replayed(500)])
    assert other.finished[0].result.duration_s == 29 and "running already" in other.dead_letters[0].reason


def going_back(bench, to_position):
    bench.saved = msgspec.msgpack.encode(gone_back(bench.partition.ledger, to_position, Span(0, 10**6)))
    bench.restart()


def test_frames_that_were_driven_out_stay_out_when_the_partition_goes_back(tmp_path):
    own, foreign = sent("a", 0, 60, named=False), only_frames(sent("b", 10.5, 40.5, 0, named=False))
    foreign = [(10.6, replace(message, first_ns=message.first_ns - SECOND // 2)) for _, message in foreign]
    logs = own[:-1], foreign, [(8000, ABANDONED)]
    bench = Hosted(tmp_path).run(*logs)
    going_back(bench, bench.partition.next_offset)
    assert bench.run(*logs, [(9000, own[-1][1])]).masses() == {"a": whole(60)}


def test_a_run_whose_start_kafka_has_lost_goes_on_when_the_partition_goes_back(tmp_path):
    first, second = sent("x", 0, 10), sent("a", 20, 80)
    bench = Hosted(tmp_path).run(first, second[:30])
    bench.partition.ledger.cut_at(len(first))
    going_back(bench, 0)
    assert bench.run(first, second[30:]).masses() == {"x": whole(10), "a": whole(60)}


def test_late_frames_of_the_boot_before_a_restart_are_no_clash(tmp_path):
    before, after = sent("a", 0, 10, named=False), only_frames(sent("restarted", 10, 20, named=False))
    bench = Hosted(tmp_path).run(before[:5], after, held_up(before[5:], 0, 25))
    assert (bench.masses(), bench.clashes(), bench.dead_letters) == ({"a": whole(20)}, [], [])


def test_a_revision_with_samples_keeps_the_entries_before_it_and_the_earlier_revisions(tmp_path):
    between = [(8000, ABANDONED), (8001, Entry("cell-01", "a", T0, "e", DRIFT))]
    bench = Hosted(tmp_path).run(held_up(sent("a", 0, 60), 20, 9000), between)
    found = [(f.revision, f.result.verdict, f.result.pollutants["nox"].mass_g / NOX_G_PER_S) for f in bench.finished]
    assert found == [(1, "invalid", approx(20)), (2, "invalid", approx(20 / 0.99)), (3, "no-limits", approx(60 / 0.99))]
    record = Record.of(tmp_path, bench.finished[0])
    assert [record.finished(revision) for revision in (1, 2, 3)] == bench.finished
    assert evaluate(*record.load()) == bench.finished[-1].result
    assert len(windows_of(bench.outputs)) == 60 and not list(tmp_path.rglob("*.log"))


@pytest.mark.parametrize("part", ["take_frames", "collect"])
def test_a_defect_in_the_live_figures_costs_neither_the_record_nor_another_cell(tmp_path, monkeypatch, part):
    working = getattr(CellProcessor, part)

    def broken(self, *more):
        if self._open and self._open.start.test_id == "a" and self._open.windows.closed_s > 5:
            raise ZeroDivisionError
        return working(self, *more)

    monkeypatch.setattr(CellProcessor, part, broken)
    bench = Hosted(tmp_path).run(sent("a", 0, 40), sent("b", 50, 60), random=Random(0))
    assert (bench.masses(), len(bench.shown("b"))) == ({"a": whole(40), "b": whole(10)}, 10)
    assert len(bench.shown("a")) < 40


def test_entries_that_contradict_each_other_across_a_break_off_keep_no_test_from_its_record(tmp_path):
    def entry(name, **drift):
        return Entry("cell-01", "a", T0, name, {"drift": {"nox": drift}})

    first, second = entry("1", span_gas=1000, zero_after=0, span_after=980), entry("2", span_gas=100)
    log = [(8000, ABANDONED), (8001, first), (9001, second)]
    bench = Hosted(tmp_path).run(held_up(held_up(sent("a", 0, 60), 60, 9002), 20, 9000), log)
    assert bench.masses() == {"a": whole(round(60 / 0.99, 6))}
    assert "too far from its gas" in Record.of(tmp_path, first).events().remarks[0]
