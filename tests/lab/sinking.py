"""A sink and `refill` in the test's own process."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from threading import Event

import urllib3
from typer.testing import CliRunner

from controlroom.cli import application
from dynostream.errors import ServiceError
from producers.publisher import KafkaPublisher
from streams.kafka.topics import Topics
from streams.sink import run_sink
from streams.sink.influx import Bucket


def provisioned(stack):
    list(Topics(stack.settings).provision())
    Bucket(stack.settings).provision()
    return stack


def command(stack, name, *arguments, **variables):
    """An error that the real command would print is in `exception`."""
    return CliRunner().invoke(application(name), [name, *map(str, arguments)], env=stack.variables | variables)


def write(stack, lines):
    settings = stack.settings
    url = f"{settings.influx_url}/api/v2/write?org={settings.influx_org}&bucket={settings.influx_bucket}"
    answer = urllib3.request("POST", url, body=lines, headers={"Authorization": f"Token {settings.token()}"})
    assert answer.status == 204, answer.data


@contextmanager
def sinking(settings):
    stop = Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run_sink, settings, KafkaPublisher(settings, stop=stop), stop)
        try:
            yield running
        finally:
            stop.set()
            running.result()


def all_committed(stack, timeout_s=30):
    """Waits until the sink's offsets are at the ends of the results."""
    settings, topics = stack.settings, Topics(stack.settings)
    asked = settings.sink_group, settings.results_topic, topics.partitions(settings.results_topic)

    def at_the_ends():
        with suppress(ServiceError):  # A new broker has no coordinator for the group yet.
            return all(committed == end for committed, end in topics.progress(*asked).values())

    stack.until(at_the_ends, timeout_s)
