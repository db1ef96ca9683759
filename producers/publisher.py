"""The Kafka publisher: what is done when messages are refused or held up."""

import logging
import re
import time
from collections import deque
from threading import Event
from typing import Any

from confluent_kafka import Message

from dynostream.errors import Interrupted, ServiceError
from dynostream.service import kafka_errors, vitals
from dynostream.service.settings import Settings
from producers.delivery import LARGEST_BATCH_BYTES, Delivery, Parcel, Refused

MOST_WAITING_BYTES = 32_000_000  # With their overhead, these are fewer messages than librdkafka queues.
_DELIVERY_TIMEOUT_S = 300
_PATIENCE_S = 5
_LOOK_EVERY_S = 0.05
_RETRY_AFTER_S = 1

log = logging.getLogger(__name__)


class Troubles:
    """Keeps a part's vitals, and logs each cause once for as long as the trouble lasts."""

    def __init__(self, part: str, meanwhile: str) -> None:
        self._part, self._meanwhile = part, meanwhile
        self._said: set[str] = set()
        self.current: str | None = None

    def report(self, trouble: str | None) -> bool:
        """True for a cause that is new."""
        gist = re.sub(r"\d+", "", trouble or "")
        is_new = bool(trouble) and gist not in self._said
        if trouble and is_new:
            self._said.add(gist)
            log.warning("%s. %s", trouble.rstrip("."), self._meanwhile)
        elif self.current and not trouble:
            self._said.clear()
            log.info("Kafka takes messages again.")
        self.current = trouble
        vitals.report(self._part, trouble)
        return is_new


class KafkaPublisher:
    """Rides out an outage of five minutes. After that, or a refusal, every further call raises.

    A service gives its `stop`. Its publisher waits out any outage or refusal, until that is set, and loses nothing.
    It is for one thread at a time.
    """

    def __init__(self, settings: Settings, *topics: str, stop: Event | None = None) -> None:
        """Fails at once unless Kafka answers and has `topics`."""
        self._settings, self._stop = settings, stop
        self._troubles = Troubles("publisher", "Waiting for it.")
        self._batch_bytes = LARGEST_BATCH_BYTES
        self._failure: Refused | None = None
        # From a refusal until Kafka has taken one message from a new client, the others are held back.
        self._refusal: Refused | None = None
        self._held: deque[Parcel] = deque()
        self._held_bytes = self._stored_earlier = 0
        self._look_at = self._retry_at = 0.0
        self._delivery: Delivery | None = None
        delivery = self._connect()
        for topic in topics:
            delivery.require(topic, "Describe" if stop else "Write")  # A service only reads some of its topics.

    @property
    def stored(self) -> int:
        """Of the messages sent, at least this many of the first are stored."""
        return self._stored_earlier + (self._delivery.stored if self._delivery else 0)

    @property
    def last_receipt(self) -> Message | None:
        """Kafka's acknowledgement of the last message, once all is delivered."""
        return self._delivery.last_receipt if self._delivery else None

    def send(self, topic: str, key: str, value: bytes, options: dict[str, Any] | None = None) -> None:
        """Waits only while MOST_WAITING_BYTES are not stored. `options` are librdkafka's `headers` and `timestamp`."""
        parcel, delivery = Parcel(topic, key.encode(), value, options), self._delivery
        if delivery and not self._refusal:
            delivery.send(parcel)
            if delivery.waiting_bytes < MOST_WAITING_BYTES and time.monotonic() < self._look_at:
                return
        elif self._failure:
            raise self._failure
        else:
            self._held.append(parcel)
            self._held_bytes += parcel.size
        self.delivered(0)
        while self._held_bytes + (self._delivery.waiting_bytes if self._delivery else 0) >= MOST_WAITING_BYTES:
            self._wait(0.05)
        self._look_at = time.monotonic() + _LOOK_EVERY_S

    def flush(self) -> None:
        while not self._wait(0.5):
            pass

    def delivered(self, within_s: float) -> bool:
        """Whether Kafka has acknowledged everything sent so far."""
        if self._failure:
            raise self._failure
        try:
            done = self._resend(within_s) if self._refusal or not self._delivery else self._delivery.wait(within_s)
        except Refused as refusal:
            self._set_back(refusal)
            done = False
        if self._stop:
            self._troubles.report(self.trouble())
        return done

    def trouble(self) -> str | None:
        """Why messages are not being stored, if they are not."""
        hindrance = self._delivery.hindrance(_PATIENCE_S) if self._delivery else None
        return hindrance or (str(self._refusal) if self._refusal else None)

    def close(self) -> None:
        """Gives up what is still queued, so that it cannot arrive behind a later publisher's messages."""
        self._disconnect()
        self._failure = self._failure or Refused("CLOSED", "the publisher is closed.")

    def _wait(self, within_s: float) -> bool:
        if self.delivered(within_s):
            return True
        if self._stop and self._stop.is_set() and self._troubles.current:
            raise Interrupted(self._troubles.current)
        return False

    def _connect(self) -> Delivery:
        self._delivery = Delivery(self._settings, 0 if self._stop else _DELIVERY_TIMEOUT_S, self._batch_bytes)
        return self._delivery

    def _disconnect(self) -> None:
        if self._delivery:
            self._held.extendleft(reversed(self._delivery.close()))
            self._stored_earlier += self._delivery.stored
            self._held_bytes, self._delivery = sum(parcel.size for parcel in self._held), None

    def _set_back(self, refusal: Refused) -> None:
        was_alone = self._refusal is not None
        self._disconnect()
        self._refusal = refusal.with_traceback(None)
        self._retry_at = time.monotonic() + (_RETRY_AFTER_S if was_alone else 0)
        if refusal.name in kafka_errors.TOO_LARGE:
            # The topic's limit holds for a batch, so the messages may each fit. One that is refused alone does not.
            sent_bytes = min(self._batch_bytes, sum(len(parcel.value) for parcel in self._held))
            self._batch_bytes = LARGEST_BATCH_BYTES if was_alone else max(1, sent_bytes // 2)
            if not was_alone:
                return
        if not self._stop:
            self._failure = refusal
            raise refusal

    def _resend(self, within_s: float) -> bool:
        # 1. Make a new client. The old one is spent, and may count a deleted topic's partitions.
        if (delivery := self._delivery) is None:
            if (early_s := self._retry_at - time.monotonic()) > 0:
                time.sleep(min(early_s, within_s))
                return False
            try:
                delivery = self._connect()
            except (ServiceError, ValueError) as error:  # as when a password file is being replaced
                raise Refused("SETTINGS", str(error)) from None
            for topic in dict.fromkeys(parcel.topic for parcel in self._held):
                delivery.require(topic, "Write")
            # 2. Send the oldest message alone, so that none can overtake it and no try repeats another.
            if self._held:
                self._held_bytes -= self._held[0].size
                delivery.send(self._held.popleft())
        if not delivery.wait(within_s):
            return False
        # 3. Once that is stored, send the others in their order.
        self._refusal, self._held_bytes = None, 0
        while self._held:
            delivery.send(self._held.popleft())
        return not delivery.waiting
