"""The Kafka publisher."""

import logging
import time
from contextlib import suppress
from threading import Event

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from dynostream import vitals
from dynostream.errors import Interrupted, ServiceError
from dynostream.settings import Settings

_CONNECT_TIMEOUT_S = 10
_DELIVERY_TIMEOUT_S = 300
_PATIENCE_S = 5

log = logging.getLogger(__name__)


class KafkaPublisher:
    """Rides out an outage of five minutes. After any message is lost, every further call raises.

    A service gives its `stop`. Its publisher waits out any outage, until that is set.
    """

    def __init__(self, settings: Settings, *topics: str, stop: Event | None = None) -> None:
        """Fails at once unless Kafka answers and has `topics`."""
        self._place = f"Kafka at {settings.brokers}"
        self._stop = stop
        self._failure: str | None = None
        self._trouble: str | None = None
        config = settings.kafka_client() | {
            "enable.idempotence": True,
            "enable.gapless.guarantee": True,
            "partitioner": "murmur2_random",  # as Java and aiokafka, so that every client agrees on a cell's place
            "linger.ms": 10,
            "message.timeout.ms": 0 if stop else 1000 * _DELIVERY_TIMEOUT_S,
            "log_level": 0,
        }
        try:
            self._producer = Producer({**config, "on_delivery": self._delivered, "error_cb": self._troubled})
        except KafkaException as error:
            raise ServiceError(f"{self._place}: {error.args[0].str()}") from None
        for topic in topics:
            self._require(topic)

    def send(self, topic: str, key: str, value: bytes) -> None:
        began = time.monotonic()
        while True:
            self._producer.poll(0)
            self._raise_failure()
            try:
                self._producer.produce(topic, value, key.encode())
            except BufferError:
                self._producer.poll(0.1)
                self._waiting_since(began)
            except KafkaException as error:
                self._failure = error.args[0].str()
            else:
                return

    def flush(self) -> None:
        began = time.monotonic()
        while not self.delivered(0.5):
            self._waiting_since(began)
        if vitals.report("publisher", None):
            log.info("Kafka takes messages again.")

    def _waiting_since(self, began: float) -> None:
        if self._stop and time.monotonic() > began + _PATIENCE_S:
            trouble = f"{self._place} takes no messages: {self._trouble or 'no answer'}"
            if self._stop.is_set():
                raise Interrupted(trouble)
            if vitals.report("publisher", trouble):
                log.warning("%s. Waiting for it.", trouble)

    def delivered(self, within_s: float) -> bool:
        """Whether Kafka has acknowledged everything sent so far."""
        waiting = self._producer.flush(within_s)
        self._raise_failure()
        return not waiting

    def close(self) -> None:
        """Gives up what is still queued, so that it cannot arrive behind a later publisher's messages."""
        self._producer.purge()
        with suppress(KafkaException):
            self._producer.flush(0)

    def _require(self, topic: str) -> None:
        """A topic that was made a moment ago may not have reached this broker yet."""
        for _ in range(10):
            try:
                if not self._producer.list_topics(topic, _CONNECT_TIMEOUT_S).topics[topic].error:
                    return
            except KafkaException as error:
                self._producer.poll(0)
                cause = self._trouble or f"{error.args[0].str()}. If it is up, it may demand TLS or SASL."
                raise ServiceError(f"{self._place} does not answer: {cause}") from None
            time.sleep(0.2)
        raise ServiceError(f"{self._place} has no topic {topic}. Run `dynostream provision`.")

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        if error and not self._failure:
            self._failure = error.str()

    def _troubled(self, error: KafkaError) -> None:
        if error.fatal():
            self._failure = error.str()
        elif error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._trouble = error.str()

    def _raise_failure(self) -> None:
        if self._failure:
            raise ServiceError(f"{self._place} did not take a message: {self._failure}")
