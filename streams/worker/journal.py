"""The messages of tests that are still open: what a record is made from, and a cell is restored from.

A test's journal is the folder `SHELF/START_OFFSET`, where a shelf is `LOG/CELL`.
Each worker appends to a file of its own there, so one that wakes after losing its partition cannot damage its
successor's. An entry is a length, a checksum, by which
a write that was cut short is recognised, and in MessagePack some messages with their Kafka offsets, by which the
files are merged. A file's name begins with the span of offsets that it holds, so that the journal's end can be
read alone.
"""

import heapq
import io
import shutil
import struct
import uuid
import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

import msgspec

from streams.records.disk import make_folder, sync_folder, write_durably

_HEAD = struct.Struct("<II")  # length, checksum
_MESSAGES = msgspec.msgpack.Decoder(list[tuple[int, bytes]])
_SPAN = 2**16
_LONGEST_ENTRY = 2**28  # far more than a batch: a greater length is damage
_WRITERS = ThreadPoolExecutor(16, "journal")


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file_name = f"{uuid.uuid4().hex}.log"
        self._unwritten: defaultdict[tuple[str, int, int], bytearray] = defaultdict(bytearray)

    def append(self, shelf: str, start_offset: int, messages: list[tuple[int, bytes]]) -> None:
        """Each message with its offset, in log order."""
        while messages:
            span = messages[0][0] // _SPAN
            past = bisect_left(messages, ((span + 1) * _SPAN, b""))
            entry, messages = msgspec.msgpack.encode(messages[:past]), messages[past:]
            self._unwritten[shelf, start_offset, span] += _HEAD.pack(len(entry), zlib.crc32(entry)) + entry

    def sync(self) -> None:
        """Returns once all that was appended is on disk. After an OSError it can be called again."""
        # A file system stores many waiting files in one go, so they wait side by side.
        if failures := [failure for failure in _WRITERS.map(self._write, list(self._unwritten)) if failure]:
            self._file_name = f"{uuid.uuid4().hex}.log"  # Nothing is read past a torn entry.
            raise failures[0]

    def _write(self, key: tuple[str, int, int]) -> OSError | None:
        shelf, start_offset, span = key
        path, new = self._test(shelf, start_offset) / f"{span}-{self._file_name}", False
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

    def cells(self, log: str) -> list[str]:
        return sorted(path.name for path in (self._folder / log).glob("*"))

    def tests(self, shelf: str) -> list[int]:
        """The start offsets of the shelf's journals."""
        return sorted(int(path.name) for path in (self._folder / shelf).glob("*") if path.name.isdecimal())

    def read(self, shelf: str, start_offset: int, first: int = 0, past: int = 2**63) -> Iterator[tuple[int, bytes]]:
        """Offsets from `first` to before `past`, and their messages, in log order and each once."""
        files = defaultdict(list)
        for path in self._test(shelf, start_offset).glob("*-*.log"):
            files[int(path.name.partition("-")[0])].append(path)
        for span in sorted({*files, *(key[2] for key in self._unwritten if key[:2] == (shelf, start_offset))}):
            if first // _SPAN <= span <= past // _SPAN:
                unwritten = io.BytesIO(self._unwritten.get((shelf, start_offset, span), b""))
                for message, _ in groupby(heapq.merge(_messages(unwritten), *map(_messages_in, files[span]))):
                    if first <= message[0] < past:
                        yield message

    def written_s(self, shelf: str, start_offset: int) -> float:
        """The Unix time of the last write."""
        return max((path.stat().st_mtime for path in self._test(shelf, start_offset).glob("*.log")), default=0)

    def checkpoint(self, shelf: str, start_offset: int) -> bytes:
        with suppress(OSError):
            return (self._test(shelf, start_offset) / "checkpoint").read_bytes()
        return b""

    def put_checkpoint(self, shelf: str, start_offset: int, checkpoint: bytes) -> None:
        """Nothing but time is lost with a checkpoint, so it is not synced, and may fail."""
        draft = self._test(shelf, start_offset) / f"{self._file_name}.draft"
        with suppress(OSError):
            draft.write_bytes(checkpoint)
            draft.replace(draft.with_name("checkpoint"))

    def remove(self, shelf: str, start_offset: int) -> None:
        for key in [key for key in self._unwritten if key[:2] == (shelf, start_offset)]:
            del self._unwritten[key]
        shutil.rmtree(self._test(shelf, start_offset), ignore_errors=True)

    def _test(self, shelf: str, start_offset: int) -> Path:
        return self._folder.joinpath(shelf, str(start_offset))


def _messages_in(path: Path) -> Iterator[tuple[int, bytes]]:
    with suppress(FileNotFoundError), path.open("rb") as file:
        yield from _messages(file)


def _messages(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """An entry at a time, so that a long test's journal is never in memory."""
    while len(head := file.read(_HEAD.size)) == _HEAD.size:
        length, checksum = _HEAD.unpack(head)
        if not 0 < length <= _LONGEST_ENTRY or len(entry := file.read(length)) < length:
            return
        if zlib.crc32(entry) != checksum:
            return
        yield from _MESSAGES.decode(entry)
