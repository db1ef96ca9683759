"""The Faust worker. Faust shares the partitions out and fetches; `Share` does the rest."""

import asyncio
import gc
import logging
import math
import ssl
import time
from collections.abc import AsyncIterable, AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import faust
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED
from aiokafka.errors import GroupAuthorizationFailedError, KafkaError, TopicAuthorizationFailedError
from faust.transport.utils import DefaultSchedulingStrategy
from faust.types import TP

from dynostream.errors import Interrupted, ServiceError
from dynostream.messages import Publisher
from dynostream.service import vitals
from dynostream.service.kafka_errors import denial
from dynostream.service.settings import Settings
from streams.kafka.lag import LagWatch
from streams.kafka.logged import Logged
from streams.kafka.samples_log import sent_ms
from streams.records.disk import make_folder
from streams.worker.finisher import Finisher
from streams.worker.inbox import Inbox
from streams.worker.ledger_files import FolderReplaced
from streams.worker.share import LogChanged, Share

COMMIT_INTERVAL_S = 2.0
_COMMIT_TIMEOUT_S = 3.0
_TICK_S = 0.1
_LAST_JOBS_S = 5.0
_COMPARE_FOLDERS_EVERY_S = 5.0
_SETTLING_S = 600.0  # After an outage, cells get this long to send what they have spooled.

log = logging.getLogger(__name__)


