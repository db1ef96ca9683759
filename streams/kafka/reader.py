"""Reads the results topic without skipping a message, whatever becomes of its log.

1. Reading resumes at the last message that was read, and compares it with the bookmark. That is done at a start,
   after a rebalance and after any loss of a connection, since a broker may have lost the end of its log meanwhile.
2. If the message is another, or the topic has another id, the partition is read again from its beginning.
   Outputs may be repeated, so that is always safe.
3. An offset may hold no message. So it is Kafka's word that a partition is at its end that moves the bookmark there.
"""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from threading import Thread

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

from dynostream.errors import ServiceError
from dynostream.service import vitals
from dynostream.service.settings import Settings
from streams.kafka.bookmarks import Bookmark, fingerprint
from streams.kafka.consumer import naming_kafka, new_consumer
from streams.kafka.offsets import PATIENCE_S
from streams.kafka.topics import Topics

_ASK_EVERY_S, _TIMEOUT_S = 2, 10
_COMMIT_EVERY_S = 1
_CLOSE_WITHIN_S = 5
_DENIED = KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED

log = logging.getLogger(__name__)


class Reader:
    """Of every partition, after `follow`; or of its share in a group, after `join`."""

    def __init__(self, settings: Settings, group: str) -> None:
        self._settings, self._topic, self._group = settings, settings.results_topic, group
        self._topics = Topics(settings)
        self._topics.partitions(self._topic)  # Unlike a consumer, this says why a connection fails.
        self._topic_id, self._numbers = self._topics.described(self._topic)
        self._consumer = self._new_consumer()
        self._asked = self._committed = time.monotonic()
        self._in_group = self._disconnected = self._must_reopen = False
        self._read: dict[int, Bookmark] = {}
        self._done: dict[int, Bookmark] = {}
        self._sent: dict[int, Bookmark] = {}
        self._unproven: set[int] = set()
        self._batch: list[Message] = []
        self._unreachable: str | None = None
        self._denied: str | None = None
        self.behind: set[int] = set()  # partitions that have yet to be read to their end once
        self.assignments = 0

    @property
    def partitions(self) -> list[int]:
        return sorted(self._read)

    @property
    def trouble(self) -> str | None:
        return self._unreachable or self._denied

    def join(self) -> None:
        self._in_group = True
        self._consumer.subscribe([self._topic], on_assign=self._assigned, on_revoke=self._revoked)

    def follow(self, since_s: float | None) -> None:
        """From now on, or from a Unix time."""
        consumer, topic = self._consumer, self._topic
        ends = {n: consumer.get_watermark_offsets(TopicPartition(topic, n), _TIMEOUT_S)[1] for n in self._numbers}
        firsts = dict(ends)
        if since_s is not None:
            asked = [TopicPartition(topic, n, int(1000 * since_s)) for n in self._numbers]
            firsts |= {
                at.partition: at.offset for at in consumer.offsets_for_times(asked, _TIMEOUT_S) if at.offset >= 0
            }
        self._take_up({n: Bookmark(self._topic_id, first) for n, first in firsts.items()})
        self.behind = {n for n in ends if firsts[n] < ends[n]}

    def poll(self, wait_s: float, most: int) -> list[Message]:
        """All that has arrived, as soon as there is anything."""
        self._look_at_topic()
        if self._must_reopen:
            self._reopen()
        self._batch = []
        for count in range(most):
            message = self._consumer.poll(0 if count else wait_s)
            if self._disconnected and self._doubt(message):
                break
            if message is None or self._must_reopen:
                break
            self._take(message)
        return self._batch

    def note_caught_up(self) -> None:
        """A busy partition may never be reported to be at its end."""
        for number in [*self.behind - self._unproven]:
            end = self._consumer.get_watermark_offsets(TopicPartition(self._topic, number), cached=True)[1]
            if 0 <= end <= self._read[number].offset:
                self.behind.remove(number)

    def commit(self) -> None:
        """All that `poll` has given is dealt with. Kafka is told in the background, so no outage blocks a stop."""
        self._done = dict(self._read)
        if time.monotonic() > self._committed + _COMMIT_EVERY_S:
            self._send_commits()

    def close(self) -> None:
        """librdkafka waits for a commit's answer for as long as Kafka is away, so that is left to a thread."""
        self._send_commits()
        closing = Thread(target=self._consumer.close, name="closing", daemon=True)
        closing.start()
        closing.join(_CLOSE_WITHIN_S)
        if closing.is_alive():
            log.warning("Kafka did not answer the last commit. Some of %s may be read again.", self._topic)

    def _new_consumer(self) -> Consumer:
        more = {"enable.partition.eof": True, "error_cb": self._troubled, "on_commit": self._commit_answered}
        return new_consumer(self._settings, self._group, more)

    def _take(self, message: Message) -> None:
        error, number, offset = message.error(), message.partition() or 0, message.offset() or 0
        if error and error.code() != KafkaError._PARTITION_EOF:
            if error.fatal():
                raise KafkaException(error)
            if error.code() in _DENIED:
                self._denied = (
                    f"Kafka at {self._settings.brokers}: {error.str()}. Allow this user to read {self._topic}."
                )
            log.warning("Kafka: %s", error.str())
            return
        if (known := self._read.get(number)) is None:
            return
        self._denied, last = None, None if error else (offset, fingerprint(message))
        if number in self._unproven and known.last:
            self._unproven.remove(number)
            if last == known.last:
                self._read[number] = Bookmark(self._topic_id, offset + 1, last)
            else:
                self._start_again(number, known, offset)
        elif offset < known.offset:
            self._start_again(number, known, offset)
        else:
            self._unproven.discard(number)
            if offset > known.offset >= 0:
                self._note_deleted(number, known)
            self._read[number] = Bookmark(self._topic_id, offset + 1 if last else offset, last or known.last)
            if last:
                self._batch.append(message)
            else:
                self.behind.discard(number)

    def _note_deleted(self, number: int, known: Bookmark) -> int:
        """Says so if the retention has overtaken the bookmark. Returns the oldest offset, or below 0 if unknown."""
        oldest: int = self._consumer.get_watermark_offsets(TopicPartition(self._topic, number), cached=True)[0]
        if oldest > known.offset:
            log.warning(
                "%s, partition %d: Kafka deleted offsets %d to %d before they were read. "
                "`dynostream refill` writes those tests to InfluxDB from their records.",
                self._topic, number, known.offset, oldest - 1,
            )  # fmt: skip
        return oldest

    def _start_again(self, number: int, known: Bookmark, found_offset: int) -> None:
        has_expired = known.last and found_offset > known.last[0] and self._note_deleted(number, known) > known.last[0]
        if not has_expired:
            log.warning(
                "%s, partition %d, no longer holds what was read up to offset %d: a broker has lost the end of its "
                "log, or the topic was created again. Reading the partition again from its beginning.",
                self._topic, number, known.offset,
            )  # fmt: skip
        self._read[number] = Bookmark(self._topic_id, OFFSET_BEGINNING)
        self.behind.add(number)
        self._seek(number)

    def _seek(self, number: int) -> None:
        self._unproven.add(number)
        try:
            self._consumer.seek(TopicPartition(self._topic, number, self._read[number].resume_offset))
        except KafkaException:  # It is not being fetched just now.
            self._must_reopen = True

    def _troubled(self, error: KafkaError) -> None:
        self._disconnected = True

    def _doubt(self, message: Message | None) -> bool:
        """Goes back to the bookmarks. True if `message` will come again."""
        self._disconnected, proven = False, self._read.keys() - self._unproven
        for number in proven:
            self._seek(number)
        return message is not None and message.partition() in proven

    def _take_up(self, bookmarks: Mapping[int, Bookmark]) -> None:
        self._read, self._unproven, self.behind = dict(bookmarks), set(bookmarks), set(bookmarks)
        for number, known in bookmarks.items():
            if known.topic_id != self._topic_id:
                self._read[number] = Bookmark(self._topic_id, OFFSET_BEGINNING)
                log.warning("%s, partition %d, was created again. Reading it from its beginning.", self._topic, number)
        self._consumer.assign([TopicPartition(self._topic, n, known.resume_offset) for n, known in self._read.items()])
        self.assignments += 1

    def _assigned(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        try:
            found = consumer.committed(places, _TIMEOUT_S) if places else []
            if error := next(filter(None, (place.error for place in found)), None):
                raise KafkaException(error)
        except KafkaException as failure:
            log.warning("The committed offsets of %s are not known: %s", self._topic, failure.args[0].str())
            found, self._must_reopen = [], True
        fresh, self._denied = Bookmark(self._topic_id, OFFSET_BEGINNING), None
        self._take_up(
            {p.partition: Bookmark.committed(p.offset, p.metadata, self._topic_id) if p.offset >= 0 else fresh
             for p in found}
        )  # fmt: skip

    def _revoked(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        if consumer is self._consumer:  # and not an earlier one that is still closing
            self._let_go()

    def _let_go(self) -> None:
        """What was read but is not dealt with is left to the next owner."""
        self._send_commits()
        self._read, self._done, self._sent, self._batch = {}, {}, {}, []
        self._unproven, self.behind = set(), set()

    def _send_commits(self) -> None:
        """Not by the consumer's own commits, which never go back to a lower offset."""
        due = {n: mark for n, mark in self._done.items() if mark.offset >= 0 and mark != self._sent.get(n)}
        if due:
            places = [TopicPartition(self._topic, n, mark.offset, mark.metadata()) for n, mark in due.items()]
            with suppress(KafkaException):
                self._consumer.commit(offsets=places, asynchronous=True)
                self._sent |= due
        self._committed = time.monotonic()

    def _commit_answered(self, error: KafkaError | None, places: list[TopicPartition]) -> None:
        if error or any(place.error for place in places):
            self._sent = {}

    def _look_at_topic(self) -> None:
        """A quiet topic, a deleted one and a dead broker look alike until asked."""
        if time.monotonic() < self._asked + _ASK_EVERY_S:
            return
        place, trouble = f"Kafka at {self._settings.brokers}", None
        try:
            error = self._consumer.list_topics(self._topic, PATIENCE_S).topics[self._topic].error
            if error and error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                trouble = f"{place} has no topic {self._topic}. Run `dynostream provision`."
            elif error:
                trouble = f"{place}: {self._topic}: {error.str()}"
            else:
                topic_id, self._numbers = self._topics.described(self._topic, PATIENCE_S)
                if topic_id != self._topic_id:
                    log.warning("%s was deleted and created again. Reading it from its beginning.", self._topic)
                    self._topic_id, self._must_reopen = topic_id, True
                    self._read, self._done = {}, {}
        except (KafkaException, ServiceError):
            trouble = f"{place} does not answer."
        self._unreachable, self._asked = trouble, time.monotonic()
        if vitals.report("results", self.trouble):
            log.warning("%s", self.trouble or "Kafka answers again.")

    def _reopen(self) -> None:
        known, fresh = self._read, Bookmark(self._topic_id, OFFSET_BEGINNING)
        self.close()
        self._consumer, self._must_reopen = self._new_consumer(), False
        if self._in_group:
            self._let_go()
            self.join()
        else:
            self._take_up({number: known.get(number, fresh) for number in self._numbers})


@contextmanager
def reading_results(settings: Settings, group: str) -> Iterator[Reader]:
    with naming_kafka(settings):
        reader = Reader(settings, group)
        try:
            yield reader
        finally:
            reader.close()
