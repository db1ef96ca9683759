import shutil
from random import Random

import pytest

from dynostream import InputError
from dynostream.messages import Entry
from streams.records import MANIFEST, Record
from streams.records.verification import verify
from tests.faults.traffic import CELLS, Traffic
from tests.faults.trial import compare_influx
from tests.lab.cases import dynostream
from tests.lab.logs import T0, Bench, frame, start, stop
from tests.lab.records import rewrite

DRIFT = {"drift": {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": 980}}}


@pytest.fixture
def record(tmp_path):
    Bench(tmp_path).feed([start(), *map(frame, range(10)), stop(start()), Entry("cell-01", "t1", T0, "a", DRIFT)])
    return Record.of(tmp_path, start())


def files_of(record):
    return sorted(path for path in record.folder.rglob("*") if path.is_file())


def test_a_changed_byte_is_found_in_any_file(record):
    digest, random = verify(record).digest, Random(0)
    assert len(files_of(record)) == 7
    for path in files_of(record):
        whole = path.read_bytes()
        places = range(len(whole)) if path.name == MANIFEST else [0, *random.sample(range(len(whole)), 20), -1]
        changed = [bytearray(whole) for _ in places]
        for content, place in zip(changed, places, strict=True):
            content[place] ^= 1 << random.randrange(8)
        for content in (*changed, whole[:-1], whole + b"\n"):
            path.write_bytes(content)
            with pytest.raises(InputError):
                verify(record)
        path.unlink()
        with pytest.raises(InputError):
            verify(record)
        path.write_bytes(whole)
    assert verify(record).digest == digest


def test_an_added_file_and_a_gap_in_the_revisions_are_found_and_a_lost_last_one_changes_the_digest(record):
    digest = verify(record).digest
    (record.folder / "notes.txt").touch()
    with pytest.raises(InputError, match=r"notes\.txt"):
        verify(record)
    (record.folder / "notes.txt").unlink()
    record.revision_folder(2).rename(record.revision_folder(3))
    with pytest.raises(InputError, match="revision-3"):
        verify(record)
    shutil.rmtree(record.revision_folder(3))
    assert verify(record).digest != digest


@pytest.mark.parametrize(
    ("name", "old", "new", "found"),
    [
        ("result.json", b'"mass_g": 1.', b'"mass_g": 0.', "revision 1: it has pollutants.nox.mass_g"),
        (
            "revision-2/result.json",
            b'"verdict": "',
            b'"verdict": "pass", "verdict": "',
            "revision 2: its result has a key twice",
        ),
        ("result.json", b"{", b"[", "result.json: "),
        ("events.json", b'"value": 600', b'"value": 700', "revision 1: it has work_kwh"),
        ("events.json", b'"format": 1', b'"format": 3', "record format 3 is not known"),
    ],
)
def test_a_result_that_its_samples_do_not_give_is_found(record, name, old, new, found):
    rewrite(record.folder / name, (record.folder / name).read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=found):
        verify(record)


def test_the_command_goes_on_past_a_bad_record(record, tmp_path):
    assert dynostream("verify", record.folder).returncode == 0
    bad = shutil.copytree(record.folder, tmp_path / "cell-00" / record.folder.name)
    (bad / "events.json").unlink()
    done = dynostream("verify", tmp_path)
    assert (done.returncode, done.stdout.count("intact"), str(bad) in done.stderr) == (2, 1, True)
    assert dynostream("verify", tmp_path / "cell-01" / "none").returncode == 2


def test_an_empty_influxdb_is_refilled_with_the_points_of_the_live_run(stack):
    live = Bench(stack.settings.records).feed(Traffic(Random(1), 100, CELLS[:2]).tidy)
    for _ in range(2):
        done = stack.run("refill", stack.settings.records)
        assert done.returncode == 0, done.stderr
        compare_influx(stack, live.outputs)
