"""`dynostream produce`, and `dynostream test`, which controls it."""

import logging
import tomllib
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from controlroom.commands.arguments import Kafka, Metrics, SettingsFile, TopicPrefix, settings_of
from controlroom.lifecycle import monitored, start_service
from dynostream.errors import InputError, located

if TYPE_CHECKING:
    from producers.edge.control import Action

CellPath = Annotated[Path, Argument(metavar="CELL", help="The cell file.")]

test = typer.Typer(
    help="Control a cell's tests, on its producer's computer.\n\n"
    "\b\nExample:\n  dynostream test start cell.toml --id whtc-0412",
    no_args_is_help=True,
)


def produce(
    context: typer.Context,
    cell: CellPath,
    check: Annotated[bool, Option("--check", help="Read each channel once, print it, and send nothing.")] = False,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    metrics: Metrics = None,
    settings_file: SettingsFile = None,
) -> None:
    """Read a cell's instruments, and spool the samples to Kafka.

    \b
    Examples:
      dynostream produce cell.toml --check
      dynostream produce cell.toml --kafka kafka.lab.example:9092
    """
    from producers.edge.cellfile import load_cell
    from producers.edge.producer import Producer

    if check:
        raise typer.Exit(_check(cell))
    settings, loaded = settings_of(context), load_cell(cell)
    settings.kafka_client()  # Bad settings end it now. A broker that is away or refuses it does not.
    with located(cell):
        producer = Producer(loaded, settings, start_service())
    with monitored(settings):
        producer.run()


def _check(cell: Path) -> int:
    from controlroom.terminal import console, figure, table
    from producers.edge.cellfile import load_cell
    from producers.edge.channel_check import check_cell

    loaded = load_cell(cell)
    logging.getLogger("producers.edge").setLevel(logging.ERROR)  # The table says it.
    with located(cell):
        rows = check_cell(loaded)
    shown = table("Channel", "Device", ">Value", "Unit", "Problem")
    for row in rows:
        shown.add_row(row.channel, row.device, figure(row.value, 6), row.unit, row.problem)
    console().print(shown)
    return int(any(row.problem for row in rows))


def _answer(cell: Path, action: "Action", tables: dict[str, object] | None = None, text: str | None = None) -> str:
    from producers.edge.cellfile import spool_of
    from producers.edge.control import Request, ask

    name, spool = spool_of(cell)
    return ask(spool, Request(name, action, tables or {}, text))


def _ask(cell: Path, action: "Action", tables: dict[str, object] | None = None, text: str | None = None) -> None:
    print(_answer(cell, action, tables, text))


@test.command()
def start(
    cell: CellPath,
    file: Annotated[Path | None, Argument(metavar="TEST", help="A test file, to add to the cell's tables.")] = None,
    test_id: Annotated[str | None, Option("--id", help="The test's id, in place of test.id.")] = None,
) -> None:
    """Start a test now.

    \b
    Example:
      dynostream test start cell.toml whtc.toml --id whtc-0412
    """
    from producers.edge.cellfile import read_test_tables

    tables = read_test_tables(file) if file else {}
    head = tables.setdefault("test", {})
    if test_id and isinstance(head, dict):
        head["id"] = test_id
    _ask(cell, "start", tables)


@test.command()
def mode(cell: CellPath, number: Annotated[int, Argument(min=1, help="The mode's number in its cycle.")]) -> None:
    """Mark that a mode of the running test begins now.

    \b
    Example:
      dynostream test mode cell.toml 3
    """
    _ask(cell, "mode", text=str(number))


@test.command()
def enter(
    cell: CellPath,
    values: Annotated[
        list[str], Argument(metavar="KEY=VALUE... | FILE", help="As in drift.nox.zero_after=0.4, or a TOML file.")
    ],
    test_id: Annotated[str | None, Option("--id", help="An earlier test's id or run. [default: the latest]")] = None,
) -> None:
    """Add what is known later: zero and span, bags, filter weights.

    \b
    Examples:
      dynostream test enter cell.toml drift.nox.zero_after=0.4 drift.nox.span_after=996
      dynostream test enter cell.toml filters.toml --id whtc-0412
      dynostream test enter cell.toml 'cold_start.file="/srv/records/cell-07/20260301T080000.000000Z_cold"'
    """
    from dynostream.loading import self_contained
    from dynostream.schema import read_toml

    file = Path(values[0]) if len(values) == 1 and "=" not in values[0] else None
    if file:
        with located(file):
            tables = read_toml(file)
    else:
        tables = {}
        for count, value in enumerate(values, 1):
            try:
                tables = tomllib.loads("\n".join(values[:count]))
            except tomllib.TOMLDecodeError:
                raise InputError(
                    f"{value!r} is not KEY=VALUE as in TOML, or repeats a key. Write 0.4, and text in quotes."
                ) from None
    if not tables:
        raise InputError("there is nothing to enter.")
    # Another test that the entry names must have run the same cycle, which only the producer knows.
    head = {}
    if tables.keys() & {"cold_start", "fuel_ratios"}:
        regulation, cycle = _answer(cell, "procedure", text=test_id).split()
        head["test"] = {"regulation": regulation, "cycle": cycle}
    with located(file) if file else nullcontext():
        whole = self_contained(head | tables, file.parent if file else Path())
    _ask(cell, "enter", {name: whole[name] for name in tables}, test_id)


@test.command()
def stop(cell: CellPath) -> None:
    """End the running test now.

    \b
    Example:
      dynostream test stop cell.toml
    """
    _ask(cell, "stop")


@test.command()
def abort(cell: CellPath, reason: Annotated[str | None, Option(help="Goes into the result.")] = None) -> None:
    """Abort the running test. Its samples are kept, and its result is invalid.

    \b
    Example:
      dynostream test abort cell.toml --reason "coolant leak"
    """
    _ask(cell, "abort", text=reason)


@test.command()
def status(cell: CellPath) -> None:
    """Show the running test, the spool, and any trouble.

    \b
    Example:
      dynostream test status cell.toml
    """
    _ask(cell, "status")
