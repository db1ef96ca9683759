"""A partition's jobs: their order, and trying again."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from streams.worker.finishing import Outcome
from streams.worker.ledger import Job

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2, 600

log = logging.getLogger(__name__)


class Jobs:
    """`waiting` is the ledger's list. A job that fails stays there, and holds up only the jobs that build on it."""

    def __init__(self, waiting: list[Job], submit: Callable[[Job], Future[Outcome]]) -> None:
        self.waiting, self._submit = waiting, submit
        self._under_way: dict[int, Future[Outcome]] = {}
        self._failed: dict[int, tuple[float, str]] = {}  # when to try again, and why

    def done(self) -> Iterator[tuple[Job, Outcome]]:
        """Starts the jobs that are due, and yields those that have ended, each only once."""
        held: set[tuple[str, str | None]] = set()
        for job in list(self.waiting):
            if held.isdisjoint(_needs(job)) and (outcome := self._outcome(job)):
                self.waiting[:] = [other for other in self.waiting if other is not job]
                yield job, outcome
            else:
                held.add((job.cell, job.run_name))

    def first_position(self) -> int | None:
        """Of the jobs that are about to be done. One that has failed must not hold the partition's commits back."""
        stuck: set[tuple[str, str | None]] = set()
        for job in self.waiting:
            if not job.failures and stuck.isdisjoint(_needs(job)):
                return job.position
            stuck.add((job.cell, job.run_name))
        return None

    def troubles(self) -> list[str]:
        return [trouble for _, trouble in self._failed.values()]

    def cancel(self) -> None:
        for future in self._under_way.values():
            future.cancel()

    def _outcome(self, job: Job) -> Outcome | None:
        key = id(job)
        if key not in self._under_way:
            if key in self._failed and time.monotonic() < self._failed[key][0]:
                return None
            self._under_way[key] = self._submit(job)
        if not self._under_way[key].done():
            return None
        outcome = self._under_way.pop(key).result()
        if outcome.failure is None:
            if self._failed.pop(key, None):
                log.info("The work on %s is done now.", job.subject)
            return outcome
        pause_s = min(_LONGEST_PAUSE_S, _FIRST_PAUSE_S * 1.5 ** min(job.failures, 20))
        trouble = f"The work on {job.subject} fails: {outcome.failure.rstrip('.')}."
        if trouble != self._failed.get(key, (0, ""))[1]:
            log.error("%s It is kept, and tried again.", trouble)
        job.failures += 1
        self._failed[key] = time.monotonic() + pause_s, trouble
        return None


def _needs(job: Job) -> set[tuple[str, str | None]]:
    """A run's jobs keep their order, and a record needs the cell's earlier instrument checks."""
    return {(job.cell, job.run_name), (job.cell, None)} if job.run else {(job.cell, job.run_name)}
