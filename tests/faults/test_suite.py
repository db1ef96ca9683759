"""The fault suite. SEEDS=1-20 runs it in full, on three brokers; without it a short form runs on one."""

import os
import signal
from contextlib import closing
from random import Random

import pytest

from deploy.services import Services
from tests.faults.small_disk import small_disk
from tests.faults.traffic import CELLS, LongTest, Traffic
from tests.faults.trial import TRAFFIC_PER_FAULT_S, Trial, compare
from tests.lab.cases import ROOT
from tests.lab.stack import Stack

TAKEOVER_S = 15
SHORT = [Trial.worker_killed, Trial.worker_frozen, Trial.sink_killed, Trial.disk_is_full, Trial.influx_is_down]
ALL = [*SHORT, Trial.worker_joins_and_another_leaves, Trial.kafka_restarts, Trial.broker_dies]
# Each seed has the next four of these as well, in turn.
IN_TURN = [
    Trial.folder_is_lost, Trial.topic_is_made_again, Trial.finishing_is_killed, Trial.folder_is_restored,
    Trial.power_is_cut, Trial.worker_with_another_folder, Trial.transaction_is_aborted,
]  # fmt: skip


def seeds():
    first, _, last = os.environ.get("SEEDS", "").partition("-")
    return range(int(first), int(last or first) + 1) if first else []


@pytest.fixture(scope="module")
def three_brokers(tmp_path_factory):
    services = Services(tmp_path_factory.mktemp("services"), brokers=3)
    yield services
    services.stop(how=signal.SIGKILL)


def survive(services, folder, seed, faults, influx_outage_s):
    random = Random(seed)
    traffic = Traffic(random, TRAFFIC_PER_FAULT_S * (len(faults) + 2))
    with small_disk(folder / "disk", 64) as disk, closing(Stack(services.variables(), folder, disk)) as stack:
        assert stack.run("provision").returncode == 0
        trial = Trial(stack, services, disk, random, traffic, influx_outage_s)
        trial.run(faults)
        windows, results = compare(stack, traffic, folder)
    print(
        f"Seed {seed}: {len(trial.faults)} faults, {traffic.repeats} repeats, {traffic.moved} frames late or out of "
        f"order; {windows} windows and {results} results identical; takeover in {max(trial.takeovers_s):.1f} s."
    )
    return trial


if seeds():

    @pytest.mark.parametrize("seed", seeds())
    def test_every_fault_leaves_all_as_in_an_undisturbed_run(three_brokers, tmp_path, seed):
        three_brokers.start()
        faults = [*ALL, *(IN_TURN[(4 * seed + n) % len(IN_TURN)] for n in range(4))]
        assert max(survive(three_brokers, tmp_path, seed, faults, 60).takeovers_s) <= TAKEOVER_S

    @pytest.mark.skipif(1 not in seeds(), reason="it goes with seed 1")
    def test_live_data_is_back_soon_after_a_workers_death_ten_hours_into_a_test(three_brokers, tmp_path):
        three_brokers.start()
        traffic = LongTest(hours=10)
        with closing(Stack(three_brokers.variables(), tmp_path)) as stack:
            assert stack.run("provision").returncode == 0
            trial = Trial(stack, three_brokers, None, Random(0), traffic, None)
            trial.run([Trial.worker_killed] * 3)
            windows, _ = compare(stack, traffic, tmp_path)
        print(f"Ten hours in: {windows} windows identical; takeovers in {[round(s, 1) for s in trial.takeovers_s]} s.")
        assert windows == 36_300 and max(trial.takeovers_s) <= TAKEOVER_S

else:

    def test_the_short_form_leaves_all_as_in_an_undisturbed_run(own_services, tmp_path):
        own_services.start()
        survive(own_services, tmp_path, 0, SHORT, 3)

    def test_the_suite_fails_when_repeats_are_not_suppressed(stack, tmp_path):
        traffic = Traffic(Random(0), 20, CELLS[:3])
        stack.spawn("process", PYTHONPATH=str(ROOT / "tests/faults/keeping_repeats"))
        stack.publish(message for _, message in traffic.sent)
        stack.until(lambda: stack.committed() == len(traffic.sent))
        with pytest.raises(AssertionError, match="final results differ"):
            compare(stack, traffic, tmp_path)
