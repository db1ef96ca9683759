"""Judges a cell's clock against Kafka's."""

from dynostream.messages import Start, stand_in
from dynostream.service.clock_errors import beside_kafkas
from streams.kafka.logged import Logged

_AHEAD_S = 60
_BEHIND_S = 360  # A message may be on its way for five minutes.
_BEHIND_OR_SPOOLED_S = 3600


def wrong_clock(start: Start, logged: Logged) -> tuple[str, bool] | None:
    """What is wrong with the clock of the start's producer, and whether that is sure.

    Without the time of sending, the start's own must do.
    """
    if stand_in(start.producer) or not logged.stamp_ms:
        return None
    ahead_s = ((logged.sent_ms or start.start_ns / 1e6) - logged.stamp_ms) / 1000
    if ahead_s > _AHEAD_S or (logged.sent_ms and -ahead_s > _BEHIND_S):
        return f"The cell's clock is {beside_kafkas(ahead_s)}, and so are this test's times.", True
    if -ahead_s > _BEHIND_OR_SPOOLED_S:
        return f"The cell's clock is {beside_kafkas(ahead_s)}, unless this test was sent that late.", False
    return None
