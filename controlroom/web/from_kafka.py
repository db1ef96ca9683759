"""The console as a service of its own, fed from Kafka."""

import time
from pathlib import Path
from threading import Event

from controlroom.web.lab import Lab
from controlroom.web.server import serving, token_for
from dynostream.service.settings import Settings
from streams.kafka.results import following_results

_LOOK_BACK_S = 3600


def run_console(settings: Settings, host: str, port: int, stop: Event) -> None:
    token, lab = token_for(host, settings), Lab(Path(settings.records))
    with following_results(settings, time.time() - _LOOK_BACK_S) as feed:
        lab.stale = feed.trouble()
        with serving(lab, host, port, token) as address:
            print(f"The console is at {address}", flush=True)
            while not stop.is_set():
                for heard_s, output in feed.poll(0.2):
                    lab.add_output(output, heard_s)
                lab.stale = feed.trouble()
