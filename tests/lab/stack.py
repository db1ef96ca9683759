"""One test's own topics, bucket, records and processes on the real services."""

import re
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import urllib3
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient
from influxdb_client import InfluxDBClient

from dynostream.errors import ServiceError
from dynostream.messages import encode
from dynostream.service.settings import load_settings
from producers.publisher import KafkaPublisher
from streams.kafka.results import fetch, results_consumer
from streams.kafka.topics import Topics
from streams.outputs import decode_dead_letter, decode_output
from tests.lab.cases import dynostream, environment


class Stack:
    def __init__(self, services, folder, disk=None, own_broker=False):
        """The topics on an `own_broker` are left to end with it."""
        name = f"test-{uuid.uuid4().hex[:10]}"
        self.folder, self._own_broker = folder, own_broker
        self.variables = services | {
            "DYNOSTREAM_TOPIC_PREFIX": name,
            "DYNOSTREAM_INFLUX_BUCKET": name,
            "DYNOSTREAM_PARTITIONS": "4",
            "DYNOSTREAM_RECORDS": str((disk or folder) / "records"),
        }
        self.settings = load_settings({}, self.variables, None)
        self.admin = AdminClient(self.settings.kafka_client() | {"log_level": 0})
        self._topics = Topics(self.settings)
        self.influx = InfluxDBClient(self.settings.influx_url, self.settings.token(), org=self.settings.influx_org)
        self.processes = []

    def run(self, *arguments, **variables):
        return dynostream(*arguments, cwd=self.folder, **(self.variables | variables))

    def spawn(self, *arguments, module="controlroom", within=(), **variables):
        log = self.folder / f"{arguments[0]}-{len(self.processes)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*within, sys.executable, "-X", "faulthandler", "-m", module, *map(str, arguments)],
                env=environment(**(self.variables | variables)),
                cwd=self.folder,
                stdout=output,
                stderr=output,
                start_new_session=True,  # A frozen one would get SIGHUP when the shell behind the tests ends.
            )
        process.log = log
        self.processes.append(process)
        return process

    def spawn_until(self, words, *arguments, **variables):
        process = self.spawn(*arguments, **variables)
        self.until(lambda: words in process.log.read_text())
        return process

    def until(self, condition, timeout_s=90):
        deadline = time.monotonic() + timeout_s
        while not (found := condition()):
            if time.monotonic() > deadline:
                logs = "".join(f"\n--- {p.log.name}\n{p.log.read_text()[-3000:]}" for p in self.processes)
                raise AssertionError(f"still waiting after {timeout_s} s{logs}")
            time.sleep(0.2)
        return found

    def get(self, console, path):
        (address,) = self.until(lambda: re.findall(r"The console is at (\S+)", console.log.read_text()))
        return urllib3.request("GET", address + path).data.decode()

    def publish(self, messages, topic=None):
        topic = topic or self.settings.samples_topic
        publisher = KafkaPublisher(self.settings, topic)
        for message in messages:
            publisher.send(topic, *(message if isinstance(message, tuple) else (message.cell, encode(message))))
        publisher.flush()

    def _read(self, topic):
        with results_consumer(self.settings, f"{self.settings.topic_prefix}-reader") as consumer:
            places = [TopicPartition(topic, n, 0) for n in consumer.list_topics(topic, 10).topics[topic].partitions]
            count = sum(consumer.get_watermark_offsets(place, 10)[1] for place in places)
            consumer.assign(places)
            values = []
            while len(values) < count:
                values += [message.value() for message in fetch(consumer, 1, 10_000)]
            return values

    def outputs(self):
        return [decode_output(value) for value in self._read(self.settings.results_topic)]

    def dead_letters(self):
        return [decode_dead_letter(value) for value in self._read(self.settings.dead_letters_topic)]

    def committed(self):
        """How many messages the workers have committed, over all partitions."""
        settings = self.settings
        with suppress(ServiceError):
            partitions = self._topics.partitions(settings.samples_topic)
            progress = self._topics.progress(settings.workers_group, settings.samples_topic, partitions)
            return sum(committed for committed, _ in progress.values())
        return 0

    def is_done(self):
        """Whether the workers have committed all that is in the samples topic."""
        settings = self.settings
        with suppress(ServiceError):
            topics = Topics(settings)  # A new one, in case the topic is.
            partitions = topics.partitions(settings.samples_topic)
            progress = topics.progress(settings.workers_group, settings.samples_topic, partitions)
            return all(committed == end for committed, end in progress.values())
        return False

    def query(self, influxql):
        """The rows of an InfluxQL query, as dictionaries that include the tags grouped by."""
        answer = urllib3.request(
            "GET",
            f"{self.settings.influx_url}/query",
            fields={"db": self.settings.influx_bucket, "q": influxql, "epoch": "ns"},
            headers={"Authorization": f"Token {self.settings.token()}"},
        )
        (result,) = answer.json()["results"]
        assert "error" not in result, result
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series["values"]
        ]

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        settings = self.settings
        topics = [settings.samples_topic, settings.results_topic, settings.dead_letters_topic]
        if not self._own_broker:
            for deleted in self.admin.delete_topics(topics).values():
                deleted.exception()
        buckets = self.influx.buckets_api()
        for bucket in list(buckets.find_buckets_iter()):
            if bucket.name == settings.influx_bucket:
                buckets.delete_bucket(bucket)
        self.influx.close()
