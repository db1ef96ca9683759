"""The messages of tests that are still open: what a record is made from, and a cell is restored from.

A test's journal is the folder `CELL/START_OFFSET`. Each worker appends to a file of its own there, so one
that wakes after losing its partition cannot damage its successor's. An entry is a length, a checksum, by which
a write that was cut short is recognised, and in MessagePack some messages with their Kafka offsets, by which the
files are merged. A file's name begins with the span of offsets that it holds, so that the journal's end can be
read alone.
"""

import shutil
import struct
import uuid
import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import msgspec

from streams.disk import make_folder, sync_folder, write_durably

_HEAD = struct.Struct("<II")  # length, checksum
_MESSAGES = msgspec.msgpack.Decoder(list[tuple[int, bytes]])
_SPAN = 2**16
_WRITERS = ThreadPoolExecutor(16, "journal")


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file_name = f"{uuid.uuid4().hex}.log"
        self._unwritten: defaultdict[tuple[str, int, int], bytearray] = defaultdict(bytearray)

    def append(self, cell: str, start_offset: int, messages: list[tuple[int, bytes]]) -> None:
        """Each message with its offset, in log order."""
        while messages:
            span = messages[0][0] // _SPAN
            past = bisect_left(messages, ((span + 1) * _SPAN, b""))
            entry, messages = msgspec.msgpack.encode(messages[:past]), messages[past:]
            self._unwritten[cell, start_offset, span] += _HEAD.pack(len(entry), zlib.crc32(entry)) + entry

    def sync(self) -> None:
        """Returns once all that was appended is on disk. After an OSError it can be called again."""
        # A file system stores many waiting files in one go, so they wait side by side.
        if failures := [failure for failure in _WRITERS.map(self._write, list(self._unwritten)) if failure]:
            self._file_name = f"{uuid.uuid4().hex}.log"  # Nothing is read past a torn entry.
            raise failures[0]

    def _write(self, key: tuple[str, int, int]) -> OSError | None:
        cell, start_offset, span = key
        path, new = self._test(cell, start_offset) / f"{span}-{self._file_name}", False
        try:
            if new := not path.exists():
                make_folder(path.parent)
            write_durably(path, bytes(self._unwritten[key]), "ab")
            if new:
                sync_folder(path.parent)
        except OSError as error:
            if new:
                with suppress(OSError):
                    path.unlink()
            return error
        del self._unwritten[key]
        return None

    def cells(self) -> list[str]:
        return sorted(path.name for path in self._folder.glob("*"))

    def tests(self, cell: str) -> list[int]:
        """The start offsets of the cell's journals."""
        return sorted(int(path.name) for path in (self._folder / cell).glob("*") if path.name.isdecimal())

    def read(self, cell: str, start_offset: int, first: int = 0, past: int = 2**63) -> Iterator[tuple[int, bytes]]:
        """Offsets from `first` to before `past`, and their messages, in log order and each once."""
        files = defaultdict(list)
        for path in self._test(cell, start_offset).glob("*-*.log"):
            files[int(path.name.partition("-")[0])].append(path)
        for span in sorted({*files, *(key[2] for key in self._unwritten if key[:2] == (cell, start_offset))}):
            if first // _SPAN <= span <= past // _SPAN:
                entries = dict(_entries(bytes(self._unwritten.get((cell, start_offset, span), b""))))
                for path in files[span]:
                    with suppress(FileNotFoundError):
                        entries.update(_entries(path.read_bytes()))
                yield from [(offset, entries[offset]) for offset in sorted(entries) if first <= offset < past]

    def written_s(self, cell: str, start_offset: int) -> float:
        """The Unix time of the last write."""
        return max((path.stat().st_mtime for path in self._test(cell, start_offset).glob("*.log")), default=0)

    def checkpoint(self, cell: str, start_offset: int) -> bytes:
        with suppress(OSError):
            return (self._test(cell, start_offset) / "checkpoint").read_bytes()
        return b""

    def put_checkpoint(self, cell: str, start_offset: int, checkpoint: bytes) -> None:
        """Nothing but time is lost with a checkpoint, so it is not synced, and may fail."""
        draft = self._test(cell, start_offset) / f"{self._file_name}.draft"
        with suppress(OSError):
            draft.write_bytes(checkpoint)
            draft.replace(draft.with_name("checkpoint"))

    def remove(self, cell: str, start_offset: int) -> None:
        for key in [key for key in self._unwritten if key[:2] == (cell, start_offset)]:
            del self._unwritten[key]
        shutil.rmtree(self._test(cell, start_offset), ignore_errors=True)

    def _test(self, cell: str, start_offset: int) -> Path:
        return self._folder.joinpath(cell, str(start_offset))


def _entries(content: bytes) -> list[tuple[int, bytes]]:
    position, messages = 0, []
    while position + _HEAD.size <= len(content):
        length, checksum = _HEAD.unpack_from(content, position)
        position += _HEAD.size + length
        entry = memoryview(content)[position - length : position]
        if not length or position > len(content) or zlib.crc32(entry) != checksum:
            break
        messages += _MESSAGES.decode(entry)
    return messages
