"""A fleet of simulated cells, as one stream of messages in time order."""

import heapq
import math
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import count, islice
from operator import itemgetter

from dynostream.arrays import SECOND_NS
from dynostream.messages import SIMULATOR, Checked
from producers.replay import Replay, Timed
from producers.simulator import faults, scenarios
from producers.simulator.cell import Procedure, SimulatedTest, simulate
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


_CELLS: tuple[tuple[Engine, Procedure, Callable[[SimulatedTest], SimulatedTest] | None], ...] = (
    (_REFERENCE, Procedure(), None),
    (_REFERENCE, Procedure(), None),
    (*scenarios.GAS_WHTC, _analyser_drops_out),
    (ENGINES[2], Procedure(), _catalyst_fails),
    (_REFERENCE, Procedure(), _air_meter_reads_high),
    (*scenarios.HYDROGEN_NRTC, None),
    (*scenarios.DIESEL_ESC, None),
    (*scenarios.SMALL_G2, None),
)
_LONGEST_TEST_NS = 1800 * SECOND_NS
_PAUSE_NS = 60 * SECOND_NS
_STAGGER_NS = 20 * SECOND_NS

FIRST_ROUND_NS = _LONGEST_TEST_NS + 8 * _STAGGER_NS


def fleet(cells: int, start_ns: int, rounds: int | None = None) -> Iterator[Timed]:
    """Each cell runs `rounds` tests, or goes on for ever."""
    each = (_cell(number, start_ns + number % 8 * _STAGGER_NS, rounds) for number in range(cells))
    return heapq.merge(*each, key=itemgetter(0))


def _cell(number: int, start_ns: int, rounds: int | None) -> Iterator[Timed]:
    cell, (engine, procedure, fault) = f"cell-{number + 1:02}", _CELLS[number % len(_CELLS)]
    for done in islice(count(), rounds):
        if done % 100 == 0:
            yield start_ns, _linearity_check(cell, start_ns, days_ago=80 - number % 8 * 9)
        test_id = f"{procedure.cycle}-{number + 1:02}-{done + 1:03}"
        simulated = simulate(cell, test_id, engine, seed=number * 100_000 + done, procedure=procedure)
        simulated = fault(simulated) if fault else simulated
        replay = Replay.of(simulated.test, simulated.recording)
        yield from replay.messages(start_ns, [simulated.entry], SIMULATOR)
        start_ns += replay.length_ns + _PAUSE_NS


def _linearity_check(cell: str, now_ns: int, days_ago: int) -> Checked:
    day = datetime.fromtimestamp(now_ns // SECOND_NS, UTC).date() - timedelta(days_ago)
    gases = list(range(0, 1000, 100))
    check = {"instrument": "NOx analyser", "date": day.isoformat(), "system": "gas-analyser", "maximum": 900}
    return Checked(cell, {"linearity": [check | {"reference": gases, "measured": [1.002 * ppm for ppm in gases]}]})
