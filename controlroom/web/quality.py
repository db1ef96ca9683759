"""Fleet QA: do the cells agree with themselves and with each other, and what is their time spent on?"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from statistics import fmean, median, stdev

from dynostream.arrays import SECOND_NS
from dynostream.result import InstrumentCheck
from streams.summary import CAUSES, Summary

BASELINE_TESTS, FEWEST_FOR_LIMITS = 20, 5
D2 = 1.128  # the mean range of two normal values, in standard deviations


@dataclass(frozen=True, order=True)
class Group:
    """Tests that should give one result."""

    engine: str
    procedure: str


def groups(tests: Iterable[Summary]) -> dict[Group, list[Summary]]:
    """The valid tests of each named engine, oldest first. The engine that has seen most cells leads."""
    found = defaultdict(list)
    for test in sorted(tests, key=lambda test: test.start_ns):
        if test.engine and test.verdict != "invalid":
            found[Group(test.engine, test.procedure)].append(test)
    return dict(sorted(found.items(), key=lambda pair: (-len({test.cell for test in pair[1]}), pair[0])))


@dataclass(frozen=True)
class CellControl:
    """An individuals chart. Its centre and limits come from the cell's first tests, so a later shift stands out."""

    cell: str
    tests: Sequence[Summary]
    values: Sequence[float]
    unit: str

    @property
    def mean(self) -> float:
        return fmean(self.values)

    @property
    def scatter_pct(self) -> float | None:
        return 100 * stdev(self.values) / abs(self.mean) if len(self.values) > 1 and self.mean else None

    @property
    def centre(self) -> float:
        return fmean(self.values[:BASELINE_TESTS])

    @property
    def limits(self) -> tuple[float, float] | None:
        """Three standard deviations either side, estimated from the mean moving range."""
        if len(self.values) < FEWEST_FOR_LIMITS:
            return None
        reach = 3 * fmean(abs(b - a) for a, b in pairwise(self.values[:BASELINE_TESTS])) / D2
        return self.centre - reach, self.centre + reach

    @property
    def outside(self) -> list[bool]:
        limits = self.limits
        return [limits is not None and not limits[0] <= value <= limits[1] for value in self.values]

    def bias_pct(self, fleet: float | None) -> float | None:
        return 100 * (self.mean - fleet) / abs(fleet) if fleet else None


def controls(tests: Iterable[Summary], pollutant: str) -> list[CellControl]:
    """Of the tests that give the pollutant in the unit of the first."""
    by_cell, unit = defaultdict(list), ""
    for test in tests:
        if (emission := test.emissions.get(pollutant)) and emission.value is not None and unit in ("", emission.unit):
            unit = emission.unit
            by_cell[test.cell].append((test, emission.value))
    return [
        CellControl(cell, [test for test, _ in pairs], [value for _, value in pairs], unit)
        for cell, pairs in sorted(by_cell.items())
    ]


def fleet_value(cells: Sequence[CellControl]) -> float | None:
    """The median of the cells' means, which neither a busy cell nor a wrong one can pull its way."""
    return median(cell.mean for cell in cells) if len(cells) > 1 else None


@dataclass(frozen=True)
class Use:
    """Shares of the period that a cell spent in valid and in invalid tests."""

    cell: str
    tests: int
    valid: float
    invalid: float


def utilisation(tests: Iterable[Summary], since_ns: int, until_ns: int) -> list[Use]:
    spent: defaultdict[str, list[float]] = defaultdict(lambda: [0, 0, 0])
    for test in tests:
        end_ns = test.start_ns + round(test.duration_s * SECOND_NS)
        inside_ns = min(end_ns, until_ns) - max(test.start_ns, since_ns)
        figures = spent[test.cell]
        if inside_ns > 0:
            figures[0] += 1
            figures[2 if test.verdict == "invalid" else 1] += inside_ns / (until_ns - since_ns)
    return [Use(cell, int(count), valid, invalid) for cell, (count, valid, invalid) in sorted(spent.items())]


def falling_due(
    checks: Iterable[tuple[str, InstrumentCheck]], today: date
) -> list[tuple[str, InstrumentCheck, int | None]]:
    """Each cell's checks that have failed or have a due date, with the days left. The most urgent first."""
    found = [(cell, c, (c.due - today).days if c.due else None) for cell, c in checks if c.due or not c.passed]
    return sorted(found, key=lambda each: (each[1].passed, each[2] or 0, each[0]))


def invalid_by_cause(tests: Iterable[Summary]) -> list[tuple[str, int]]:
    """A test with several causes counts under each."""
    return Counter(CAUSES[cause] for test in tests for cause in sorted(test.causes)).most_common()
