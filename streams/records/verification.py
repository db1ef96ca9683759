"""Checks a test record: each byte against its manifests, and each result against its raw samples."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import msgspec

from dynostream.errors import InputError
from streams.records.record import MANIFEST, Record, manifest_line

_LAST_BITS = 1e-9  # Processors of different make round a logarithm differently.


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


def verify(record: Record) -> str:
    """Raises InputError for the first fault. Returns a digest of all the record, to be noted elsewhere."""
    revisions = [record.folder]
    while (folder := record.revision_folder(len(revisions) + 1)).is_dir():
        revisions.append(folder)
    manifests = [_checked_manifest(folder, revisions[1:]) for folder in revisions]
    for revision in range(1, len(revisions) + 1):
        stored, again = (dict(_figures(msgspec.json.decode(result))) for result in record.results(revision))
        # A later release may give more figures, but none of the stored ones may change.
        for name, value in stored.items():
            if name not in again or not _same(value, again[name]):
                raise InputError(
                    f"{record.folder}: revision {revision} has {name} = {value}, "
                    f"but its samples give {again.get(name, 'none')}."
                )
    return hashlib.sha256(b"".join(manifests)).hexdigest()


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


def _figures(part: object, name: str = "") -> Iterator[tuple[str, object]]:
    """Numbers, judgements and the verdict. Wording may differ between releases."""
    if isinstance(part, dict):
        for key, value in part.items():
            yield from _figures(value, f"{name}.{key}" if name else key)
    elif isinstance(part, list):
        seen: Counter[str] = Counter()
        for item in part:
            key = str(item.get("name", "")) if isinstance(item, dict) else ""
            seen[key] += 1
            yield from _figures(item, f"{name}.{key}[{seen[key]}]")
    elif name == "refusal":
        yield name, True
    elif not isinstance(part, str) or name == "verdict" or name.startswith("test."):
        yield name, part


def _same(stored: object, again: object) -> bool:
    if isinstance(stored, float) and isinstance(again, float):
        return math.isclose(stored, again, rel_tol=_LAST_BITS)
    return stored == again
