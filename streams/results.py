"""Reads the results topic."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from dynostream.errors import InputError, ServiceError
from dynostream.settings import Settings
from streams.outputs import Output, decode_output

log = logging.getLogger(__name__)


@contextmanager
def results_consumer(settings: Settings, group: str) -> Iterator[Consumer]:
    config = settings.kafka_client() | {
        "group.id": group,
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "session.timeout.ms": 6000,
        "heartbeat.interval.ms": 1000,
    }
    consumer = Consumer({**config, "logger": log})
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
    """Follows the results from now on, without a part in any group's work."""

    def __init__(self, consumer: Consumer, settings: Settings) -> None:
        self._consumer, topic = consumer, settings.results_topic
        places = [TopicPartition(topic, n) for n in consumer.list_topics(topic, 10).topics[topic].partitions]
        ends = [consumer.get_watermark_offsets(place, 10)[1] for place in places]
        consumer.assign([TopicPartition(topic, p.partition, end) for p, end in zip(places, ends, strict=True)])

    def poll(self) -> Iterator[Output]:
        for message in fetch(self._consumer, 0, most=5000):
            try:
                yield decode_output(message.value() or b"")
            except InputError as error:
                log.warning("Offset %s of %s is passed over: %s", message.offset(), message.topic(), error)


@contextmanager
def following_results(settings: Settings) -> Iterator[ResultsFeed]:
    with results_consumer(settings, f"{settings.topic_prefix}-follower-{uuid.uuid4().hex}") as consumer:
        yield ResultsFeed(consumer, settings)
