"""Copies the results topic into InfluxDB. An offset is committed only once its points are stored."""

import logging
import math
import time
from collections.abc import Callable, Sequence, Set
from functools import partial
from threading import Event
from typing import TypeVar

from confluent_kafka import Message

from dynostream.errors import Interrupted
from dynostream.messages import Publisher, encode
from dynostream.service import vitals
from dynostream.service.settings import Settings
from streams.kafka.lag import LagWatch
from streams.kafka.reader import reading_results
from streams.outputs import CellWarning, DeadLetter, Finished, Windows, decode_output
from streams.sink.health import CellAges, PipelineHealth
from streams.sink.influx import Bucket, Unavailable, WrongAddress
from streams.sink.lanes import Lanes

_MESSAGES_AT_ONCE = 200
_LONGEST_PAUSE_S = 5.0
_HEALTH_EVERY_S = 5.0

T = TypeVar("T")
log = logging.getLogger(__name__)


class _Sink:
    def __init__(self, settings: Settings, publisher: Publisher, stop: Event) -> None:
        self._settings, self._publisher, self._stop = settings, publisher, stop
        self._bucket = Bucket(settings)
        # A wrong address, token or bucket ends the sink now. An outage is waited out.
        self._patiently(self._bucket.check, ends_on=(WrongAddress,))
        self._ages, self._pipeline = CellAges(self._bucket), PipelineHealth(settings)
        self._health_due = 0.0
        self.forget_lanes()

    def forget_lanes(self) -> None:
        self._lanes = Lanes(self._bucket)

    def report_health(self, partitions: Set[int], kafka_answers: bool) -> None:
        self._ages.follow(partitions)
        if partitions and time.monotonic() >= self._health_due:
            now_s = time.time()
            # Of several sinks, one speaks for the pipeline.
            speaks = kafka_answers and 0 in partitions
            lines = [*self._ages.lines(now_s), *(self._pipeline.lines(now_s) if speaks else ())]
            if (tally := self._patiently(partial(self._bucket.store, lines))).written < len(lines):
                log.warning("The pipeline's health was not stored whole: %s", tally)
            self._health_due = time.monotonic() + _HEALTH_EVERY_S

    def store(self, messages: Sequence[Message]) -> None:
        vitals.count("messages_total", len(messages))
        waiting: list[tuple[Message, list[str]]] = []
        waiting_runs: dict[str, tuple[int, str]] = {}
        for message in messages:
            try:
                output = decode_output(message.value() or b"")
                if isinstance(output, Windows | CellWarning | Finished):
                    run = output.start_ns, output.test_id
                    if waiting_runs.setdefault(output.cell, run) != run:  # Its lanes depend on the other run's points.
                        self._write(waiting)
                        waiting, waiting_runs = [], {output.cell: run}
                waiting.append((message, self._patiently(partial(self._lanes.lines, output))))
                self._ages.add_output(output, message.partition() or 0, message.timestamp()[1] / 1000)
            except ValueError as error:
                self._dead_letter(message, str(error))
        self._write(waiting)
        self._publisher.flush()

    def _write(self, waiting: Sequence[tuple[Message, list[str]]]) -> None:
        if self._patiently(partial(self._bucket.took_all, [line for _, lines in waiting for line in lines])):
            return
        for message, lines in waiting:
            tally = self._patiently(partial(self._bucket.store, lines))
            if tally.refused or (tally.too_old and not tally.written):
                self._dead_letter(message, str(tally))
            elif tally.too_old:
                log.warning("%s, partition %s, offset %s: %s", *_place(message), tally)

    def _patiently(self, work: Callable[[], T], ends_on: tuple[type[Unavailable], ...] = ()) -> T:
        """Waits out an outage, however long: the results stay in Kafka meanwhile."""
        pause_s = 0.25
        while True:
            try:
                done = work()
            except ends_on:
                raise
            except Unavailable as error:
                vitals.report("influx", str(error))
                log.warning("%s. Trying again in %g s.", error, pause_s)
                if self._stop.wait(pause_s):
                    raise Interrupted(str(error)) from None
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            else:
                vitals.report("influx", None)
                return done

    def _dead_letter(self, message: Message, reason: str) -> None:
        vitals.count("dead_letters_total")
        letter = DeadLetter.of(*_place(message), message.key() or b"", reason, message.value() or b"")
        log.warning("Dead letter from %s, partition %d, offset %d: %r", *_place(message), reason)
        self._publisher.send(self._settings.dead_letters_topic, letter.key, encode(letter))


def _place(message: Message) -> tuple[str, int, int]:
    return message.topic() or "", message.partition() or 0, message.offset() or 0


def run_sink(settings: Settings, publisher: Publisher, stop: Event) -> None:
    sink = _Sink(settings, publisher, stop)
    lag = LagWatch(settings, settings.sink_group, settings.results_topic)
    for figure in ("messages_total", "dead_letters_total"):
        vitals.count(figure, 0)

    with reading_results(settings, settings.sink_group) as reader, lag:
        reader.join()
        log.info("Writing %s to %s.", settings.results_topic, settings.influx_url)
        assignments = reader.assignments
        while not stop.is_set():
            messages = reader.poll(0.2, _MESSAGES_AT_ONCE)
            lag.partitions = reader.partitions
            if assignments != reader.assignments:  # Another sink may have written these cells meanwhile.
                assignments = reader.assignments
                sink.forget_lanes()
            sink.report_health(set(lag.partitions), lag.answering_since < math.inf and not reader.trouble)
            if messages:
                sink.store(messages)
            reader.commit()
