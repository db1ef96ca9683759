"""All that the console knows: the cells, the finished tests, and whether that knowledge is fresh."""

import logging
import time
from collections.abc import Callable, Iterable
from datetime import date
from operator import ge, gt
from pathlib import Path
from threading import Event, Lock

from controlroom.web.board import Board
from dynostream.errors import InputError
from dynostream.result import InstrumentCheck
from streams.outputs import Finished, InstrumentsJudged, Output
from streams.records import Record, instrument_checks
from streams.summary import Summary, subject_of

log = logging.getLogger(__name__)


class Lab:
    """Fed by one thread and read by another, which holds `lock` meanwhile."""

    def __init__(self, records: Path) -> None:
        self.records, self.lock, self.board = records, Lock(), Board()
        self.tests: dict[tuple[str, str], Summary] = {}
        self.checks: dict[tuple[str, str, str, str], InstrumentCheck] = {}
        self.unreadable: list[str] = []
        self.reading_records = True
        self.stale: str | None = None

    def add_output(self, output: Output, heard_s: float | None = None) -> None:
        with self.lock:
            if isinstance(output, InstrumentsJudged):
                self._keep_checks(output.cell, output.checks, ge)
                return
            self.board.add_output(output, heard_s or time.time())
            if isinstance(output, Finished):
                self._keep(output)

    def read_records(self, stop: Event) -> None:
        """The newest first. Tests that end later come through the stream."""
        try:
            for judged in instrument_checks.reported(self.records):
                self.add_output(judged)
        except (InputError, OSError) as error:
            self.unreadable.append(str(error))
        for folder in sorted(self.records.glob("[!.]*/[!.]*/"), key=lambda path: path.name, reverse=True):
            record = Record(folder)
            if stop.is_set():
                return
            if not record.exists():
                continue
            try:
                finished = record.finished(record.latest_revision())
            except (InputError, OSError) as error:
                log.warning("A record cannot be read: %s", error)
                self.unreadable.append(str(error))
                continue
            with self.lock:
                self.board.note(self._keep(finished))
        self.reading_records = False

    def _keep_checks(self, cell: str, found: Iterable[InstrumentCheck], replaces: Callable[[date, date], bool]) -> None:
        """A cell's later report replaces one of the same day; the copy in a test's result does not."""
        for check in found:
            key = cell, check.kind, check.instrument, subject_of(check)
            if key not in self.checks or replaces(check.date, self.checks[key].date):
                self.checks[key] = check

    def _keep(self, finished: Finished) -> Summary:
        summary = Summary.of(finished)
        self._keep_checks(finished.cell, finished.result.instruments if finished.result else (), gt)
        known = self.tests.get((summary.cell, summary.run))
        if known is None or known.revision < summary.revision:
            self.tests[summary.cell, summary.run] = summary
        return summary
