import hashlib

import msgspec
import pytest
from msgspec.structs import replace
from pytest import approx

from dynostream import InputError, evaluate
from dynostream.messages import Entry, encode
from streams.kafka.logged import Logged
from streams.records import Record
from streams.worker.journal import Journal
from tests.lab.cases import NOX_G_PER_S, SECOND, check, column, tables
from tests.lab.logs import T0, Bench, frame, logged, start, stop

BEGIN = start()
WHOLE = [BEGIN, *map(frame, range(10)), stop(BEGIN)]
NAN = b"\x00" * 6 + b"\xf8\x7f"


def entry(name, span_after):
    drift = {"span_gas": 1000, "zero_after": 0, "span_after": span_after}
    return Entry("cell-01", "t1", T0, name, {"drift": {"nox": drift}})


def masses(bench):
    return [(f.revision, f.result.pollutants["nox"].mass_g / NOX_G_PER_S) for f in bench.finished]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"", "empty"),
        (b"{not a message}", "format 123 is not known"),
        (b"\x01\xc1", "cannot be decoded"),
        (b"\x01" + msgspec.msgpack.encode({"type": "hello"}), "cannot be decoded"),
        (encode(frame(3))[:-5], "cannot be decoded"),
        (replace(frame(3), layout=b"\xf8", values=NAN), "NaN or infinity"),
        (replace(frame(3, nox=1, co=1), layout=b"\x01\xf8", values=b"\x01" + NAN), "NaN or infinity"),
        (replace(frame(3), values=b""), "do not fill"),
        (replace(frame(3), missing=b"\0\0"), "do not fill"),
        (replace(frame(3), layout=b"\x09", values=bytes(9)), "layout is '09'"),
        (replace(frame(3), layout=b"\x00", values=b""), "layout is '00'"),
        (replace(frame(3), layout=b"\xf2"), "layout is 'f2'"),
        (replace(frame(3), layout=b"\x01\x01"), "not one for 1 channels"),
        (replace(frame(3), rows=2, steps_ns=(0,), values=frame(3).values * 2), "do not rise"),
        (replace(frame(3), rows=2, values=frame(3).values * 2), "0 steps of time for 2 samples"),
        (replace(frame(3), rows=2, steps_ns=(2**63,), values=frame(3).values * 2), "Check its clock"),
        (replace(frame(3), rows=10**12, steps_ns=(1,), names="", layout=b"", values=b""), "once unpacked"),
        (replace(frame(3), source="../up"), "source is '../up'"),
        (frame(3, "stranger"), "named no source"),
        (frame(-7200, sequence=3), "Check its clock"),
        (frame(10**8), "Check its clock"),
        (encode(frame(3, cell="cell-02")), "Kafka key"),
        (frame(3, cell="cell-02"), "no test is running"),
        (start(tables(channels={"nox": column("ppm")}), T0 + 1000), "basis is missing"),
        (start(at=T0 + 1000, other=1), "no sampling period"),
        (replace(start(at=T0 + 1000), test_id="t2"), "different cells or tests"),
        (replace(BEGIN, test={"test": b"bytes"}, test_id="t2"), "test file"),
        (start(tables(fuel={"name": "lpg"})), "running already"),
        (replace(stop(BEGIN), test_id="t2"), "neither running"),
        (replace(entry("e", 1000), tables={"fuel": {"name": "lpg"}}), "cannot change"),
        (entry("e", 5), "too far from its gas"),
    ],
)
def test_a_bad_message_becomes_a_dead_letter_and_harms_nothing(tmp_path, bad, reason):
    log = [*WHOLE[:4], bad, *WHOLE[4:]]
    bench = Bench(tmp_path).feed(log)
    (letter,) = bench.dead_letters
    assert reason in letter.reason
    assert (letter.offset, letter.message) == (4, logged(log)[4].value)
    assert masses(bench) == [(1, approx(10))]


def test_a_record_gives_its_result_again_and_its_checksums_hold(tmp_path):
    bench = Bench(tmp_path).feed(WHOLE)
    bench.commit()
    record = Record.of(tmp_path, BEGIN)
    assert record.folder == tmp_path / "cell-01" / "20260528T202640.000000Z_t1"
    assert evaluate(*record.load()) == bench.finished[0].result
    listed = dict(line.split("  ")[::-1] for line in (record.folder / "SHA256SUMS").read_text().splitlines())
    assert set(listed) == {"events.json", "result.json", "samples/main.parquet"}
    assert all(hashlib.sha256((record.folder / name).read_bytes()).hexdigest() == sum_ for name, sum_ in listed.items())
    assert not list(tmp_path.rglob("*.log"))


