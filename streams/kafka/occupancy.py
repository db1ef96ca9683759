"""Whether something is sending as a cell now."""

import time
from contextlib import closing, suppress

from dynostream.errors import InputError
from dynostream.messages import Frame, Start, Stop, decode
from dynostream.service.settings import Settings
from streams.kafka.partitioning import partition_of
from streams.kafka.samples_log import SamplesLog
from streams.kafka.topics import Topics

RECENT_S = 30
_LOOKED_AT = 5000  # the partition's last messages


def is_in_use(settings: Settings, cell: str) -> bool:
    """True if the cell's last message is recent, and of a run that has not stopped."""
    number, last = partition_of(cell, len(Topics(settings).partitions(settings.samples_topic))), None
    with closing(SamplesLog(settings)) as samples:
        oldest, end = samples.spans([number])[number]
        first, before = max(oldest, end - _LOOKED_AT), -1
        while before < first < end:
            before, (batch, first) = first, samples.read(number, first, end)
            for logged in (each for each in batch if each.key == cell.encode()):
                with suppress(InputError):
                    if isinstance(message := decode(logged.value), Frame | Start | Stop):
                        last = None if isinstance(message, Stop) else logged
    return last is not None and time.time() - last.stamp_ms / 1000 < RECENT_S
