"""A service's log, and its /health and /metrics, served only where the `metrics` setting asks for them."""

import logging
import re
import threading
import time
from asyncio import CancelledError
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TYPE_CHECKING

from dynostream.errors import InputError, Interrupted, ServiceError
from dynostream.service import vitals
from dynostream.service.settings import Settings

if TYPE_CHECKING:
    from prometheus_client import Metric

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


class _Figures:
    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        yield GaugeMetricFamily("dynostream_healthy", "1 unless the service waits for another.", not vitals.troubles())
        for name, value in sorted(vitals.figures.copy().items()):
            family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            yield family(f"dynostream_{name}", vitals.MEANINGS[name], value)


class _Handler(BaseHTTPRequestHandler):
    timeout = 10

    def do_GET(self) -> None:
        from prometheus_client import generate_latest

        status, body = 404, b"There is /health and /metrics.\n"
        if self.path == "/metrics":
            status, body = 200, generate_latest(_Figures())
        elif self.path == "/health":
            troubles = vitals.troubles()
            status, body = 503 if troubles else 200, ("\n".join(troubles or ["ok"]) + "\n").encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """A scrape is no news."""


@contextmanager
def monitored(settings: Settings) -> Iterator[None]:
    """Around a service's whole run. A stop that comes while the service waits for another is a clean one."""
    with ExitStack() as stack:
        if settings.metrics:
            server = stack.enter_context(_server(str(settings.metrics)))
            threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
            stack.callback(server.shutdown)
        try:
            yield
        except Interrupted as error:
            log.warning("Stopped while waiting; the next start takes up the work. %s", error)


def _server(address: str) -> ThreadingHTTPServer:
    host, _, port = address.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"metrics: expected PORT or HOST:PORT, found {address!r}.")
    try:
        return ThreadingHTTPServer((host or "127.0.0.1", int(port)), _Handler)
    except OSError as error:
        raise ServiceError(f"metrics: cannot listen on {address}: {error.strerror}.") from None
