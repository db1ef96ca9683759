"""The state of every cell, as a table in the terminal."""

from rich.console import Group
from rich.text import Text

from controlroom.terminal import figure, label, table, verdict_text
from controlroom.verdicts import in_brief
from controlroom.web.lab import Lab
from controlroom.web.rendering import reasons

_SHOWN = ("nox", "co", "thc", "co2")


def fleet_table(lab: Lab) -> Group:
    """The console's figures, and below them what is wrong, and what a pass or a cold run leaves outstanding."""
    rows = table("Cell", "Test", "State", ">kWh", *(f">{label(name)}" for name in _SHOWN))
    rows.caption = "In g/kWh. Figures of a running test are provisional."
    troubles, outstanding = [], []
    with lab.lock:
        for cell in lab.board.by_name():
            if (run := cell.run) is None:
                continue
            if run.ended and cell.last:
                state, work_kwh, emissions = verdict_text(cell.last), cell.last.work_kwh, cell.last.emissions
                causes = reasons(cell.last)
                if cell.last.outstanding and not causes:
                    outstanding.append(Text(f"{cell.name}: {in_brief(cell.last.outstanding, 3)}", "yellow"))
            else:
                progress = f"{run.seconds / run.duration_s:4.0%}" if run.duration_s else f"{run.seconds} s"
                state, work_kwh = Text(f"running {progress}", "cyan"), run.latest.get("total_work_kwh")
                emissions, causes = run.emissions, [warning.cause for warning in run.active]
            specific = {name: found.value for name, found in emissions.items() if found.unit == "g/kWh"}
            figures = work_kwh, *(specific.get(name) for name in _SHOWN)
            rows.add_row(cell.name, run.event.test_id, state, *(figure(value, 4) for value in figures))
            troubles += [Text(f"{cell.name}: {cause}", "red") for cause in causes[:1]]
    return Group(rows, *troubles, *outstanding)
