"""One measure's own topics, bucket and processes on the real services."""

import os
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from benchmarks.workload import Sent
from deploy.services import Services
from dynostream.service.settings import load_settings
from producers.publisher import KafkaPublisher
from streams.kafka.topics import Topics
from streams.sink.influx import Bucket

PEERS = Path(__file__).parent / "peers"
PEER_PYTHON = PEERS / ".venv/bin/python"
COMMAND = Path(sys.executable).with_name("dynostream")


class Row(NamedTuple):
    measure: str
    ours: str
    beside: str = ""
    target: str = ""
    met: bool | None = None


def require_equal(ours: Mapping[str, float], theirs: Mapping[str, float], peer: str) -> None:
    """A peer that adds up something else is no comparison."""
    for name, total in ours.items():
        if not abs(theirs[name] / total - 1) < 1e-9:
            raise SystemExit(f"{name} is {total!r} here, and {theirs[name]!r} in {peer}.")


def cpu_s(process: psutil.Process) -> float:
    """With that of the processes that it has started, such as those that finish tests."""
    times = [each.cpu_times() for each in (process, *process.children())]
    return float(sum(each.user + each.system + each.children_user + each.children_system for each in times))


def bytes_in(paths: Iterable[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())


class Rig:
    def __init__(self, services: Services, folder: Path, partitions: int) -> None:
        name = f"bench-{uuid.uuid4().hex[:10]}"
        own = {"TOPIC_PREFIX": name, "INFLUX_BUCKET": name, "RECORDS": folder / "records", "PARTITIONS": partitions}
        self._variables = services.variables() | {f"DYNOSTREAM_{key}": str(value) for key, value in own.items()}
        self.folder, self.settings = folder, load_settings({}, self._variables, None)
        self.topics, self.bucket = Topics(self.settings), Bucket(self.settings)
        list(self.topics.provision())
        self.bucket.provision()
        self.publisher = KafkaPublisher(self.settings, self.settings.samples_topic)
        self.processes: list[subprocess.Popen[bytes]] = []

    def start(self, command: str, ready: str) -> psutil.Process:
        """Returns once the service has logged `ready`."""
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("wb") as output:
            variables = os.environ | self._variables
            self.processes.append(subprocess.Popen([COMMAND, command], env=variables, stdout=output, stderr=output))
        self.until(lambda: ready in log.read_text(), 0.02)
        return psutil.Process(self.processes[-1].pid)

    def start_worker(self) -> psutil.Process:
        return self.start("process", "Working on partitions")

    def until(self, condition: Callable[[], bool], every_s: float = 0.5) -> None:
        while not condition():
            for number, process in enumerate(self.processes):
                if process.poll() is not None:
                    raise SystemExit((self.folder / f"{number}.log").read_text())
            time.sleep(every_s)

    def publish(self, messages: Iterable[Sent]) -> None:
        for _, key, value in messages:
            self.publisher.send(self.settings.samples_topic, key, value)
        self.publisher.flush()

    def stored_bytes(self, topic: str) -> int:
        """A broker stores batches as they were sent."""
        return bytes_in(self.folder.parent.glob(f"kafka-data/{topic}-*/*.log"))

    def waiting(self, stage: str = "workers") -> int:
        """The messages that the workers, or the sink, have not committed."""
        settings = self.settings
        reads = {
            "workers": (settings.workers_group, settings.samples_topic),
            "sink": (settings.sink_group, settings.results_topic),
        }
        progress = self.topics.progress(*reads[stage], range(settings.partitions))
        return sum(end - done for done, end in progress.values())


@contextmanager
def rig_on(services: Services, partitions: int = 24) -> Iterator[Rig]:
    with TemporaryDirectory(dir=services.folder) as folder:
        rig = Rig(services, Path(folder), partitions)
        try:
            yield rig
        finally:
            for process in rig.processes:
                process.kill()
                process.wait()
