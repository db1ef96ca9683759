"""The worker: takes a share of the samples topic, and turns it into outputs and records with nothing lost."""

from threading import Event

from dynostream.messages import Publisher
from dynostream.service.settings import Settings


def run_worker(settings: Settings, publisher: Publisher, stop: Event) -> None:
    """Processes the samples topic until `stop` is set."""
    # Imported late, because the demo and the processes that finish tests use this package without Faust.
    from streams.worker.faust_app import work_until

    work_until(settings, publisher, stop)