class _WholeFetches(DefaultSchedulingStrategy):
    """Faust spends some 140 µs on an event, so all that a fetch brought for a partition is one event."""

    def iterate(self, records: Mapping[TP, list[Any]]) -> Iterator[tuple[TP, Any]]:
        for place, fetched in records.items():
            if fetched:
                batch = [
                    Logged(r.offset, r.key or b"", r.value or b"", max(0, r.timestamp or 0), sent_ms(r.headers))
                    for r in fetched
                ]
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
    """One stay in the group."""

    def __init__(self, settings: Settings, share: Share, lag: LagWatch, stop: Event) -> None:
        self._settings, self._share, self._lag, self._stopping = settings, share, lag, stop
        self._generation = -1
        self._assignment: tuple[int, list[int]] = -1, []
        self._inbox: Inbox[TP] = Inbox()
        self._committed: dict[int, int] = {}
        self._committed_at = self._swept = self._compared = time.monotonic()
        self._looked: tuple[object, dict[int, tuple[int, int]]] = None, {}
        self._app = faust.App(
            settings.workers_group,
            broker=[f"kafka://{address.strip()}" for address in settings.brokers.split(",")],
            ConsumerScheduler=_WholeFetches,
            broker_credentials=_credentials(settings),
            broker_heartbeat_interval=1.0,
            broker_session_timeout=6.0,  # the least that a broker allows by default
            consumer_auto_offset_reset="earliest",
            consumer_metadata_max_age_ms=5000,  # or a topic that is made again goes unseen for five minutes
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
        self._app.on_partitions_revoked.connect(self._tune)
        self._app.on_partitions_assigned.connect(self._assigned)  # type: ignore[arg-type]

    async def run(self) -> BaseException | None:
        """Until it is told to stop, or has to join anew. Returns the reason for that."""
        starting = asyncio.create_task(self._app.start())
        try:
            while not (self._stopping.is_set() or self._app.crashed):
                if starting.done() and (error := starting.exception()):
                    return error
                await self._turn()
            deadline = time.monotonic() + _LAST_JOBS_S
            while any(p.done_offset < p.next_offset for p in self._share.partitions.values()):
                if time.monotonic() > deadline or self._app.crashed:
                    break
                await asyncio.sleep(_TICK_S)
                await asyncio.to_thread(self._share.tend_jobs)
            await self._commit()
        except LogChanged as error:
            await asyncio.to_thread(self._share.make_durable)
            return error
        except RuntimeError as error:
            if isinstance(error, ServiceError) or not self._app.crashed:  # A crash closes the loop of Faust's thread.
                raise
        finally:
            starting.cancel()
            with suppress(TimeoutError):  # Leaving the group takes a broker.
                await asyncio.wait_for(self._app.stop(), 10)
        return self._app.crash_reason

    @property
    def _client_thread(self) -> Any:
        """The one in which Faust runs aiokafka."""
        return self._app.consumer._thread  # type: ignore[attr-defined]

    async def _agent(self, batches: AsyncIterable[tuple[TP, list[Logged]]]) -> None:
        async for place, batch in batches:
            self._inbox.put(place, batch)
            await self._inbox.until_there_is_room()

    async def _turn(self) -> None:
        share = self._share
        if not share.behind:
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):
                    await self._inbox.until_filled()
        async with self._riding_out():
            if mine := await self._own_partitions():
                if (taken := self._inbox.next_batch()) and taken[0].partition in mine:
                    await asyncio.to_thread(share.add_batch, taken[0].partition, taken[1])
                await self._follow_the_ends()
                if share.behind and (caught_up := await asyncio.to_thread(share.catch_up)):
                    await self._fetch_from(*caught_up)
            else:
                if self._inbox.is_full:  # Faust cannot finish a rebalance while its agent waits for room.
                    self._inbox.next_batch()
                await asyncio.sleep(_TICK_S / 10)
        if any(partition.jobs.waiting for partition in share.partitions.values()):
            async with self._riding_out():
                await asyncio.to_thread(share.tend_jobs)
        self._lag.reached = {number: partition.next_offset for number, partition in share.partitions.items()}
        if time.monotonic() > self._committed_at + COMMIT_INTERVAL_S:
            await self._commit()
            await self._compare_folders()
            await self._stop_abandoned_runs()

    @asynccontextmanager
    async def _riding_out(self) -> AsyncIterator[None]:
        """Nothing is lost with a batch that could not be taken: it is read again."""
        try:
            yield
        except Interrupted:
            raise
        except ServiceError as error:
            self._lag.cause = str(error)
            await asyncio.sleep(0.5)

    async def _own_partitions(self) -> list[int]:
        """Opens those that are new. There are none while the group is being rearranged."""
        if self._generation != self._app.consumer_generation_id:
            self._generation, self._committed = self._app.consumer_generation_id, {}
            self._share.drop()
        generation, mine = self._assignment
        if self._app.rebalancing or generation != self._generation:
            return []
        if new := [number for number in mine if number not in self._share.partitions]:
            for number, offset in (await asyncio.to_thread(self._share.open, new)).items():
                await self._fetch_from(number, offset)
        return mine

    async def _fetch_from(self, number: int, offset: int) -> None:
        place = TP(self._settings.samples_topic, number)
        # Faust would seek from this thread, and so change the fetcher's buffers while its own thread reads them.
        seeking = self._client_thread.call_thread(self._app.consumer.seek, place, offset)
        with suppress(KafkaError, AssertionError, TimeoutError):  # The partition has gone to another worker.
            await asyncio.wait_for(seeking, _COMMIT_TIMEOUT_S)
        self._inbox.forget(place)

    async def _follow_the_ends(self) -> None:
        """Each time that Kafka has been asked for them: has it lost messages, or has some that Faust does not bring?"""
        ends, (last_ends, last_seen) = self._lag.ends, self._looked
        if ends is last_ends:
            return
        seen = {n: (p.next_offset, ends[n]) for n, p in self._share.partitions.items() if n in ends}
        self._looked = ends, seen
        for number, (reached, end) in seen.items():
            reached_then, end_then = last_seen.get(number, (-1, -1))
            if end < reached_then:
                await asyncio.to_thread(self._share.verify, number)
            elif reached == reached_then < end_then and self._inbox.is_starved(
                TP(self._settings.samples_topic, number)
            ):
                self._share.behind[number] = end

    async def _commit(self) -> None:
        if self._generation != self._app.consumer_generation_id:
            return
        await asyncio.to_thread(self._share.make_durable)
        self._committed_at = time.monotonic()
        done = {number: partition.done_offset for number, partition in self._share.partitions.items()}
        due = {number: offset for number, offset in done.items() if self._committed.get(number) != offset}
        if not due or self._app.rebalancing or self._generation != self._app.consumer_generation_id:
            return
        topic = self._settings.samples_topic
        offsets = {
            TopicPartition(topic, number): (offset, self._share.folder_notes.own) for number, offset in due.items()
        }
        # Faust's own commit ends the app at any failure, and reports success for a partition that it has lost.
        thread = self._client_thread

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
            log.warning("Offsets were not committed (%s), so the lag may read too high.", type(failure).__name__)
            self._committed, self._committed_at = {}, time.monotonic()
        else:
            self._committed |= due

    async def _compare_folders(self) -> None:
        """Only while the group is at rest and takes commits, so that each partition has its own worker's note."""
        generation, mine = self._assignment
        at_rest = generation == self._app.consumer_generation_id and not self._app.rebalancing
        if not (at_rest and self._committed.keys() >= set(mine) and self._lag.answering_since < math.inf):
            self._compared = time.monotonic()
        elif time.monotonic() > self._compared + _COMPARE_FOLDERS_EVERY_S:
            async with self._riding_out():
                await asyncio.to_thread(self._share.compare_folders)
            self._compared = time.monotonic()

    async def _stop_abandoned_runs(self) -> None:
        """Only where nothing waits in Kafka: an old journal may also mean that the workers were down."""
        settling_s = min(_SETTLING_S, 3600 * self._settings.abandon_after_h)
        if time.monotonic() < max(self._swept, self._lag.answering_since) + settling_s or self._app.rebalancing:
            return
        self._swept, ends = time.monotonic(), self._lag.ends
        quiet = [number for number, reached in self._lag.reached.items() if reached >= ends.get(number, reached + 1)]
        await asyncio.to_thread(self._share.stop_abandoned_runs, quiet)

    async def _tune(self, *_: object, **__: object) -> None:
        # Faust has no setting for these. With its own, a live worker makes a fetch for each message, one for quiet
        # partitions holds up the others for 1.5 s, and the messages of an aborted transaction count.
        fetcher = self._client_thread._ensure_consumer()._fetcher
        fetcher._fetch_min_bytes, fetcher._fetch_max_wait_ms, fetcher._isolation_level = 500_000, 100, READ_COMMITTED

    async def _assigned(self, app: object, assigned: set[TP], **_: object) -> None:
        await self._tune()
        self._lag.partitions = mine = sorted(place.partition for place in assigned)
        self._assignment = self._app.consumer_generation_id, mine
        log.info("Working on partitions %s.", mine)


