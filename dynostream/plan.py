"""What a regulation makes of a test file: the calculation, what to report, and what to check."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from dynostream.calculation import Calculation, Values
from dynostream.result import Check
from dynostream.testfile import TestFile


@dataclass(frozen=True)
class Outcome:
    """The calculation's values, and the same without the drift correction."""

    values: Values
    uncorrected: Values


@dataclass
class Plan:
    """Steps are found by name: `power_kw` and `work_kwh`, and for each pollutant P the live rate
    `P_g_per_s` and the results `P_g` and `P_g_per_kwh`. `factors` names the steps that a result lists.
    """

    test: TestFile
    duration_s: float | None = None
    calculation: Calculation = field(default_factory=Calculation)
    pollutants: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    checks: list[Callable[[Outcome], Iterable[Check]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def has(self, *channels: str) -> bool:
        return all(name in self.test.channels for name in channels)

    def factor(self, step: str) -> str:
        if step not in self.factors:
            self.factors.append(step)
        return step
