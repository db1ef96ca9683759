"""Reads the dead-letter topic."""

import time
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from dynostream.errors import InputError, ServiceError
from dynostream.service.settings import Settings
from streams.kafka.results import results_consumer
from streams.kafka.topics import Topics
from streams.outputs import DeadLetter, decode_dead_letter

_TIMEOUT_S = 10


def dead_letters_in(settings: Settings) -> Iterator[tuple[datetime, DeadLetter]]:
    """Those that are there now, with the time at which each was set aside. A restart's repeats are left out."""
    topic, seen = settings.dead_letters_topic, set()
    numbers = Topics(settings).partitions(topic)
    with results_consumer(settings, f"{settings.topic_prefix}-dead-letters", tells_ends=True) as consumer:
        spans = {n: consumer.get_watermark_offsets(TopicPartition(topic, n), _TIMEOUT_S) for n in numbers}
        ends = {n: past for n, (first, past) in spans.items() if first < past}
        consumer.assign([TopicPartition(topic, n, spans[n][0]) for n in ends])
        heard = time.monotonic()
        while ends:
            if time.monotonic() > heard + _TIMEOUT_S:
                raise ServiceError(f"Kafka at {settings.brokers} stopped answering before the end of {topic}.")
            if (message := consumer.poll(1)) is None:
                continue
            number, offset = message.partition() or 0, message.offset() or 0
            if error := message.error():
                if error.code() == KafkaError._PARTITION_EOF:  # The last offset may hold no message.
                    ends.pop(number, None)
                elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    raise KafkaException(error)
                continue
            if offset + 1 >= ends.get(number, 0):
                ends.pop(number, None)
            try:
                letter = decode_dead_letter(message.value() or b"")
            except InputError as unreadable:
                letter = DeadLetter.of(topic, number, offset, message.key() or b"", str(unreadable), b"")
            # Offsets are used again in a topic that was made again, so the message belongs to the identity.
            identity = letter.topic, letter.partition, letter.offset, letter.reason, zlib.crc32(letter.message)
            if identity not in seen:
                seen.add(identity)
                yield datetime.fromtimestamp(message.timestamp()[1] / 1000, UTC), letter
            heard = time.monotonic()
