"""All the warnings of one running test."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from dynostream.arrays import SECOND_NS, to_ns
from dynostream.messages import Frame, Start
from dynostream.plan import Plan
from streams.outputs import CellWarning, Windows
from streams.processor.stretch import Stretch
from streams.processor.warnings.flags import Columns, Flags
from streams.processor.warnings.plausibility import CarbonBalance, DelayCheck
from streams.processor.warnings.regression import RunningRegression
from streams.processor.warnings.sources import SourceWatch
from streams.processor.warnings.validity import CannotPass, Conditions, Coverage, ModeTolerance, RunningWork, Stall


class _Rule(Protocol):
    def take(self, first: int, columns: Columns) -> None:
        """`columns` has the windows from second `first` on."""


class Watch:
    """Sees frames in log order and windows in theirs, so nothing depends on where batches were cut."""

    def __init__(self, start: Start, plan: Plan) -> None:
        self._plan, self._flags = plan, Flags(start)
        self._start_ns = self._reached_ns = start.start_ns
        end_ns = None if plan.duration_s is None else start.start_ns + to_ns(plan.duration_s)
        self._sources = SourceWatch(start, plan.test, end_ns, self._flags)
        self._coverage = Coverage(plan, plan.duration_s, self._flags) if plan.duration_s and not plan.modal else None
        self._rules: list[_Rule] | None = None

    def take_frame(self, frame: Frame, last_ns: int, last: Mapping[str, float], late: bool) -> None:
        """Before a frame that is `late`, all closed windows must have been taken."""
        if self._plan.test.test.row_per_mode:
            return
        new_ns = self._sources.take(frame, last_ns, last)
        if late and new_ns and self._coverage:
            self._coverage.make_up(frame.channels, new_ns / SECOND_NS, self._reached_ns)

    def is_quiet(self, stretch: Stretch) -> bool:
        return not self._plan.test.test.row_per_mode and self._sources.is_quiet(stretch)

    def skip(self, stretch: Stretch) -> None:
        self._sources.skip(stretch)

    def take_windows(self, blocks: Iterable[Windows]) -> None:
        for block in blocks:
            if self._rules is None:
                self._rules = self._rules_for(set(block.fields))
            rows = block.rows
            columns = dict(zip(block.fields, rows.T, strict=True))
            for rule in self._rules:
                rule.take(block.first_second, columns)
            self._reached_ns = self._start_ns + (block.first_second + len(rows)) * SECOND_NS

    def standing(self) -> tuple[CellWarning, ...]:
        return tuple(warning for _, warning in sorted(self._flags.standing.items()))

    def finish(self) -> None:
        self._flags.end(self._reached_ns)

    def collect(self) -> list[CellWarning]:
        return self._flags.collect()

    def _rules_for(self, fields: set[str]) -> list[_Rule]:
        plan, flags = self._plan, self._flags
        rules: list[_Rule] = [Conditions(plan, fields, flags)]
        if plan.modal:
            rules.append(ModeTolerance(plan.modal, flags))
        if plan.stall_rpm:
            rules.append(Stall(plan, plan.stall_rpm, flags))
        if self._coverage:
            rules.append(self._coverage)
        if plan.reference and plan.reference.work_kwh and plan.cycle_rules and plan.has("speed", "torque"):
            rules.append(RunningRegression(plan, plan.reference, plan.cycle_rules, flags))
            rules.append(RunningWork(plan, plan.reference, flags))
            if CannotPass.applies(plan):
                rules.append(CannotPass(plan, plan.reference, flags))
        if CarbonBalance.applies(plan, fields):
            rules.append(CarbonBalance(plan, flags))
        if DelayCheck.applies(plan, fields):
            rules.append(DelayCheck(plan, fields, flags))
        return rules
