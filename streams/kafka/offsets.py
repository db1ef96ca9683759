"""Asks Kafka for a topic's offsets, through a consumer that has joined no group. A failure is a KafkaException.

The admin client has calls for this too, but they can crash the process when brokers die.
"""

from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    OFFSET_INVALID,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)

PATIENCE_S = 3  # for questions that are asked again


class Span(NamedTuple):
    """A partition's oldest offset, and the one that its next message will get."""

    oldest: int
    end: int


class Commit(NamedTuple):
    """A group's committed offset, or 0, and what was committed with it."""

    offset: int
    note: str


def spans_of(consumer: Consumer, topic: str, numbers: Sequence[int]) -> dict[int, Span]:
    oldest, ends = (
        _by_partition(consumer.offsets_for_times([TopicPartition(topic, n, end) for n in numbers], PATIENCE_S))
        for end in (OFFSET_BEGINNING, OFFSET_END)
    )
    return {number: Span(oldest[number].offset, ends[number].offset) for number in numbers}


def commits_of(consumer: Consumer, topic: str, numbers: Sequence[int]) -> dict[int, Commit]:
    """Those of the consumer's group."""
    try:
        found = consumer.committed([TopicPartition(topic, n, OFFSET_INVALID) for n in numbers], PATIENCE_S)
    except KafkaException:
        # The question about a denied group times out, and the reason comes apart from it.
        while (report := consumer.poll(0)) is not None:
            if (error := report.error()) and error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise KafkaException(error) from None
        raise
    return {number: Commit(max(0, at.offset), at.metadata or "") for number, at in _by_partition(found).items()}


def _by_partition(places: list[TopicPartition]) -> dict[int, TopicPartition]:
    for error in filter(None, (place.error for place in places)):
        raise KafkaException(error)
    return {place.partition: place for place in places}
