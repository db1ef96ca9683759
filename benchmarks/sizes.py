"""Bytes: on the wire, and in a worker's state as a test goes on."""

import gc
import tracemalloc
from collections.abc import Iterable, Iterator
from itertools import takewhile

from msgspec.structs import replace

from benchmarks.rig import Rig, Row, rig_on
from benchmarks.workload import START_NS, TEST_S, Sent, free_run, json_samples, whtc
from deploy.services import Services
from dynostream.arrays import SECOND_NS
from streams.kafka.logged import Logged
from streams.worker.partition import Partition

_WIRE_S = 300


def wire(services: Services) -> Iterator[Row]:
    def per_second(messages: Iterable[Sent]) -> float:
        """Each message is a batch of its own, as when it is sent once it is due."""
        with rig_on(services, partitions=1) as rig:
            for message in takewhile(lambda message: message[0] < START_NS + _WIRE_S * SECOND_NS, messages):
                rig.publish([message])
            return rig.stored_bytes(rig.settings.samples_topic) / _WIRE_S

    ours, theirs = per_second(whtc(0, START_NS)), per_second(json_samples(0, START_NS))
    beside = f"a JSON message per sample {theirs:,.0f}: {ours / theirs:.0%}"
    yield Row("Bytes on the wire per cell-second", f"{ours:,.0f}", beside, "20%", ours <= theirs / 5)


def state(services: Services) -> Iterator[Row]:
    """What Python and numpy hold for one cell, which the process's resident memory is too coarse to show."""
    with rig_on(services, partitions=1) as rig:
        _held_bytes(rig, 60)  # Caches are no part of a cell.
        short, long = (_held_bytes(rig, times * TEST_S) / 1e3 for times in (1, 10))
    beside = f"{long:.0f} kB at ten times that"
    yield Row("A cell's state, 30 minutes into a free run", f"{short:.0f} kB", beside, "flat", long < 1.1 * short)


def _held_bytes(rig: Rig, seconds: int) -> int:
    log = [Logged(offset, key.encode(), value) for offset, (_, key, value) in enumerate(free_run(seconds))][:-1]
    tracemalloc.start()
    partition = Partition(replace(rig.settings, records=str(rig.folder / str(seconds))), rig.publisher, "log", 0)
    for first in range(0, len(log), 300):
        partition.process(log[first : first + 300])
        partition.make_durable()
        partition.committed()
    gc.collect()
    with_cell = tracemalloc.get_traced_memory()[0]
    del partition
    gc.collect()
    held = with_cell - tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held
