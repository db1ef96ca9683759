"""One librdkafka producer, and what became of each message given to it. It is of no use after its first refusal."""

import re
import time
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import TopicMetadata  # type: ignore[attr-defined]

from dynostream.errors import ServiceError
from dynostream.service import kafka_errors
from dynostream.service.settings import Settings

LARGEST_BATCH_BYTES = 1_000_000
_CONNECT_TIMEOUT_S = 10
_ASK_AFTER_S = 1
_ANY_PARTITION = -1
_OVERHEAD_BYTES = 500  # of the objects that go with a message

# The binding raises a fatal error from poll(), and wraps it in SystemError if a delivery report follows.
_FATAL = (KafkaException, SystemError)
# A refusal becomes a fatal error that has the broker's reason only in its text.
_REASONS = (*kafka_errors.DENIED_TOPIC, *kafka_errors.TOO_LARGE, kafka_errors.WRONG_TIME, "UNKNOWN_TOPIC_OR_PART")


class Refused(ServiceError):
    """Kafka will not take messages from this client. `name` is that of librdkafka's error."""

    def __init__(self, name: str, words: str) -> None:
        super().__init__(words)
        self.name = name


class Parcel(msgspec.Struct, gc=False):
    """`options` go to librdkafka as they are. `receipt` is Kafka's acknowledgement."""

    topic: str
    key: bytes
    value: bytes
    options: dict[str, Any] | None = None
    receipt: Message | None = None

    @property
    def size(self) -> int:
        return len(self.value or b"") + _OVERHEAD_BYTES


