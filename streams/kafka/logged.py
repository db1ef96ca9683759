"""A message as it stands in Kafka's log, whichever client fetched it."""

from typing import NamedTuple


class Logged(NamedTuple):
    """A message of the samples topic. `stamp_ms` is Kafka's time for it, and `sent_ms` its sender's; 0 if unknown."""

    offset: int
    key: bytes
    value: bytes
    stamp_ms: int = 0
    sent_ms: int = 0

    def follows_a_pause(self, last_stamp_ms: int) -> bool:
        """One that is long enough for a broker to have been restarted, and to have lost messages."""
        return abs(self.stamp_ms - last_stamp_ms) > 2500
