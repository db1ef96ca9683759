"""The Kafka consumer that the readers of results and dead letters share."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaException

from dynostream.errors import ServiceError
from dynostream.service.settings import Settings


def new_consumer(settings: Settings, group: str, more: dict[str, Any]) -> Consumer:
    config = settings.kafka_client() | {
        "group.id": group,
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.commit.interval.ms": 1000,
        "auto.offset.reset": "earliest",
        "session.timeout.ms": 6000,
        "heartbeat.interval.ms": 1000,
    }
    return Consumer({**config, "logger": logging.getLogger("librdkafka"), **more})


@contextmanager
def naming_kafka(settings: Settings) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise ServiceError(f"Kafka at {settings.brokers}: {error.args[0].str()}") from None
