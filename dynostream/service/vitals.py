"""What a running service says of itself, for its health check and its metrics. One set for each process."""

from typing import Literal

Figure = Literal["lag_messages", "spool_messages", "messages_total", "late_frames_total", "dead_letters_total"]

MEANINGS: dict[Figure, str] = {
    "lag_messages": "Messages in this service's partitions that it has not committed.",
    "spool_messages": "Messages that wait in the producer's spool.",
    "messages_total": "Messages taken from Kafka, repeats included.",
    "late_frames_total": "Frames that came after their windows had closed.",
    "dead_letters_total": "Messages sent to the dead-letter topic.",
}

figures: dict[Figure, int] = {}
_troubles: dict[str, str] = {}


def count(figure: Figure, more: int = 1) -> None:
    figures[figure] = figures.get(figure, 0) + more


def report(part: str, trouble: str | None) -> bool:
    """Notes what keeps `part` from its work, or with None that nothing does. True if it has begun or ended."""
    had = part in _troubles
    if trouble is None:
        _troubles.pop(part, None)
    else:
        _troubles[part] = trouble
    return had != (trouble is not None)


def troubles() -> list[str]:
    return sorted(set(_troubles.copy().values()))
