"""Copies the results topic into InfluxDB. An offset is committed only once its points are stored."""

import logging
import math
import time
from collections.abc import Sequence, Set
from contextlib import suppress
from threading import Event

from confluent_kafka import KafkaException, Message, TopicPartition

from dynostream import vitals
from dynostream.errors import Interrupted
from dynostream.messages import Publisher, encode
from dynostream.settings import Settings
from streams.health import CellAges, PipelineHealth
from streams.influx import Bucket, Refused, Unavailable
from streams.lag import LagWatch
from streams.outputs import DeadLetter, decode_output
from streams.points import lines
from streams.results import fetch, results_consumer

_LINES_PER_WRITE = 5000
_LONGEST_PAUSE_S = 5.0
_HEALTH_EVERY_S = 5.0

log = logging.getLogger(__name__)


class _Sink:
    def __init__(self, settings: Settings, publisher: Publisher, stop: Event) -> None:
        self._settings, self._publisher, self._stop = settings, publisher, stop
        self._bucket = Bucket(settings)
        self._write([""])  # No point, but a wrong token or bucket ends the sink now. An outage is waited out.
        self._ages, self._pipeline = CellAges(self._bucket), PipelineHealth(settings)
        self._health_due = 0.0

    def report_health(self, partitions: Set[int], kafka_answers: bool) -> None:
        self._ages.follow(partitions)
        if partitions and time.monotonic() >= self._health_due:
            now_s = time.time()
            # Of several sinks, one speaks for the pipeline.
            speaks = kafka_answers and 0 in partitions
            try:
                self._write([*self._ages.lines(now_s), *(self._pipeline.lines(now_s) if speaks else ())])
            except Refused as error:
                log.warning("The pipeline's health was not stored: %s", error)
            self._health_due = time.monotonic() + _HEALTH_EVERY_S

    def store(self, messages: Sequence[Message]) -> None:
        vitals.count("messages_total", len(messages))
        converted = []
        for message in messages:
            try:
                output = decode_output(message.value() or b"")
                converted.append((message, list(lines(output))))
                self._ages.take(output, message.partition() or 0, message.timestamp()[1] / 1000)
            except ValueError as error:
                self._dead_letter(message, str(error))
        try:
            self._write([line for _, its_lines in converted for line in its_lines])
        except Refused:
            for message, its_lines in converted:
                try:
                    self._write(its_lines)
                except Refused as error:
                    self._dead_letter(message, str(error))
        self._publisher.flush()

    def _write(self, all_lines: Sequence[str]) -> None:
        """Waits out an outage, however long: the results stay in Kafka meanwhile."""
        for first in range(0, len(all_lines), _LINES_PER_WRITE):
            pause_s = 0.25
            while True:
                try:
                    self._bucket.write(all_lines[first : first + _LINES_PER_WRITE])
                    vitals.report("influx", None)
                    break
                except Unavailable as error:
                    vitals.report("influx", str(error))
                    log.warning("%s. Trying again in %g s.", error, pause_s)
                    if self._stop.wait(pause_s):
                        raise Interrupted(str(error)) from None
                    pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _dead_letter(self, message: Message, reason: str) -> None:
        topic, partition, offset = self._settings.results_topic, message.partition() or 0, message.offset() or 0
        vitals.count("dead_letters_total")
        letter = DeadLetter.of(topic, partition, offset, message.key() or b"", reason, message.value() or b"")
        log.warning("Dead letter from %s, partition %d, offset %d: %r", topic, partition, offset, reason)
        self._publisher.send(self._settings.dead_letters_topic, letter.key, encode(letter))


def run_sink(settings: Settings, publisher: Publisher, stop: Event) -> None:
    sink = _Sink(settings, publisher, stop)
    group = f"{settings.topic_prefix}-sink"
    lag = LagWatch(settings, group, settings.results_topic)
    for figure in ("messages_total", "dead_letters_total"):
        vitals.count(figure, 0)

    def assigned(_: object, places: list[TopicPartition]) -> None:
        lag.partitions = [place.partition for place in places]

    with results_consumer(settings, group, commits=True) as consumer, lag:
        consumer.subscribe([settings.results_topic], on_assign=assigned)
        log.info("Writing %s to %s.", settings.results_topic, settings.influx_url)
        while not stop.is_set():
            messages = fetch(consumer, 0.2)
            sink.report_health(set(lag.partitions), lag.answering_since < math.inf)
            if messages:
                sink.store(messages)
                # Only offsets handed over here are committed, in the background, so no outage blocks a stop.
                for message in {message.partition(): message for message in messages}.values():
                    with suppress(KafkaException):  # The partition has gone to another sink, which repeats these.
                        consumer.store_offsets(message)
