"""What producers send to the workers, and its encoding: one byte of format version, then MessagePack.

A cell's messages share a Kafka key, so they keep their order: a Start, frames and entries, and a Stop
after the last frame. Entries may also follow the Stop.
"""

import struct
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from operator import lt
from typing import Annotated, Protocol, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from dynostream.arrays import SECOND_NS, Array, Times
from dynostream.errors import InputError
from dynostream.schema import Id

MESSAGE_FORMAT = 1
LARGEST_MESSAGE_BYTES = 900_000  # under Kafka's default limit of 1 MB
MOST_CHANNELS = 1000  # of one source

# From 1970 to the year 2200.
Instant = Annotated[int, Meta(ge=0, le=7_258_118_400 * SECOND_NS)]
Period = Annotated[int, Meta(ge=100_000, le=600 * SECOND_NS)]
Reason = Annotated[str, Meta(min_length=1, max_length=500)]

T = TypeVar("T")

_INSTANT = struct.Struct("<q")


class Frame(msgspec.Struct, frozen=True, tag="frame", array_like=True):
    """About a second of one source's readings, in the units that the test file gives.

    `boot` changes whenever the source starts counting `sequence` anew. `time` holds little-endian int64
    Unix nanoseconds, and `values` one row of little-endian float64 for each. A bit set in `missing`
    (highest bit first, or empty for none) marks a value that is no reading.
    """

    cell: str
    source: str
    boot: str
    sequence: Annotated[int, Meta(ge=0)]
    channels: tuple[str, ...]
    time: bytes
    values: bytes
    missing: bytes = b""

    @classmethod
    def of(
        cls, cell: str, source: str, boot: str, sequence: int, time_ns: Times, columns: Mapping[str, Array]
    ) -> "Frame":
        values = np.array(list(columns.values()), dtype="<f8").T
        missing = ~np.isfinite(values)
        bits = b""
        if missing.any():
            values[missing], bits = 0.0, np.packbits(missing.ravel()).tobytes()
        return cls(
            cell, source, boot, sequence, tuple(columns), time_ns.astype("<i8").tobytes(), values.tobytes(), bits
        )

    @property
    def time_ns(self) -> Times:
        return np.frombuffer(self.time, "<i8")

    @property
    def readings(self) -> Array:
        """A row per sample and a column per channel, NaN where missing."""
        values = np.frombuffer(self.values, "<f8")
        if self.missing:
            values = np.where(np.unpackbits(np.frombuffer(self.missing, np.uint8), count=len(values)), np.nan, values)
        return values.reshape(len(self.time) // 8, len(self.channels))

    @property
    def span_ns(self) -> tuple[int, int]:
        """The first time and the last."""
        return _INSTANT.unpack_from(self.time)[0], _INSTANT.unpack_from(self.time, -8)[0]

    @property
    def last_readings(self) -> dict[str, float]:
        layout = _layout(len(self.channels), "d")
        row = self.readings[-1].tolist() if self.missing else layout.unpack_from(self.values, -layout.size)
        return dict(zip(self.channels, row, strict=False))

    def check(self) -> None:
        """Runs for every frame, on a few samples, where a call of numpy costs more than the work."""
        count = len(self.time) // 8
        cells = count * len(self.channels)
        if not count or len(self.time) % 8:
            raise InputError(f"a frame's time has {len(self.time)} bytes; expected 8 for each sample.")
        if len(self.values) != 8 * cells or len(self.missing) not in (0, (cells + 7) // 8):
            raise InputError(f"a frame's values do not fill its {count} samples of {len(self.channels)} channels.")
        if len(self.channels) > MOST_CHANNELS:
            raise InputError(f"a frame has {len(self.channels)} channels; a source may have {MOST_CHANNELS}.")
        _check_origin(self.cell, self.source, self.boot)
        _check_channels(self.channels)
        time_ns = _layout(count, "q").unpack(self.time)
        if not all(map(lt, time_ns, time_ns[1:])):
            raise InputError("a frame's times do not rise.")
        signs_and_exponents = self.values[7::8]
        huge = 0x7F in signs_and_exponents or 0xFF in signs_and_exponents
        if huge and not np.isfinite(np.frombuffer(self.values, "<f8")).all():
            raise InputError("a frame holds NaN or infinity. Mark such a value as missing instead.")


@lru_cache(maxsize=2**8)
def _layout(count: int, kind: str) -> struct.Struct:
    return struct.Struct(f"<{count}{kind}")


@lru_cache(maxsize=2**14)
def _check_origin(cell: str, source: str, boot: str) -> None:
    for part, name in (("cell", cell), ("source", source), ("boot", boot)):
        _check_id(part, name)


@lru_cache(maxsize=2**8)
def _check_channels(channels: tuple[str, ...]) -> None:
    for name in channels:
        _check_id("channel", name)
    if len(set(channels)) < len(channels) or "time_ns" in channels:
        raise InputError("a frame names a channel twice, or uses the reserved name time_ns.")


def _check_id(part: str, name: str) -> None:
    try:
        msgspec.convert(name, Id)
    except msgspec.ValidationError:
        raise InputError(f"a frame's {part} is {name[:80]!r}; expected 1 to 64 of A-Z, a-z, 0-9, _ and -.") from None


class Event(msgspec.Struct, frozen=True):
    """Something about one run of a test. The same test id may be run again; the start tells the runs apart."""

    cell: Id
    test_id: Id
    start_ns: Instant

    @property
    def run(self) -> str:
        """The run's name, in the record folder and in InfluxDB."""
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=self.start_ns // 1000)
        return f"{moment:%Y%m%dT%H%M%S.%f}Z_{self.test_id}"


class Start(Event, frozen=True, tag="start"):
    """`test` is the whole test file, and `periods_ns` the nominal sampling period of each source."""

    test: dict[str, object]
    periods_ns: dict[Id, Period]


class Entry(Event, frozen=True, tag="entry"):
    """Tables of the test file that became known later. A repeat carries the same `id`."""

    id: Id
    tables: dict[str, object]


class Stop(Event, frozen=True, tag="stop"):
    """Without `end_ns`, a test of no set length ends with its data."""

    end_ns: Instant | None = None
    broken_off: Reason | None = None


class Checked(msgspec.Struct, frozen=True, tag="checked"):
    """A cell's instrument checks, as the tables of a check file. They hold for the tests that start after it."""

    cell: Id
    tables: dict[str, object]


Input = Frame | Start | Entry | Stop | Checked


class Publisher(Protocol):
    def send(self, topic: str, key: str, value: bytes) -> None:
        """Queue a message; those with one key keep their order."""

    def flush(self) -> None:
        """Return once everything sent so far is stored, or raise ServiceError."""


_VERSION = bytes([MESSAGE_FORMAT])
_ENCODER = msgspec.msgpack.Encoder()
_FRAMES = msgspec.msgpack.Decoder(Frame)
_EVENTS = msgspec.msgpack.Decoder(Start | Entry | Stop | Checked)


def encode(message: msgspec.Struct) -> bytes:
    return _VERSION + _ENCODER.encode(message)


def decode_with(decoder: "msgspec.msgpack.Decoder[T]", encoded: bytes) -> T:
    if not encoded:
        raise InputError("the message is empty.")
    if encoded[0] != MESSAGE_FORMAT:
        raise InputError(f"message format {encoded[0]} is not known; this release reads format {MESSAGE_FORMAT}.")
    try:
        return decoder.decode(memoryview(encoded)[1:])
    except (msgspec.DecodeError, ValueError, RecursionError, OverflowError) as error:
        raise InputError(f"the message cannot be decoded: {error!s:.300}") from None


def decode(encoded: bytes, checked: bool = False) -> Input:
    """`checked` is for a message that has been through here before."""
    if len(encoded) > LARGEST_MESSAGE_BYTES:
        raise InputError(f"the message has {len(encoded):,} bytes, and may have {LARGEST_MESSAGE_BYTES:,}.")
    if b"\x90" <= encoded[1:2] <= b"\x9f":  # MessagePack's short array: only a frame is one
        frame = decode_with(_FRAMES, encoded)
        if not checked:
            frame.check()
        return frame
    event: Input = decode_with(_EVENTS, encoded)
    return event
