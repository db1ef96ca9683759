"""Asks Kafka how far a service is behind, from a thread that the service's own waiting cannot hold up."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from threading import Event, Thread

from dynostream.errors import ServiceError
from dynostream.service import vitals
from dynostream.service.settings import Settings
from streams.kafka.topics import Topics

_EVERY_S = 3
STALLED_AFTER_S = 20

log = logging.getLogger(__name__)


class Stalls:
    """Tells where messages wait and none gets done."""

    def __init__(self) -> None:
        self._since: dict[int, tuple[object, float]] = {}

    def find(self, waiting: Mapping[int, object], now_s: float) -> list[int]:
        """`waiting` has the partitions in which messages wait, each with how far the service is there."""
        known = self._since
        self._since = {n: known[n] if n in known and known[n][0] == at else (at, now_s) for n, at in waiting.items()}
        return sorted(number for number, (_, since_s) in self._since.items() if now_s - since_s >= STALLED_AFTER_S)


class LagWatch:
    """The service sets `partitions`. One that commits late also sets the offsets that it has `reached`.

    `cause` is what last went wrong. `answering_since` is monotonic time, and infinite while Kafka is away.
    """

    def __init__(self, settings: Settings, group: str, topic: str) -> None:
        self._topics, self._group, self._topic = Topics(settings), group, topic
        self._done, self._stalls = Event(), Stalls()
        self._thread = Thread(target=self._watch, name="lag")
        self._partitions: Sequence[int] | None = None
        self.reached: Mapping[int, int] = {}
        self.cause: str | None = None
        self.ends: dict[int, int] = {}
        self.answering_since = math.inf

    @property
    def partitions(self) -> Sequence[int]:
        return self._partitions or ()

    @partitions.setter
    def partitions(self, numbers: Sequence[int] | None) -> None:
        """None while the service is no member of its group. It then answers for every partition."""
        self._partitions = numbers

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(_EVERY_S):
            own = self._partitions
            try:
                self._topics.check()
                existing = self._topics.partitions(self._topic)
                numbers = existing if own is None else [number for number in own if number in existing]
                progress = self._topics.progress(self._group, self._topic, numbers)
            except ServiceError as error:
                self.answering_since = math.inf
                if vitals.report("kafka", str(error)):
                    log.warning("%s", error)
                continue
            self.ends = dict.fromkeys(own or (), -1) | {number: end for number, (_, end) in progress.items()}
            self.answering_since = min(self.answering_since, time.monotonic())
            vitals.figures["lag_messages"] = sum(max(0, end - committed) for committed, end in progress.values())
            if vitals.report("kafka", None):
                log.info("Kafka answers again.")
            self._report_stalls(progress, is_member=own is not None)

    def _report_stalls(self, progress: Mapping[int, tuple[int, int]], is_member: bool) -> None:
        reached = {number: self.reached.get(number, committed) for number, (committed, _) in progress.items()}
        waiting = {number: reached[number] for number, (_, end) in progress.items() if reached[number] < end}
        trouble = None
        if stalled := self._stalls.find(waiting, time.monotonic()):
            count = sum(progress[number][1] - reached[number] for number in stalled)
            cause = self.cause or ("It is held up" if is_member else f"It has not been let into {self._group}")
            trouble = (
                f"{count:,} messages wait in partitions {stalled} of {self._topic}, and this service has done none "
                f"for over {STALLED_AFTER_S} s. {cause.rstrip('.')}."
            )
        elif not waiting:
            self.cause = None
        if vitals.report("stall", trouble):
            log.warning("%s", trouble or "The messages that waited are being processed.")
