"""One seed of the fault suite: a running pipeline, the faults, and the comparison with an undisturbed run."""

import json
import math
import re
import shutil
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
from aiokafka.partitioner import DefaultPartitioner
from msgspec.structs import replace

from dynostream.messages import Frame, Start
from streams.kafka.results import following_results
from streams.kafka.topics import Topics
from streams.outputs import Finished, Windows
from streams.records import Record
from streams.worker.ledger_files import LedgerFiles
from tests.faults.small_disk import filled
from tests.faults.traffic import Feeder
from tests.lab import kafka
from tests.lab.cases import SECOND
from tests.lab.logs import Bench, warnings_of, windows_of

TRAFFIC_PER_FAULT_S = 20


class Listener(threading.Thread):
    """`news` holds, for each cell, when it last had a window that had not been published before."""

    def __init__(self, settings):
        super().__init__(daemon=True)
        self._settings, self.stopping, self.news = settings, threading.Event(), {}
        self._newest = {}

    def run(self):
        with following_results(self._settings, since_s=0) as feed:
            while not self.stopping.is_set():
                for _, output in feed.poll(0.1):
                    if isinstance(output, Windows):
                        reached = output.start_ns, output.first_second + len(output.rows)
                        if reached > self._newest.get(output.cell, (0, 0)):
                            self._newest[output.cell], self.news[output.cell] = reached, time.monotonic()


