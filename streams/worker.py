"""The Faust worker. Faust shares the partitions out and fetches; `Partition` does the rest."""

import asyncio
import gc
import logging
import ssl
import time
from collections.abc import AsyncIterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import faust
from aiokafka import TopicPartition
from aiokafka.errors import GroupAuthorizationFailedError, KafkaError, TopicAuthorizationFailedError
from faust.transport.utils import DefaultSchedulingStrategy
from faust.types import TP

from dynostream import vitals
from dynostream.errors import Interrupted, ServiceError
from dynostream.messages import Publisher, encode
from dynostream.settings import Settings
from streams.disk import make_folder
from streams.inbox import Inbox
from streams.lag import LagWatch
from streams.partition import Logged, Partition
from streams.topics import Topics

COMMIT_INTERVAL_S = 2.0
_COMMIT_TIMEOUT_S = 3.0
_SETTLING_S = 600.0  # After an outage, cells get this long to send what they have spooled.

log = logging.getLogger(__name__)


class _WholeFetches(DefaultSchedulingStrategy):
    """Faust spends some 140 µs on an event, so all that a fetch brought for a partition is one event."""

    def iterate(self, records: Mapping[TP, list[Any]]) -> Iterator[tuple[TP, Any]]:
        for place, fetched in records.items():
            if fetched:
                batch = [Logged(record.offset, record.key or b"", record.value or b"") for record in fetched]
                yield place, replace(fetched[-1], key=None, value=(place, batch))


class _AsFetched(faust.Schema[Any, Any]):
    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


def _credentials(settings: Settings) -> faust.SASLCredentials | faust.SSLCredentials | None:
    """Faust's client is aiokafka, which takes nothing of `Settings.kafka_client`."""
    context = None
    if settings.kafka_uses_tls:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
        if settings.kafka_cert_file:
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file)
    if not settings.kafka_user:
        return faust.SSLCredentials(context) if context else None
    password = settings.secret("kafka_password", f"Kafka at {settings.brokers}")
    return faust.SASLCredentials(
        username=settings.kafka_user, password=password, ssl_context=context, mechanism=settings.kafka_sasl
    )


