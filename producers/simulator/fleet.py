"""A fleet of simulated cells, as one stream of messages in time order."""

import heapq
import math
from collections.abc import Callable, Iterator
from itertools import count, islice
from operator import itemgetter

from dynostream.arrays import SECOND_NS
from producers.replay import Replay, Timed
from producers.simulator import faults
from producers.simulator.cell import SimulatedTest, simulate
from producers.simulator.engine import Engine

ENGINES = (
    Engine("12.8 l long-haul", 12.8, 1.5),
    Engine("7.7 l distribution", 7.7, 1.8),
    Engine("10.7 l coach", 10.7, 1.3),
    Engine("5.1 l light truck", 5.1, 1.9),
)
_REFERENCE = Engine("12.8 l reference engine", 12.8, 1.5)


def _air_meter_reads_high(simulated: SimulatedTest) -> SimulatedTest:
    """Too little for a warning: only the comparison with the other cells shows it."""
    return faults.scale(simulated, "air_flow", 1.03, -math.inf)


def _analyser_drops_out(simulated: SimulatedTest) -> SimulatedTest:
    return faults.misread(simulated, "nox", math.nan, 500, 1100)


def _catalyst_fails(simulated: SimulatedTest) -> SimulatedTest:
    return faults.scale(simulated, "nox", 5, 300)


_CELLS: tuple[tuple[Engine, Callable[[SimulatedTest], SimulatedTest] | None], ...] = (
    (_REFERENCE, None),
    (_REFERENCE, None),
    (ENGINES[1], _analyser_drops_out),
    (ENGINES[2], _catalyst_fails),
    (_REFERENCE, _air_meter_reads_high),
    (ENGINES[3], None),
    (ENGINES[0], None),
    (ENGINES[1], None),
)
_TEST_NS = 1800 * SECOND_NS
_PAUSE_NS = 60 * SECOND_NS
_STAGGER_NS = 20 * SECOND_NS

FIRST_ROUND_NS = _TEST_NS + 8 * _STAGGER_NS


def fleet(cells: int, start_ns: int, rounds: int | None = None) -> Iterator[Timed]:
    """Each cell runs `rounds` tests, or goes on for ever."""
    each = (_cell(number, start_ns + number % 8 * _STAGGER_NS, rounds) for number in range(cells))
    return heapq.merge(*each, key=itemgetter(0))


def _cell(number: int, start_ns: int, rounds: int | None) -> Iterator[Timed]:
    cell, (engine, fault) = f"cell-{number + 1:02}", _CELLS[number % len(_CELLS)]
    for done in islice(count(), rounds):
        simulated = simulate(cell, f"whtc-{number + 1:02}-{done + 1:03}", engine, seed=number * 100_000 + done)
        simulated = fault(simulated) if fault else simulated
        replay = Replay.of(simulated.test, simulated.recording)
        yield from replay.messages(start_ns + done * (_TEST_NS + _PAUSE_NS), [simulated.entry])
