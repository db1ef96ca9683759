"""All that the console knows: the cells, the finished tests, and whether that knowledge is fresh."""

import logging
import time
from collections.abc import Callable, Iterable
from datetime import date
from operator import ge, gt
from pathlib import Path
from threading import Event, Lock

from controlroom.web.board import Board
from dynostream.errata import FIRST_VERSION
from dynostream.errors import InputError
from dynostream.result import InstrumentCheck
from streams.outputs import Finished, InstrumentsJudged, Output
from streams.records import Record, instrument_checks
from streams.summary import Summary, subject_of

log = logging.getLogger(__name__)


def _key(cell: str, check: InstrumentCheck) -> tuple[str, str, str, str]:
    return cell, check.kind, check.instrument, subject_of(check)


class Lab:
    """Fed by one thread and read by another, which holds `lock` meanwhile."""

    def __init__(self, records: Path) -> None:
        self.records, self.lock, self.board = records, Lock(), Board()
        self.tests: dict[tuple[str, str], Summary] = {}
        self.checks: dict[tuple[str, str, str, str], InstrumentCheck] = {}
        self._rules: dict[tuple[str, str, str, str], str | None] = {}
        self.unreadable: list[str] = []
        self.reading_records = True
        self.stale: str | None = None

    def add_output(self, output: Output, heard_s: float | None = None) -> None:
        if isinstance(output, InstrumentsJudged):
            self._add_report(output, self._rules_behind(output))
            return
        with self.lock:
            self.board.add_output(output, heard_s or time.time())
            if isinstance(output, Finished):
                self._keep(output)

    def rules_of(self, cell: str, check: InstrumentCheck) -> str | None:
        """The regulation that judged one of `checks`, or the general rules; None if that is not on record."""
        return self._rules[_key(cell, check)]

    def read_records(self, stop: Event) -> None:
        """The newest first. Tests that end later come through the stream."""
        try:
            for report, rules in instrument_checks.reported_with_rules(self.records):
                self._add_report(report, rules)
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

    def _rules_behind(self, report: InstrumentsJudged) -> str | None:
        try:
            return instrument_checks.rules_behind(self.records, report)
        except (InputError, OSError) as error:
            log.warning("A cell's instrument checks cannot be read: %s", error)
            return None

    def _add_report(self, report: InstrumentsJudged, rules: str | None) -> None:
        with self.lock:
            self._keep_checks(report.cell, report.checks, rules, ge)

    def _keep_checks(
        self, cell: str, found: Iterable[InstrumentCheck], rules: str | None, replaces: Callable[[date, date], bool]
    ) -> None:
        """A cell's later report replaces one of the same day; the copy in a test's result does not."""
        for check in found:
            key = _key(cell, check)
            if key not in self.checks or replaces(check.date, self.checks[key].date):
                self.checks[key], self._rules[key] = check, rules

    def _keep(self, finished: Finished) -> Summary:
        summary = Summary.of(finished)
        if result := finished.result:
            rules = instrument_checks.GENERAL_RULES if result.software == FIRST_VERSION else result.test.regulation
            self._keep_checks(finished.cell, result.instruments, rules, gt)
        known = self.tests.get((summary.cell, summary.run))
        if known is None or known.revision < summary.revision:
            self.tests[summary.cell, summary.run] = summary
        return summary
