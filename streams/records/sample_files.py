"""A source's samples as a Parquet file, written from frames and read back without holding all channels in memory."""

import os
from collections.abc import Container, Iterator
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dynostream.arrays import Array, Times
from dynostream.messages import Frame
from dynostream.signals.recording import Samples, first_of_each_time
from streams.frames import blocks
from streams.records.disk import sync_file

_WAITING_BYTES = 250_000
_VALUES_IN_A_GROUP = 4_000_000
_SCRATCH_IN_MEMORY, _SYNC_EVERY = 32_000_000, 4_000_000  # bytes


def scratch_in(folder: Path) -> IO[bytes]:
    """Not in the system's folder for such files, which may be in memory."""
    return SpooledTemporaryFile(_SCRATCH_IN_MEMORY, dir=str(folder))


class _Stored(NamedTuple):
    channels: tuple[str, ...]
    place: int  # in the scratch file
    rows: int


class SampleWriter:
    """Takes frames in any order. Their times stay in memory, and their readings wait in `scratch`."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._waiting: list[Frame] = []
        self._waiting_bytes = 0
        self._times: list[Times] = [np.empty(0, np.int64)]
        self._stored: list[_Stored] = []

    def add(self, frame: Frame) -> None:
        self._waiting.append(frame)
        self._waiting_bytes += 200 + len(frame.values)
        if self._waiting_bytes > _WAITING_BYTES:
            self._store()

    def write(self, path: Path) -> None:
        """In time order. A repeated time keeps the sample that came first."""
        self._store()
        names = sorted({name for channels in {each.channels for each in self._stored} for name in channels})
        schema = pa.schema([("time_ns", pa.int64()), *((name, pa.float64()) for name in names)])
        times = {"time_ns": "DELTA_BINARY_PACKED"}
        with path.open("wb") as file:
            with pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=False, column_encoding=times) as out:
                for time_ns, readings in self._groups(names):
                    out.write_table(pa.Table.from_arrays([*map(_arrow, (time_ns, *readings))], schema=schema))
                    sync_file(file)  # a little at a time, like the scratch file
            sync_file(file)

    def _store(self) -> None:
        for channels, time_ns, readings in blocks(self._waiting):
            place = self._scratch.seek(0, os.SEEK_END)
            self._stored.append(_Stored(channels, place, len(time_ns)))
            self._times.append(time_ns)
            end = place + self._scratch.write(readings.tobytes())
            # Left to itself the system writes it all at once, and the journals of live cells wait for that.
            if end > _SCRATCH_IN_MEMORY and end // _SYNC_EVERY > place // _SYNC_EVERY:
                sync_file(self._scratch)
        self._waiting, self._waiting_bytes = [], 0

    def _groups(self, names: list[str]) -> Iterator[tuple[Times, Array]]:
        """Consecutive times, and a row of readings for each name."""
        time_ns, row_of = np.concatenate(self._times), {name: row for row, name in enumerate(names)}
        order = np.arange(len(time_ns))[first_of_each_time(time_ns)]
        firsts = np.cumsum([0, *(each.rows for each in self._stored)])
        at_once = _VALUES_IN_A_GROUP // (1 + len(names))
        for first in range(0, len(order), at_once):
            wanted = order[first : first + at_once]
            readings, owners = np.full((len(names), len(wanted)), np.nan), firsts.searchsorted(wanted, "right") - 1
            by_owner = owners.argsort(kind="stable")
            for places in np.split(by_owner, np.flatnonzero(np.diff(owners[by_owner])) + 1):
                owner = owners[places[0]]
                channels, place, rows = self._stored[owner]
                self._scratch.seek(place)
                stored = np.frombuffer(self._scratch.read(8 * rows * len(channels))).reshape(len(channels), rows)
                its_rows = np.array([row_of[name] for name in channels], int)
                readings[its_rows[:, None], places] = stored[:, wanted[places] - firsts[owner]]
            yield time_ns[wanted], readings


def _arrow(values: Times | Array) -> pa.Array:
    """Built from its buffer: pyarrow's own conversion imports pandas, wherever that is installed."""
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def read_samples(path: Path, period_ns: int, channels: Container[str] | None = None) -> Samples:
    """All channels, or those of `channels`."""
    with path.open("rb") as opened:
        file = pq.ParquetFile(opened)
        names = [name for name in file.schema_arrow.names[1:] if channels is None or name in channels]
        time_ns = np.empty(file.metadata.num_rows, np.int64)
        columns, first = {name: np.empty(len(time_ns)) for name in names}, 0
        for batch in file.iter_batches(columns=["time_ns", *names], use_threads=False):
            for whole, part in zip((time_ns, *columns.values()), batch.columns, strict=True):
                whole[first : first + len(part)] = np.from_dlpack(part)
            first += len(batch)
    return Samples(time_ns, period_ns, columns)
