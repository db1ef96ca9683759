"""What happens to a Kafka topic in a lab: transactions, a topic made again, a power cut."""

import signal
import uuid

from confluent_kafka import ConsumerGroupTopicPartitions, Producer, TopicPartition

from dynostream.messages import encode
from tests.lab.broker import partitions_of


def producer_of(stack, **more):
    return Producer(stack.settings.kafka_client() | {"partitioner": "murmur2_random", "log_level": 0} | more)


def send(stack, producer, messages, **more):
    for message in messages:
        producer.produce(stack.settings.samples_topic, encode(message), message.cell.encode(), **more)
    assert producer.flush(60) == 0


def transactions(stack, *parts):
    """Each part is "commit" or "abort", and its messages."""
    producer = producer_of(stack, **{"transactional.id": uuid.uuid4().hex})
    producer.init_transactions(60)
    for ending, messages in parts:
        producer.begin_transaction()
        send(stack, producer, messages)
        getattr(producer, f"{ending}_transaction")(60)


def commit(stack, offsets):
    """For the workers, once none is left in their group."""
    places = [TopicPartition(stack.settings.samples_topic, *place) for place in offsets.items()]
    group = ConsumerGroupTopicPartitions(stack.settings.workers_group, places)
    stack.until(lambda: not any(f.exception() for f in stack.admin.alter_consumer_group_offsets([group]).values()))


def make_samples_topic_again(stack, partitions=4):
    topic = stack.settings.samples_topic
    stack.admin.delete_topics([topic])[topic].result()

    def is_made():
        done = stack.run("provision", "--partitions", partitions, DYNOSTREAM_INFLUX_TOKEN="")
        return f"{topic} created" in done.stdout

    stack.until(is_made)
    stack.until(lambda: len(partitions_of(stack, topic)) == partitions)


def cut_the_power(services, topic, kept_share):
    """Every broker dies, and its disk lacks the end of each of the topic's partitions."""
    services.stop(*services.kafka_names, how=signal.SIGKILL)
    for segment in services.folder.glob(f"kafka*-data/{topic}-*/*.log"):
        with segment.open("r+b") as file:
            file.truncate(int(kept_share * segment.stat().st_size))
    services.start_kafka()
