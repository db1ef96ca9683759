"""A fleet of simulated cells, as one stream of messages in time order."""

import heapq
import math
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import count, islice
from operator import itemgetter
from pathlib import Path

from dynostream import evaluate
from dynostream.arrays import SECOND_NS, to_ns
from dynostream.files.attachments import with_other_tests
from dynostream.messages import SIMULATOR, Checked
from dynostream.testfile import with_entry
from producers.replay import Replay, Timed
from producers.simulator import faults, paperwork, scenarios
from producers.simulator.cell import Procedure, SimulatedTest, simulate
from producers.simulator.engine import START_S, Engine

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
    return faults.misread(simulated, "nox", math.nan, 300, 900)


def _catalyst_fails(simulated: SimulatedTest) -> SimulatedTest:
    return faults.emit_more(simulated, "nox", 5, 300)


_CELLS: tuple[tuple[Engine, Procedure, Callable[[SimulatedTest], SimulatedTest] | None], ...] = (
    (_REFERENCE, Procedure(), None),
    (_REFERENCE, Procedure(), None),
    (*scenarios.HYDROGEN_NRTC, _analyser_drops_out),
    (*scenarios.GAS_WHTC, _catalyst_fails),
    (_REFERENCE, Procedure(), _air_meter_reads_high),
    (ENGINES[2], paperwork.documented_whtc("cold"), None),
    (*scenarios.DIESEL_ESC, None),
    (*scenarios.SMALL_G2, None),
)
_WHTC_NS = to_ns(START_S + 1800)
_SOAK_NS = paperwork.SOAK_MIN * 60 * SECOND_NS
_PAUSE_NS = 60 * SECOND_NS
_STAGGER_NS = 20 * SECOND_NS

FIRST_ROUND_NS = _WHTC_NS + 8 * _STAGGER_NS


def fleet(cells: int, start_ns: int, rounds: int | None = None) -> Iterator[Timed]:
    """Each cell runs `rounds` tests, or goes on for ever. A cold run and its hot run are one test.

    The first cold run is over by `start_ns`, so that its hot run ends with the other cells' first tests. What
    happened before `start_ns` is all due then.
    """
    each = (_cell(number, start_ns + number % 8 * _STAGGER_NS, rounds) for number in range(cells))
    return ((max(due_ns, start_ns), message) for due_ns, message in heapq.merge(*each, key=itemgetter(0)))


def _cell(number: int, start_ns: int, rounds: int | None) -> Iterator[Timed]:
    cell, (engine, procedure, fault) = f"cell-{number + 1:02}", _CELLS[number % len(_CELLS)]
    for done in islice(count(), rounds):
        test_id, seed = f"{procedure.cycle}-{number + 1:02}-{done + 1:03}", number * 100_000 + done
        if procedure.phase == "cold":
            start_ns -= 0 if done else _WHTC_NS + _SOAK_NS
            yield from _cold_and_hot(cell, test_id, engine, seed, start_ns)
            start_ns += 2 * _WHTC_NS + _SOAK_NS + _PAUSE_NS
            continue
        if done % 100 == 0:
            made = _moment(start_ns) - timedelta(days=5 + number % 8 * 11)  # R96 allows the third cell 35.
            check = paperwork.linearity("NOx analyser", "nox", made) | {"interval_days": 89}
            yield start_ns, Checked(cell, {"linearity": [check]})
        simulated = simulate(cell, test_id, engine, seed, procedure=procedure)
        simulated = fault(simulated) if fault else simulated
        replay = Replay.of(simulated.test, simulated.recording)
        yield from replay.messages(start_ns, [simulated.entry], SIMULATOR)
        start_ns += replay.length_ns + _PAUSE_NS


def _cold_and_hot(cell: str, test_id: str, engine: Engine, seed: int, start_ns: int) -> Iterator[Timed]:
    """As an operator would: the instrument checks, both runs, and the cold run's result as an entry of the hot one."""
    began = _moment(start_ns)
    checks = paperwork.instrument_checks(began)
    yield start_ns, Checked(cell, checks)

    cold = simulate(cell, f"{test_id}-cold", engine, seed + 50_000, procedure=paperwork.documented_whtc("cold"))
    yield from Replay.of(cold.test, cold.recording).messages(start_ns, [cold.entry], SIMULATOR)
    in_force = checks | {"test_date": began.date().isoformat(), "test_time": f"{began:%H:%M:%S}"}
    result = evaluate(with_entry(cold.test, cold.entry | {"instruments": in_force}), cold.recording)
    cold_start = with_other_tests({"cold_start": {"file": f"{result.test.id}.toml"}}, Path(), lambda _: result)

    hot = simulate(cell, f"{test_id}-hot", engine, seed, procedure=paperwork.documented_whtc("hot"))
    hot_ns = start_ns + _WHTC_NS + _SOAK_NS
    yield from Replay.of(hot.test, hot.recording).messages(hot_ns, [hot.entry | cold_start], SIMULATOR)


def _moment(time_ns: int) -> datetime:
    return datetime.fromtimestamp(time_ns // SECOND_NS, UTC)
