"""What is going on in each cell now, from the workers' outputs. Repeats change nothing."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from controlroom.terminal import figure
from controlroom.verdicts import STANDINGS, standing
from dynostream import InputError, parse_test
from dynostream.arrays import Array
from dynostream.messages import Event
from dynostream.plan.calculation import Step
from dynostream.regulations import plan_test
from streams.outputs import USUAL_QUIET_S, CellWarning, Finished, Recap, Started, Windows
from streams.processor.warnings.kinds import KINDS
from streams.summary import Emission, Printed, Summary

_PLOTTED_S = 2000
_MOST_CLEARED = 50
# An engine that has only idled has done next to no work, and its g/kWh would be a large number without meaning.
_LEAST_WORK_S_AT_FULL_POWER = 5
_APPLIED_AFTERWARDS = {
    "cold_start": "the cold run",
    "regeneration": "regeneration",
    "fuel_ratios": "fuel ratios",
    "deterioration": "deterioration",
}


@dataclass
class Run:
    """A cell's latest test. Whoever joins in the middle of one has no `started` until the next recap."""

    event: Event
    started: Started | None = None
    engine: str = ""
    cycle: str = ""
    cold: bool = False
    factors: list[Step] = field(default_factory=list)
    latest: dict[str, float] = field(default_factory=dict)
    warnings: dict[tuple[int, str, str], CellWarning] = field(default_factory=dict)
    ended: bool = False
    measures_power: bool = True
    _least_work_kwh: float = 0.0
    _limit_texts: dict[str, str] = field(default_factory=dict)  # in g/kWh
    _rows: np.typing.NDArray[np.float32] | None = None

    def describe(self, started: Started) -> None:
        if self.started is None:
            self.started = started
            with suppress(InputError):  # A worker of a later release may know keys that this one does not.
                plan = plan_test(parse_test(started.test))
                self.engine, self.cycle = plan.test.engine.name or "", plan.test.test.cycle
                self.cold = plan.test.test.phase == "cold"
                for limit in plan.limits:
                    in_grams = limit.printed.scaleb(-3) if limit.unit == "mg/kWh" else limit.printed
                    if float(in_grams) == started.limits.get(limit.name):  # The worker's release decides the limit.
                        self._limit_texts[limit.name] = f"{in_grams:f}"
                self.factors = [plan.calculation.steps[name] for name in plan.factors]
                self.measures_power = plan.calculation.is_instantaneous("power_kw")
                engine = plan.test.engine
                powers_kw = (rpm * nm * math.tau / 60_000 for rpm, nm in engine.full_load)
                full_kw = engine.rated_power_kw or max(powers_kw, default=0.0)
                self._least_work_kwh = full_kw * _LEAST_WORK_S_AT_FULL_POWER / 3600

    def add(self, windows: Windows) -> None:
        rows = windows.rows[-_PLOTTED_S:]
        past = windows.first_second + len(windows.rows)
        if past <= self.seconds:
            return
        self.ended = False  # A run that was aborted may go on.
        if self._rows is None or tuple(self.latest) != windows.fields:
            self._rows = np.full((_PLOTTED_S, len(windows.fields)), np.nan, np.float32)
        with np.errstate(over="ignore"):
            self._rows[np.arange(past - len(rows), past) % _PLOTTED_S] = rows
        self.latest = dict(zip(windows.fields, rows[-1].tolist(), strict=True))

    def warn(self, warning: CellWarning) -> None:
        key = warning.raised_ns, warning.kind, warning.subject
        if warning.cleared_ns is not None or key not in self.warnings:
            self.warnings[key] = warning
        for old in [key for key, known in self.warnings.items() if known.cleared_ns is not None][:-_MOST_CLEARED]:
            del self.warnings[old]

    @property
    def seconds(self) -> int:
        return int(self.latest.get("second", -1)) + 1

    @property
    def duration_s(self) -> float | None:
        return self.started.duration_s if self.started else None

    @property
    def active(self) -> list[CellWarning]:
        """The gravest first."""
        ranks = {kind: rank for rank, kind in enumerate(KINDS)}
        found = (warning for warning in self.warnings.values() if warning.cleared_ns is None and not self.ended)
        return sorted(found, key=lambda warning: (ranks.get(warning.kind, len(ranks)), warning.raised_ns))

    @property
    def still_to_come(self) -> list[str]:
        """What the final figure has and the running one lacks, apart from the drift correction."""
        tables = self.started.test if self.started else {}
        named = [word for table, word in _APPLIED_AFTERWARDS.items() if table in tables]
        return ["weighting", *named] if "mode" in self.latest else named

    @property
    def pollutants(self) -> list[str]:
        return [name.removesuffix("_total_g") for name in self.latest if name.endswith("_total_g")]

    @property
    def emissions(self) -> dict[str, Emission]:
        """So far: per kWh, or the mass where a test measures no power or has hardly done work."""
        specific = self.measures_power and not self.latest.get("total_work_kwh", 0) < self._least_work_kwh
        field, unit = ("g_per_kwh", "g/kWh") if specific else ("total_g", "g")
        limits = self.started.limits if self.started and specific else {}
        values = {name: self.latest[f"{name}_{field}"] for name in self.pollutants}
        if "thc_nox" in limits and {"thc", "nox"} <= values.keys():
            values["thc_nox"] = values["thc"] + values["nox"]
        emissions = {}
        for name, value in values.items():
            known = name in limits and name in self._limit_texts
            printed = Printed(figure(value, 3), self._limit_texts[name], unit) if known else None
            emissions[name] = Emission(None if math.isnan(value) else value, unit, limits.get(name), printed=printed)
        return emissions

    def traces(self) -> dict[str, Array]:
        """The last half hour or so. A second that never arrived is NaN."""
        if self._rows is None:
            return {}
        seconds = np.arange(max(0, self.seconds - _PLOTTED_S), self.seconds)
        columns = self._rows[seconds % _PLOTTED_S].astype(float).T
        arrived = columns[list(self.latest).index("second")] == seconds
        traces = dict(zip(self.latest, np.where(arrived, columns, np.nan), strict=True))
        return traces | {"second": seconds.astype(float)}


