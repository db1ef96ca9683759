"""Runs the measures that are named, or all of them, and prints a Markdown table."""

import os
import platform
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks import backlog, ending, live, offline, sizes
from deploy.services import Services

MEASURES = {
    "backlog": backlog.measure,
    "capacity": live.capacity,
    "latency": live.latency,
    "ending": ending.measure,
    "state": sizes.state,
    "evaluate": offline.measure,
    "wire": sizes.wire,
}
_OUTCOMES = {True: "met", False: "**missed**", None: ""}


def main(names: list[str]) -> None:
    if unknown := set(names) - MEASURES.keys():
        sys.exit(f"There is no measure {', '.join(sorted(unknown))}. Choose among {', '.join(MEASURES)}.")
    memory_gb = psutil.virtual_memory().total / 1e9
    print(f"{os.cpu_count()} cores, {memory_gb:.0f} GB, {platform.system()}, Python {platform.python_version()}\n")
    print("| Measure | dynostream | Compared with, or detail | Target | |\n|---|---|---|---|---|", flush=True)
    began = time.monotonic()
    with TemporaryDirectory() as folder:
        services = Services(Path(folder))
        services.start()
        try:
            for name in names or MEASURES:
                for *texts, met in MEASURES[name](services):
                    print("|", " | ".join([*map(str, texts), _OUTCOMES[met]]), "|", flush=True)
        finally:
            services.stop()
    print(f"\nThis took {(time.monotonic() - began) / 60:.0f} minutes.")


main(sys.argv[1:])
