"""The cell's clock beside Kafka's: how far it is off, and whether to stamp messages with it."""

import logging
import time
from contextlib import suppress

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Consumer, KafkaException, Message, TopicPartition

from dynostream.service.clock_errors import beside_kafkas
from dynostream.service.settings import Settings

_UNSTAMPED = -1
_LARGEST_ERROR_S = 60
_TRY_CLOCK_AFTER_S = 600

log = logging.getLogger(__name__)


def system_ms() -> int:
    return time.time_ns() // 1_000_000


class Stamps:
    """`warning` says what is wrong with the clock, or that it cannot be checked.

    A topic with LogAppendTime has Kafka stamp each message, and the receipt shows that time. One with CreateTime
    keeps the sender's stamp, and deletes a segment by its newest stamp or, if it has none, by its last write.
    There a message is safest without a stamp, unless the partition holds stamps: it would be deleted with them.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._onlooker: Consumer | None = None
        self._partition: int | None = None  # known only on a topic with CreateTime
        self._among_stamps = False
        self._last_ms = _UNSTAMPED
        self._refused_at: float | None = None
        self._finding: str | None = None
        self.warning: str | None = None

    def next_ms(self) -> int:
        """The timestamp for the messages that are about to be sent."""
        distrusted = self._refused_at is not None and time.monotonic() < self._refused_at + _TRY_CLOCK_AFTER_S
        self._last_ms = _UNSTAMPED
        if self._partition is not None and not distrusted:
            with suppress(KafkaException):
                self._among_stamps = self._holds_stamps(self._partition)
            if self._among_stamps:
                self._last_ms = system_ms()
        return self._last_ms

    def refused(self) -> bool:
        """Kafka has refused a timestamp. False if the messages had none, so that there is nothing more to try."""
        if self._last_ms == _UNSTAMPED:
            return False
        self._refused_at = time.monotonic()
        self._find(
            "refused",
            f"Kafka refuses this computer's time for topic {self._settings.samples_topic}, so messages go without it. "
            "Set the clock, and run `dynostream provision`, after which Kafka stamps messages itself.",
        )
        return True

    def compare(self, receipt: Message, sent_ms: int) -> None:
        """Kafka stamped the message between `sent_ms` and now, so a slow delivery is never taken for a wrong clock."""
        kind, stamp_ms = receipt.timestamp()
        if kind != TIMESTAMP_LOG_APPEND_TIME:
            self._partition = receipt.partition()
            if stamp_ms > 0:
                self._refused_at = None
            if self._refused_at is None:
                self._find(
                    "unknown",
                    f"This computer's clock cannot be checked: topic {self._settings.samples_topic} keeps the sender's "
                    "timestamps, and a wrong clock can have samples deleted early. Run `dynostream provision`.",
                )
            return
        self._partition = self._refused_at = None
        self.close()
        ahead_s, behind_s = (sent_ms - stamp_ms) / 1000, (stamp_ms - system_ms()) / 1000
        if max(ahead_s, behind_s) <= _LARGEST_ERROR_S:
            self._find(None, None)
            return
        finding, off_s = ("ahead", ahead_s) if ahead_s > behind_s else ("behind", -behind_s)
        self._find(
            finding,
            f"This computer's clock is {beside_kafkas(off_s)}, and tests are dated by it. Set the clock that is wrong.",
        )

    def close(self) -> None:
        if self._onlooker is not None:
            self._onlooker.close()
            self._onlooker = None

    def _find(self, finding: str | None, warning: str | None) -> None:
        if finding != self._finding:
            log.log(logging.WARNING if warning else logging.INFO, "%s", warning or "The clock agrees with Kafka's.")
        self._finding, self.warning = finding, warning

    def _holds_stamps(self, partition: int) -> bool:
        """Needs no right but Describe, which Write includes. The group is never joined."""
        settings = self._settings
        if self._onlooker is None:
            own = {"group.id": f"{settings.topic_prefix}-cells", "enable.auto.commit": False, "log_level": 0}
            self._onlooker = Consumer(settings.kafka_client() | own)
        self._onlooker.poll(0)  # or its reports of errors pile up
        (found,) = self._onlooker.offsets_for_times([TopicPartition(settings.samples_topic, partition, 0)], 2)
        return self._among_stamps if found.error else found.offset >= 0
