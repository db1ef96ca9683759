"""Checks a test record: each byte against its manifests, and each result against its raw samples."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from dynostream.errata import VERSION, undone
from dynostream.errors import InputError, located
from streams.records import releases
from streams.records.corrections import Correction, corrections
from streams.records.record import MANIFEST, Record, evaluated, manifest_line, stored_form


@dataclass(frozen=True)
class Verified:
    """`digest` covers all the record, and is to be noted elsewhere. `corrected` has only the revisions that are."""

    digest: str
    corrected: dict[int, list[Correction]]


def records_under(path: Path) -> list[Record]:
    """`path` is a record, a cell's folder or the records folder. A record that lacks files is still found."""
    if not path.is_dir():
        raise InputError(f"{path}: not a folder. Name a test record, or a folder of them.")
    if any((path / name).is_file() for name in (MANIFEST, "events.json", "result.json")):
        return [Record(path)]
    run = "[0-9]" * 8 + "T*Z_*"
    found = sorted(folder for pattern in (run, f"[!.]*/{run}") for folder in path.glob(pattern) if folder.is_dir())
    if not found:
        raise InputError(f"{path}: holds no test record.")
    return [Record(folder) for folder in found]


def verify(record: Record) -> Verified:
    """Raises InputError for the first fault."""
    revisions = [record.folder]
    while (folder := record.revision_folder(len(revisions) + 1)).is_dir():
        revisions.append(folder)
    manifests = [_checked_manifest(folder, revisions[1:]) for folder in revisions]
    found = {revision: verify_result(record, revision) for revision in range(1, len(revisions) + 1)}
    corrected = {revision: changes for revision, changes in found.items() if changes}
    return Verified(hashlib.sha256(b"".join(manifests)).hexdigest(), corrected)


def verify_result(record: Record, revision: int) -> list[Correction]:
    """Raises InputError unless the stored result is what its own release gives. Returns what this one corrects."""
    release, stored = record.release(revision), record.stored_result(revision)
    place = f"{record.folder}: revision {revision}"
    if releases.order_of(release) > releases.order_of(VERSION):
        raise InputError(f"{place} names release {release}, and this is {VERSION}. Verify it with that or a later one.")
    record.finished(revision)  # It must be a result at all.
    test, recording = record.load(only_calculated=True, revision=revision)
    with undone(errata := releases.errata_after(release)):
        again = stored_form(evaluated(test, recording))
    with located(place):
        releases.compare(stored, again, release)
    return corrections(lambda: evaluated(test, recording), errata) if errata else []


def _checked_manifest(folder: Path, revisions: list[Path]) -> bytes:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder / MANIFEST}: not found, so this is not a whole test record.")
    manifest, lines = (folder / MANIFEST).read_bytes(), {}
    for path in folder.rglob("*"):
        top = folder / path.relative_to(folder).parts[0]
        if path.is_file() and top.name != MANIFEST and top not in revisions and not top.name.startswith(".draft-"):
            name = path.relative_to(folder).as_posix()
            lines[name] = manifest_line(name, path)
            if lines[name] not in manifest:
                raise InputError(f"{path}: differs from its checksum in {MANIFEST}, or has none there.")
    if manifest != b"".join(lines[name] for name in sorted(lines)):
        raise InputError(f"{folder / MANIFEST}: was changed, or lists a file that is gone.")
    return manifest
