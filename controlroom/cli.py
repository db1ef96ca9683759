"""The `dynostream` command."""

import sys
from typing import Annotated

import typer

from controlroom.commands import check, cycle, demo, evaluate, files, produce, replay, services, upkeep
from dynostream.errors import InputError, ServiceError

app = typer.Typer(
    help="Live exhaust-emission results for engine test cells.\n\n"
    "A service setting comes from its flag, else from its DYNOSTREAM_* variable, else from the settings file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(evaluate.evaluate)
app.command()(cycle.cycle)
app.command()(check.check)
app.command()(files.inspect)
app.command()(files.init)
app.command()(replay.replay)
app.command()(produce.produce)
app.add_typer(produce.test, name="test")
app.command()(services.process)
app.command()(services.sink)
app.command()(services.console)
app.command()(services.provision)
app.command()(upkeep.verify)
app.command()(upkeep.refill)
app.command()(upkeep.dead_letters)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dynostream {version('dynostream')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="dynostream")
    except InputError as error:
        print(f"dynostream: {error}", file=sys.stderr)
        sys.exit(2)
    except (ServiceError, OSError) as error:
        print(f"dynostream: {error}", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print(
            "dynostream: out of memory. Shorten the test, or leave out columns that it does not use.", file=sys.stderr
        )
        sys.exit(1)