class Trial:
    """No service is started again unless a fault killed it: each must ride out the others' faults."""

    def __init__(self, stack, services, disk, random, traffic, influx_outage_s):
        self.stack, self.services, self.disk, self.random, self.traffic = stack, services, disk, random, traffic
        self.influx_outage_s, self.influx_due = influx_outage_s, None
        self.workers, self.sink = [], None
        self.faults, self.takeovers_s = [], []

    def run(self, faults):
        self.feeder = Feeder(self.stack.settings, self.traffic.sent, self.traffic.backlog_s)
        self.listener = Listener(self.stack.settings)
        self.feeder.start(), self.listener.start()
        try:
            self.sink = self.stack.spawn("sink")
            self._join(2)
            self.until(lambda: "Writing" in self.sink.log.read_text())
            self.until(lambda: self.stack.committed() >= self.feeder.backlog)
            for fault in self._shuffled(faults):
                self.feeder.allowed_s = self.feeder.reached_s + TRAFFIC_PER_FAULT_S
                time.sleep(self.random.uniform(0.5, 3))
                print(f"{time.strftime('%X')} {fault.__name__}", flush=True)
                fault(self)
                self.faults.append(fault.__name__)
            self.feeder.hurry = True
            self.until(lambda: not self.feeder.is_alive() and not self.influx_due)
            self.until(self.stack.is_done)
            self.until(lambda: not any(self._jobs()))
        finally:
            self.feeder.stopping.set(), self.listener.stopping.set()
            self.listener.join()
            if self.influx_due:
                self.services.start_influx()

    def _shuffled(self, faults):
        """InfluxDB goes down in the first half, so that its minute passes while other faults happen.

        Kafka loses messages only after the records folder has: what both have lost is lost.
        """
        from_folder = {Trial.folder_is_lost, Trial.folder_is_restored, Trial.worker_with_another_folder}
        from_kafka = {Trial.topic_is_made_again, Trial.power_is_cut}
        while True:
            order = self.random.sample(faults, len(faults))
            losses = [fault in from_kafka for fault in order if fault in from_folder | from_kafka]
            if Trial.influx_is_down not in order[len(faults) // 2 :] and losses == sorted(losses):
                return order

    def until(self, condition):
        def watched():
            for process in (*self.workers, self.sink):
                assert process.poll() is None, (
                    f"{process.log.name}: {process.poll()}\n{process.log.read_text()[-3000:]}"
                )
            if self.influx_due and time.monotonic() > self.influx_due:
                self.services.start_influx()
                self.influx_due = None
            return condition()

        return self.stack.until(watched, 180)

    def _pause(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def _join(self, count=1):
        self.workers += [self.stack.spawn("process") for _ in range(count)]
        self.until(lambda: all("Working on" in worker.log.read_text() for worker in self.workers))

    def _until_live(self, since):
        """Seconds from `since` until every cell has had a new window. What was on its way then does not count."""
        back = {}

        def all_back():
            assert self.feeder.is_alive(), "the traffic ran out before the faults did"
            self.feeder.allowed_s = max(self.feeder.allowed_s, self.feeder.reached_s + 1)
            for cell in self.traffic.watched:
                if self.listener.news.get(cell, 0) > since + 1:
                    back.setdefault(cell, self.listener.news[cell])
            return len(back) == len(self.traffic.watched)

        self.until(all_back)
        return max(back.values()) - since

    def _take_worker(self):
        """The one that has a watched cell."""
        partitions = list(range(self.stack.settings.partitions))
        wanted = DefaultPartitioner()(self.random.choice(self.traffic.watched).encode(), partitions, partitions)

        def owners():
            held = (re.findall(r"Working on partitions (.*)\.", worker.log.read_text())[-1] for worker in self.workers)
            found = [number for number, text in enumerate(held) if wanted in json.loads(text)]
            return len(found) == 1 and found

        return self.workers.pop(*self.until(owners))

    def worker_killed(self):
        self._until_live(time.monotonic())
        self._take_worker().kill()
        self.takeovers_s.append(self._until_live(time.monotonic()))
        self._join()

    def worker_frozen(self):
        worker = self._take_worker()
        joins = worker.log.read_text().count("Working on")
        worker.send_signal(signal.SIGSTOP)
        self._pause(self.random.uniform(7, 10))  # The session lasts 6 s.
        self._until_live(time.monotonic() - 1)
        worker.send_signal(signal.SIGCONT)
        self.workers.append(worker)
        self.until(lambda: worker.log.read_text().count("Working on") > joins)

    def worker_joins_and_another_leaves(self):
        leaving = self.random.choice(self.workers)
        self._join()
        self._pause(self.random.uniform(0, 3))
        self.workers.remove(leaving)
        leaving.terminate()
        assert leaving.wait(60) == 0, leaving.log.read_text()

    def sink_killed(self):
        self.sink.kill()
        self.sink = self.stack.spawn("sink")
        self.until(lambda: any(word in self.sink.log.read_text() for word in ("Writing", "Trying again")))

    def kafka_restarts(self):
        self.services.stop(*self.services.kafka_names, how=signal.SIGKILL)
        self.services.start_kafka()
        self._until_live(time.monotonic())

    def broker_dies(self):
        self.services.stop(self.random.choice(self.services.kafka_names), how=signal.SIGKILL)
        self._until_live(time.monotonic() + 2)
        self.services.start_kafka()

    def influx_is_down(self):
        """The faults that follow go on meanwhile."""
        self.services.stop("influx", how=signal.SIGKILL)
        self.influx_due = time.monotonic() + self.influx_outage_s
        self.until(lambda: "Trying again" in self.sink.log.read_text() or not self.influx_due)

    def disk_is_full(self):
        before = self._logged("No space left")
        with filled(self.disk) as fill:
            self.until(lambda: fill() or self._logged("No space left") > before)
            self._pause(self.random.uniform(1, 4))

    def _logged(self, words):
        return sum(worker.log.read_text().count(words) for worker in self.workers)

    def _jobs(self):
        """Those that have failed wait in the ledgers, and hold back no commit."""
        settings = self.stack.settings
        files, log_id = LedgerFiles(Path(settings.records), settings.samples_topic), Topics(settings).samples_id()
        return [files.load(log_id, number).jobs for number in range(settings.partitions)]

    def _until_caught_up(self):
        with self.feeder.paused():
            self.until(self.stack.is_done)

    def folder_is_lost(self):
        records, before = Path(self.stack.settings.records), self._logged("emptied or replaced")
        shutil.rmtree(records.rename(records.with_name("lost")), ignore_errors=True)
        self.until(lambda: self._logged("emptied or replaced") >= before + len(self.workers))
        self._until_live(time.monotonic())
        self._until_caught_up()

    def folder_is_restored(self):
        """From a back-up that was made while the workers ran, and so is of no one moment."""
        records, backup = Path(self.stack.settings.records), self.stack.folder / "backup"
        with suppress(shutil.Error):  # for the files that have gone meanwhile
            shutil.copytree(records, backup, ignore=shutil.ignore_patterns(".draft-*"))
        self._pause(self.random.uniform(2, 5))
        while self.workers:
            self.workers[-1].terminate()
            assert self.workers.pop().wait(60) == 0
        shutil.rmtree(records)
        shutil.move(backup, records)
        self._join(2)
        self._until_live(time.monotonic())
        self._until_caught_up()

    def worker_with_another_folder(self):
        before = self._logged("do not share")
        stranger = self.stack.spawn("process", "--records", "elsewhere")
        self.until(lambda: "do not share" in stranger.log.read_text() and self._logged("do not share") > before)
        self._pause(self.random.uniform(2, 5))
        stranger.terminate()
        assert stranger.wait(60) == 0, stranger.log.read_text()
        self._until_live(time.monotonic())
        self._until_caught_up()

    def topic_is_made_again(self):
        with self.feeder.paused():
            self.until(self.stack.is_done)
            kafka.make_samples_topic_again(self.stack)
        self._until_live(time.monotonic())

    def power_is_cut(self):
        with self.feeder.paused():
            self.until(self.stack.is_done)
            kafka.cut_the_power(self.services, self.stack.settings.samples_topic, self.random.uniform(0.8, 0.99))
        self._until_live(time.monotonic())

    def transaction_is_aborted(self):
        """Its frames would be taken for the cells' next samples."""
        ahead_ns = self.traffic.sent[0][0] + (self.feeder.reached_s + 1) * SECOND
        coming = [message for due_ns, message in self.traffic.sent if due_ns > ahead_ns and isinstance(message, Frame)]
        kafka.transactions(self.stack, ("abort", [replace(f, values=bytes(len(f.values))) for f in coming[:200]]))

    def finishing_is_killed(self):
        """As by the kernel, for want of memory, until that has hit a test that was ending."""

        def has_hit():
            self.feeder.allowed_s = max(self.feeder.allowed_s, self.feeder.reached_s + 1)
            for child in (child for worker in self.workers for child in psutil.Process(worker.pid).children()):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            return self._logged("was killed") > before

        before = self._logged("was killed")
        self.until(has_hit)


def finals_of(outputs):
    """Each result by run and revision. A repeat must be identical."""
    found = {}
    for output in outputs:
        if isinstance(output, Finished):
            assert found.setdefault((output.cell, output.run, output.revision), output) == output
    return found


def _differing(found, expected):
    return sorted(key for key in found.keys() | expected.keys() if found.get(key) != expected.get(key))[:5]


def _of_samples(outputs):
    """The other warnings, about a cell's producer, go by Kafka's clock."""
    return {key: warning for key, warning in warnings_of(outputs).items() if key[3] not in ("cell", "producer")}


def compare(stack, traffic, folder):
    """Returns the numbers of windows and results that were compared.

    The undisturbed runs have no repeats. Late frames may change windows, but no final result.
    """
    tidy = Bench(folder / "tidy").feed(traffic.tidy)
    undisturbed = tidy if traffic.disordered is traffic.tidy else Bench(folder / "same").feed(traffic.disordered)
    windows, finals, outputs = windows_of(undisturbed.outputs), finals_of(tidy.outputs), stack.outputs()
    starts = [message for message in traffic.tidy if isinstance(message, Start)]
    assert len(finals) >= len(starts) and all(final.result for final in finals.values())
    assert not _differing(finals_of(outputs), finals), "final results differ"
    assert not _differing(windows_of(outputs), windows), "windows differ"
    assert not _differing(_of_samples(outputs), _of_samples(undisturbed.outputs)), "warnings differ"
    clashes = [{key[0] for key in warnings_of(each) if key[2] == "clash"} for each in (outputs, undisturbed.outputs)]
    assert clashes[0] == clashes[1]
    assert not stack.dead_letters()
    assert not any(re.search("checkpoint .* is ignored", process.log.read_text()) for process in stack.processes)
    for start in starts:
        kept, expected = (Record.of(Path(place), start) for place in (stack.settings.records, folder / "tidy"))
        assert kept.sample_hashes() == expected.sample_hashes(), f"the samples of {kept.folder} differ"
        assert kept.finished(kept.latest_revision()) == expected.finished(expected.latest_revision())
    compare_influx(stack, undisturbed.outputs)
    return len(windows), len(finals)


def compare_influx(stack, outputs):
    points, finals = {}, finals_of(outputs)
    for block in (output for output in outputs if isinstance(output, Windows)):
        for second, row in enumerate(block.rows.tolist(), block.first_second):
            fields = {name: value for name, value in zip(block.fields, row, strict=True) if math.isfinite(value)}
            points[block.cell, block.start_ns + second * SECOND] = fields | {"run": block.run, "test_id": block.test_id}

    def stored(measurement):
        rows = stack.query(f'SELECT * FROM "{measurement}"')
        return [{name: value for name, value in row.items() if value is not None} for row in rows]

    stack.until(lambda: len(stored("result")) >= len(finals) and len(stored("window")) >= len(points))
    found = {(row.pop("cell"), row.pop("time")): row for row in stored("window")}
    assert not _differing(found, points), "windows in InfluxDB differ"
    masses = {(row["cell"], row["run"], int(row["revision"])): row.get("nox_g") for row in stored("result")}
    assert masses == {key: final.result.pollutants["nox"].mass_g for key, final in finals.items()}