class _Worker:
    def __init__(self, settings: Settings, publisher: Publisher, stop: Event, log_id: str) -> None:
        self._settings, self._publisher, self._stopping, self._log_id = settings, publisher, stop, log_id
        self._topics = Topics(settings)
        self._group = f"{settings.topic_prefix}-workers"
        self._lag = LagWatch(settings, self._group, settings.samples_topic)
        self._generation = -1
        self._partitions: dict[TP, Partition] = {}
        self._uncommitted: set[TP] = set()
        self._inbox: Inbox[TP] = Inbox()
        self._busy = asyncio.Lock()
        self._failure: BaseException | None = None
        self._swept = time.monotonic()
        self._app = faust.App(
            self._group,
            broker=[f"kafka://{address.strip()}" for address in settings.brokers.split(",")],
            ConsumerScheduler=_WholeFetches,
            broker_credentials=_credentials(settings),
            broker_heartbeat_interval=1.0,
            broker_session_timeout=6.0,  # the least that a broker allows by default
            consumer_auto_offset_reset="earliest",
            datadir=Path(settings.records, ".faust"),  # Stays empty. The working folder may be read-only.
            env_prefix="DYNOSTREAM_FAUST_",  # or a stray BROKER_URL would override the settings
            loop=asyncio.get_running_loop(),
            stream_buffer_maxsize=1,
            stream_recovery_delay=0.0,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        # Faust's own commits assume an event per offset, and would not wait for the outputs.
        samples = self._app.topic(settings.samples_topic, schema=_AsFetched(), acks=False)
        self._app.agent(samples, name="cells")(self._agent)
        self._app.on_partitions_assigned.connect(self._assigned)  # type: ignore[arg-type]

    async def run(self) -> BaseException | None:
        """Until it is told to stop, or Faust gives up. Returns the reason that Faust gave."""
        starting, working = asyncio.create_task(self._app.start()), asyncio.create_task(self._work())
        try:
            with self._lag:
                stopping = False
                while not (stopping or self._failure or self._app.crashed):
                    stopping = await asyncio.to_thread(self._stopping.wait, COMMIT_INTERVAL_S)
                    if starting.done() and (error := starting.exception()):
                        return error
                    await self._commit()
                    await self._stop_abandoned_tests()
        finally:
            starting.cancel()
            working.cancel()
            with suppress(TimeoutError):  # Leaving the group takes a broker.
                await asyncio.wait_for(self._app.stop(), 10)
        if self._failure:
            raise self._failure
        return self._app.crash_reason

    async def _agent(self, batches: AsyncIterable[tuple[TP, list[Logged]]]) -> None:
        async for place, batch in batches:
            self._forget_earlier_generations()
            self._inbox.put(place, batch)
            await self._inbox.until_there_is_room()

    async def _work(self) -> None:
        try:
            while not self._stopping.is_set():
                await self._inbox.until_filled()
                async with self._busy:
                    self._forget_earlier_generations()
                    if (taken := self._inbox.take()) and taken[0] in self._app.consumer.assignment():
                        await self._process(*taken)
        except Exception as error:
            self._failure = error

    async def _process(self, place: TP, batch: list[Logged]) -> None:
        if partition := await self._partition_at(place, batch[0].offset):
            await asyncio.to_thread(partition.process, batch)
            if self._partitions.get(place) is partition:
                self._uncommitted.add(place)

    def _forget_earlier_generations(self) -> None:
        """Another worker may have had a partition meanwhile, and a commit of old state would go backwards."""
        if self._generation != self._app.consumer_generation_id:
            self._generation, self._partitions, self._uncommitted = self._app.consumer_generation_id, {}, set()
            self._inbox.clear()  # Faust fetches again from the committed offsets.

    async def _partition_at(self, place: TP, offset: int) -> Partition | None:
        """The state from which to go on at `offset`, or None after going back for messages that were skipped."""
        partition = self._partitions.get(place)
        reached = partition.next_offset if partition else None
        if reached is not None and offset <= reached:
            return partition
        generation = self._generation
        committed, oldest = await self._resume_point(place)
        if generation != self._generation:
            return None
        due = max(committed or 0, reached or 0)
        # An earlier offset was fetched before another worker moved on, removing journals as it went.
        if offset > max(due, oldest) or offset < due:
            with suppress(KafkaError, AssertionError):  # The partition has gone to another worker.
                await self._app.consumer.seek(place, max(due, oldest))
            return None
        if due < oldest and (committed is not None or reached is not None):
            log.error("Kafka's retention removed offsets %d to %d of %s unprocessed.", due, oldest - 1, place)
            if partition and due == reached:
                return partition
        self._partitions[place] = self._new_partition(place.partition)
        return self._partitions[place]

    def _new_partition(self, number: int) -> Partition:
        return Partition(self._settings, self._publisher, self._log_id, number, self._wait_for_disk)

    async def _resume_point(self, place: TP) -> tuple[int | None, int]:
        while True:
            try:
                return await asyncio.to_thread(self._topics.resume_point, self._group, place.partition)
            except ServiceError as error:
                if await asyncio.to_thread(self._stopping.wait, 0.5):
                    raise Interrupted(str(error)) from None

    def _wait_for_disk(self, error: OSError) -> None:
        trouble = f"The records folder {self._settings.records} fails: {error.strerror or error}"
        if vitals.report("disk", trouble):
            log.error("%s. Waiting for it; samples stay in Kafka.", trouble)
        if self._stopping.wait(1):
            raise Interrupted(trouble)

    async def _commit(self) -> None:
        async with self._busy:
            self._forget_earlier_generations()
            generation, due = self._generation, {place: self._partitions[place] for place in self._uncommitted}
            if self._failure or not due:
                return
            for partition in due.values():
                await asyncio.to_thread(partition.make_durable)
            if self._app.rebalancing or generation != self._app.consumer_generation_id:
                return
            offsets = {TopicPartition(*place): partition.next_offset for place, partition in due.items()}
            # Faust's own commit ends the app at any failure, and reports success for a partition that it has lost.
            thread = self._app.consumer._thread  # type: ignore[attr-defined]

            async def commit() -> Exception | None:
                try:
                    await asyncio.wait_for(thread._ensure_consumer().commit(offsets), _COMMIT_TIMEOUT_S)
                except (KafkaError, TimeoutError) as error:
                    return error
                return None

            try:
                failure = await asyncio.wait_for(thread.call_thread(commit), 2 * _COMMIT_TIMEOUT_S)
            except TimeoutError as error:
                failure = error
            if failure:
                log.warning("Offsets were not committed (%s), so some outputs may repeat.", type(failure).__name__)
                return
            self._uncommitted.clear()
            for partition in due.values():
                await asyncio.to_thread(partition.committed)

    async def _stop_abandoned_tests(self) -> None:
        """Only where nothing waits in Kafka: an old journal may also mean that the workers were down."""
        settling_s = min(_SETTLING_S, 3600 * self._settings.abandon_after_h)
        if time.monotonic() < max(self._swept, self._lag.answering_since) + settling_s or self._app.rebalancing:
            return
        self._swept, topic = time.monotonic(), self._settings.samples_topic
        quiet = {number for number, lag in self._lag.by_partition.items() if not lag}

        def is_quiet(cell: str) -> bool:
            return self._app.consumer.key_partition(topic, cell.encode()) in quiet

        def sweep() -> None:
            with suppress(OSError):
                for stop in self._new_partition(0).abandoned(is_quiet):
                    log.warning("Breaking off %s on %s: %s", stop.run, stop.cell, stop.broken_off)
                    self._publisher.send(topic, stop.cell, encode(stop))

        if quiet:
            await asyncio.to_thread(sweep)

    async def _assigned(self, app: object, assigned: set[TP], **_: object) -> None:
        # Faust has no setting for these. With its own, a live worker makes a fetch for each message, and one for
        # quiet partitions holds up the others for 1.5 s.
        fetcher = self._app.consumer._thread._ensure_consumer()._fetcher  # type: ignore[attr-defined]
        fetcher._fetch_min_bytes, fetcher._fetch_max_wait_ms = 500_000, 100
        self._lag.partitions = sorted(place.partition for place in assigned)
        log.info("Working on partitions %s.", self._lag.partitions)


def run_worker(settings: Settings, publisher: Publisher, stop: Event) -> None:
    """Processes the samples topic until `stop` is set."""

    async def run() -> BaseException | None:
        return await _Worker(settings, publisher, stop, log_id).run()

    try:
        make_folder(Path(settings.records))
    except OSError as error:
        raise ServiceError(f"The records folder {settings.records} cannot be made: {error}") from None
    log_id = Topics(settings).samples_id()
    for figure in ("messages_total", "late_frames_total", "dead_letters_total"):
        vitals.count(figure, 0)
    gc.freeze()
    gc.set_threshold(50_000)  # A batch is many objects and no cycles.
    while not stop.is_set():
        if reason := asyncio.run(run()):
            trouble = f"Kafka at {settings.brokers}: {reason!r}"
            if isinstance(reason, GroupAuthorizationFailedError | TopicAuthorizationFailedError):
                raise ServiceError(trouble)
            log.warning("%s. Joining the workers anew.", trouble)
            stop.wait(2)
