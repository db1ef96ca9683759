"""`dynostream replay`."""

from datetime import datetime
from typing import Annotated

import typer
from typer import Option

import dynostream
from controlroom.commands.arguments import Data, Kafka, SettingsFile, Speed, TestPath, TopicPrefix, load, settings_of
from dynostream.errors import InputError, located


def replay(
    context: typer.Context,
    test: TestPath,
    data: Data = None,
    speed: Speed = 1.0,
    start: Annotated[
        str | None,
        Option(help="The time to give the test's start, as 2026-03-01T08:00:00Z. [default: so that it ends now]"),
    ] = None,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    settings_file: SettingsFile = None,
) -> None:
    """Publish a recorded test to Kafka, as its cell would."""
    from producers.publisher import KafkaPublisher
    from producers.replay import Replay, publish, start_to_end_now

    settings, loaded = settings_of(context), load(test, data)
    with located(test):
        dynostream.evaluate(*loaded)  # What the worker would refuse at the end is refused now.
        recorded = Replay.of(*loaded)
        event = recorded.start(_instant_ns(start) if start else start_to_end_now(recorded.length_ns, speed))
    publisher = KafkaPublisher(settings, settings.samples_topic)
    print(f"Publishing {event.cell}/{event.run}", flush=True)
    publish(recorded.messages(event.start_ns), publisher, settings.samples_topic, speed)
    print("Kafka has the whole test.")


def _instant_ns(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1971 <= moment.year < 2200:
        raise InputError(f"--start: {text!r} is not a time with its zone, such as 2026-03-01T08:00:00Z.")
    return round(moment.timestamp() * 1e6) * 1000
