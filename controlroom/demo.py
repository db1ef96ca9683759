"""A simulated fleet, through the embedded pipeline or through Kafka."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from threading import Event

from msgspec.structs import replace
from rich.live import Live

from controlroom.embedded import EmbeddedPipeline
from controlroom.fleet_table import fleet_table
from controlroom.terminal import console
from controlroom.web.lab import Lab
from controlroom.web.server import LOOPBACK, serving, token_for
from dynostream.errors import InputError, ServiceError
from dynostream.messages import Publisher, Start
from dynostream.service.settings import Settings
from producers.replay import Timed, publish, start_to_end_now
from producers.simulator.fleet import FIRST_ROUND_NS, fleet
from streams.outputs import Output
from streams.records.disk import make_folder

_PATIENCE_S = 60
_PRINT_EVERY_S = 10


def _pipeline(
    stack: ExitStack, settings: Settings, data_dir: Path | None, stop: Event
) -> tuple[Publisher, Callable[[], Iterator[Output]], Path]:
    if settings.kafka:
        from producers.publisher import KafkaPublisher
        from streams.kafka.results import following_results

        if data_dir:
            raise InputError("--data-dir: with Kafka the workers keep the records. See `process --records`.")
        publisher = KafkaPublisher(settings, settings.samples_topic, settings.results_topic, stop=stop)
        feed = stack.enter_context(following_results(settings))

        def poll() -> Iterator[Output]:
            feed.trouble()  # for the log and /health
            return (output for _, output in feed.poll())

        return publisher, poll, Path(settings.records)
    records = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dynostream-")))
    make_folder(records)
    embedded = EmbeddedPipeline(replace(settings, records=str(records)))
    return embedded, embedded.poll, records


def _have_ended(lab: Lab, latest_runs: Mapping[str, str]) -> bool:
    with lab.lock:
        ended = {name: cell.run.event.run for name, cell in lab.board.cells.items() if cell.run and cell.run.ended}
    return latest_runs.items() <= ended.items()


def run_demo(
    settings: Settings, cells: int, speed: float, data_dir: Path | None, port: int | None, once: bool, stop: Event
) -> None:
    out = console()
    latest_runs: dict[str, str] = {}

    def messages() -> Iterator[Timed]:
        for timed in fleet(cells, start_to_end_now(FIRST_ROUND_NS, speed), 1 if once else None):
            if isinstance(timed[1], Start):
                latest_runs[timed[1].cell] = timed[1].run
            yield timed

    with ExitStack() as stack:
        publisher, poll, records = _pipeline(stack, settings, data_dir, stop)
        lab = Lab(records)
        address = stack.enter_context(serving(lab, LOOPBACK, port, token_for(LOOPBACK, settings)))
        route = f"through Kafka at {settings.kafka}" if settings.kafka else "in this process"
        pace = f"at {speed:g} times real time" if speed else "as fast as possible"
        out.print(f"{cells} simulated cells, {pace}, {route}. Ctrl-C stops them.")
        out.print(f"The console is at {address}\n")
        live = stack.enter_context(Live(console=out, auto_refresh=False, transient=True))
        heard = printed = time.monotonic()

        def tick() -> None:
            nonlocal heard, printed
            for output in poll():
                lab.add_output(output)
                heard = time.monotonic()
            if out.is_terminal:
                live.update(fleet_table(lab), refresh=True)
            elif time.monotonic() > printed + _PRINT_EVERY_S and not (once and _have_ended(lab, latest_runs)):
                out.print(fleet_table(lab), "")
                printed = time.monotonic()

        publish(takewhile(lambda _: not stop.is_set(), messages()), publisher, settings.samples_topic, speed, tick)
        heard = time.monotonic()
        while not stop.is_set() and not _have_ended(lab, latest_runs):
            if time.monotonic() > heard + _PATIENCE_S:
                raise ServiceError(f"no result has come for {_PATIENCE_S} s. Is `dynostream process` running?")
            tick()
            stop.wait(0.1)
    out.print(fleet_table(lab))
    if data_dir:
        out.print(f"The test records are in {data_dir}.")
