"""A visitor of the console, and a console to visit."""

from contextlib import ExitStack
from urllib.parse import urlsplit

from msgspec.structs import replace
from playwright.sync_api import expect

from controlroom.embedded import EmbeddedPipeline
from controlroom.web.lab import Lab
from controlroom.web.server import serving
from dynostream.messages import encode
from dynostream.service.settings import Settings

CHROMIUM_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-gpu"]

expect.set_options(timeout=30_000)


class Visitor:
    """Notes every error in the browser's console and every request to another machine."""

    def __init__(self, page):
        self.page, self.errors, self.requests = page, [], []
        self.excused = None
        page.on("console", lambda message: message.type in ("error", "warning") and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("dialog", lambda dialog: (self.errors.append(f"a script ran: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: self.requests.append(request.url))

    def open(self, address):
        """The mark that it leaves is lost if the page is ever loaded again."""
        self.page.goto(address)
        self.page.evaluate("window.neverReloaded = true")
        return self.page

    def was_never_reloaded(self):
        return self.page.evaluate("window.neverReloaded === true")

    def check(self):
        assert [error for error in self.errors if not (self.excused and self.excused in error)] == []
        assert {urlsplit(url).hostname for url in self.requests} <= {"127.0.0.1", None}


class Console(ExitStack):
    """The console on a free port, fed through the embedded pipeline."""

    def __init__(self, records, token=None):
        super().__init__()
        self._settings, self._token = replace(Settings(), records=str(records)), token
        self._pipeline, self.lab, self.port = EmbeddedPipeline(self._settings), Lab(records), 0
        self.listen()

    def listen(self):
        self.address = self.enter_context(serving(self.lab, "127.0.0.1", self.port, self._token))
        self.port = urlsplit(self.address).port

    def feed(self, messages):
        for message in messages:
            self._pipeline.send(self._settings.samples_topic, message.cell, encode(message))
        for output in self._pipeline.poll():
            self.lab.add_output(output)
        return self
