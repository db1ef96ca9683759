"""Pairs of steady tests of one cell whose points fall on the same times. Each cell has one kind of collision."""

import math
from dataclasses import dataclass

from dynostream.messages import Entry
from tests.lab.cases import NOX_G_PER_S, SECOND, tables
from tests.lab.logs import T0, frame, start, stop

SPANNED = {"drift": {"nox": {"span_gas": 1000, "zero_after": 0, "span_after": 1000}}}


@dataclass(frozen=True)
class Steady:
    """`at_s` is from T0. The analyser gives no reading in the last `blind_s`, which raises a warning."""

    cell: str
    test_id: str
    at_s: float
    seconds: int
    ppm: float
    engine: str = "steady"
    blind_s: int = 0
    revisions: int = 1

    @property
    def start(self):
        test = tables(test={"cell": self.cell, "id": self.test_id}, engine={"name": self.engine})
        return start(test, T0 + round(self.at_s * SECOND))

    @property
    def nox_g(self):
        return NOX_G_PER_S * self.ppm / 500 * self.seconds

    def messages(self):
        begun, readings = self.start, [self.ppm] * self.seconds + [math.nan] * self.blind_s
        frames = [frame(self.at_s + n, sequence=n, cell=self.cell, nox=ppm) for n, ppm in enumerate(readings)]
        later = [Entry(self.cell, self.test_id, begun.start_ns, f"e{n}", SPANNED) for n in range(1, self.revisions)]
        return [begun, *frames, stop(begun), *later]


# formats/1/influx.lp has the points of these, so they stay as they are.
PAIRS = [
    Steady("alone", "t1", 0, 4, 500, revisions=2),
    Steady("alone", "t2", 4, 3, 400),
    Steady("alone", "t0", -3, 3, 300),
    Steady("one-start", "t1", 0, 6, 500, revisions=2),
    Steady("one-start", "t2", 0, 3, 250),
    Steady("two-engines", "t1", 0, 3, 500),
    Steady("two-engines", "t2", 0, 3, 200, engine="other"),
    Steady("one-second", "t1", 0.125, 3, 500),
    Steady("one-second", "t2", 0.5, 3, 100, revisions=2),
    Steady("one-name", "t1", 0.125, 3, 500),
    Steady("one-name", "t1", 0.5, 3, 50),
    Steady("overlap", "t1", 0, 5, 500),
    Steady("overlap", "t1", -2, 5, 350),
    Steady("blind", "t1", 0, 6, 500),
    Steady("blind", "t2", 0, 3, 150, blind_s=3),
    Steady("warned", "t1", 0, 3, 500, blind_s=12),
    Steady("warned", "t2", 0, 3, 150, blind_s=9),
]


def log_of(tests):
    return [message for test in tests for message in test.messages()]
