"""The messages of tests that are still open: what a record is made from, and a cell is restored from.

A test's journal is the folder `CELL/START_OFFSET`. Each worker appends to a file of its own there, so one
that wakes after losing its partition cannot damage its successor's. Entries carry their Kafka offset, by
which the files are merged, and a checksum, by which a write that was cut short is recognised.
"""

import shutil
import struct
import uuid
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from streams.disk import make_folder, sync_folder, write_durably

_HEAD = struct.Struct("<qI")  # offset, length
_CHECKSUM = struct.Struct("<I")


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file_name = f"{uuid.uuid4().hex}.log"
        self._unwritten: defaultdict[tuple[str, int], bytearray] = defaultdict(bytearray)

    def append(self, cell: str, start_offset: int, offset: int, encoded: bytes) -> None:
        entry = _HEAD.pack(offset, len(encoded)) + encoded
        self._unwritten[cell, start_offset] += entry + _CHECKSUM.pack(zlib.crc32(entry))

    def sync(self) -> None:
        """Returns once all that was appended is on disk. After an OSError it can be called again."""
        for (cell, start_offset), entries in list(self._unwritten.items()):
            path = self._test(cell, start_offset) / self._file_name
            try:
                new = not path.exists()
                make_folder(path.parent)
                write_durably(path, bytes(entries), "ab")
                if new:
                    sync_folder(path.parent)
            except OSError:
                self._file_name = f"{uuid.uuid4().hex}.log"  # Nothing is read past a torn entry.
                raise
            del self._unwritten[cell, start_offset]

    def tests(self, cell: str) -> list[int]:
        """The start offsets of the cell's journals."""
        return sorted(int(path.name) for path in (self._folder / cell).glob("*") if path.name.isdecimal())

    def read(self, cell: str, start_offset: int) -> list[tuple[int, bytes]]:
        """Offsets and messages in log order, each once."""
        entries = dict(_entries(bytes(self._unwritten.get((cell, start_offset), b""))))
        for path in self._test(cell, start_offset).glob("*.log"):
            entries.update(_entries(path.read_bytes()))
        return sorted(entries.items())

    def remove(self, cell: str, start_offset: int) -> None:
        self._unwritten.pop((cell, start_offset), None)
        shutil.rmtree(self._test(cell, start_offset), ignore_errors=True)

    def _test(self, cell: str, start_offset: int) -> Path:
        return self._folder / cell / str(start_offset)


def _entries(content: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + _HEAD.size <= len(content):
        offset, length = _HEAD.unpack_from(content, position)
        end = position + _HEAD.size + length
        if content[end : end + _CHECKSUM.size] != _CHECKSUM.pack(zlib.crc32(content[position:end])):
            return
        yield offset, content[position + _HEAD.size : end]
        position = end + _CHECKSUM.size
