"""The active warnings of one test. Each is raised once and cleared once."""

from collections.abc import Mapping

from msgspec.structs import replace

from dynostream.arrays import SECOND_NS, Array
from dynostream.messages import Start
from streams.outputs import CellWarning
from streams.processor.warnings.kinds import KINDS

Columns = Mapping[str, Array]  # consecutive windows, by field

CALM_S = 10  # A figure must be back in bounds for this long, so that one at its bound does not flap.


class Flags:
    def __init__(self, start: Start) -> None:
        self._start = start
        self.standing: dict[tuple[str, str], CellWarning] = {}
        self._last_bad_s: dict[tuple[str, str], int] = {}
        self._changes: list[CellWarning] = []

    def raise_at(self, time_ns: int, kind: str, subject: str, cause: str) -> None:
        if (kind, subject) not in self.standing:
            start = self._start
            warning = CellWarning(
                start.cell, start.test_id, start.start_ns, kind, subject, time_ns, cause, KINDS[kind].action
            )
            self.standing[kind, subject] = warning
            self._changes.append(warning)

    def clear_at(self, time_ns: int, kind: str, subject: str) -> None:
        if warning := self.standing.pop((kind, subject), None):
            self._changes.append(replace(warning, cleared_ns=max(time_ns, warning.raised_ns + 1)))

    def judge(self, second: int, kind: str, subject: str, cause: str | None) -> None:
        """What the window `second` showed: a cause for the warning, or None if all was well."""
        if cause:
            self._last_bad_s[kind, subject] = second
            self.raise_at(self._start.start_ns + (second + 1) * SECOND_NS, kind, subject, cause)
        elif self.standing and (kind, subject) in self.standing and second - self._last_bad_s[kind, subject] >= CALM_S:
            self.clear_at(self._start.start_ns + (second + 1) * SECOND_NS, kind, subject)

    def end(self, time_ns: int) -> None:
        for _, warning in sorted(self.standing.items()):
            self._changes.append(replace(warning, cleared_ns=max(time_ns, warning.raised_ns + 1), at_end=True))
        self.standing.clear()

    def collect(self) -> list[CellWarning]:
        changes, self._changes = self._changes, []
        return changes
