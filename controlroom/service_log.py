"""A service's log."""

import logging
import re
import threading
import time
from asyncio import CancelledError

log = logging.getLogger(__name__)

_OWN = ("streams", "producers", "controlroom")
_REPEAT_EVERY_S = 60


class _FewRepeats(logging.Filter):
    """Without their broker, the Kafka libraries say the same thing dozens of times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()
        self._since = time.monotonic()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith(_OWN):
            return True
        if time.monotonic() > self._since + _REPEAT_EVERY_S:
            self._said, self._since = set(), time.monotonic()
        gist = re.sub(r"\d+", "", record.getMessage())
        is_new = gist not in self._said
        self._said.add(gist)
        return is_new


def _thread_failed(failure: threading.ExceptHookArgs) -> None:
    """aiokafka lets a cancellation escape when it is stopped without its broker."""
    if failure.exc_type is not CancelledError:
        log.error("A thread has failed.", exc_info=failure.exc_value)


def start_log() -> None:
    threading.excepthook = _thread_failed
    handler = logging.StreamHandler()
    handler.addFilter(_FewRepeats())
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", handlers=[handler])
    for package in _OWN:
        logging.getLogger(package).setLevel(logging.INFO)
