"""What producers send to the workers, and its encoding: one byte of format version, then MessagePack.

A cell's messages share a Kafka key, so they keep their order: a Start, frames and entries, and a Stop
after the last frame. Entries may also follow the Stop.

Format 2 adds the producer's name to a Start, and the run's tag to the Start and its frames. A message that has
neither is written in format 1.
"""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import accumulate
from operator import sub
from typing import Annotated, Protocol, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from dynostream import packing
from dynostream.arrays import SECOND_NS, Array, Times
from dynostream.errors import InputError
from dynostream.schema import Id

MESSAGE_FORMAT = 2
LARGEST_MESSAGE_BYTES = 900_000  # under Kafka's default limit of 1 MB
MOST_CHANNELS = 1000  # of one source

REPLAY, SIMULATOR = "replay", "simulator"

# From 1970 to the year 2200.
Instant = Annotated[int, Meta(ge=0, le=7_258_118_400 * SECOND_NS)]
Period = Annotated[int, Meta(ge=100_000, le=600 * SECOND_NS)]
Reason = Annotated[str, Meta(min_length=1, max_length=500)]
RunTag = Annotated[int, Meta(ge=0, lt=2**32)]

T = TypeVar("T")


class Frame(msgspec.Struct, frozen=True, tag="frame", array_like=True, omit_defaults=True, gc=False):
    """About a second of one source's readings, in the units that the test file gives.

    `boot` changes whenever the source starts counting `sequence` anew. `names` has the channels' names, with
    commas between. The times are Unix nanoseconds: `first_ns`, then a step to each further row, or one step for
    all. `layout` and `values` are as in `packing`. A bit set in `missing` (highest bit first, or empty for none)
    marks a value that is no reading. `run_tag` is that of the run's Start.
    """

    cell: str
    source: str
    boot: str
    sequence: Annotated[int, Meta(ge=0)]
    names: str
    rows: Annotated[int, Meta(ge=1)]
    first_ns: int
    steps_ns: tuple[int, ...]
    layout: bytes
    values: bytes
    missing: bytes = b""
    run_tag: RunTag = 0

    @classmethod
    def of(
        cls, cell: str, source: str, boot: str, sequence: int, time_ns: Times, columns: Mapping[str, Array]
    ) -> "Frame":
        times = time_ns.tolist()
        steps = tuple(map(sub, times[1:], times))
        values = np.array(list(columns.values()), dtype=float).reshape(-1, len(times)).T
        missing, bits = ~np.isfinite(values), b""
        if missing.any():
            values[missing], bits = 0.0, np.packbits(missing.ravel()).tobytes()
        timing = len(times), times[0], steps[:1] if len(set(steps)) == 1 else steps
        return cls(cell, source, boot, sequence, ",".join(columns), *timing, *packing.packed(values), bits)

    @property
    def channels(self) -> tuple[str, ...]:
        return _channels(self.names)

    @property
    def last_ns(self) -> int:
        return self.first_ns + (self.steps_ns[0] * (self.rows - 1) if len(self.steps_ns) == 1 else sum(self.steps_ns))

    @property
    def time_ns(self) -> Times:
        steps_ns = self.steps_ns * (self.rows - 1) if len(self.steps_ns) == 1 else self.steps_ns
        return np.fromiter(accumulate(steps_ns, initial=self.first_ns), np.int64, self.rows)

    @property
    def readings(self) -> Array:
        """A row per sample and a column per channel, NaN where missing."""
        values = packing.unpacked(self.layout * self.rows, self.values)
        if self.missing:
            values = np.where(np.unpackbits(np.frombuffer(self.missing, np.uint8), count=len(values)), np.nan, values)
        return values.reshape(self.rows, len(self.layout))

    @property
    def last_readings(self) -> dict[str, float]:
        row = self.readings[-1].tolist() if self.missing else packing.last_row(self.layout, self.values)
        return dict(zip(self.channels, row, strict=False))

    def check(self) -> None:
        """Runs for every frame, on a few samples, where a call of numpy costs more than the work."""
        rows, steps_ns, layout, width = self.rows, self.steps_ns, self.layout, len(_channels(self.names))
        _check_origin(self.cell, self.source, self.boot)
        if (size := 8 * rows * (1 + width)) > LARGEST_MESSAGE_BYTES:
            raise InputError(f"a frame has {size:,} bytes once unpacked, and may have {LARGEST_MESSAGE_BYTES:,}.")
        if len(layout) != width or (row_bytes := packing.row_bytes(layout)) < 0:
            raise InputError(f"a frame's layout is {layout[:20].hex(' ')!r}, which is not one for {width} channels.")
        if len(self.values) != rows * row_bytes or (self.missing and len(self.missing) != (rows * width + 7) // 8):
            raise InputError(f"a frame's values do not fill its {rows} samples of {width} channels.")
        if len(steps_ns) != rows - 1 and (len(steps_ns) != 1 or rows == 1):
            raise InputError(f"a frame has {len(steps_ns)} steps of time for {rows} samples.")
        if steps_ns and min(steps_ns) < 1:
            raise InputError("a frame's times do not rise.")
        if self.last_ns - min(0, 2 * self.first_ns) >= 2**63:  # Neither a time nor a step may overflow.
            raise InputError("a frame's time is centuries from now. Check its clock.")
        if not packing.is_finite(layout, self.values):
            raise InputError("a frame holds NaN or infinity. Mark such a value as missing instead.")


@lru_cache(maxsize=2**14)
def _check_origin(cell: str, source: str, boot: str) -> None:
    for part, name in (("cell", cell), ("source", source), ("boot", boot)):
        _check_id(part, name)


@lru_cache(maxsize=2**10)
def _channels(names: str) -> tuple[str, ...]:
    channels = tuple(names.split(",")) if names else ()
    if len(channels) > MOST_CHANNELS:
        raise InputError(f"a frame has {len(channels)} channels; a source may have {MOST_CHANNELS}.")
    for name in channels:
        _check_id("channel", name)
    if len(set(channels)) < len(channels) or "time_ns" in channels:
        raise InputError("a frame names a channel twice, or uses the reserved name time_ns.")
    return channels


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


class Start(Event, frozen=True, tag="start", omit_defaults=True):
    """`test` is the whole test file, and `periods_ns` the nominal sampling period of each source.

    `producer` names the sender. `run_tag` is a number above 0, new for each run, which the run's frames repeat:
    no frame with another tag can enter the run. Give both, or neither.
    """

    test: dict[str, object]
    periods_ns: dict[Id, Period]
    producer: Annotated[str, Meta(pattern=r"\A[A-Za-z0-9_-]{0,64}\Z")] = ""
    run_tag: RunTag = 0

    def __post_init__(self) -> None:
        if bool(self.producer) != bool(self.run_tag):
            raise InputError("a start has both a producer and a run_tag, or neither.")


def stand_in(producer: str) -> str | None:
    """REPLAY or SIMULATOR, for a producer whose name is that or begins with it and `_`.

    Such a one gives way to a cell's own producer, and its times are not those of a clock.
    """
    kind = producer.partition("_")[0]
    return kind if kind in (REPLAY, SIMULATOR) else None


class Entry(Event, frozen=True, tag="entry"):
    """Tables of the test file that became known later. A repeat carries the same `id`."""

    id: Id
    tables: dict[str, object]


class Stop(Event, frozen=True, tag="stop"):
    """Without `end_ns`, a test of no set length ends with its data."""

    end_ns: Instant | None = None
    broken_off: Reason | None = None

    @property
    def may_go_on(self) -> bool:
        """Whether the run was aborted without a known end, so that its producer may still have more of it."""
        return bool(self.broken_off) and self.end_ns is None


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


_ENCODER = msgspec.msgpack.Encoder()
_FRAMES = msgspec.msgpack.Decoder(Frame)
_EVENTS = msgspec.msgpack.Decoder(Start | Entry | Stop | Checked)


def encode(message: msgspec.Struct) -> bytes:
    return (b"\x02" if getattr(message, "run_tag", 0) else b"\x01") + _ENCODER.encode(message)


def decode_with(decoder: "msgspec.msgpack.Decoder[T]", encoded: bytes) -> T:
    if not encoded:
        raise InputError("the message is empty.")
    if not 1 <= encoded[0] <= MESSAGE_FORMAT:
        raise InputError(f"message format {encoded[0]} is not known; this release reads 1 to {MESSAGE_FORMAT}.")
    try:
        return decoder.decode(encoded[1:])
    except (msgspec.DecodeError, ValueError, RecursionError, OverflowError) as error:
        raise InputError(f"the message cannot be decoded: {error!s:.300}") from None


def decode(encoded: bytes, checked: bool = False) -> Input:
    """`checked` is for a message that has been through here before."""
    if len(encoded) > LARGEST_MESSAGE_BYTES:
        raise InputError(f"the message has {len(encoded):,} bytes, and may have {LARGEST_MESSAGE_BYTES:,}.")
    if len(encoded) > 1 and encoded[1] >> 4 == 9:  # MessagePack's short array: only a frame is one
        frame = decode_with(_FRAMES, encoded)
        if not checked:
            frame.check()
        return frame
    event: Input = decode_with(_EVENTS, encoded)
    return event
