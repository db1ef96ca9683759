"""What is on its way into the spool, and the spool's bound."""

import logging
import sqlite3
import time

from dynostream.messages import Frame, Input, encode
from dynostream.service import vitals
from producers.edge.spool import Spool, Spooled

log = logging.getLogger(__name__)

_WARN_AT = (0.25, 0.5, 0.75, 0.9)
_SHARE_BETWEEN_TESTS = 0.5
_MOST_BYTES_IN_MEMORY = 100_000_000


class Outbox:
    """A full spool keeps what it has and takes no more frames. Events are always taken."""

    def __init__(self, spool: Spool, limit_bytes: int) -> None:
        self._spool, self._limit_bytes = spool, limit_bytes
        self._messages: list[Spooled] = []
        self.state: dict[str, bytes] = {}
        self.answers: dict[int, bytes] = {}
        self._used_bytes, self._unwritten_bytes = spool.used_bytes(), 0
        self._began, self._taken_bytes = time.monotonic(), 0
        self._warned = 0.0
        self._losing = self._failing = False
        self.lost_samples = 0

    @property
    def share(self) -> float:
        return (self._used_bytes + self._unwritten_bytes) / self._limit_bytes

    def put(self, message: Input, between_tests: bool = False) -> bool:
        body = encode(message)
        if isinstance(message, Frame):
            if between_tests and self.share > _SHARE_BETWEEN_TESTS:
                return False
            full = self.share + len(body) / self._limit_bytes > 1 or self._unwritten_bytes > _MOST_BYTES_IN_MEMORY
            if full and not self._losing:
                log.error("The spool is full: samples of the running test are being LOST, and will show as a gap.")
            self._losing = full
            vitals.report("spool", "The spool is full: samples are being lost." if full else None)
            if full:
                self.lost_samples += message.rows
                return False
        self._messages.append(Spooled(message.cell, isinstance(message, Frame), body))
        self._unwritten_bytes += len(body)
        self._taken_bytes += len(body)
        return True

    def write(self) -> bool:
        """If the disk fails, all stays in memory for the next try."""
        try:
            self._spool.commit(self._messages, self.state, self.answers)
            self._messages, self.state, self.answers, self._unwritten_bytes = [], {}, {}, 0
            self._used_bytes = self._spool.used_bytes()
        except sqlite3.Error as error:
            if not self._failing:
                log.error("The spool cannot be written: %s. Samples wait in memory; free some disk space.", error)
            self._failing = True
            vitals.report("disk", f"The spool cannot be written: {error}.")
            return False
        if self._failing:
            log.info("The spool can be written again.")
        self._failing = False
        vitals.report("disk", None)
        self._warn()
        return True

    def _warn(self) -> None:
        level = max((level for level in _WARN_AT if self.share >= level), default=0.0)
        if level > self._warned:
            bytes_per_s = max(1.0, self._taken_bytes / max(1.0, time.monotonic() - self._began))
            log.warning(
                "The spool is %.0f %% full, with room for about %.0f more minutes.%s Check Kafka, or raise spool_mb.",
                100 * self.share,
                max(0, self._limit_bytes - self._used_bytes) / bytes_per_s / 60,
                " Only samples of tests are stored from now on." if level >= _SHARE_BETWEEN_TESTS else "",
            )
        if level > self._warned or self.share < self._warned - 0.1:
            self._warned = level
