"""Asks Kafka how far a service is behind, from a thread that the service's own waiting cannot hold up."""

import logging
import math
import time
from collections.abc import Sequence
from threading import Event, Thread

from dynostream import vitals
from dynostream.errors import ServiceError
from dynostream.settings import Settings
from streams.topics import Topics

_EVERY_S = 3

log = logging.getLogger(__name__)


class LagWatch:
    """The service sets `partitions`. `answering_since` is monotonic time, and infinite while Kafka is away."""

    def __init__(self, settings: Settings, group: str, topic: str) -> None:
        self._topics, self._group, self._topic = Topics(settings), group, topic
        self._done = Event()
        self._thread = Thread(target=self._watch, name="lag")
        self.partitions: Sequence[int] = ()
        self.by_partition: dict[int, int] = {}
        self.answering_since = math.inf

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(_EVERY_S):
            try:
                self._topics.check()
                progress = self._topics.progress(self._group, self._topic, self.partitions)
            except ServiceError as error:
                self.answering_since = math.inf
                if vitals.report("kafka", str(error)):
                    log.warning("%s", error)
            else:
                self.by_partition = {number: max(0, end - committed) for number, (committed, end) in progress.items()}
                self.answering_since = min(self.answering_since, time.monotonic())
                vitals.figures["lag_messages"] = sum(self.by_partition.values())
                if vitals.report("kafka", None):
                    log.info("Kafka answers again.")
