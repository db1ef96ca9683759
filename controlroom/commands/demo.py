"""`dynostream demo`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from controlroom.commands.arguments import Metrics, SettingsFile, Speed, TopicPrefix, settings_of
from controlroom.lifecycle import monitored, start_service


def demo(
    context: typer.Context,
    cells: Annotated[int, Option(min=1, max=1000, help="How many cells to simulate.")] = 8,
    speed: Speed = 100.0,
    data_dir: Annotated[Path | None, Option(help="Keep the test records here. [default: a temporary folder]")] = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="The console's port; 0 takes a free one. [default: 8050, if free]")
    ] = None,
    exit_when_done: Annotated[
        bool, Option("--exit", help="Stop when every cell has finished one test, and print the results.")
    ] = False,
    kafka: Annotated[str | None, Option(help="Send the fleet to these brokers, where a worker must run.")] = None,
    topic_prefix: TopicPrefix = None,
    metrics: Metrics = None,
    settings_file: SettingsFile = None,
) -> None:
    """Run a simulated fleet, and serve the console.

    Without Kafka it all runs in this process. The sixth cell runs a cold and a hot WHTC, which are one test.

    \b
    Example:
      dynostream demo --cells 4 --exit
    """
    from controlroom.demo import run_demo

    settings, stop = settings_of(context), start_service()
    with monitored(settings):
        run_demo(settings, cells, speed, data_dir, port, exit_when_done, stop)
