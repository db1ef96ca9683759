"""Modbus TCP, for dynamometers and ambient sensors. Nothing is ever written to the device."""

import logging
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from msgspec import Meta
from pymodbus.client import ModbusTcpClient

from dynostream.errors import InputError
from dynostream.schema import Table
from producers.drivers import Missing, Sample, Setup, parsed, place_of

_FORMATS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f",
    "float64": "d", "bit": "H",
}  # fmt: skip
_MOST_AT_ONCE = 125
_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}

Order = Literal["big", "little"]


class _Device(Table, frozen=True):
    host: str
    port: Annotated[int, Meta(ge=1, le=65535)] = 502
    device_id: Annotated[int, Meta(ge=0, le=255)] = 1
    timeout_s: Annotated[float, Meta(ge=0.01, le=60)] = 1.0
    word_order: Order | None = None
    byte_order: Order = "big"


class _Channel(Table, frozen=True):
    register: Annotated[int, Meta(ge=0, le=65535)]
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bit"]
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    bit: Annotated[int, Meta(ge=0, le=15)] = 0
    word_order: Order | None = None
    scale: float = 1.0
    offset: float = 0.0
    no_value: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return struct.calcsize(f">{_FORMATS[self.type]}") // 2


@dataclass
class _Block:
    """Registers without a hole between them: a device may refuse a request that spans one."""

    table: str
    first: int
    past: int
    channels: dict[str, _Channel] = field(default_factory=dict)


class ModbusDriver:
    def __init__(self, setup: Setup) -> None:
        self._device, channels = parsed(setup, _Device, _Channel)
        self._blocks: list[_Block] = []
        for name, channel in sorted(channels.items(), key=lambda item: (item[1].table, item[1].register)):
            self._check(name, channel)
            last, past = self._blocks[-1] if self._blocks else None, channel.register + channel.size
            if (
                not last
                or last.table != channel.table
                or channel.register > last.past
                or past > last.first + _MOST_AT_ONCE
            ):
                self._blocks.append(last := _Block(channel.table, channel.register, past))
            last.past, last.channels[name] = max(last.past, past), channel
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Each failure is raised, and reported once.
        device = self._device
        self._client = ModbusTcpClient(device.host, port=device.port, timeout=device.timeout_s, retries=0)

    def _check(self, name: str, channel: _Channel) -> None:
        if channel.size > 1 and not (channel.word_order or self._device.word_order):
            cause = (
                'word_order is missing. Add "big" if the high word comes first, else "little", here or to the device.'
            )
        elif channel.table in ("coil", "discrete") and (channel.type != "bit" or channel.bit):
            cause = f'a {channel.table} has type = "bit", and no bit number.'
        elif channel.bit and channel.type != "bit":
            cause = 'a bit number needs type = "bit".'
        elif channel.register + channel.size > 65536:
            cause = "the value would lie past the last register, 65535."
        else:
            return
        raise InputError(f"{place_of(name)}: {cause}")

    def open(self) -> None:
        if not self._client.connect():
            raise ConnectionError(f"no connection to {self._device.host}:{self._device.port}")

    def read(self) -> list[Sample]:
        values: dict[str, float | Missing] = {}
        for block in self._blocks:
            words = self._words(block)
            for name, channel in block.channels.items():
                at = channel.register - block.first
                values[name] = words if isinstance(words, Missing) else self._value(channel, words[at:][: channel.size])
        return [Sample(values)]

    def close(self) -> None:
        self._client.close()

    def _words(self, block: _Block) -> Sequence[int] | Missing:
        client, count = self._client, block.past - block.first
        read = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[block.table]
        reply = read(block.first, count=count, device_id=self._device.device_id)
        place = f"{block.table} {block.first} to {block.past - 1}"
        if reply.isError():
            return Missing(f"{place} refused: {_EXCEPTIONS.get(reply.exception_code, reply.exception_code)}")
        words = reply.registers if block.table in ("holding", "input") else reply.bits[:count]
        return words if len(words) == count else Missing(f"the reply for {place} has {len(words)} values")

    def _value(self, channel: _Channel, words: Sequence[int]) -> float | Missing:
        if (channel.word_order or self._device.word_order) == "little":
            words = words[::-1]
        order = self._device.byte_order if channel.table in ("holding", "input") else "big"
        (raw,) = struct.unpack(f">{_FORMATS[channel.type]}", b"".join(word.to_bytes(2, order) for word in words))
        if channel.type == "bit":
            raw = raw >> channel.bit & 1
        slack = 1e-7 if channel.type == "float32" else 0
        if not math.isfinite(raw) or any(math.isclose(raw, code, rel_tol=slack) for code in channel.no_value):
            return Missing(f"the device sends {raw:g}, which means no value")
        return float(raw * channel.scale + channel.offset)
