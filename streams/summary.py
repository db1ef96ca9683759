"""A final result in brief, as the console lists it and InfluxDB stores it."""

from collections.abc import Mapping
from dataclasses import dataclass

from dynostream.result import Check, InstrumentCheck, Result
from streams.outputs import AnalyserDrift, Finished

# Why a test is invalid, by words in the name of a check that failed. The first that fits is taken.
_CAUSE_WORDS = {
    "incomplete": ("completed",),
    "instrument": ("instrument",),
    "coverage": ("coverage",),
    "drift": ("drift",),
    "cycle": ("regression", "cycle", "mode"),
    "ambient": ("humidity", "atmospheric", "intake", "saturation", "ethanol", "sample_line"),
}
CAUSES = {
    "incomplete": "Aborted or unreadable",
    "instrument": "Instrument check failed or overdue",
    "coverage": "Missing data",
    "drift": "Analyser drift",
    "cycle": "Cycle not followed",
    "ambient": "Conditions out of range",
    "other": "Other checks",
}


def cause_of(check: Check) -> str:
    return next((cause for cause, words in _CAUSE_WORDS.items() if any(w in check.name for w in words)), "other")


def subject_of(check: InstrumentCheck) -> str:
    """Tells apart an instrument's checks of one kind, such as a FID's response to each gas."""
    return check.values[0].name if check.values else ""


@dataclass(frozen=True, slots=True)
class Emission:
    """The figure that a limit judges, or would. It is not rounded, but `exceeded` is as the regulation rounds."""

    value: float | None
    unit: str
    limit: float | None = None
    exceeded: bool = False

    @property
    def of_limit(self) -> float | None:
        return self.value / self.limit if self.limit and self.value is not None else None


def _emissions(result: Result) -> dict[str, Emission]:
    by_distance = any(pollutant.g_per_km is not None for pollutant in result.pollutants.values())
    emissions = {}
    for name, found in result.pollutants.items():
        per_kwh = found.g_per_kwh if found.final_g_per_kwh is None else found.final_g_per_kwh
        emissions[name] = Emission(found.g_per_km, "g/km") if by_distance else Emission(per_kwh, "g/kWh")
    for judged in result.limits:
        if judged.reported is not None:
            unit, per_unit = (judged.unit[1:], 1000) if judged.unit.startswith("mg/") else (judged.unit, 1)
            known = emissions.get(judged.name)
            value = known.value if known and known.unit == unit else judged.reported / per_unit
            emissions[judged.name] = Emission(value, unit, judged.limit / per_unit, judged.passed is False)
    return emissions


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
            *known, finished.drifts, _emissions(result), result.verdict, result.test.regulation, result.test.cycle,
            result.duration_s, result.work_kwh, failed,
        )  # fmt: skip

    @property
    def causes(self) -> set[str]:
        return {"incomplete"} if self.refusal else {cause_of(check) for check in self.failed}
