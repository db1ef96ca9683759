"""All that the console knows: the cells, the finished tests, and whether that knowledge is fresh."""

import logging
import time
from pathlib import Path
from threading import Event, Lock

from controlroom.web.board import Board
from dynostream.errors import InputError
from streams.outputs import Finished, Output
from streams.records import Record
from streams.summary import Summary

log = logging.getLogger(__name__)


class Lab:
    """Fed by one thread and read by another, which holds `lock` meanwhile."""

    def __init__(self, records: Path) -> None:
        self.records, self.lock, self.board = records, Lock(), Board()
        self.tests: dict[tuple[str, str], Summary] = {}
        self.unreadable: list[str] = []
        self.reading_records = True
        self.stale: str | None = None

    def take(self, output: Output, heard_s: float | None = None) -> None:
        with self.lock:
            self.board.take(output, heard_s or time.time())
            if isinstance(output, Finished):
                self._keep(Summary.of(output))

    def read_records(self, stop: Event) -> None:
        """The newest first. Tests that end later come through the stream."""
        for folder in sorted(self.records.glob("[!.]*/[!.]*/"), key=lambda path: path.name, reverse=True):
            record = Record(folder)
            if stop.is_set():
                return
            if not record.exists():
                continue
            try:
                summary = Summary.of(record.finished(record.latest_revision()))
            except (InputError, OSError) as error:
                log.warning("A record cannot be read: %s", error)
                self.unreadable.append(str(error))
                continue
            with self.lock:
                self.board.note(summary)
                self._keep(summary)
        self.reading_records = False

    def _keep(self, summary: Summary) -> None:
        known = self.tests.get((summary.cell, summary.run))
        if known is None or known.revision < summary.revision:
            self.tests[summary.cell, summary.run] = summary
