import asyncio

import pytest

from streams.kafka.logged import Logged
from streams.worker.inbox import Inbox


def batch(*offsets, size=1):
    return [Logged(offset, b"", bytes(size)) for offset in offsets]


def test_only_a_fetch_that_follows_on_joins_a_waiting_batch():
    inbox = Inbox()
    for place, offsets in (("a", (0, 1)), ("b", (2,)), ("a", (2, 3)), ("a", (9,)), ("a", (4,)), ("a", (5,))):
        inbox.put(place, batch(*offsets))
    assert list(iter(inbox.next_batch, None)) == [
        ("a", batch(0, 1, 2, 3)),
        ("b", batch(2)),
        ("a", batch(9)),
        ("a", batch(4, 5)),
    ]


def test_a_full_inbox_has_room_again_once_a_batch_is_taken():
    async def fill():
        inbox = Inbox()
        inbox.put("a", batch(*range(20), size=900_000))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(inbox.until_there_is_room(), 0.01)
        inbox.next_batch()
        await asyncio.wait_for(inbox.until_there_is_room(), 10)

    asyncio.run(fill())
