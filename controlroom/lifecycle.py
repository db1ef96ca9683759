"""How a long-running command starts and stops."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from threading import Event

from controlroom.metrics import serving_metrics
from controlroom.service_log import start_log
from dynostream.errors import Interrupted
from dynostream.service.settings import Settings

log = logging.getLogger(__name__)


def start_service() -> Event:
    """Sets up a service's log, and returns the event that SIGINT and SIGTERM set."""
    start_log()
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


@contextmanager
def monitored(settings: Settings) -> Iterator[None]:
    """Around a service's whole run. A stop that comes while the service waits for another is a clean one."""
    with serving_metrics(str(settings.metrics)) if settings.metrics else nullcontext():
        try:
            yield
        except Interrupted as error:
            log.warning("Stopped while waiting; the next start takes up the work. %s", error)
