"""The commands that set up and run the services."""

from collections.abc import Iterable
from typing import Annotated

import typer
from typer import Option

from controlroom.commands.arguments import (
    InfluxBucket,
    InfluxOrg,
    InfluxTokenFile,
    InfluxUrl,
    Kafka,
    Metrics,
    SettingsFile,
    TopicPrefix,
    settings_of,
)
from controlroom.lifecycle import monitored, start_service
from dynostream.errors import InputError
from dynostream.service.settings import Settings

Records = Annotated[str | None, Option(help="The folder of test records, shared by all workers.")]


def process(
    context: typer.Context,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    records: Records = None,
    metrics: Metrics = None,
    settings_file: SettingsFile = None,
) -> None:
    """Run a worker: samples in; windows, results and records out.

    \b
    Example:
      dynostream process --records /srv/records --metrics 9101
    """
    from producers.publisher import KafkaPublisher
    from streams.worker import run_worker

    settings, stop = settings_of(context), start_service()
    topics = settings.samples_topic, settings.results_topic, settings.dead_letters_topic
    with monitored(settings):
        run_worker(settings, KafkaPublisher(settings, *topics, stop=stop), stop)


def sink(
    context: typer.Context,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    influx_url: InfluxUrl = None,
    influx_org: InfluxOrg = None,
    influx_bucket: InfluxBucket = None,
    influx_token_file: InfluxTokenFile = None,
    metrics: Metrics = None,
    settings_file: SettingsFile = None,
) -> None:
    """Write windows, warnings, results and health to InfluxDB.

    \b
    Example:
      dynostream sink --influx-url http://127.0.0.1:8086 --influx-token-file influx-token
    """
    from producers.publisher import KafkaPublisher
    from streams.sink import run_sink

    settings, stop = settings_of(context), start_service()
    settings.token()
    topics = settings.results_topic, settings.dead_letters_topic
    with monitored(settings):
        run_sink(settings, KafkaPublisher(settings, *topics, stop=stop), stop)


def console(
    context: typer.Context,
    host: Annotated[str, Option(help="The address to listen on. Any but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes a free port.")] = 8050,
    console_token_file: Annotated[str | None, Option(help="A file that holds the console's token.")] = None,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    records: Records = None,
    metrics: Metrics = None,
    settings_file: SettingsFile = None,
) -> None:
    """Serve the web console: fleet, cells, finished tests and QA.

    \b
    Example:
      dynostream console --records /srv/records --port 8050
    """
    from controlroom.web.from_kafka import run_console

    settings, stop = settings_of(context), start_service()
    with monitored(settings):
        run_console(settings, host, port, stop)


def provision(
    context: typer.Context,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    partitions: Annotated[int | None, Option(help="Partitions of new topics: the most workers there can be.")] = None,
    replication: Annotated[int | None, Option(help="Replicas of new topics. [default: the brokers, up to 3]")] = None,
    influx_url: InfluxUrl = None,
    influx_org: InfluxOrg = None,
    influx_bucket: InfluxBucket = None,
    influx_token_file: InfluxTokenFile = None,
    grafana_url: Annotated[str | None, Option(help="Grafana's address. Without it Grafana is left out.")] = None,
    grafana_token_file: Annotated[str | None, Option(help="A file that holds a service account's token.")] = None,
    grafana_influx_url: Annotated[str | None, Option(help="InfluxDB's address as Grafana reaches it.")] = None,
    settings_file: SettingsFile = None,
) -> None:
    """Set up Kafka, InfluxDB and Grafana.

    Creates the topics, the bucket, the dashboards and the alerts. Safe to run twice.

    \b
    Example:
      dynostream provision --partitions 24 --influx-token-file influx-token
    """
    from streams.kafka.topics import Topics
    from streams.sink.influx import Bucket

    settings = settings_of(context)
    bucket = Bucket(settings) if settings.influx_token or settings.influx_token_file else None
    grafana = _grafana(settings) if settings.grafana_url else ["Grafana was left out: --grafana-url is not given."]
    for line in Topics(settings).provision():
        print(line)
    print(bucket.provision() if bucket else "InfluxDB was left out: DYNOSTREAM_INFLUX_TOKEN is not set.")
    for line in grafana:
        print(line)


def _grafana(settings: Settings) -> Iterable[str]:
    try:
        from controlroom.grafana.push import Grafana
    except ModuleNotFoundError as error:
        raise InputError(f"grafana_url: {error.name} is missing. Install dynostream's `grafana` extra.") from None
    return Grafana(settings).provision()