def work_until(settings: Settings, publisher: Publisher, stop: Event) -> None:
    """Joins the workers' group, and joins it anew after any failure that can be waited out."""

    def new_share() -> Share:
        try:
            make_folder(Path(settings.records))
            return Share(settings, publisher, finisher, stop)
        except OSError as error:
            raise ServiceError(f"The records folder {settings.records} cannot be used: {error}") from None

    async def stay(share: Share) -> BaseException | None:
        with closing(share):
            try:
                return await _Worker(settings, share, lag, stop).run()
            except FolderReplaced as error:
                return error

    for figure in ("messages_total", "late_frames_total", "dead_letters_total"):
        vitals.count(figure, 0)
    gc.freeze()
    gc.set_threshold(50_000)  # A batch is many objects and no cycles.
    lag = LagWatch(settings, settings.workers_group, settings.samples_topic)
    with closing(Finisher(Path(settings.records))) as finisher:
        share: Share | None = new_share()  # What is wrong at the start ends the worker. Later it is waited out.
        with lag:
            while not stop.is_set():
                try:
                    share = share or new_share()
                except ServiceError as error:
                    if vitals.report("joining", str(error)):
                        log.warning("%s", error)
                    stop.wait(1)
                    continue
                vitals.report("joining", None)
                reason, share = asyncio.run(stay(share)), None
                lag.partitions, lag.reached = None, {}
                if isinstance(reason, GroupAuthorizationFailedError):
                    raise ServiceError(denial(settings, "Read", f"group {settings.workers_group}"))
                if isinstance(reason, TopicAuthorizationFailedError):
                    raise ServiceError(denial(settings, "Read", f"topic {settings.samples_topic}"))
                if reason:
                    is_own = isinstance(reason, LogChanged | FolderReplaced)
                    lag.cause = str(reason) if is_own else f"Kafka at {settings.brokers}: {reason!r}"
                    log.warning("%s. Joining the workers again.", lag.cause)
                    stop.wait(0 if is_own else 2)
