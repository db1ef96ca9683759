"""What twenty cells send, and what a bad network makes of it."""

import heapq
import threading
import time
from contextlib import contextmanager
from operator import itemgetter

import numpy as np

from dynostream import Recording, Samples, parse_test
from dynostream.messages import Entry, Frame, Stop, encode
from producers.publisher import KafkaPublisher
from producers.replay import Replay
from producers.simulator.cell import Procedure, simulate
from producers.simulator.fleet import ENGINES
from tests.lab.cases import SECOND, tables
from tests.lab.logs import T0

CELLS = [f"cell-{number:02}" for number in range(1, 21)]
# A late frame rightly holds its cell's windows back, so only the other cells tell how long a takeover took.
PUNCTUAL = CELLS[5:]
# Cells whose producers send format 1; whose id a second producer has too; whose tests are aborted and go on.
UNNAMED, SHARED, BROKEN_OFF = CELLS[::3], (CELLS[1], CELLS[7]), (CELLS[8], CELLS[9])


def tidy_log(random, cell, length_s):
    """One test after another, as (due time, message). Every other one gets its drift after its stop."""
    log, start_ns, producer = [], T0, "" if cell in UNNAMED else f"pc-{cell}"
    while start_ns < T0 + length_s * SECOND:
        duration_s, name = random.randint(20, 90), f"t{len(log)}"
        simulated = simulate(cell, name, random.choice(ENGINES), random.getrandbits(32), duration_s)
        replay, afterwards = Replay.of(simulated.test, simulated.recording), random.random() < 0.5
        run = [
            (max(due_ns, start_ns), message)
            for due_ns, message in replay.messages(start_ns, [] if afterwards else [simulated.entry], producer)
        ]
        if cell in SHARED:
            run = list(heapq.merge(run, rivals_run(random, cell, f"rival-{name}", start_ns), key=itemgetter(0)))
        if cell in BROKEN_OFF:
            at = random.randrange(30, len(run) - 10)
            run.insert(at, (run[at][0], Stop(cell, name, start_ns, None, "the cell sent nothing.")))
        log += run
        if afterwards:
            log.append((log[-1][0], Entry(cell, name, start_ns, "late", simulated.entry)))
        start_ns = log[-1][0] // 1000 * 1000 + 1000
    return log


def rivals_run(random, cell, name, beside_ns):
    """A replay, or another computer with the cell's id, during the first 20 s of a test."""
    simulated = simulate(cell, name, random.choice(ENGINES), random.getrandbits(32), 8)
    start_ns, producer = beside_ns + 3_001_000_000, random.choice([None, "other-pc"])
    messages = Replay.of(simulated.test, simulated.recording).messages(start_ns, [], producer)
    return [(max(due_ns, start_ns), message) for due_ns, message in messages]


def disordered(random, log, late):
    """Frames overtake each other and, if `late`, come long after their windows closed; all before their stop."""
    mixed, held, moved = [], [], 0
    for due_ns, message in log:
        is_frame, chance = isinstance(message, Frame), random.random()
        while held and (held[0][0] <= due_ns or not is_frame):
            mixed.append((due_ns, heapq.heappop(held)[2]))
        if is_frame and chance < 0.03:
            moved += 1
            delay_s = random.uniform(20, 40) if late and chance < 0.01 else random.uniform(1, 2)
            heapq.heappush(held, (due_ns + delay_s * SECOND, moved, message))
        else:
            mixed.append((due_ns, message))
    return mixed, moved


def with_repeats(random, log):
    """As from a producer that sends again what it had no answer to."""
    repeated, recent = [], []
    for due_ns, message in log:
        repeated.append((due_ns, message))
        recent = [*recent[-7:], message] if isinstance(message, Frame) else []
        if random.random() < 0.02:
            repeated += [(due_ns, again) for again in recent[-random.randint(1, 8) :] or [message]]
    return repeated


class Traffic:
    """The same samples three times: `tidy`, `disordered`, and that with repeats, which is `sent`."""

    watched, backlog_s = PUNCTUAL, 0

    def __init__(self, random, length_s, cells=CELLS):
        tidy = [tidy_log(random, cell, length_s) for cell in cells]
        mixed = [disordered(random, log, cell not in PUNCTUAL) for cell, log in zip(cells, tidy, strict=True)]
        self.tidy = [message for log in tidy for _, message in log]
        self.disordered = [message for log, _ in mixed for _, message in log]
        self.sent = list(heapq.merge(*(with_repeats(random, log) for log, _ in mixed), key=itemgetter(0)))
        self.moved, self.repeats = sum(moved for _, moved in mixed), len(self.sent) - len(self.tidy)


class LongTest:
    """One cell's WHTC over and over, as one free run. Its first `hours` are there at once, and five minutes follow."""

    watched = CELLS[:1]

    def __init__(self, hours):
        simulated = simulate(CELLS[0], "long", ENGINES[0], 1, procedure=Procedure(phase=None))
        self.backlog_s = 3600 * hours
        sources, rounds = {}, 2 * hours + 1
        for name, samples in simulated.recording.sources.items():
            once = samples.between(0, 1800 * SECOND - 1)
            time_ns = np.concatenate([once.time_ns + number * 1800 * SECOND for number in range(rounds)])
            columns = {channel: np.tile(values, rounds) for channel, values in once.columns.items()}
            sources[name] = Samples(time_ns, samples.period_ns, columns)
        free = tables(simulated.test.tables(), test={"cycle": "free", "duration_s": self.backlog_s + 300})
        del free["limits"]
        self.sent = list(Replay.of(parse_test(free), Recording(sources)).messages(T0, [simulated.entry]))
        self.tidy = self.disordered = [message for _, message in self.sent]


class Feeder(threading.Thread):
    """Sends in real time, up to `allowed_s`, so that a slow fault leaves traffic for the faults after it."""

    def __init__(self, settings, log, backlog_s):
        super().__init__(daemon=True)
        self._log, self._topic, self.stopping = log, settings.samples_topic, threading.Event()
        self._settings, self._publisher = settings, KafkaPublisher(settings, self._topic)
        self._sending = threading.Lock()
        self.reached_s, self.allowed_s, self.hurry = backlog_s, backlog_s, False
        self.backlog = sum(due_ns <= T0 + backlog_s * SECOND for due_ns, _ in log)

    def run(self):
        for due_ns, message in self._log:
            while self.reached_s < (due_ns - T0) / SECOND and not self.hurry:
                before = time.monotonic()
                if self.stopping.wait(0.1):
                    return
                self.reached_s = min(self.allowed_s, self.reached_s + time.monotonic() - before)
            with self._sending:
                self._publisher.send(self._topic, message.cell, encode(message))
        with self._sending:
            self._publisher.flush()

    @contextmanager
    def paused(self):
        """Kafka has all that was sent before. What follows comes from a new client."""
        with self._sending:
            self._publisher.flush()
            yield
            self._publisher = KafkaPublisher(self._settings, self._topic)
