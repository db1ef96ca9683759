"""Follows the results topic, for the console."""

import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager

from confluent_kafka import Consumer, KafkaException, Message

from dynostream.errors import InputError
from dynostream.service.settings import Settings
from streams.kafka.consumer import naming_kafka, new_consumer
from streams.kafka.reader import Reader, reading_results
from streams.outputs import Output, decode_output

log = logging.getLogger(__name__)


@contextmanager
def results_consumer(
    settings: Settings, group: str, commits: bool = False, tells_ends: bool = False
) -> Iterator[Consumer]:
    """For a single pass over a topic. One that `tells_ends` gives an error at the end of each partition."""
    more = {"enable.auto.commit": commits, "enable.partition.eof": tells_ends}
    with naming_kafka(settings), closing(new_consumer(settings, group, more)) as consumer:
        yield consumer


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
    """Follows the results without a part in any group's work."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def poll(self, wait_s: float = 0) -> Iterator[tuple[float, Output]]:
        """Each output with the time at which it was heard: now, or for the backlog when it was published."""
        reader = self._reader
        behind, assignments = set(reader.behind), reader.assignments
        messages = reader.poll(wait_s, most=5000)
        behind |= reader.behind if assignments == reader.assignments else set(reader.partitions)
        reader.note_caught_up()
        for message in messages:
            heard_s = time.time()
            if message.partition() in behind:
                heard_s = min(heard_s, message.timestamp()[1] / 1000)
            try:
                yield heard_s, decode_output(message.value() or b"")
            except InputError as error:
                log.warning("Offset %s of %s is ignored: %s", message.offset(), message.topic(), error)

    def trouble(self) -> str | None:
        """Why the feed is not up to date, if it is not."""
        return self._reader.trouble or ("Catching up with earlier results." if self._reader.behind else None)


@contextmanager
def following_results(settings: Settings, since_s: float | None = None) -> Iterator[ResultsFeed]:
    """From now on, or from Unix time `since_s`."""
    with reading_results(settings, f"{settings.topic_prefix}-follower-{uuid.uuid4().hex}") as reader:
        reader.follow(since_s)
        yield ResultsFeed(reader)
