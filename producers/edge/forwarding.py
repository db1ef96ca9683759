"""Sends the spool to Kafka."""

import logging
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from threading import Event, Thread

from dynostream import vitals
from dynostream.errors import ServiceError
from dynostream.settings import Settings
from producers.edge.spool import Spool
from producers.publisher import KafkaPublisher

log = logging.getLogger(__name__)

_PATIENCE_S = 5.0


class Forwarder(Thread):
    """`trouble` says why messages are not leaving the spool."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        super().__init__(name="forwarder", daemon=True)
        self._settings, self._folder = settings, folder
        self.stopping = Event()
        self.trouble: str | None = None

    def run(self) -> None:
        with closing(Spool(self._folder)) as spool:
            while not self.stopping.is_set():
                try:
                    with closing(KafkaPublisher(self._settings, self._settings.samples_topic)) as publisher:
                        while not self.stopping.is_set():
                            self._forward(spool, publisher)
                except (ServiceError, sqlite3.Error) as error:
                    self._report(str(error))
                    self.stopping.wait(1)

    def _forward(self, spool: Spool, publisher: KafkaPublisher) -> None:
        # 1. Take the oldest messages, which stay in the spool.
        batch = spool.oldest()
        if not batch:
            self.stopping.wait(0.05)
            return
        # 2. Send them, and wait until Kafka has acknowledged every one.
        for message in batch.values():
            publisher.send(self._settings.samples_topic, message.cell, message.body)
        sent = time.monotonic()
        while not publisher.delivered(0.2):
            if self.stopping.is_set():
                return
            if time.monotonic() > sent + _PATIENCE_S:
                self._report(f"Kafka at {self._settings.brokers} does not answer")
        # 3. Only now remove them. A kill before this sends them again, and the workers ignore repeats.
        spool.remove_through(max(batch))
        self._report(None)

    def _report(self, trouble: str | None) -> None:
        if trouble and not self.trouble:
            log.warning("%s. Messages wait in the spool.", trouble.rstrip("."))
        elif self.trouble and not trouble:
            log.info("Kafka takes messages again.")
        self.trouble = trouble
        vitals.report("kafka", trouble)
