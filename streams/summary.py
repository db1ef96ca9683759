"""A final result in brief, as the console lists it and InfluxDB stores it."""

from collections.abc import Mapping
from dataclasses import dataclass

from dynostream.result import Check, Result
from streams.outputs import AnalyserDrift, Finished

# Why a test is void, by words in the name of a check that failed. The first that fits is taken.
_CAUSE_WORDS = {
    "incomplete": ("completed",),
    "instrument": ("instrument",),
    "coverage": ("coverage",),
    "drift": ("drift",),
    "cycle": ("regression", "work", "mode"),
    "ambient": ("humidity", "atmospheric", "intake", "saturation"),
}
CAUSES = {
    "incomplete": "Broken off or unreadable",
    "instrument": "Instrument check failed or overdue",
    "coverage": "Missing data",
    "drift": "Analyser drift",
    "cycle": "Cycle not followed",
    "ambient": "Intake air out of range",
    "other": "Other checks",
}


def cause_of(check: Check) -> str:
    return next((cause for cause, words in _CAUSE_WORDS.items() if any(w in check.name for w in words)), "other")


@dataclass(frozen=True)
class Emission:
    """A specific emission, in the summary's unit."""

    value: float | None
    limit: float | None = None
    exceeded: bool = False

    @property
    def of_limit(self) -> float | None:
        return self.value / self.limit if self.limit and self.value is not None else None


def emissions_of(result: Result) -> dict[str, Emission]:
    return {name: Emission(pollutant.g_per_kwh) for name, pollutant in result.pollutants.items()}


def unit_of(result: Result) -> str:
    return "g/kWh"


@dataclass(frozen=True, slots=True)
class Summary:
    cell: str
    test_id: str
    run: str
    start_ns: int
    revision: int
    engine: str
    drifts: Mapping[str, AnalyserDrift]
    emissions: Mapping[str, Emission]
    verdict: str = "invalid"
    regulation: str = ""
    cycle: str = ""
    unit: str = ""
    duration_s: float = 0.0
    work_kwh: float | None = None
    failed: tuple[Check, ...] = ()
    refusal: str | None = None

    @classmethod
    def of(cls, finished: Finished) -> "Summary":
        engine = " ".join((finished.engine or "").split())
        known = finished.cell, finished.test_id, finished.run, finished.start_ns, finished.revision, engine
        result = finished.result
        if result is None:
            return cls(*known, finished.drifts, {}, refusal=finished.refusal)
        failed = tuple(check for check in result.checks if check.passed is False)
        return cls(
            *known, finished.drifts, emissions_of(result), result.verdict, result.test.regulation, result.test.cycle,
            unit_of(result), result.duration_s, result.work_kwh, failed,
        )  # fmt: skip

    @property
    def causes(self) -> set[str]:
        return {"incomplete"} if self.refusal else {cause_of(check) for check in self.failed}
