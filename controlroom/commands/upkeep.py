"""The commands that look after records and dead letters."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from controlroom.commands.arguments import (
    InfluxBucket,
    InfluxOrg,
    InfluxTokenFile,
    InfluxUrl,
    Kafka,
    SettingsFile,
    TopicPrefix,
    settings_of,
)
from dynostream.errata import VERSION
from dynostream.errors import InputError

if TYPE_CHECKING:
    from streams.records import Record

Folders = Annotated[list[Path], Argument(metavar="FOLDER...", help="Test records, or folders that hold them.")]


def _for_each_record(folders: Sequence[Path], work: Callable[["Record"], str]) -> bool:
    """One bad record keeps no other from its turn. False if there was one."""
    from streams.records.verification import records_under

    records, bad = [record for folder in folders for record in records_under(folder)], 0
    for record in records:
        try:
            print(f"{record.folder}: {work(record)}")
        except InputError as error:
            print(f"dynostream: {error}", file=sys.stderr)
            bad += 1
    return not bad


def verify(folders: Folders) -> None:
    """Check records byte by byte, and recompute their results.

    The exit status is 2 for a changed byte or a forged result. A result that this release corrects is neither:
    its differences are listed with their clauses.

    \b
    Example:
      dynostream verify /srv/records/cell-07
    """
    from streams.records import verification
    from streams.records.corrections import with_errata

    corrected = []

    def said(record: "Record") -> str:
        verified = verification.verify(record)
        lines = [f"intact, and recomputed. Digest {verified.digest}"]
        for revision, found in verified.corrected.items():
            lines.append(f"  Release {VERSION} corrects revision {revision}, which {record.release(revision)} made:")
            lines += (f"    {line}" for line in with_errata(found))
        if verified.corrected:
            corrected.append(record)
        return "\n".join(lines)

    all_intact = _for_each_record(folders, said)
    if corrected:
        print(f"{len(corrected)} record(s) have a result that this release corrects. No record was changed.")
    if not all_intact:
        raise typer.Exit(2)


def refill(
    context: typer.Context,
    folders: Folders,
    influx_url: InfluxUrl = None,
    influx_org: InfluxOrg = None,
    influx_bucket: InfluxBucket = None,
    influx_token_file: InfluxTokenFile = None,
    settings_file: SettingsFile = None,
) -> None:
    """Write records' windows and results to InfluxDB again.

    Their cells' instrument checks are written too. Safe to run twice.

    \b
    Example:
      dynostream refill /srv/records --influx-token-file influx-token
    """
    from controlroom.refill import Refill
    from streams.sink.influx import Bucket, Tally

    filling = Refill(Bucket(settings_of(context)))

    def said(place: Path, tally: Tally) -> str:
        if tally.refused:
            raise InputError(f"{place}: {tally}")
        return str(tally)

    all_done = _for_each_record(folders, lambda record: said(record.folder, filling.write_record(record)))
    for folder, tally in filling.write_reported_checks():
        print(f"{folder}: reported instrument checks: {said(folder, tally)}")
    if not all_done:
        raise typer.Exit(2)


def dead_letters(
    context: typer.Context, kafka: Kafka = None, topic_prefix: TopicPrefix = None, settings_file: SettingsFile = None
) -> None:
    """List the messages that could not be used, and why.

    \b
    Example:
      dynostream dead-letters --kafka 127.0.0.1:9092
    """
    from streams.kafka.dead_letters import dead_letters_in

    count = 0
    for moment, letter in dead_letters_in(settings_of(context)):
        count, place = count + 1, f"{letter.topic}/{letter.partition}/{letter.offset}"
        line = f"{moment:%Y-%m-%dT%H:%M:%SZ} {place} {letter.key}: {letter.reason}"
        print("".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in line))
    print(f"{count} dead letter(s).")
