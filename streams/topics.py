"""Kafka's administration: making the topics, and asking about them."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec  # type: ignore[attr-defined]

from dynostream.errors import ServiceError
from dynostream.settings import Settings

_TIMEOUT_S = 10


class Topics:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._admin = AdminClient(settings.kafka_client() | {"log_level": 0})

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise ServiceError(f"Kafka at {self._settings.brokers}: {error.args[0].str()}") from None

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

    def progress(self, group: str, topic: str) -> dict[int, tuple[int, int]]:
        """For each partition, the offset at which the group would go on, and the end."""
        admin = self._admin
        with self._asking():
            numbers = admin.list_topics(topic, _TIMEOUT_S).topics[topic].partitions
            places = [TopicPartition(topic, number) for number in numbers]
            if not places:
                raise ServiceError(f"Kafka at {self._settings.brokers} has no topic {topic}.")
            asked = [ConsumerGroupTopicPartitions(group, places)]
            committed = admin.list_consumer_group_offsets(asked, request_timeout=_TIMEOUT_S)[group].result()
            oldest, ends = (
                admin.list_offsets(dict.fromkeys(places, spec), request_timeout=_TIMEOUT_S)
                for spec in (OffsetSpec.earliest(), OffsetSpec.latest())
            )
            return {
                place.partition: (max(place.offset, oldest[place].result().offset), ends[place].result().offset)
                for place in committed.topic_partitions
            }

    def resume_point(self, group: str, partition: int) -> tuple[int | None, int]:
        """The group's committed offset in a partition of the samples, if any, and the oldest offset there."""
        place = TopicPartition(self._settings.samples_topic, partition)
        with self._asking():
            offsets = self._admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group, [place])])
            committed = offsets[group].result().topic_partitions[0].offset
            oldest = self._admin.list_offsets({place: OffsetSpec.earliest()})[place].result().offset
        return (committed if committed >= 0 else None), oldest
