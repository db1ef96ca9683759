"""What a worker has fetched and not yet processed."""

import asyncio
from collections.abc import Hashable
from typing import Generic, TypeVar

from streams.kafka.logged import Logged

Place = TypeVar("Place", bound=Hashable)

_MOST_BYTES = 16_000_000


def _size(batch: list[Logged]) -> int:
    return sum([100 + len(logged.value) for logged in batch])


class Inbox(Generic[Place]):
    """A fetch joins its partition's waiting batch. So a busy worker takes larger batches, which cost less."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Place, list[Logged]]] = []
        self._bytes = 0
        self._filled, self._has_room = asyncio.Event(), asyncio.Event()

    def put(self, place: Place, batch: list[Logged]) -> None:
        last = next((waiting for its_place, waiting in reversed(self._waiting) if its_place == place), None)
        if last and last[-1].offset + 1 == batch[0].offset and not batch[0].follows_a_pause(last[-1].stamp_ms):
            last += batch
        else:
            self._waiting.append((place, batch))
        self._changed(_size(batch))

    def next_batch(self) -> tuple[Place, list[Logged]] | None:
        """The batch that has waited longest."""
        if not self._waiting:
            return None
        place, batch = self._waiting.pop(0)
        self._changed(-_size(batch))
        return place, batch

    def forget(self, place: Place) -> None:
        dropped = sum(_size(batch) for its_place, batch in self._waiting if its_place == place)
        self._waiting = [waiting for waiting in self._waiting if waiting[0] != place]
        self._changed(-dropped)

    @property
    def is_full(self) -> bool:
        return self._bytes >= _MOST_BYTES

    def is_starved(self, place: Place) -> bool:
        """Whether nothing waits for the partition, although there is plenty of room."""
        return self._bytes < _MOST_BYTES / 10 and all(its_place != place for its_place, _ in self._waiting)

    async def until_filled(self) -> None:
        await self._filled.wait()

    async def until_there_is_room(self) -> None:
        await self._has_room.wait()

    def _changed(self, more_bytes: int) -> None:
        self._bytes += more_bytes
        for event, holds in ((self._filled, self._waiting), (self._has_room, not self.is_full)):
            if holds:
                event.set()
            else:
                event.clear()
