"""The columns of Parquet, ASAM MDF and TDMS files. Each library is imported when its format is met."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import numpy.typing as npt

from dynostream.arrays import to_ns
from dynostream.errors import InputError
from dynostream.files.dates import Timeline
from dynostream.files.groups import Series
from dynostream.files.times import in_nanoseconds

_MDF_TIME_MASTER = 1
_MDF_LOCAL_TIME = 1


@contextmanager
def parquet_columns(path: Path) -> Iterator[list[Series]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def values(position: int) -> npt.NDArray[Any]:
        column = table.column(position)
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.string())
        elif pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        return np.asarray(column.to_numpy())

    with path.open("rb") as file:
        table = pq.ParquetFile(file).read(use_threads=False)
    yield [
        Series(
            "",
            field.name,
            (field.metadata or {}).get(b"unit", b"").decode(errors="replace"),
            partial(values, position),
            in_utc=bool(getattr(field.type, "tz", None)),
        )
        for position, field in enumerate(table.schema)
    ]


def _opened_mdf(file: BinaryIO) -> Any:
    from asammdf import MDF

    logging.getLogger("asammdf").disabled = True
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return MDF(file)
        except Exception as error:
            cause = str(error)
        gc.collect()  # The finaliser of a half-opened file raises, which would print a traceback later.
        raise ValueError(cause)
    finally:
        sys.unraisablehook = hook


@contextmanager
def mdf_columns(path: Path) -> Iterator[list[Series]]:
    def values(group: int, index: int) -> npt.NDArray[Any]:
        signal = mdf.get(group=group, index=index, ignore_invalidation_bits=True)
        samples = np.asarray(signal.samples)
        if samples.dtype.kind == "S":
            samples = np.char.decode(samples, "utf-8", "replace")
        if signal.invalidation_bits is None:
            return samples
        return np.where(np.asarray(signal.invalidation_bits), "" if samples.dtype.kind == "U" else np.nan, samples)

    @cache
    def times(group: int) -> Timeline:
        master = mdf.masters_db.get(group)
        if master is None or getattr(mdf.groups[group].channels[master], "sync_type", 1) != _MDF_TIME_MASTER:
            raise InputError("its group has no time channel.")
        time_ns = in_nanoseconds(np.asarray(mdf.get_master(group), np.float64), "s")
        local = getattr(mdf.header, "time_flags", _MDF_LOCAL_TIME) & _MDF_LOCAL_TIME
        start_ns = int(getattr(mdf.header, "abs_time", 0))
        return Timeline(time_ns, "local" if local else "utc", start_ns) if start_ns else Timeline(time_ns)

    with path.open("rb") as file, _opened_mdf(file) as mdf:
        yield [
            Series(
                getattr(group.channel_group, "acq_name", "") + f"#{number + 1}",
                channel.name,
                mdf.get_channel_unit(group=number, index=index),
                partial(values, number, index),
                partial(times, number),
            )
            for number, group in enumerate(mdf.groups)
            for index, channel in enumerate(group.channels)
            if index != mdf.masters_db.get(number)
        ]


@contextmanager
def tdms_columns(path: Path) -> Iterator[list[Series]]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)

    def began_ns(channel: Any) -> int | None:
        """LabVIEW dates a waveform that has no date to 1904."""
        start = channel.properties.get("wf_start_time")
        if not isinstance(start, np.datetime64) or start < np.datetime64("1971-01-01"):
            return None
        return int(start.astype("M8[ns]").astype(np.int64))

    def times(channel: Any) -> Timeline:
        offset_s, step_s = channel.properties.get("wf_start_offset", 0.0), channel.properties["wf_increment"]
        time_ns = to_ns(offset_s) + in_nanoseconds(np.arange(len(channel), dtype=np.float64) * step_s, "s")
        start_ns = began_ns(channel)
        if start_ns is None:
            return Timeline(time_ns)
        origin_ns = min(began_ns(other) or start_ns for other in channels)
        return Timeline(time_ns + (start_ns - origin_ns), "utc", origin_ns)

    with path.open("rb") as file, TdmsFile.open(file) as tdms:
        channels = [channel for group in tdms.groups() for channel in group.channels()]
        yield [
            Series(
                channel.group_name,
                channel.name,
                str(channel.properties.get("unit_string", "")),
                channel.read_data,
                partial(times, channel) if "wf_increment" in channel.properties else None,
                in_utc=True,
            )
            for channel in channels
        ]
