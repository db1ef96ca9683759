"""Kafka's administration: making the topics, and asking about them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    OFFSET_INVALID,
    Consumer,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic  # type: ignore[attr-defined]

from dynostream.errors import ServiceError
from dynostream.settings import Settings

_TIMEOUT_S = 10
_PATIENCE_S = 3  # for questions that are asked again


class Topics:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._trouble: str | None = None
        self._onlookers: dict[str, Consumer] = {}
        with self._asking():
            self._config: dict[str, Any] = {**settings.kafka_client(), "log_level": 0, "error_cb": self._troubled}
            self._admin = AdminClient(self._config)

    def _troubled(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._trouble = error.str()

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            cause = error.args[0].str()
            if error.args[0].code() in (KafkaError._TRANSPORT, KafkaError._TIMED_OUT):
                self._admin.poll(0)
                cause = self._trouble or f"{cause}. If it is up, it may demand TLS or SASL."
            raise ServiceError(f"Kafka at {self._settings.brokers}: {cause}") from None

    def provision(self) -> Iterator[str]:
        """Makes the topics that are missing, and says what it found.

        An existing topic is left as it is: more partitions would move cells away from their open tests.
        """
        settings = self._settings
        with self._asking():
            cluster = self._admin.list_topics(timeout=_TIMEOUT_S)
            replicas = settings.replication or min(3, len(cluster.brokers))
            config = {"min.insync.replicas": "2" if replicas > 2 else "1"}
            for name, partitions in (
                (settings.samples_topic, settings.partitions),
                (settings.results_topic, settings.partitions),
                (settings.dead_letters_topic, 1),
            ):
                if name in cluster.topics:
                    yield f"Topic {name} exists, with {len(cluster.topics[name].partitions)} partition(s)."
                    continue
                try:
                    self._admin.create_topics([NewTopic(name, partitions, replicas, config=config)])[name].result()
                except KafkaException as error:
                    if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                        raise
                yield f"Topic {name} created, with {partitions} partition(s) and {replicas} replica(s)."

    def samples_id(self) -> str:
        """An id that changes when the samples topic is deleted and made again."""
        name = self._settings.samples_topic
        with self._asking():
            found = self._admin.describe_topics(TopicCollection([name]), request_timeout=_TIMEOUT_S)[name].result()
        halves = found.topic_id.get_most_significant_bits(), found.topic_id.get_least_significant_bits()
        return "".join(f"{half % 2**64:016x}" for half in halves)

    def partitions(self, topic: str) -> list[int]:
        with self._asking():
            found = self._admin.list_topics(topic, timeout=_TIMEOUT_S).topics[topic]
        if not found.partitions:
            raise ServiceError(f"Kafka at {self._settings.brokers} has no topic {topic}. Run `dynostream provision`.")
        return list(found.partitions)

    def check(self) -> None:
        """Raises unless Kafka answers."""
        with self._asking():
            self._admin.list_topics(self._settings.samples_topic, timeout=_PATIENCE_S)

    def resume_point(self, group: str, partition: int) -> tuple[int | None, int]:
        """The group's committed offset in a partition of the samples, if any, and the oldest offset there."""
        committed, oldest, _ = self._offsets(group, self._settings.samples_topic, [partition])[partition]
        return (committed if committed >= 0 else None), oldest

    def progress(self, group: str, topic: str, partitions: Sequence[int]) -> dict[int, tuple[int, int]]:
        """For each partition, the offset at which the group would go on, and the end."""
        found = self._offsets(group, topic, partitions) if partitions else {}
        return {number: (max(committed, oldest), end) for number, (committed, oldest, end) in found.items()}

    def _offsets(self, group: str, topic: str, partitions: Sequence[int]) -> dict[int, tuple[int, ...]]:
        """Each partition's committed, oldest and end offset.

        A consumer asks, without joining the group: the admin client's calls can crash the process when brokers die.
        """

        def places(offset: int) -> list[TopicPartition]:
            return [TopicPartition(topic, number, offset) for number in partitions]

        with self._asking():
            if group not in self._onlookers:
                self._onlookers[group] = Consumer(self._config | {"group.id": group, "enable.auto.commit": False})
            onlooker = self._onlookers[group]
            onlooker.poll(0)  # or its reports of errors pile up
            onlooker.list_topics(topic, _PATIENCE_S)  # It subscribes to nothing, so would never learn of a new leader.
            answers = [onlooker.committed(places(OFFSET_INVALID), _PATIENCE_S)]
            answers += [onlooker.offsets_for_times(places(end), _PATIENCE_S) for end in (OFFSET_BEGINNING, OFFSET_END)]
            for place in chain(*answers):
                if place.error:
                    raise KafkaException(place.error)
        offsets = [{place.partition: place.offset for place in answer} for answer in answers]
        return {number: tuple(each[number] for each in offsets) for number in partitions}
