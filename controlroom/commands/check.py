"""`dynostream check`."""

import sys
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from msgspec.structs import replace
from typer import Argument, Option

from controlroom.commands.arguments import Kafka, SettingsFile, TopicPrefix, settings_of
from dynostream import schema
from dynostream.errors import InputError, located
from dynostream.instruments.check_file import KINDS, Instruments
from dynostream.instruments.status import judged, unjudged
from dynostream.regulations import rules_for
from dynostream.result import RESULT_FORMAT, InstrumentCheck


def check(
    context: typer.Context,
    file: Annotated[Path, Argument(metavar="FILE", help="The readings of one or more checks, as TOML.")],
    as_json: Annotated[bool, Option("--json", help="Print the checks as JSON.")] = False,
    publish: Annotated[bool, Option("--publish", help="Also send them to Kafka, for the cell's later tests.")] = False,
    regulation: Annotated[
        str | None, Option(metavar="NAME", help="Judge by this regulation, in place of the one that the file names.")
    ] = None,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    settings_file: SettingsFile = None,
) -> None:
    """Judge instrument checks, such as linearity or a leak.

    \b
    Example:
      dynostream check examples/instrument-checks/checks.toml
    """
    with located(file):
        instruments = schema.parse(schema.read_toml(file), Instruments)
        instruments = replace(instruments, regulation=regulation or instruments.regulation)
        rules = rules_for(instruments)
        checks, notes = judged(instruments, rules), list(unjudged(instruments, rules))
        if not (checks or notes):
            raise InputError(f"holds no check. Add one of: {', '.join(f'[[{kind}]]' for kind in KINDS)}.")
        if publish and not instruments.cell:
            raise InputError('cell is missing. Name the cell at the top of the file, as in cell = "cell-07".')
    if publish and instruments.cell:
        from dynostream.messages import Checked, encode
        from producers.publisher import KafkaPublisher

        settings, tables = settings_of(context), msgspec.json.decode(msgspec.json.encode(instruments))
        publisher = KafkaPublisher(settings, settings.samples_topic)
        publisher.send(settings.samples_topic, instruments.cell, encode(Checked(instruments.cell, tables)))
        publisher.flush()
    if as_json:
        found = {"format": RESULT_FORMAT, "rules": rules.title, "checks": checks, "notes": notes}
        sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(found)) + b"\n")
    else:
        advice = "" if instruments.regulation else " A test has its own regulation's: see those with --regulation."
        _print(checks, [*notes, f"Judged by {rules.title}.{advice}"], datetime.now(UTC).date())


def _print(checks: list[InstrumentCheck], notes: list[str], today: date) -> None:
    from controlroom.terminal import console, figure, outcome_text, table

    rows = table("Instrument", "Check", "Made", "Due", "Criterion", ">Value", "Allowed", "Outcome", "Clause")
    for made in checks:
        due = f"{made.due}{' (overdue)' * (made.due < today)}" if made.due else "-"
        for number, value in enumerate(made.values):
            heading = ("",) * 4 if number else (made.instrument, made.kind, str(made.date), due)
            outcome = outcome_text(value.passed, f"needs {value.lacks}")
            rows.add_row(*heading, value.name, figure(value.value, 4), value.allowed, outcome, value.clause)
    out = console()
    out.print(rows)
    out.print(f"\n{sum(made.passed for made in checks)} of {len(checks)} checks passed.")
    for note in notes:
        out.print(note, markup=False)
