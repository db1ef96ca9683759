"""Cell files, and one device read as the producer reads it."""

from contextlib import contextmanager
from threading import Event

from producers.edge.cellfile import load_cell
from producers.edge.polling import Poller
from tests.lab.cases import STEADY, tables, toml
from tests.lab.instruments import until

NOX = {"unit": "ppm", "basis": "wet"}


def write_cell(folder, devices, channels, **more):
    """The steady test of `cases`, with `channels` read from `devices`; by default from the first."""
    wired = {name: {"device": next(iter(devices))} | keys for name, keys in channels.items()}
    changes = {"test": {"id": None, "cell": None}, "channels": {"time": None, "nox": None} | wired}
    changes["channels"] |= more.pop("constants", {})
    changes["test"] |= more.pop("test", {})
    cell = tables(STEADY, **{"cell": {"id": "cell-01"}, "devices": devices} | changes | more)
    (folder / "cell.toml").write_text(toml(cell))
    return folder / "cell.toml"


@contextmanager
def polled(folder, device, **channels):
    """Yields the poller, whose `seen` fills with readings."""
    cell = load_cell(write_cell(folder, {"device": {"rate_hz": 50} | device}, channels))
    stop, seen = Event(), []
    poller = Poller(cell.devices["device"], seen.append, stop)
    poller.seen = seen
    poller.start()
    try:
        yield poller
    finally:
        stop.set()
        poller.join()


def next_values(poller):
    """Those of a reading that was begun after this call."""
    count = len(poller.seen)
    until(lambda: len(poller.seen) > count + 2)
    return poller.seen[-1].values
