"""`formats/N` holds what a release wrote in format N. It is never made again: later releases must read it."""

import shutil
from pathlib import Path
from typing import get_args

import msgspec
import numpy as np
import pytest
from confluent_kafka import TopicPartition
from pytest import approx

from dynostream.errata import VERSION
from dynostream.messages import MESSAGE_FORMAT, Input, decode, encode
from dynostream.result import RESULT_FORMAT
from producers.edge.spool import SPOOL_FORMAT
from streams.kafka.partitioning import partition_of
from streams.kafka.topics import Topics
from streams.outputs import Finished, Output, Windows, decode_dead_letter, decode_output
from streams.records import RECORD_FORMAT, instrument_checks
from streams.records.verification import records_under, verify
from streams.sink.points import lines
from tests.lab import kafka
from tests.lab.cases import NOX_G_PER_S
from tests.lab.logs import Bench, logged
from tests.producers.edge.test_session import Rig
from tests.streams.worker.test_producers import DRAINING, Hosted

FORMATS = Path(__file__).parent / "formats"
each_format = pytest.mark.parametrize("folder", sorted(FORMATS.glob("[0-9]*")), ids=lambda folder: folder.name)


def stored(folder, topic):
    return msgspec.msgpack.decode((folder / f"messages/{topic}.msgpack").read_bytes())


def kinds(messages):
    return {type(message).__name__ for message in messages}


def test_each_present_format_has_its_samples():
    assert all((FORMATS / str(n)).is_dir() for n in (MESSAGE_FORMAT, RECORD_FORMAT, RESULT_FORMAT, SPOOL_FORMAT))
    for topic, read, union in (("samples", decode, Input), ("results", decode_output, Output)):
        found = kinds(map(read, stored(FORMATS / str(MESSAGE_FORMAT), topic)))
        assert found == {kind.__name__ for kind in get_args(union)}


@each_format
def test_every_kind_of_stored_message_is_read(folder):
    assert kinds(map(decode, stored(folder, "samples"))) >= {"Checked", "Start", "Frame", "Stop", "Entry"}
    outputs = [decode_output(message) for message in stored(folder, "results")]
    assert kinds(outputs) >= {"Started", "Windows", "CellWarning", "Recap", "Finished", "InstrumentsJudged"}
    points = [line.partition(",")[0] for output in outputs for line in lines(output)]
    assert (points.count("window"), points.count("result")) == (20, 2)
    assert decode_dead_letter(*stored(folder, "dead-letters")).message == b"garbage"


@each_format
def test_stored_messages_give_the_stored_figures(folder, tmp_path):
    bench, outputs = Bench(tmp_path).feed(stored(folder, "samples")), [*map(decode_output, stored(folder, "results"))]
    assert not bench.dead_letters
    for now, then in zip(bench.finished, (o for o in outputs if isinstance(o, Finished)), strict=True):
        for name, pollutant in then.result.pollutants.items():
            assert now.result.pollutants[name].g_per_kwh == approx(pollutant.g_per_kwh, rel=1e-9)
    blocks = [output for output in outputs if isinstance(output, Windows)]
    for column, name in enumerate(blocks[0].fields):
        expected = np.concatenate([block.rows[:, column] for block in blocks])
        assert bench.field(name) == approx(expected, rel=1e-9, nan_ok=True)


@each_format
def test_a_stored_record_is_read_and_recomputed(folder):
    (record,) = records_under(folder / "kept")
    verify(record)
    assert [record.finished(revision).result.test.id for revision in (1, 2)] == ["t1", "t1"]
    assert not (folder / "kept/.open").exists()  # It needs no journal.
    (reported,) = instrument_checks.reported(folder / "kept")
    assert len(reported.checks) == 10


@each_format
def test_a_stored_spool_is_sent_and_its_open_test_goes_on(folder, tmp_path):
    rig = Rig(tmp_path)
    rig.spool.close()
    shutil.copy(folder / "spool.sqlite", rig.cell.spool)
    rig.wait(20), rig.restart(), rig.run(10), rig.session.stop(), rig.run(10)
    assert rig.worked()["t1"].pollutants["nox"].mass_g == approx(20 * NOX_G_PER_S)


@each_format
def test_a_test_that_was_open_goes_on_from_its_stored_journal(folder, tmp_path):
    bench = Bench(shutil.copytree(folder / "open", tmp_path / "records"))
    bench.partition.process(logged(stored(folder, "samples"))[30:])
    (kept,) = records_under(folder / "kept")
    assert not bench.dead_letters
    assert bench.finished[0].result.readings == kept.finished(1).result.readings
    assert bench.finished[0].result.work_kwh == approx(kept.finished(1).result.work_kwh, rel=1e-9)


@each_format
def test_a_worker_takes_up_a_stored_journal_whose_messages_kafka_no_longer_has(folder, stack):
    """As after an upgrade from a release that kept no ledger, and had committed 30 messages."""
    records, messages = shutil.copytree(folder / "open", Path(stack.settings.records)), stored(folder, "samples")
    (records / ".open/log").rename(records / ".open" / Topics(stack.settings).samples_id())
    stack.publish(("cell-01", message) for message in messages)
    place = TopicPartition(stack.settings.samples_topic, partition_of("cell-01", 4), 30)
    kafka.commit(stack, {place.partition: 30})
    stack.admin.delete_records([place])[place].result()
    stack.spawn("process")
    stack.until(stack.is_done)
    (kept,), (made,) = (records_under(each) for each in (folder / "kept", records))
    assert made.finished(2).result.readings == kept.finished(2).result.readings
    assert made.finished(2).result.work_kwh == approx(kept.finished(2).result.work_kwh, rel=1e-9)
    assert stack.dead_letters() == []


def test_what_uses_nothing_of_format_2_is_still_written_in_format_1(tmp_path):
    messages = stored(FORMATS / "1", "samples")
    assert {encode(decode(message))[0] for message in messages} == {1}
    assert {encode(output)[0] for output in Bench(tmp_path).feed(messages).outputs} == {1}
    (kept,), (made,) = records_under(FORMATS / "1/kept"), records_under(tmp_path)
    now, then = (msgspec.json.decode((record.folder / "events.json").read_bytes()) for record in (made, kept))
    assert now == then | {"software": VERSION}


def test_a_stored_ledger_and_its_broken_off_test_go_on_and_a_record_with_later_samples_is_read(tmp_path):
    (kept,) = records_under(FORMATS / "2/gone-on")
    verify(kept)
    bench = Hosted(shutil.copytree(FORMATS / "2/broken-off", tmp_path / "records"))
    bench.saved = (FORMATS / "2/ledger.msgpack").read_bytes()
    bench.restart()
    assert bench.run(*DRAINING).masses() == {"a": ("no-limits", 60)}
    assert [each.revision for each in bench.finished] == [kept.latest_revision()] == [2]
