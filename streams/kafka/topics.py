"""Kafka's administration: making the topics, and asking about them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    AlterConfigOpType,
    ClusterMetadata,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    ResourceType,
)

from dynostream.errors import ServiceError
from dynostream.service import kafka_errors
from dynostream.service.settings import Settings
from streams.kafka.offsets import PATIENCE_S, commits_of, spans_of

_TIMEOUT_S = 10
_STAMPS, _BY_KAFKA = "message.timestamp.type", "LogAppendTime"
_LARGEST_SENT_BYTES = 1_000_000  # librdkafka's limit


class Topics:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._trouble: str | None = None
        self._onlookers: dict[str, Consumer] = {}
        self._config: dict[str, Any] = {**settings.kafka_client(), "log_level": 0, "error_cb": self._troubled}
        try:
            self._admin = AdminClient(self._config)
        except KafkaException as error:
            raise ServiceError(f"Kafka at {settings.brokers}: {error.args[0].str()}") from None

    def _troubled(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._trouble = error.str()

    @contextmanager
    def _asking(self, topic: str, right: str = "Describe", group: str = "") -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise ServiceError(self._explained(error.args[0], topic, right, group)) from None

    def _explained(self, error: KafkaError, topic: str, right: str, group: str = "") -> str:
        if error.code() in (KafkaError._TRANSPORT, KafkaError._TIMED_OUT):
            self._admin.poll(0)
            return kafka_errors.silence(self._settings, error.str(), self._trouble)
        return kafka_errors.explained(self._settings, error.name(), error.str(), topic, right, group)

    def provision(self) -> Iterator[str]:
        """Makes the topics that are missing, has Kafka stamp the messages of all, and says what it did.

        An existing topic keeps its partitions: more would move cells away from their open tests.
        """
        settings = self._settings
        for name, partitions in (
            (settings.samples_topic, settings.partitions),
            (settings.results_topic, settings.partitions),
            (settings.dead_letters_topic, 1),
        ):
            with self._asking(name):
                cluster = self._admin.list_topics(name, timeout=_TIMEOUT_S)
            found, replicas = cluster.topics[name], settings.replication or min(3, len(cluster.brokers))
            denied = found.error is not None and found.error.name() in kafka_errors.DENIED_TOPIC
            if found.partitions:
                yield f"Topic {name} exists, with {len(found.partitions)} partition(s)."
            # To a user without Describe, Kafka does not say whether the topic exists.
            elif self._create(
                name, partitions, replicas, "Describe (and Create, if it is new)" if denied else "Create"
            ):
                yield f"Topic {name} created, with {partitions} partition(s) and {replicas} replica(s)."
                continue
            else:
                yield f"Topic {name} exists."
            yield from self._update(name)

    def _create(self, name: str, partitions: int, replicas: int, right: str) -> bool:
        """False if it is there already."""
        config = {
            "min.insync.replicas": "2" if replicas > 2 else "1",
            "max.message.bytes": str(kafka_errors.DEFAULT_MESSAGE_BYTES),
            _STAMPS: _BY_KAFKA,
        }
        with self._asking(name, right):
            try:
                self._admin.create_topics([NewTopic(name, partitions, replicas, config=config)])[name].result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise
                return False
        return True

    def _update(self, name: str) -> Iterator[str]:
        """Retention goes by the messages' stamps, so a sender's wrong clock must have no part in them."""
        right, outcome = "DescribeConfigs", "could not be checked for"
        try:
            (asked,) = self._admin.describe_configs([ConfigResource(ResourceType.TOPIC, name)]).values()
            config = asked.result()
            if (limit := int(config["max.message.bytes"].value)) < _LARGEST_SENT_BYTES:
                yield (
                    f"Topic {name} takes messages of only {limit} bytes, and a larger one would hold up its sender. "
                    f"Raise its max.message.bytes to {kafka_errors.DEFAULT_MESSAGE_BYTES}."
                )
            if config[_STAMPS].value != _BY_KAFKA:
                right, outcome = "AlterConfigs", "could not be given"
                entry = ConfigEntry(_STAMPS, _BY_KAFKA, incremental_operation=AlterConfigOpType.SET)
                change = ConfigResource(ResourceType.TOPIC, name, incremental_configs=[entry])
                self._admin.incremental_alter_configs([change])[change].result()
                yield f"Topic {name} now has {_STAMPS}={_BY_KAFKA}: Kafka stamps its messages, not their senders."
        except KafkaException as error:
            yield (
                f"Topic {name} {outcome} {_STAMPS}={_BY_KAFKA}, without which a wrong clock can lose messages. "
                + self._explained(error.args[0], name, right)
            )

    def samples_id(self) -> str:
        return self.described(self._settings.samples_topic)[0]

    def described(self, topic: str, timeout_s: float = _TIMEOUT_S) -> tuple[str, list[int]]:
        """An id that changes when the topic is deleted and made again, and its partitions."""
        self._admin.poll(0)  # or its reports of errors pile up
        with self._asking(topic):
            found = self._admin.describe_topics(TopicCollection([topic]), request_timeout=timeout_s)[topic].result()
        halves = found.topic_id.get_most_significant_bits(), found.topic_id.get_least_significant_bits()
        return "".join(f"{half % 2**64:016x}" for half in halves), [partition.id for partition in found.partitions]

    def partitions(self, topic: str) -> list[int]:
        with self._asking(topic):
            return _partitions_in(self._admin.list_topics(topic, timeout=_TIMEOUT_S), topic)

    def check(self) -> None:
        """Raises unless Kafka answers."""
        with self._asking(self._settings.samples_topic):
            self._admin.list_topics(self._settings.samples_topic, timeout=PATIENCE_S)

    def progress(self, group: str, topic: str, partitions: Sequence[int]) -> dict[int, tuple[int, int]]:
        """For each partition, the offset at which the group would go on, and the end."""
        if not partitions:
            return {}
        with self._asking(topic, group=group):
            # It is kept only while it answers: one that has failed may go by the leaders of a deleted topic.
            kept = self._onlookers.pop(group, None)
            onlooker = self._onlooker(group) if kept is None else kept
            onlooker.poll(0)  # or its reports of errors pile up
            # It subscribes to nothing, so would never learn of a new leader.
            _partitions_in(onlooker.list_topics(topic, PATIENCE_S), topic)
            try:
                found = _progress(onlooker, topic, partitions)
            except KafkaException:
                if kept is None:
                    raise
                onlooker = self._onlooker(group)
                found = _progress(onlooker, topic, partitions)
            self._onlookers[group] = onlooker
        return found

    def _onlooker(self, group: str) -> Consumer:
        return Consumer(self._config | {"group.id": group, "enable.auto.commit": False})


def _progress(onlooker: Consumer, topic: str, partitions: Sequence[int]) -> dict[int, tuple[int, int]]:
    commits, spans = commits_of(onlooker, topic, partitions), spans_of(onlooker, topic, partitions)
    return {number: (max(commits[number].offset, oldest), end) for number, (oldest, end) in spans.items()}


def _partitions_in(cluster: ClusterMetadata, topic: str) -> list[int]:
    found = cluster.topics[topic]
    if not found.partitions:
        raise KafkaException(found.error or KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
    return list(found.partitions)
