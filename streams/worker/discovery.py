"""Finds a cell's runs from their journals alone, where no ledger lists them."""

from contextlib import suppress
from copy import deepcopy
from pathlib import Path

from msgspec.structs import replace

from dynostream.errors import InputError
from streams.records import Record
from streams.worker.journal import Journal
from streams.worker.ledger import CellState, Ledger
from streams.worker.run import new_run, start_in


def discovered(records: Path, journal: Journal, ledger: Ledger, cell: str) -> CellState:
    """The runs that were open or dormant where the ledger's knowledge begins."""
    state, before = CellState(), ledger.unknown_before
    ended = {job.run_name for job in ledger.jobs if job.cell == cell and job.run and not job.run.dormant}
    journals = [(at, log) for log in (*ledger.earlier_logs, ledger.log) for at in journal.tests(f"{log}/{cell}")]
    for position, log in sorted(journals):
        shelf = f"{log}/{cell}"
        if position >= before or not (start := start_in(journal, shelf, position)) or start.run in ended:
            continue
        endings = []
        with suppress(InputError):  # The run then counts as open, and its end will say what is wrong with the record.
            endings = [e for e in Record.of(records, start).endings().values() if e.origin.stop_offset < before]
        if endings and not endings[-1].stop.may_go_on:
            continue
        run = new_run(start, log, shelf, position)
        for former in (each for each in ledger.former_runs if (each.shelf, each.position) == (shelf, position)):
            run = replace(deepcopy(former), kept=0, kept_bytes=0, warnings=[])
        run.dormant = bool(endings)
        for at, encoded in journal.read(shelf, position, past=before):
            run.kept, run.kept_bytes = run.kept + 1, run.kept_bytes + len(encoded)
            run.dormant = run.dormant and at <= endings[-1].origin.stop_offset
        run.shown = not run.dormant and not any(earlier.shown for earlier in state.runs)
        run.had_the_cell = run.had_the_cell or run.shown or run.dormant
        state.runs.append(run)
        is_last = not run.dormant or all(later.name <= start.run for later in (records / cell).glob("[!.]*"))
        if is_last and not run.tag:
            state.last_start = position
    return state
