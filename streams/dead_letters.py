"""Reads the dead-letter topic."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime

from confluent_kafka import TopicPartition

from dynostream.errors import InputError, ServiceError
from dynostream.settings import Settings
from streams.outputs import DeadLetter, decode_dead_letter
from streams.results import fetch, results_consumer
from streams.topics import Topics

_TIMEOUT_S = 10


def dead_letters_in(settings: Settings) -> Iterator[tuple[datetime, DeadLetter]]:
    """Those that are there now, with the time at which each was set aside. A restart's repeats are left out."""
    topic, seen = settings.dead_letters_topic, set()
    numbers = Topics(settings).partitions(topic)
    with results_consumer(settings, f"{settings.topic_prefix}-dead-letters") as consumer:
        spans = {n: consumer.get_watermark_offsets(TopicPartition(topic, n), _TIMEOUT_S) for n in numbers}
        ends = {n: past for n, (first, past) in spans.items() if first < past}
        consumer.assign([TopicPartition(topic, n, spans[n][0]) for n in ends])
        heard = time.monotonic()
        while ends:
            for message in fetch(consumer, 1):
                number, offset = message.partition() or 0, message.offset() or 0
                if offset + 1 >= ends.get(number, 0):
                    ends.pop(number, None)
                try:
                    letter = decode_dead_letter(message.value() or b"")
                except InputError as error:
                    letter = DeadLetter.of(topic, number, offset, message.key() or b"", str(error), b"")
                if (identity := (letter.topic, letter.partition, letter.offset, letter.reason)) not in seen:
                    seen.add(identity)
                    yield datetime.fromtimestamp(message.timestamp()[1] / 1000, UTC), letter
                heard = time.monotonic()
            if time.monotonic() > heard + _TIMEOUT_S:
                raise ServiceError(f"Kafka at {settings.brokers} stopped answering before the end of {topic}.")
