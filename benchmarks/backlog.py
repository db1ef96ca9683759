"""Throughput on a backlog, in cell-seconds per CPU-second. No figure includes a process's start-up."""

import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from confluent_kafka import TopicPartition

from benchmarks.rig import PEER_PYTHON, PEERS, Rig, Row, bytes_in, cpu_s, require_equal, rig_on
from benchmarks.workload import (
    MESSAGES_PER_S,
    START_NS,
    TEST_S,
    TOTALS,
    cell_name,
    delays_s,
    json_samples,
    merged,
    whtc,
)
from deploy.services import Services
from streams.kafka.results import fetch, results_consumer
from streams.outputs import Finished, Windows, decode_output

CELLS, QUIX_CELLS = 100, 4
_IDLE_S = 500  # of each cell, for the idle agent
_ROUNDS = 3
_COMPARED_S = TEST_S - 10  # The peer has no end of test that would close its last windows.

Totals = dict[str, float]


class _Round(NamedTuple):
    one: float
    two: float
    idle: float
    quix: float
    record_mb: float


def measure(services: Services) -> Iterator[Row]:
    """A shared machine's speed drifts, so the four take turns, and each ratio is of one round."""
    rounds = [_round(services) for _ in range(_ROUNDS)]
    middle = _Round(*(median(figures) for figures in zip(*rounds, strict=True)))

    def row(name: str, ours: float, beside: str, ratios: list[float], target: float) -> Row:
        spread = f"{median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f})"
        wanted = "as fast" if target == 1 else f"{target:g} times"
        return Row(name, f"{ours:,.0f}", f"{beside}: {spread}", wanted, median(ratios) >= target)

    name = "Backlog, cell-seconds per CPU-second"
    yield row(name, middle.one, f"Quix Streams {middle.quix:,.0f}", [r.one / r.quix for r in rounds], 10)
    yield row("The same", middle.one, f"an idle Faust agent {middle.idle:,.0f}", [r.one / r.idle for r in rounds], 1)
    yield row("The same with two workers", middle.two, "one worker", [r.two / r.one for r in rounds], 0.9)
    yield Row("A WHTC's record", f"{middle.record_mb:.2f} MB")


def _round(services: Services) -> _Round:
    with rig_on(services) as rig:
        two = _workers(rig, 2)
    with rig_on(services) as rig, rig_on(services, partitions=1) as peer_rig:
        one = _workers(rig, 1)
        quix = _quix(peer_rig, _our_totals(rig))
        arguments = rig.settings.brokers, rig.settings.samples_topic, str(CELLS * _IDLE_S * MESSAGES_PER_S)
        idle = CELLS * _IDLE_S / float(subprocess.check_output([sys.executable, PEERS / "idle_agent.py", *arguments]))
        return _Round(one, two, idle, quix, bytes_in(rig.folder.glob("records/cell-*/**/*")) / CELLS / 1e6)


def _workers(rig: Rig, count: int) -> float:
    rig.publish(merged(whtc(number, START_NS) for number in range(CELLS)))
    started = [(worker := rig.start_worker(), cpu_s(worker)) for _ in range(count)]
    rig.until(lambda: not rig.waiting())
    return CELLS * TEST_S / sum(cpu_s(worker) - before_s for worker, before_s in started)


def _results(rig: Rig) -> Iterator[tuple[str, bytes]]:
    topic = rig.settings.results_topic
    with results_consumer(rig.settings, f"{topic}-reader") as consumer:
        places = [TopicPartition(topic, number, 0) for number in range(rig.settings.partitions)]
        left = sum(consumer.get_watermark_offsets(place, 10)[1] for place in places)
        consumer.assign(places)
        while left:
            for message in fetch(consumer, 1, 1000):
                left -= 1
                yield (message.key() or b"").decode(), message.value() or b""


def _our_totals(rig: Rig) -> dict[str, Totals]:
    totals, passed = {}, set()
    for cell, value in _results(rig):
        output = decode_output(value)
        if isinstance(output, Finished) and output.result and output.result.verdict == "pass":
            passed.add(cell)
        if isinstance(output, Windows) and 0 <= (row := _COMPARED_S - 1 - output.first_second) < len(output.rows):
            totals[cell] = {name: float(output.rows[row, output.fields.index(field)]) for name, field in TOTALS.items()}
    if len(passed) < CELLS:
        raise SystemExit(f"Only {len(passed)} of {CELLS} tests passed.")
    return totals


def _quix(rig: Rig, ours: dict[str, Totals]) -> float:
    numbers, settings = range(QUIX_CELLS), rig.settings
    rig.publish(merged(json_samples(number, START_NS) for number in numbers))
    job = {
        "kafka": settings.brokers, "topic": settings.samples_topic, "output": settings.results_topic,
        "state": str(rig.folder / "state"), "start_ns": START_NS, "ticks": 10 * _COMPARED_S + 1,
        "windows": QUIX_CELLS * _COMPARED_S,
        "delays": {cell_name(n): {gas: round(10 * s) for gas, s in delays_s(n).items()} for n in numbers},
    }  # fmt: skip
    (rig.folder / "job.json").write_text(json.dumps(job))
    spent_s = float(subprocess.check_output([PEER_PYTHON, PEERS / "quix_job.py", rig.folder / "job.json"]))
    theirs: defaultdict[str, Totals] = defaultdict(lambda: dict.fromkeys(TOTALS, 0.0))
    for cell, value in _results(rig):
        window = json.loads(value)
        theirs[cell] = {name: total + window[name] for name, total in theirs[cell].items()}
    for cell in map(cell_name, numbers):
        require_equal(ours[cell], theirs[cell], "Quix Streams")
    return QUIX_CELLS * TEST_S / spent_s
