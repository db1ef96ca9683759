"""The console's web server. It only reads, and runs in a thread of its own."""

import asyncio
import base64
import hmac
import ipaddress
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from controlroom.web import views
from controlroom.web.lab import Lab
from controlroom.web.listing import Filter, as_csv
from controlroom.web.rendering import STATIC, render
from controlroom.web.report import report_of_record
from dynostream.errors import InputError, ServiceError
from dynostream.service.settings import Settings
from streams.records import Record

LOOPBACK, USUAL_PORT = "127.0.0.1", 8050

# The report carries its style sheet within it. No page may load anything from elsewhere, or run a script of its own.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'self'"
)
_HEADERS = {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-cache"}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def token_for(host: str, settings: Settings) -> str | None:
    if _is_loopback(host) and not (settings.console_token or settings.console_token_file):
        return None
    return settings.secret("console_token", f"--host: a console on {host or 'every address'}")


def _offered_token(request: web.Request) -> bytes:
    """A bearer token, or the password of Basic authentication, for which a browser asks."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.encode()
    except ValueError:
        return b""


def _guard(token: str | None) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        if token and not hmac.compare_digest(_offered_token(request), token.encode()):
            response = web.Response(status=401, text="Give the console's token as the password, with any user name.")
            response.headers["WWW-Authenticate"] = 'Basic realm="dynostream"'
        elif not token and not _is_loopback(_host_name(request.host)):
            # Otherwise any web site could read the console, by pointing a name of its own at this machine.
            response = web.Response(status=403, text="Without a token the console answers to localhost only.")
        else:
            try:
                response = await handler(request)
            except InputError as error:
                response = _problem(400, str(error))
            except web.HTTPNotFound:
                response = _problem(404, "There is no such page.")
        response.headers.update(_HEADERS)
        return response

    return guard


def _host_name(header: str) -> str:
    return header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]


def _html(text: str, status: int = 200) -> web.Response:
    response = web.Response(text=text, status=status, content_type="text/html")
    response.enable_compression()
    return response


def _problem(status: int, message: str) -> web.Response:
    return _html(render("problem.html", message=message, lab=None), status)


def _application(lab: Lab, token: str | None) -> web.Application:
    def page(view: Callable[[web.Request], str]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            with lab.lock:
                return _html(view(request))

        return handle

    def cell(request: web.Request) -> str:
        if request.match_info["cell"] not in lab.board.cells:
            raise web.HTTPNotFound
        return views.cell(lab, lab.board.cells[request.match_info["cell"]], time.time())

    async def export(request: web.Request) -> web.Response:
        with lab.lock:
            tests = Filter.of(request.query).apply(lab.tests.values())
        headers = {"Content-Disposition": 'attachment; filename="tests.csv"'}
        return web.Response(body=as_csv(tests), content_type="text/csv", charset="utf-8", headers=headers)

    async def report(request: web.Request) -> web.Response:
        test = lab.tests.get((request.match_info["cell"], request.match_info["run"]))
        if test is None:
            raise web.HTTPNotFound
        record = Record(lab.records / test.cell / test.run)
        if not record.exists():
            return _problem(404, f"The record is not in {lab.records}. Set `records` to the workers' folder.")
        try:
            return _html(await asyncio.to_thread(report_of_record, record))
        except InputError as error:
            return _problem(409, f"No report can be made: {error}")

    application = web.Application(middlewares=[_guard(token)])
    application.add_routes(
        [
            web.get("/", page(lambda _: views.fleet(lab, time.time()))),
            web.get("/cells/{cell}", page(cell)),
            web.get("/tests", page(lambda request: views.tests(lab, request.query))),
            web.get("/tests.csv", export),
            web.get("/tests/{cell}/{run}", report),
            web.get("/qa", page(lambda request: views.qa(lab, request.query, time.time()))),
            web.static("/static", STATIC),
        ]
    )
    return application


def _listening(host: str, port: int | None) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None:
            return _listening(host, 0)
        raise ServiceError(f"the console cannot listen on {host}, port {port}: {error.strerror}") from None


@contextmanager
def serving(lab: Lab, host: str, port: int | None, token: str | None) -> Iterator[str]:
    """Yields the address. Without a port it takes the usual one, or a free one if that is in use."""
    listener, loop, stop = _listening(host, port), asyncio.new_event_loop(), Event()
    runner = web.AppRunner(_application(lab, token), access_log=None, shutdown_timeout=1)
    threads = Thread(target=loop.run_forever), Thread(target=lab.read_records, args=[stop])
    for thread in threads:
        thread.start()
    try:
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        asyncio.run_coroutine_threadsafe(web.SockSite(runner, listener).start(), loop).result()
        yield f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    finally:
        stop.set()
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        for thread in threads:
            thread.join()
        loop.close()
