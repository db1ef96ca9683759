"""The instrument checks that cells have reported, kept beside the records until their tests need them."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from msgspec.structs import replace

from dynostream import schema
from dynostream.arrays import SECOND_NS
from dynostream.errors import InputError, located
from dynostream.instruments.check_file import Instruments, in_force
from dynostream.instruments.status import judged
from dynostream.messages import Checked, Entry, Start
from dynostream.regulations import rules_for
from streams.outputs import InstrumentsJudged
from streams.records.disk import publish_folder

_FILE, _FORMAT = "checks.json", 1
GENERAL_RULES = "general rules"


class _Kept(msgspec.Struct, frozen=True):
    """With its place in the log, so that a test sees the same checks whenever it is processed."""

    format: int
    log: str
    offset: int
    instruments: Instruments


def _folder(records: Path, cell: str) -> Path:
    return records / ".checks" / cell


def keep(records: Path, message: Checked, log_id: str, offset: int) -> tuple[InstrumentsJudged, Path]:
    """Also returns their folder. Raises InputError for checks that cannot be judged. A repeat changes nothing."""
    with located("the instrument checks"):
        instruments = schema.parse(message.tables, Instruments)
        checks = judged(instruments, rules_for(instruments))
    if instruments.cell not in (None, message.cell):
        raise InputError(f"the instrument checks are those of {instruments.cell}, not of {message.cell}.")
    name = hashlib.sha256(msgspec.json.encode(instruments)).hexdigest()[:32]
    content = msgspec.json.format(msgspec.json.encode(_Kept(_FORMAT, log_id, offset, instruments)))
    publish_folder(folder := _folder(records, message.cell) / name, {_FILE: content})
    return InstrumentsJudged(message.cell, tuple(checks)), folder


def reported(records: Path) -> Iterator[InstrumentsJudged]:
    """All that is kept, each cell's in the order of its log."""
    return (report for report, _ in reported_with_rules(records))


def reported_with_rules(records: Path) -> Iterator[tuple[InstrumentsJudged, str]]:
    """Each with the name of the regulation that judged it, or GENERAL_RULES."""
    for folder in sorted(_folder(records, "").glob("*/")):
        for kept in sorted(_kept(records, folder.name), key=lambda kept: kept.offset):
            yield _report(folder.name, kept)


def rules_behind(records: Path, report: InstrumentsJudged) -> str | None:
    """That name for a report from the stream. None if the records folder has no checks that give this report."""
    newest_first = sorted(_kept(records, report.cell), key=lambda kept: -kept.offset)
    reports = (_report(report.cell, kept) for kept in newest_first)
    return next((rules for found, rules in reports if set(report.checks) <= set(found.checks)), None)


def _report(cell: str, kept: _Kept) -> tuple[InstrumentsJudged, str]:
    checks = judged(kept.instruments, rules_for(kept.instruments))
    return InstrumentsJudged(cell, tuple(checks)), kept.instruments.regulation or GENERAL_RULES


def _kept(records: Path, cell: str) -> list[_Kept]:
    found = []
    for path in sorted(_folder(records, cell).glob(f"[!.]*/{_FILE}")):
        try:
            found.append(msgspec.json.decode(path.read_bytes(), type=_Kept))
        except msgspec.DecodeError as error:
            raise OSError(f"{path} is damaged ({error}). Restore it from a back-up, or remove its folder.") from None
    return found


def entry_for(records: Path, start: Start, log_id: str, start_offset: int) -> list[Entry]:
    """An entry that gives a test the checks reported before its start, beside its own; or none."""
    before = [kept for kept in _kept(records, start.cell) if kept.log != log_id or kept.offset < start_offset]
    if not before:
        return []
    before.sort(key=lambda kept: (kept.log == log_id, kept.offset))
    own = schema.parse(start.test.get("instruments", {}), Instruments)
    began = datetime.fromtimestamp(start.start_ns // SECOND_NS, UTC)
    day, time = (own.test_date, own.test_time) if own.test_date else (began.date(), own.test_time or began.time())
    standing = in_force([*(kept.instruments for kept in before), own], day, time)
    if all((day - made.date).days > 1 for _, _, made in standing.each()):
        standing = replace(standing, test_time=None)  # It decides nothing, and earlier releases do not know the key.
    tables = {"instruments": msgspec.json.decode(msgspec.json.encode(standing))}
    return [Entry(start.cell, start.test_id, start.start_ns, "cell-checks", tables)]
