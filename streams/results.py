"""Reads the results topic."""

import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from dynostream import vitals
from dynostream.errors import InputError, ServiceError
from dynostream.settings import Settings
from streams.outputs import Output, decode_output
from streams.topics import Topics

_ASK_EVERY_S, _PATIENCE_S = 2, 3

log = logging.getLogger(__name__)


@contextmanager
def results_consumer(settings: Settings, group: str, commits: bool = False) -> Iterator[Consumer]:
    config = settings.kafka_client() | {
        "group.id": group,
        "enable.auto.commit": commits,
        "enable.auto.offset.store": False,
        "auto.commit.interval.ms": 1000,
        "auto.offset.reset": "earliest",
        "session.timeout.ms": 6000,
        "heartbeat.interval.ms": 1000,
    }
    consumer = Consumer({**config, "logger": logging.getLogger("librdkafka")})
    try:
        yield consumer
    except KafkaException as error:
        raise ServiceError(f"Kafka at {settings.brokers}: {error.args[0].str()}") from None
    finally:
        consumer.close()


def fetch(consumer: Consumer, wait_s: float, most: int = 200) -> list[Message]:
    """All that has arrived, as soon as there is anything."""
    first = consumer.poll(wait_s)
    fetched = [] if first is None else [first, *consumer.consume(most - 1, 0)]
    for error in filter(None, (message.error() for message in fetched)):
        if error.fatal():
            raise KafkaException(error)
        log.warning("Kafka: %s", error.str())
    return [message for message in fetched if not message.error()]


class ResultsFeed:
    """Follows the results from now on, or from Unix time `since_s`, without a part in any group's work."""

    def __init__(self, consumer: Consumer, settings: Settings, numbers: list[int], since_s: float | None) -> None:
        self._consumer, self._settings, topic = consumer, settings, settings.results_topic
        ends = {n: consumer.get_watermark_offsets(TopicPartition(topic, n), 10)[1] for n in numbers}
        firsts = dict(ends)
        if since_s is not None:
            found = consumer.offsets_for_times([TopicPartition(topic, n, int(1000 * since_s)) for n in numbers], 10)
            firsts |= {place.partition: place.offset for place in found if place.offset >= 0}
        consumer.assign([TopicPartition(topic, n, first) for n, first in firsts.items()])
        self._backlog_ends = {n: end for n, end in ends.items() if firsts[n] < end}
        self._asked, self._answered = time.monotonic(), True

    def poll(self, wait_s: float = 0) -> Iterator[tuple[float, Output]]:
        """Each output with the time at which it was heard: now, or for the backlog when it was published."""
        for message in fetch(self._consumer, wait_s, most=5000):
            heard_s, partition = time.time(), message.partition() or 0
            if partition in self._backlog_ends:
                heard_s = min(heard_s, message.timestamp()[1] / 1000)
                if (message.offset() or 0) + 1 >= self._backlog_ends[partition]:
                    del self._backlog_ends[partition]
            try:
                yield heard_s, decode_output(message.value() or b"")
            except InputError as error:
                log.warning("Offset %s of %s is passed over: %s", message.offset(), message.topic(), error)

    def trouble(self) -> str | None:
        """Why the feed is not up to date, if it is not. A quiet topic and a dead broker look alike until asked."""
        if time.monotonic() > self._asked + _ASK_EVERY_S:
            try:
                self._consumer.list_topics(self._settings.results_topic, _PATIENCE_S)
                self._answered = True
            except KafkaException:
                self._answered = False
            self._asked = time.monotonic()
        away = None if self._answered else f"Kafka at {self._settings.brokers} does not answer."
        if vitals.report("kafka", away):
            log.warning("%s", away or "Kafka answers again.")
        return away or ("Catching up with earlier results." if self._backlog_ends else None)


@contextmanager
def following_results(settings: Settings, since_s: float | None = None) -> Iterator[ResultsFeed]:
    # Unlike a consumer, `Topics` learns why a connection fails.
    numbers = Topics(settings).partitions(settings.results_topic)
    with results_consumer(settings, f"{settings.topic_prefix}-follower-{uuid.uuid4().hex}") as consumer:
        yield ResultsFeed(consumer, settings, numbers, since_s)