@pytest.mark.parametrize("name", ["events.json", "samples/main.parquet"])
def test_a_changed_record_is_refused(tmp_path, name):
    Bench(tmp_path).feed(WHOLE)
    path = Record.of(tmp_path, BEGIN).folder / name
    path.write_bytes(path.read_bytes() + b" ")
    with pytest.raises(InputError, match=f"{name}: differs from its checksum"):
        Record.of(tmp_path, BEGIN).load()


def test_each_entry_after_the_stop_makes_one_revision_and_earlier_ones_stay(tmp_path):
    first, second = entry("a", 980), entry("b", 960)
    bench = Bench(tmp_path).feed([*WHOLE, first, second, first])
    assert masses(bench) == [(1, approx(10)), (2, approx(10 / 0.99)), (3, approx(10 / 0.98)), (2, approx(10 / 0.99))]
    record = Record.of(tmp_path, BEGIN)
    assert record.finished(1) == bench.finished[0]
    assert evaluate(*record.load()) == bench.finished[2].result


def test_a_new_start_breaks_off_a_test_that_never_stopped(tmp_path):
    second = start(tables(test={"id": "t2"}), T0 + 10 * SECOND)
    bench = Bench(tmp_path).feed([*WHOLE[:-1], second, *map(frame, range(10, 15)), stop(second)])
    assert masses(bench) == [(1, approx(10)), (1, approx(5))]
    assert [f.result.verdict for f in bench.finished] == ["invalid", "no-limits"]
    assert check(bench.finished[0].result, "completed").passed is False


def test_a_test_of_set_length_ends_without_its_stop(tmp_path):
    bench = Bench(tmp_path).feed([start(tables(test={"duration_s": 10})), *map(frame, range(134))])
    assert masses(bench) == [(1, approx(10))]


def test_a_stop_may_set_the_end(tmp_path):
    assert masses(Bench(tmp_path).feed([*WHOLE[:-1], stop(BEGIN, end_ns=T0 + 4 * SECOND)])) == [(1, approx(4))]


@pytest.mark.parametrize(("frames", "refusal"), [([], "no samples"), ([frame(0, nox=1e9)], "unit is probably wrong")])
def test_samples_that_cannot_be_evaluated_are_kept_with_the_reason(tmp_path, frames, refusal):
    (finished,) = Bench(tmp_path).feed([BEGIN, *frames, stop(BEGIN)]).finished
    assert finished.result is None
    assert refusal in finished.refusal
    assert len(Record.of(tmp_path, BEGIN).load()[1].sources["main"].time_ns) == len(frames)


def test_a_recorded_run_cannot_be_replaced(tmp_path):
    bench = Bench(tmp_path).feed([*WHOLE, start(tables(fuel={"name": "lpg"}))])
    assert "has a record already" in bench.dead_letters[0].reason


def test_a_worker_that_wakes_after_its_successor_has_finished_changes_nothing(tmp_path):
    log = logged([*WHOLE, frame(20)])
    sleeper, successor = Bench(tmp_path), Bench(tmp_path)
    sleeper.partition.process(log[:5])
    successor.partition.process(log[:-1])
    successor.commit()
    sleeper.partition.make_durable()
    successor.restart()
    successor.partition.process(log[-1:])
    assert "no test is running" in successor.dead_letters[0].reason
    sleeper.partition.process(log[5:-1])
    assert sleeper.finished == successor.finished


def test_a_journal_is_read_up_to_a_write_that_was_cut_short(tmp_path):
    first = Journal(tmp_path)
    for offset in range(3):
        first.append("c", 0, [(offset, b"message")])
    first.sync()
    (file,) = tmp_path.rglob("*.log")
    file.write_bytes(file.read_bytes()[:-6] + bytes(40))
    second = Journal(tmp_path)
    assert [offset for offset, _ in second.read("c", 0)] == [0, 1]
    second.append("c", 0, [(2, b"message")])
    second.sync()
    assert list(Journal(tmp_path).read("c", 0)) == [(offset, b"message") for offset in range(3)]


def test_a_journal_is_read_from_any_offset_across_its_files(tmp_path):
    journal, messages = Journal(tmp_path), [(offset, b"%d" % offset) for offset in (5, 2**16 - 1, 2**16, 2**18)]
    journal.append("c", 0, messages)
    journal.sync()
    assert len(list(tmp_path.rglob("*.log"))) == 3
    for place, (offset, _) in enumerate(messages):
        assert list(Journal(tmp_path).read("c", 0, first=offset)) == messages[place:]
        assert list(Journal(tmp_path).read("c", 0, past=offset)) == messages[:place]


def test_a_key_that_is_not_text_still_makes_a_dead_letter(tmp_path):
    bench = Bench(tmp_path)
    bench.partition.process([Logged(0, b"\xff", encode(BEGIN))])
    assert bench.dead_letters[0].key == "\ufffd"
