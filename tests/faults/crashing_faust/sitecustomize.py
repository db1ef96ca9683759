"""On the PYTHONPATH, this makes Faust crash once while the worker saves, and reports a seek from another thread."""

import sys
import threading
import time

from aiokafka.consumer.fetcher import Fetcher

from streams.worker.share import Share

crash_due, crashed = threading.Event(), threading.Event()
fetched_records, seek_to, make_durable = Fetcher.fetched_records, Fetcher.seek_to, Share.make_durable


async def fetching(self, *arguments, **more):
    if crash_due.is_set() and not crashed.is_set():
        crashed.set()
        raise KeyError("a defect in the client")
    return await fetched_records(self, *arguments, **more)


def seeking(self, *arguments):
    is_unsafe = threading.current_thread() is threading.main_thread()
    print("A seek beside the fetcher." if is_unsafe else "A seek in the fetcher's thread.", file=sys.stderr)
    seek_to(self, *arguments)


def saving(self):
    if self.changed and not crash_due.is_set():
        crash_due.set()
        crashed.wait(30)
        time.sleep(3)  # Faust's thread ends meanwhile.
    make_durable(self)


Fetcher.fetched_records, Fetcher.seek_to, Share.make_durable = fetching, seeking, saving
