"""`dynostream replay`."""

import time
from contextlib import suppress
from datetime import datetime
from typing import Annotated

import typer
from msgspec.structs import replace
from typer import Option

import dynostream
from controlroom.commands.arguments import Data, Kafka, SettingsFile, Speed, TestPath, TopicPrefix, load, settings_of
from dynostream import schema
from dynostream.errors import InputError, ServiceError, located
from dynostream.messages import Stop, encode
from dynostream.service.settings import Settings
from dynostream.testfile import TestFile

_PATIENCE_S = 5


def replay(
    context: typer.Context,
    test: TestPath,
    data: Data = None,
    speed: Speed = 1.0,
    start: Annotated[
        str | None,
        Option(help="The test's start, as 2026-03-01T08:00:00Z. [default: so that it ends when the replay does]"),
    ] = None,
    cell: Annotated[str | None, Option(help="Publish it as this cell. [default: the test's own]")] = None,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    settings_file: SettingsFile = None,
) -> None:
    """Publish a recorded test to Kafka, as its cell would.

    It is refused while something else sends as that cell.

    \b
    Example:
      dynostream replay test.toml --speed 0 --cell trial
    """
    from producers.publisher import KafkaPublisher
    from producers.replay import Replay, publish, start_to_end_now

    settings, loaded = settings_of(context), load(test, data)
    if cell is not None:
        loaded = _as_cell(loaded[0], cell), loaded[1]
    with located(test):
        dynostream.evaluate(*loaded)  # What the worker would refuse at the end is refused now.
        recorded = Replay.of(*loaded)
        event = recorded.start(_instant_ns(start) if start else start_to_end_now(recorded.length_ns, speed))
    publisher = KafkaPublisher(settings, settings.samples_topic)
    _require_free(settings, event.cell)
    print(f"Publishing {event.cell}/{event.run}", flush=True)
    try:
        publish(recorded.messages(event.start_ns), publisher, settings.samples_topic, speed)
    except KeyboardInterrupt:
        stop = Stop(event.cell, event.test_id, event.start_ns, None, "its replay was interrupted.")
        publisher.send(settings.samples_topic, event.cell, encode(stop))
        publisher.delivered(_PATIENCE_S)
        raise
    print("Kafka has the whole test.")


def _as_cell(test: TestFile, cell: str) -> TestFile:
    """The test keeps the instrument checks that it was run with."""
    with located("--cell"):
        schema.parse(cell, schema.Id)
    return replace(test, test=replace(test.test, cell=cell), instruments=replace(test.instruments, cell=None))


def _require_free(settings: Settings, cell: str) -> None:
    from streams.kafka.occupancy import RECENT_S, is_in_use

    deadline = time.monotonic() + _PATIENCE_S
    with suppress(ServiceError):  # This user may not read the topic. The workers keep the two apart in any case.
        while is_in_use(settings, cell):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{cell} is live: it has sent samples in the last {RECENT_S} s. Nothing was published. "
                    f"Replay the test as another cell, as with --cell {cell[:57]}-replay."
                )
            time.sleep(1)


def _instant_ns(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1971 <= moment.year < 2200:
        raise InputError(f"--start: {text!r} is not a time with its zone, such as 2026-03-01T08:00:00Z.")
    return round(moment.timestamp() * 1e6) * 1000
