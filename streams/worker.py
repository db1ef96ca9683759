"""The Faust worker. Faust shares the partitions out and fetches; `Partition` does the rest."""

import asyncio
import logging
from collections.abc import AsyncIterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import faust
from faust.transport.utils import DefaultSchedulingStrategy
from faust.types import TP

from dynostream.errors import ServiceError
from dynostream.messages import Publisher
from dynostream.settings import Settings
from streams.disk import make_folder
from streams.partition import Logged, Partition
from streams.topics import Topics

COMMIT_INTERVAL_S = 2.0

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


class _Worker:
    def __init__(self, settings: Settings, publisher: Publisher, stop: Event) -> None:
        self._settings, self._publisher, self._stopping = settings, publisher, stop
        self._topics = Topics(settings)
        self._log_id = self._topics.samples_id()
        self._group = f"{settings.topic_prefix}-workers"
        self._partitions: dict[TP, Partition] = {}
        self._uncommitted: set[TP] = set()
        self._busy = asyncio.Lock()
        self._failure: BaseException | None = None
        self._app = faust.App(
            self._group,
            broker=[f"kafka://{address.strip()}" for address in settings.brokers.split(",")],
            ConsumerScheduler=_WholeFetches,
            broker_heartbeat_interval=1.0,
            broker_session_timeout=6.0,  # the least that a broker allows by default
            consumer_auto_offset_reset="earliest",
            env_prefix="DYNOSTREAM_FAUST_",  # or a stray BROKER_URL would override the settings
            loop=asyncio.get_running_loop(),
            stream_buffer_maxsize=64,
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

    async def run(self) -> None:
        starting = asyncio.create_task(self._app.start())
        try:
            stopping = False
            while not stopping and not self._app.crashed:
                stopping = await asyncio.to_thread(self._stopping.wait, COMMIT_INTERVAL_S)
                if starting.done():
                    starting.result()
                await self._commit()
        finally:
            self._stopping.set()
            starting.cancel()
            await self._app.stop()
        if self._failure:
            raise self._failure
        if self._app.crash_reason:
            raise ServiceError(f"Kafka at {self._settings.brokers}: {self._app.crash_reason!r}")

    async def _agent(self, batches: AsyncIterable[tuple[TP, list[Logged]]]) -> None:
        async for place, batch in batches:
            async with self._busy:
                if self._stopping.is_set():
                    continue
                try:
                    if partition := await self._partition_at(place, batch[0].offset):
                        partition.process(batch)
                        self._uncommitted.add(place)
                except Exception as error:
                    # Faust would restart the agent and go on, past the batch.
                    self._failure = error
                    self._stopping.set()

    async def _partition_at(self, place: TP, offset: int) -> Partition | None:
        """The state from which to go on at `offset`, or None after going back for messages that were skipped.

        State follows from the log alone, so it stays good through a rebalance unless the log has moved on.
        """
        partition = self._partitions.get(place)
        reached = partition.next_offset if partition else None
        if reached is not None and offset <= reached:
            return partition
        committed, oldest = await asyncio.to_thread(self._topics.resume_point, self._group, place.partition)
        due = max(committed or 0, reached or 0)
        if offset > max(due, oldest):
            await self._app.consumer.seek(place, max(due, oldest))
            return None
        if committed is not None and offset < committed:
            # Fetched before another worker took the partition and moved on, removing journals as it went.
            await self._app.consumer.seek(place, committed)
            return None
        if due < oldest and (committed is not None or reached is not None):
            log.error("Kafka's retention removed offsets %d to %d of %s unprocessed.", due, oldest - 1, place)
            if partition and due == reached:
                return partition
        self._partitions[place] = Partition(self._settings, self._publisher, self._log_id, place.partition)
        return self._partitions[place]

    async def _commit(self) -> None:
        async with self._busy:
            due = {place: self._partitions[place] for place in self._uncommitted}
            if self._failure or not due:
                return
            for partition in due.values():
                await asyncio.to_thread(partition.make_durable)
            # During a rebalance Faust commits nothing for a partition that is in doubt, yet reports success.
            generation = self._app.consumer_generation_id
            if self._app.rebalancing or not due.keys() <= self._app.consumer.assignment():
                return
            offsets = {place: partition.next_offset for place, partition in due.items()}
            done = await self._app.consumer._commit(offsets)  # type: ignore[attr-defined]
            if done and not self._app.rebalancing and generation == self._app.consumer_generation_id:
                self._uncommitted.clear()
                for partition in due.values():
                    partition.committed()

    async def _assigned(self, app: object, assigned: set[TP], **_: object) -> None:
        log.info("Working on partitions %s.", sorted(place.partition for place in assigned))
        async with self._busy:
            self._partitions = {place: state for place, state in self._partitions.items() if place in assigned}
            self._uncommitted &= assigned


def run_worker(settings: Settings, publisher: Publisher, stop: Event) -> None:
    """Processes the samples topic until `stop` is set."""

    async def run() -> None:
        await _Worker(settings, publisher, stop).run()

    make_folder(Path(settings.records))
    asyncio.run(run())