class Delivery:
    """`waiting` has every parcel from the first that is not known to be stored. `stored` counts those before it."""

    def __init__(self, settings: Settings, timeout_s: int, batch_bytes: int) -> None:
        """A `timeout_s` of 0 waits for ever."""
        self._settings = settings
        self.waiting: deque[Parcel] = deque()
        self.waiting_bytes = self.stored = 0
        self.last_receipt: Message | None = None
        self._failure: tuple[str, KafkaError] | None = None
        self._complaints: deque[KafkaError] = deque(maxlen=20)
        self._hindrance: str | None = None
        self._partition_counts: dict[str, int] = {}
        self._offsets: dict[tuple[str, int | None], int] = {}
        self._moved = self._asked = time.monotonic()
        config = settings.kafka_client() | {
            "enable.idempotence": True,
            "enable.gapless.guarantee": True,
            "partitioner": "murmur2_random",  # as Java and aiokafka, so that every client agrees on a cell's place
            "linger.ms": 10,
            "batch.size": batch_bytes,
            "message.timeout.ms": 1000 * timeout_s,
            "log_level": 0,
            "log.queue": True,  # which nobody reads: even level 0 would print each fatal error
        }
        try:
            # No method of this object is given, or a cycle would keep the client's threads and sockets alive.
            self._producer = Producer({**config, "error_cb": self._complaints.append})
        except KafkaException as error:
            raise ServiceError(f"Kafka at {settings.brokers}: {error.args[0].str()}") from None

    def require(self, topic: str, right: str) -> None:
        """A topic that was made a moment ago may not have reached this broker yet."""
        for tries_left in reversed(range(10)):
            try:
                error = (found := self._describe(topic, _CONNECT_TIMEOUT_S)).error
            except KafkaException as failure:
                self._serve(0)
                raise Refused("_TRANSPORT", self._silence(failure.args[0].str())) from None
            if not error:
                self._partition_counts[topic] = len(found.partitions)
                return
            if error.name() in kafka_errors.DENIED_TOPIC or not tries_left:
                raise self._refusal(topic, error.name(), error.str(), right)
            time.sleep(0.2)

    def send(self, parcel: Parcel) -> None:
        """Keeps the parcel whatever happens. `wait` tells of a failure."""
        if not self.waiting:
            self._moved = time.monotonic()
        self.waiting.append(parcel)
        self.waiting_bytes += parcel.size
        if self._failure is None:
            try:
                report = partial(self._delivered, parcel)
                if parcel.options:
                    self._producer.produce(parcel.topic, parcel.value, parcel.key, on_delivery=report, **parcel.options)
                else:  # the workers' hot path: keywords are slow to parse
                    self._producer.produce(parcel.topic, parcel.value, parcel.key, _ANY_PARTITION, report)
            except KafkaException as error:
                self._failure = parcel.topic, error.args[0]

    def wait(self, within_s: float) -> bool:
        """Whether all is stored. Raises Refused."""
        self._serve(0 if self._failure else within_s)
        self._settle()
        if self.waiting and self._failure:
            self._serve(0.05)  # The fatal error, which has the true cause, may come second.
            raise self._cause(*self._failure)
        if self.waiting and time.monotonic() > max(self._moved, self._asked) + _ASK_AFTER_S:
            self._ask_why(self.waiting[0].topic)
        return not self.waiting

    def hindrance(self, after_s: float) -> str | None:
        """Why nothing has been stored for `after_s`, if that is so."""
        if not self.waiting or time.monotonic() < self._moved + after_s:
            return None
        return self._hindrance or self._silence("no acknowledgement has come")

    def close(self) -> list[Parcel]:
        """Gives up what is queued, so that it cannot arrive behind a later client's messages.

        Returns what must be sent again: for each key, all from its first message that was not stored.
        """
        for in_flight, within_s in ((False, 0.5), (True, 0.1)):  # A request on its way may yet be acknowledged.
            self._producer.purge(in_queue=True, in_flight=in_flight)
            deadline = time.monotonic() + within_s
            while len(self._producer) and time.monotonic() < deadline:
                self._serve(0.05)
        with suppress(Refused):
            self._settle()
        del self._producer
        again, broken = [], set()
        for parcel in self.waiting:
            # The first is here with a receipt only if its partition is in doubt, and then so is every other.
            if parcel.receipt is None or self.waiting[0].receipt is not None or (parcel.topic, parcel.key) in broken:
                broken.add((parcel.topic, parcel.key))
                again.append(Parcel(parcel.topic, parcel.key, parcel.value, parcel.options))
        return again

    def _delivered(self, parcel: Parcel, error: KafkaError | None, message: Message) -> None:
        """Calls nothing: after a fatal error the binding runs this with an exception set, and any call would fail."""
        if error is None:
            parcel.receipt = message
        elif self._failure is None:
            self._failure = parcel.topic, error

    def _serve(self, within_s: float) -> None:
        try:
            if within_s:
                self._producer.flush(within_s)
            else:
                self._producer.poll(0)
        except _FATAL as error:
            cause: BaseException | None = error
            while cause and not isinstance(cause, KafkaException):
                cause = cause.__cause__
            self._failure = "", cause.args[0] if cause else KafkaError(KafkaError._FATAL, str(error))

    def _settle(self) -> None:
        """Lets go of the oldest parcels that are stored.

        librdkafka goes on unawares when a topic is deleted and made again, and still counts the old partitions.
        Offsets that start again give that away. Before a partition's first receipt there is none to compare with.
        """
        waiting, offsets = self.waiting, self._offsets
        rewound, confirmed, before = None, set(), len(waiting)
        while waiting and (receipt := waiting[0].receipt) is not None:
            topic, offset = waiting[0].topic, receipt.offset()
            place = topic, receipt.partition()
            last = offsets.get(place)
            if last is None or (offset is not None and offset <= last):
                if topic not in confirmed and not self._has_the_same_partitions(topic):
                    break
                confirmed.add(topic)
                # A message that is acknowledged only by the one behind it is reported at offset 0.
                if last is not None and (offset or len(waiting) == 1):
                    rewound, last = topic, None
            offsets[place] = offset or last or 0
            self.waiting_bytes -= waiting.popleft().size
            self.last_receipt = receipt
            self.stored += 1
        if len(waiting) < before:
            self._moved, self._hindrance = time.monotonic(), None
            self._complaints.clear()
        if rewound:
            raise Refused(
                "REWOUND",
                f"Kafka at {self._settings.brokers}: the offsets of topic {rewound} have gone back, as when it is "
                "deleted and created again. What was sent to it before may be gone.",
            )

    def _has_the_same_partitions(self, topic: str) -> bool:
        """False while that is not known. Raises Refused if they have changed."""
        try:
            found = self._describe(topic, _ASK_AFTER_S)
        except KafkaException:
            return False
        self._check(topic, found)
        return True

    def _ask_why(self, topic: str) -> None:
        """librdkafka tries again without a word while a topic is missing or short of replicas."""
        try:
            found = self._describe(topic, _ASK_AFTER_S)
        except KafkaException:
            self._hindrance = None
            return
        finally:
            self._asked = time.monotonic()
        self._check(topic, found)
        self._hindrance = None
        for number, partition in sorted(found.partitions.items()):
            in_sync = len(partition.isrs) if partition.leader >= 0 else 0
            if in_sync < len(partition.replicas):
                text = f"partition {number} has {in_sync} of {len(partition.replicas)}"
                self._hindrance = kafka_errors.explained(self._settings, "NOT_ENOUGH_REPLICAS", text, topic)
                break

    def _check(self, topic: str, found: TopicMetadata) -> None:
        if found.error:
            if found.error.name() in (*kafka_errors.MISSING_TOPIC, *kafka_errors.DENIED_TOPIC):
                raise self._refusal(topic, found.error.name(), found.error.str())
        elif self._partition_counts.setdefault(topic, len(found.partitions)) != len(found.partitions):
            raise self._refusal(topic, "_UNKNOWN_PARTITION", "")

    def _describe(self, topic: str, timeout_s: float) -> TopicMetadata:
        found: TopicMetadata = self._producer.list_topics(topic, timeout_s).topics[topic]
        return found

    def _cause(self, topic: str, error: KafkaError) -> Refused:
        name, text = error.name(), error.str()
        if name == "_MSG_TIMED_OUT":
            return Refused(name, self.hindrance(0) or text)
        if named := re.search(r"ProduceRequest for (\S+) \[", text):
            topic = named[1]
        name = next((reason for reason in _REASONS if KafkaError(getattr(KafkaError, reason)).str() in text), name)
        return self._refusal(topic or self.waiting[0].topic, name, text)

    def _refusal(self, topic: str, name: str, text: str, right: str = "Write") -> Refused:
        return Refused(name, kafka_errors.explained(self._settings, name, text, topic, right))

    def _silence(self, text: str) -> str:
        telling = (error.str() for error in reversed(self._complaints) if error.code() != KafkaError._ALL_BROKERS_DOWN)
        return kafka_errors.silence(self._settings, text, next(telling, None))