@dataclass
class Cell:
    name: str
    heard_s: float = 0.0
    run: Run | None = None
    last: Summary | None = None
    awaited: str | None = None  # the run before, whose result may come after the next has begun

    @property
    def running(self) -> Run | None:
        return self.run if self.run and not self.run.ended else None

    def state(self, now_s: float) -> str:
        """One of STATES."""
        if run := self.running:
            quiet_s = run.started.quiet_s if run.started else USUAL_QUIET_S
            if quiet_s is not None and now_s - self.heard_s > quiet_s:
                return "silent"
            if active := run.active:
                return {"cannot-pass": "failing", "void": "running-invalid"}.get(active[0].kind, "warning")
            return "running"
        return standing(self.last) if self.last else "no-limits"


# Trouble first.
STATES = {
    "silent": "Silent",
    "failing": "Cannot pass",
    "running-invalid": "Invalid, running",
    "warning": "Warning",
    **{name: STANDINGS[name] for name in ("invalid", "fail")},
    "running": "Running",
    **{name: STANDINGS[name] for name in ("cold", "incomplete", "pass", "no-limits")},
}


class Board:
    def __init__(self) -> None:
        self.cells: dict[str, Cell] = {}

    def add_output(self, output: Started | Windows | CellWarning | Recap | Finished, heard_s: float) -> None:
        cell = self.cells.setdefault(output.cell, Cell(output.cell))
        if isinstance(output, Finished):
            self.note(Summary.of(output))
            return
        if cell.run is None or (cell.run.event.start_ns, cell.run.event.test_id) != (output.start_ns, output.test_id):
            cell.awaited = cell.running.event.run if cell.running else None
            cell.run = Run(Event(output.cell, output.test_id, output.start_ns))
        cell.heard_s = heard_s
        if isinstance(output, Started):
            cell.run.describe(output)
        elif isinstance(output, Windows):
            cell.run.add(output)
        elif isinstance(output, Recap):
            cell.run.describe(output.started)
            for warning in output.warnings:
                cell.run.warn(warning)
        else:
            cell.run.warn(output)

    def note(self, summary: Summary) -> None:
        """A result from the stream or from the records."""
        cell = self.cells.setdefault(summary.cell, Cell(summary.cell))
        ends_run = cell.running is not None and cell.running.event.run == summary.run
        if cell.run and ends_run:
            cell.run.ended = True
        last = cell.last
        if last and last.run == summary.run:
            cell.last = max(last, summary, key=lambda known: known.revision)
        elif ends_run or summary.run == cell.awaited:
            cell.last = summary
        elif cell.running and summary.start_ns > cell.running.event.start_ns:
            return  # It ran beside the cell's own test, so is another producer's.
        elif last is None or summary.start_ns > last.start_ns:
            cell.last = summary

    def by_name(self) -> list[Cell]:
        """cell-9 comes before cell-10."""
        return sorted(self.cells.values(), key=lambda cell: re.sub(r"\d+", lambda n: n[0].zfill(20), cell.name))

    def by_trouble(self, now_s: float) -> list[tuple[str, Cell]]:
        ranks = {state: rank for rank, state in enumerate(STATES)}
        troubled = ("invalid", "fail")
        return sorted(
            ((cell.state(now_s), cell) for cell in self.by_name()),
            key=lambda pair: (ranks[pair[0]], not (pair[1].last and pair[1].last.verdict in troubled)),
        )
