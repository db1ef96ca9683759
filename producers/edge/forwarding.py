"""Sends the spool to Kafka."""

import logging
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from threading import Event, Thread

from dynostream.errors import InputError, ServiceError
from dynostream.service import kafka_errors
from dynostream.service.settings import Settings
from producers.delivery import Refused
from producers.edge.spool import Spool, Spooled
from producers.edge.stamps import Stamps, system_ms
from producers.publisher import MOST_WAITING_BYTES, KafkaPublisher, Troubles

log = logging.getLogger(__name__)

_EVENT_PATIENCE_S = 20.0  # An event's `clock` header must not grow old in the client's queue.


class Forwarder(Thread):
    """Ends only when `stopping` is set: whatever goes wrong, it reports the cause and tries again."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        super().__init__(name="forwarder", daemon=True)
        self._settings, self._folder = settings, folder
        self.stopping = Event()
        self._troubles = Troubles("kafka", "Messages wait in the spool.")
        self._stamps = Stamps(settings)
        self._stored: int | None = None  # the last message that Kafka has, while the spool has it too

    @property
    def trouble(self) -> str | None:
        """Why messages are not leaving the spool."""
        return self._troubles.current

    @property
    def clock_warning(self) -> str | None:
        return self._stamps.warning

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                self._forward_all()
            except (ServiceError, InputError) as error:
                wrong_time = isinstance(error, Refused) and error.name == kafka_errors.WRONG_TIME
                if not (wrong_time and self._stamps.refused()):
                    self._troubles.report(str(error))
            except sqlite3.Error as error:
                self._troubles.report(f"The spool {self._folder} cannot be forwarded: {error}.")
            except Exception as error:
                if self._troubles.report(f"Forwarding to Kafka has failed, and is tried again: {error!r}"):
                    log.exception("Forwarding has failed")
            self.stopping.wait(1)

    def _forward_all(self) -> None:
        topic = self._settings.samples_topic
        with (
            closing(Spool(self._folder)) as spool,
            closing(KafkaPublisher(self._settings, topic)) as publisher,
            closing(self._stamps),
        ):
            self._remove_stored(spool)
            # A broker checks a client's order only from its first stored message on, so that one goes alone.
            most_bytes = 0
            while not self.stopping.is_set():
                if batch := _first_of(spool.oldest(), most_bytes):
                    self._forward(batch, spool, publisher)
                    most_bytes = MOST_WAITING_BYTES // 4
                else:
                    self._troubles.report(None)
                    self.stopping.wait(0.05)

    def _forward(self, batch: dict[int, Spooled], spool: Spool, publisher: KafkaPublisher) -> None:
        # 1. Send the oldest messages, which stay in the spool.
        stamp_ms, stored_before = self._stamps.next_ms(), publisher.stored
        sent_ms, began = system_ms(), time.monotonic()
        try:
            for message in batch.values():
                headers = {} if message.is_frame else {"headers": [("clock", b"%d" % system_ms())]}
                publisher.send(
                    self._settings.samples_topic, message.cell, message.body, {"timestamp": stamp_ms, **headers}
                )
            # 2. Wait until Kafka has acknowledged every one.
            while not publisher.delivered(0.2):
                if self.stopping.is_set():
                    return
                if trouble := publisher.trouble():
                    if headers and time.monotonic() > began + _EVENT_PATIENCE_S:
                        raise ServiceError(trouble)
                    self._troubles.report(trouble)
        finally:
            # 3. Only now remove those that it has. A kill before this sends them again, and workers ignore repeats.
            if publisher.stored < stored_before + len(batch):
                publisher.close()  # After this no more of them can be stored unnoticed.
            if stored := list(batch)[: publisher.stored - stored_before]:
                self._stored = stored[-1]
                self._remove_stored(spool)
        self._troubles.report(None)
        if (receipt := publisher.last_receipt) is not None:
            self._stamps.compare(receipt, sent_ms)

    def _remove_stored(self, spool: Spool) -> None:
        if self._stored is not None:
            spool.remove_through(self._stored)
            self._stored = None


def _first_of(messages: dict[int, Spooled], most_bytes: int) -> dict[int, Spooled]:
    """At least one, and all of one cell, so that Kafka stores them in their order or not at all."""
    batch: dict[int, Spooled] = {}
    for number, message in messages.items():
        most_bytes -= len(message.body)
        if batch and (most_bytes < 0 or message.cell != next(iter(batch.values())).cell):
            break
        batch[number] = message
    return batch
