"""The state of every cell, as a table in the terminal."""

from dataclasses import dataclass, field

from rich.table import Table
from rich.text import Text

from controlroom.terminal import figure, label, table, verdict_text
from streams.outputs import Finished, Output, Started, Windows

_SHOWN = ("nox", "co", "thc", "co2")


@dataclass
class _Cell:
    started: Started
    latest: dict[str, float] = field(default_factory=dict)
    finished: Finished | None = None


class FleetTable:
    def __init__(self) -> None:
        self._cells: dict[str, _Cell] = {}

    def take(self, output: Output) -> None:
        if isinstance(output, Started):
            self._cells[output.cell] = _Cell(output)
        elif (
            isinstance(output, Windows | Finished)
            and (cell := self._cells.get(output.cell))
            and cell.started.run == output.run
        ):
            if isinstance(output, Windows):
                cell.latest = dict(zip(output.fields, output.rows[-1].tolist(), strict=True))
            else:
                cell.finished = output

    def finished(self) -> set[str]:
        """The runs that have their result and are still on their cell."""
        return {cell.started.run for cell in self._cells.values() if cell.finished}

    def __rich__(self) -> Table:
        rows = table("Cell", "Test", "State", ">kWh", *(f">{label(name)}" for name in _SHOWN))
        rows.caption = "Pollutants in g/kWh. Figures of a running test are provisional."
        for name, cell in sorted(self._cells.items()):
            if cell.finished is None:
                seconds, length_s = cell.latest.get("second", -1) + 1, cell.started.duration_s
                state = Text(f"running {seconds / length_s:4.0%}" if length_s else f"running {seconds:.0f} s", "cyan")
                figures = [cell.latest.get(key) for key in ("total_work_kwh", *(f"{p}_g_per_kwh" for p in _SHOWN))]
            elif result := cell.finished.result:
                state, found = verdict_text(result.verdict), result.pollutants
                figures = [result.work_kwh, *(found[p].g_per_kwh if p in found else None for p in _SHOWN)]
            else:
                state, figures = verdict_text("invalid"), []
            rows.add_row(name, cell.started.test_id, state, *(figure(value, 4) for value in figures))
        return rows
