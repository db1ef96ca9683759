"""Judges a cell's clock against Kafka's."""

from dynostream.messages import Start, stand_in
from streams.ledger import Logged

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
    if ahead_s > _AHEAD_S:
        return f"The cell's clock is {_span(ahead_s)} ahead of Kafka's, and so are this test's times.", True
    if logged.sent_ms and -ahead_s > _BEHIND_S:
        return f"The cell's clock is {_span(-ahead_s)} behind Kafka's, and so are this test's times.", True
    if not logged.sent_ms and -ahead_s > _BEHIND_OR_SPOOLED_S:
        return f"The cell's clock is {_span(-ahead_s)} behind Kafka's, unless this test was sent that late.", False
    return None


def _span(seconds: float) -> str:
    unit, size = ("days", 86_400) if seconds > 170_000 else ("h", 3600) if seconds > 5400 else ("min", 60)
    return f"{seconds / size:.0f} {unit}"
