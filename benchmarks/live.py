"""Cells that send in real time: how many a worker holds, and how soon a window can be read."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from statistics import fmean
from threading import Event, Thread

import numpy as np
from psutil import Process

from benchmarks.rig import Rig, Row, cpu_s, rig_on
from benchmarks.workload import MESSAGES_PER_S, START_NS, TEST_S, Sent, cell_name, delays_s, merged, whtc
from deploy.services import Services
from dynostream.arrays import SECOND_NS

CELLS, HELD_S, _SETTLING_S = 1000, 300, 30
_WARM_S = 125  # Every warning is watched for from two minutes into a test.
_PAUSE_S = 15
LATENCY_CELLS, _LATENCY_S = 100, 90


@contextmanager
def _sending(rig: Rig, messages: Iterable[Sent], shift_ns: int) -> Iterator[None]:
    """Each message at its time plus `shift_ns`."""
    done, late_ns = Event(), [0]

    def send() -> None:
        for due_ns, key, value in messages:
            late_ns[0] = time.time_ns() - due_ns - shift_ns
            if done.wait(-late_ns[0] / 1e9 + 0.002) if late_ns[0] < 0 else done.is_set():
                return
            rig.publisher.send(rig.settings.samples_topic, key, value)

    sender = Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        done.set()
        sender.join()
    if late_ns[0] > SECOND_NS:
        raise SystemExit("This machine cannot send the cells' samples in real time.")


def _core_share(process: Process) -> Callable[[], float]:
    """Gives the share of a core that the process has used since."""
    began_s, began_cpu_s = time.monotonic(), cpu_s(process)
    return lambda: (cpu_s(process) - began_cpu_s) / (time.monotonic() - began_s)


def _steady_cell(number: int) -> Iterator[Sent]:
    """As in a fleet that has run for long, one cell in six ends its test and starts another within five minutes."""
    into_s = TEST_S - _SETTLING_S - HELD_S * number / CELLS if number % 6 == 0 else _WARM_S + number / CELLS
    start_ns = START_NS - round(into_s * 1000) * 1_000_000
    return chain(whtc(number, start_ns), whtc(number, start_ns + (TEST_S + _PAUSE_S) * SECOND_NS))


def capacity(services: Services) -> Iterator[Row]:
    with rig_on(services) as rig:
        worker, messages = rig.start_worker(), merged(map(_steady_cell, range(CELLS)))
        idle_bytes = worker.memory_info().rss
        for message in messages:
            rig.publisher.send(rig.settings.samples_topic, *message[1:])
            if message[0] >= START_NS:
                break
        rig.publisher.flush()
        rig.until(lambda: not rig.waiting())
        sink = rig.start("sink", "Writing")
        rig.until(lambda: not rig.waiting("sink"))
        with _sending(rig, messages, time.time_ns() - START_NS):
            time.sleep(_SETTLING_S)
            worker_share, sink_share = _core_share(worker), _core_share(sink)
            began_s, lags_s = time.monotonic(), []
            while time.monotonic() < began_s + HELD_S:
                lags_s.append(rig.waiting() / (CELLS * MESSAGES_PER_S))
                time.sleep(1)
            share, sinks = worker_share(), sink_share()
            sink_behind = rig.waiting("sink")
            per_cell_mb = (worker.memory_info().rss - idle_bytes) / CELLS / 1e6
        ended = len(list(rig.folder.glob("records/cell-*/*/result.json")))
    first_s, last_s = fmean(lags_s[: len(lags_s) // 5]), fmean(lags_s[-len(lags_s) // 5 :])
    beside = f"uncommitted: {first_s:.1f} s in the first minute, {last_s:.1f} s in the last"
    beside += f", at most {max(lags_s):.1f} s; {ended} tests ended"
    steady = last_s < first_s + 1 and max(lags_s) < 15
    yield Row(
        "Cells processed in real time for 5 minutes", f"{CELLS:,} on {share:.0%} of a core", beside, "1,000", steady
    )
    yield Row("The sink meanwhile", f"{sinks:.0%} of a core", f"{sink_behind:,} messages uncommitted at the end")
    name = "Worker's resident memory per cell"
    yield Row(name, f"{per_cell_mb:.2f} MB", f"above {idle_bytes / 1e6:.0f} MB when idle", "1 MB", per_cell_mb < 1)


@contextmanager
def timed_cells(rig: Rig) -> Iterator[Callable[[], list[float]]]:
    """Yields a function that asks InfluxDB once, and gives the time since each new window's last needed sample."""
    now_ns = time.time_ns() // SECOND_NS * SECOND_NS
    starts_ns = [now_ns - _WARM_S * SECOND_NS - n * SECOND_NS // LATENCY_CELLS for n in range(LATENCY_CELLS)]
    # When the last sample that a cell's first window needs is taken.
    needed_s = {cell_name(n): at_ns / 1e9 + 0.9 + max(delays_s(n).values()) for n, at_ns in enumerate(starts_ns)}
    query = 'SELECT last("second") FROM "window" WHERE time > now() - 20s GROUP BY "cell"'
    seen: dict[str, int] = {}

    def new_waits_s() -> list[float]:
        time.sleep(0.03)
        rows, read_s, waits_s = rig.bucket.rows(query), time.time(), []
        for tags, (_, newest) in rows:
            if (cell := tags["cell"]) in needed_s:
                past = int(newest) + 1
                waits_s += [read_s - needed_s[cell] - second for second in range(seen.get(cell, past), past)]
                seen[cell] = past
        return waits_s

    with _sending(rig, merged(whtc(number, at_ns) for number, at_ns in enumerate(starts_ns)), shift_ns=0):
        time.sleep(_SETTLING_S)
        yield new_waits_s


def waits_while(new_waits_s: Callable[[], list[float]], goes_on: Callable[[float], bool]) -> list[float]:
    """`goes_on` is given the seconds so far."""
    began_s, waits_s = time.monotonic(), []
    while goes_on(time.monotonic() - began_s):
        waits_s += new_waits_s()
    if len(waits_s) < 0.95 * LATENCY_CELLS * (time.monotonic() - began_s - 1):
        raise SystemExit(f"Only {len(waits_s)} windows reached InfluxDB.")
    return waits_s


def latency(services: Services) -> Iterator[Row]:
    with rig_on(services) as rig:
        worker = rig.start_worker()
        rig.start("sink", "Writing")
        with timed_cells(rig) as new_waits_s:
            worker_share, before = _core_share(worker), rig.stored_bytes(rig.settings.results_topic)
            waits_s = waits_while(new_waits_s, lambda so_far_s: so_far_s < _LATENCY_S)
            share, results = worker_share(), rig.stored_bytes(rig.settings.results_topic) - before
    median_s, p99_s = np.percentile(waits_s, (50, 99))
    name = f"Last needed sample to InfluxDB at {LATENCY_CELLS} cells, p99"
    yield Row(name, f"{p99_s:.2f} s", f"median {median_s:.2f} s; a frame lasts 1 s", "2 s", bool(p99_s < 2))
    yield Row("The worker meanwhile", f"{share:.0%} of a core", f"{results / len(waits_s):,.0f} bytes for each window")
