"""The pipeline without Kafka: the same encoded messages and the same processing, in one process."""

import uuid
from collections.abc import Iterator

from dynostream.service.settings import Settings
from streams.kafka.logged import Logged
from streams.outputs import Output, decode_output
from streams.worker.partition import Partition


class EmbeddedPipeline:
    """Stands where the Kafka publisher, the worker and the results feed would."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._partition = Partition(settings, self, f"embedded-{uuid.uuid4().hex}", 0)
        self._offset = 0
        self._samples: list[Logged] = []
        self._results: list[bytes] = []

    def send(self, topic: str, key: str, value: bytes) -> None:
        """Dead letters go no further than the log, where the partition has put them."""
        if topic == self._settings.samples_topic:
            self._samples.append(Logged(self._offset, key.encode(), value))
            self._offset += 1
        elif topic == self._settings.results_topic:
            self._results.append(value)

    def flush(self) -> None:
        """A message is delivered as it is sent."""

    def poll(self) -> Iterator[Output]:
        """Processes what was sent. No log could be read again, so open tests are not put on disk."""
        batch, self._samples = self._samples, []
        self._partition.process(batch)
        self._partition.committed()
        results, self._results = self._results, []
        return map(decode_output, results)
