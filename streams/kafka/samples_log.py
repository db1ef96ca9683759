"""Reads any part of the samples topic, beside the fetching that Faust does."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Consumer, KafkaError, KafkaException, TopicPartition

from dynostream.errors import ServiceError
from dynostream.service.kafka_errors import explained
from dynostream.service.settings import Settings
from streams.kafka.logged import Logged
from streams.kafka.offsets import PATIENCE_S, Commit, Span, commits_of, spans_of

_MOST_BYTES = 4_000_000


def sent_ms(headers: Iterable[tuple[str, bytes | str | None]]) -> int:
    """The sender's clock, which an event may have in the header `clock`."""
    if not headers:
        return 0
    texts = (text for name, text in headers if name == "clock" and text and len(text) < 16)
    return next((int(text) for text in texts if text.isascii() and text.isdigit()), 0)


class SamplesLog:
    """Its methods raise ServiceError while Kafka does not answer. It joins no group and commits nothing."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._topic, self._group = settings, settings.samples_topic, settings.workers_group
        self._consumer: Consumer | None = None
        self.stamps_are_kafkas = False  # as of the last message read

    def close(self) -> None:
        if self._consumer:
            self._consumer.close()
            self._consumer = None

    def spans(self, numbers: Sequence[int]) -> dict[int, Span]:
        with self._asking() as consumer:
            consumer.list_topics(self._topic, PATIENCE_S)  # It subscribes to nothing, so is not told of new leaders.
            return spans_of(consumer, self._topic, numbers)

    def commits(self, numbers: Sequence[int]) -> dict[int, Commit]:
        """The workers'."""
        with self._asking() as consumer:
            return commits_of(consumer, self._topic, numbers)

    def read(self, number: int, first: int, past: int) -> tuple[list[Logged], int]:
        """Messages from offset `first` on, as many as make a batch, and the offset up to which that is all.

        Not every offset has a message: a transaction's marker takes one, and so do those of an aborted one.
        """
        batch: list[Logged] = []
        with self._asking() as consumer:
            consumer.assign([TopicPartition(self._topic, number, first)])
            size, heard = 0, time.monotonic()
            while first < past and size < _MOST_BYTES:
                if time.monotonic() > heard + PATIENCE_S:
                    raise ServiceError(f"Kafka at {self._settings.brokers} gives nothing from {self._topic}.")
                for message in [arrived, *consumer.consume(2000, 0)] if (arrived := consumer.poll(0.1)) else ():
                    offset, error, heard = message.offset() or 0, message.error(), time.monotonic()
                    if error and error.code() != KafkaError._PARTITION_EOF:
                        raise KafkaException(error)
                    if error or offset >= past:
                        first = past = min(past, max(first, offset))
                        break
                    (kind, stamp_ms), value = message.timestamp(), message.value() or b""
                    self.stamps_are_kafkas = kind == TIMESTAMP_LOG_APPEND_TIME
                    headers = message.headers() or ()
                    clock_ms = sent_ms(headers.items() if isinstance(headers, dict) else headers)
                    batch.append(Logged(offset, message.key() or b"", value, max(0, stamp_ms), clock_ms))
                    first, size = offset + 1, size + 100 + len(value)
            consumer.unassign()
        return batch, first

    @contextmanager
    def _asking(self) -> Iterator[Consumer]:
        """After a failure the next question gets a new client, which believes nothing of the topic as it was."""
        try:
            self._consumer = self._consumer or Consumer(
                self._settings.kafka_client()
                | {
                    "group.id": self._group,
                    "enable.auto.commit": False,
                    "enable.partition.eof": True,
                    "auto.offset.reset": "error",
                    "isolation.level": "read_committed",
                    "fetch.wait.max.ms": 10,
                    "fetch.queue.backoff.ms": 10,
                    "queued.max.messages.kbytes": 2 * _MOST_BYTES // 1000,
                    "log_level": 0,
                    "logger": logging.getLogger("librdkafka"),
                }
            )
            yield self._consumer
        except KafkaException as error:
            self.close()
            cause = error.args[0].name(), error.args[0].str()
            raise ServiceError(explained(self._settings, *cause, self._topic, "Read", self._group)) from None
        except ServiceError:
            self.close()
            raise
