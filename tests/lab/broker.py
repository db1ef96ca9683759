"""What an administrator does to a topic, and what is in one."""

from contextlib import suppress

import urllib3
from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic, ResourceType

from streams.kafka.results import fetch, results_consumer
from streams.kafka.topics import Topics
from tests.lab.instruments import until
from tests.lab.stack import Stack


def free_stack(services, folder, **more):
    """Provisioned without starting a process, and without a bucket."""
    stack = Stack(services, folder, **more)
    list(Topics(stack.settings).provision())
    until(lambda: partitions_of(stack, stack.settings.dead_letters_topic))
    return stack


def partitions_of(stack, topic):
    return stack.admin.list_topics(topic, 10).topics[topic].partitions


def config_of(stack, topic):
    (asked,) = stack.admin.describe_configs([ConfigResource(ResourceType.TOPIC, topic)]).values()
    return asked.result()


def configure(stack, topic, config):
    entries = [ConfigEntry(*entry, incremental_operation=AlterConfigOpType.SET) for entry in config.items()]
    change = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)
    stack.admin.incremental_alter_configs([change])[change].result()
    until(lambda: config.items() <= {name: entry.value for name, entry in config_of(stack, topic).items()}.items())


def delete(stack, topic):
    stack.admin.delete_topics([topic])[topic].result()
    until(lambda: not partitions_of(stack, topic))


def create(stack, topic, partitions, **more):
    stack.admin.create_topics([NewTopic(topic, partitions, **more)])[topic].result()
    until(lambda: len(partitions_of(stack, topic)) == partitions)


def logged_in(stack, topic):
    """Every message, each partition's in their order."""
    with results_consumer(stack.settings, f"{stack.settings.topic_prefix}-reader") as consumer:
        numbers = list(partitions_of(stack, topic))

        def spans():
            with suppress(KafkaException):  # A new partition has no leader for a moment.
                return {n: consumer.get_watermark_offsets(TopicPartition(topic, n), 10) for n in numbers}

        found, messages = until(spans), []
        consumer.assign([TopicPartition(topic, n, first) for n, (first, past) in found.items() if first < past])
        while len(messages) < sum(past - first for first, past in found.values()):
            messages += fetch(consumer, 1, 10_000)
        return messages


def health(port, status):
    """The page, once it has that status."""
    return until(
        lambda: (page := urllib3.request("GET", f"http://127.0.0.1:{port}/health")).status == status and page.data
    ).decode()
