"""Taking over a cell in the middle of a test."""

import os
import pickle
import time
from itertools import islice
from random import Random

import pytest

from dynostream import load_test
from producers.replay import Replay
from producers.simulator import scenarios
from producers.simulator.cell import Procedure, simulate
from producers.simulator.faults import misread
from producers.simulator.fleet import ENGINES
from streams.processor import CellProcessor
from streams.worker import checkpoint
from tests.faults.traffic import disordered
from tests.lab.cases import ROOT
from tests.lab.logs import T0, Bench, frame, logged, start, warnings_of, windows_of


@pytest.fixture(scope="module")
def log():
    simulated = misread(simulate("cell-01", "t1", ENGINES[0], 1, 300), "nox", float("nan"), 100, 200)
    tidy = list(Replay.of(simulated.test, simulated.recording).messages(T0, [simulated.entry]))
    return logged([message for _, message in disordered(Random(0), tidy, late=True)[0]])


def run_with_restarts(folder, log, meddle=lambda path: None):
    bench = Bench(folder)
    for first in range(0, len(log), 130):
        bench.partition.process(log[first : first + 130])
        bench.commit()
        for path in folder.rglob("checkpoint"):
            meddle(path)
        bench.restart()
    return bench


def assert_undisturbed(bench, folder, log):
    whole = Bench(folder)
    whole.partition.process(log)
    assert (windows_of(bench.outputs), bench.finished) == (windows_of(whole.outputs), whole.finished)
    assert warnings_of(bench.outputs) == warnings_of(whole.outputs) != {}


def test_with_checkpoints_no_message_is_run_twice(tmp_path, log, monkeypatch):
    taken, take = [], CellProcessor.take
    monkeypatch.setattr(CellProcessor, "take", lambda self, at, *more: (taken.append(at), take(self, at, *more)))
    monkeypatch.setattr("streams.processor.cell_processor.SHORTEST_STRETCH", len(log))
    bench = run_with_restarts(tmp_path / "restarted", log)
    assert taken == list(range(len(log)))
    assert_undisturbed(bench, tmp_path / "whole", log)


SCENARIOS = {
    name: getattr(scenarios, name) for name in ("GAS_WHTC", "HYDROGEN_NRTC", "DIESEL_ESC", "DIESEL_C1", "SMALL_G2")
}
SCENARIOS["dilute"] = ENGINES[0], Procedure(sampling="dilute")


@pytest.mark.parametrize(
    "kind", [*SCENARIOS, *(path.parent.name for path in sorted(ROOT.glob("examples/*/test.toml")))]
)
def test_every_kind_of_test_goes_on_from_its_checkpoint(kind):
    if kind in SCENARIOS:
        simulated = simulate("cell-01", "t1", SCENARIOS[kind][0], 1, procedure=SCENARIOS[kind][1])
        replay = Replay.of(simulated.test, simulated.recording)
    else:
        replay = Replay.of(*load_test(ROOT / "examples" / kind / "test.toml"))
    log, processor = [message for _, message in islice(replay.messages(T0), 600)], CellProcessor()

    def effects(processor, messages):
        for message in messages:
            processor.take(0, message, b"")
        return processor.collect()

    half = len(log) // 2
    effects(processor, log[:half])
    _, restored = checkpoint.unpacked(checkpoint.packed(processor, half), log[0])
    assert effects(restored, log[half:]) == effects(processor, log[half:]) != []


@pytest.mark.parametrize("harm", ["cut", "of other code", "calling out"])
def test_a_bad_checkpoint_is_ignored(tmp_path, log, harm):
    class CallingOut:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "called"),)

    def meddle(path):
        whole, call = path.read_bytes(), pickle.dumps(CallingOut())
        bad = {"cut": whole[:-9], "of other code": bytes(32) + whole[32:], "calling out": checkpoint._seal(call) + call}
        path.write_bytes(bad[harm])

    assert_undisturbed(run_with_restarts(tmp_path / "restarted", log, meddle), tmp_path / "whole", log)
    assert not (tmp_path / "called").exists()


def test_a_checkpoint_from_later_in_the_log_is_not_used(tmp_path, log):
    bench = Bench(tmp_path / "restarted")
    bench.partition.process(log[:500])
    bench.commit()
    bench.restart()
    bench.outputs.clear()
    bench.partition.process(log[1:])
    assert len(windows_of(bench.outputs)) == 300


def test_only_a_cell_that_was_silent_for_long_enough_is_abandoned(tmp_path):
    bench = Bench(tmp_path).feed([start(), frame(0)])
    bench.commit()
    (journal,) = tmp_path.rglob("*.log")
    for hours, count in ((71, 0), (73, 1)):
        os.utime(journal, (time.time() - 3600 * hours,) * 2)
        assert len(list(bench.partition.abandoned())) == count
