"""A service's /health and /metrics."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TYPE_CHECKING

from dynostream.errors import InputError, ServiceError
from dynostream.service import vitals

if TYPE_CHECKING:
    from prometheus_client import Metric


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
def serving_metrics(address: str) -> Iterator[None]:
    """`address` is PORT or HOST:PORT."""
    with _server(address) as server:
        threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


def _server(address: str) -> ThreadingHTTPServer:
    host, _, port = address.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"metrics: expected PORT or HOST:PORT, found {address!r}.")
    try:
        return ThreadingHTTPServer((host or "127.0.0.1", int(port)), _Handler)
    except OSError as error:
        raise ServiceError(f"metrics: cannot listen on {address}: {error.strerror}.") from None
