"""The AK protocol of exhaust analysers, over TCP or a serial line. Only reading commands are sent."""

import logging
import math
import re
import socket
import time
from dataclasses import dataclass
from typing import Annotated, Literal

import serial
from msgspec import Meta

from dynostream.errors import InputError
from dynostream.schema import Table
from producers.drivers import Missing, Sample, Setup, parsed

log = logging.getLogger(__name__)

STX, ETX = b"\x02", b"\x03"
_LONGEST_REPLY = 8192
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_CHANNEL = re.compile(r"K(?:\d+|V)")
_REFUSALS = {
    "OF": "not in remote mode",
    "BS": "busy",
    "NA": "channel not available",
    "SE": "wrong format",
    "DF": "unusable parameter",
}
_NOT_MEASURING = {
    "SNGA": "on zero gas",
    "SEGA": "on span gas",
    "SATK": "calibrating",
    "SSPL": "purging",
    "STBY": "in stand-by",
    "SPAU": "paused",
    "SRES": "resetting",
    "#": "not available",
}

Number = Annotated[int, Meta(ge=0, le=999)]


class _Device(Table, frozen=True):
    host: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    serial: str | None = None
    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 9600
    framing: Literal["8N1", "8N2", "8E1", "8O1", "7N1", "7N2", "7E1", "7E2", "7O1", "7O2"] = "8N1"
    xonxoff: bool = False
    timeout_s: Annotated[float, Meta(ge=0.01, le=60)] = 2.0
    measuring: tuple[str, ...] = ("SMGA",)
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 0.0


class _Channel(Table, frozen=True):
    k: Number
    position: Annotated[int, Meta(ge=1)] = 1
    state_k: Number | None = None

    @property
    def state_channel(self) -> int:
        return self.k if self.state_k is None else self.state_k


@dataclass(frozen=True)
class Reply:
    code: str
    status: str
    data: tuple[str, ...]

    @classmethod
    def of(cls, frame: bytes) -> "Reply":
        """`frame` lies between STX and ETX, and begins with a byte of no meaning."""
        code, status, *data = [*frame[1:].decode("ascii", "replace").split(), "", ""]
        return cls(code, status, tuple(filter(None, data)))

    def refusal(self) -> Missing | None:
        if self.code == "????":
            return Missing("the analyser did not understand the request (????)")
        token = next((token for token in (self.status, *self.data) if token in _REFUSALS), None)
        return Missing(f"{self.code} was refused: {_REFUSALS[token]} ({token})") if token else None

    def value(self, position: int) -> float | Missing:
        if refusal := self.refusal():
            return refusal
        if not re.fullmatch(r"\d|K\d+", self.status):  # Some manuals show the channel in the status's place.
            return Missing(f"the reply has {self.status!r:.20} in place of its status digit")
        if position > len(self.data):
            return Missing(f"the reply has {len(self.data)} values, so none at position {position}")
        token = self.data[position - 1]
        if token.startswith("#"):
            return Missing("the analyser marks the value as not valid (#)")
        if not _NUMBER.fullmatch(token) or not math.isfinite(float(token)):
            return Missing(f"{token!r:.20} is not a number")
        return float(token)

    def not_measuring(self, k: int, measuring: tuple[str, ...]) -> Missing | None:
        """Of ASTZ. A reply that lists several channels is cut to that of `k`, if `k` is among them."""
        if refusal := self.refusal():
            return refusal
        words = list(self.data)
        if k and f"K{k}" in words:
            words = words[words.index(f"K{k}") + 1 :]
            words = words[: next((n for n, word in enumerate(words) if _CHANNEL.fullmatch(word)), len(words))]
        if other := next((word for word in words if word in _NOT_MEASURING and word not in measuring), None):
            return Missing(f"the analyser is {_NOT_MEASURING[other]} ({other})")
        if not set(words) & set(measuring):
            return Missing(f"the analyser's state, {' '.join(words)!r:.60}, is not among those in `measuring`")
        return None


class _Tcp:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(min(timeout_s, 0.1))

    def send(self, request: bytes) -> None:
        self._socket.sendall(request)

    def receive(self) -> bytes:
        try:
            received = self._socket.recv(4096)
        except TimeoutError:
            return b""
        if not received:
            raise ConnectionError("the analyser closed the connection")
        return received

    def close(self) -> None:
        self._socket.close()


class _Serial:
    def __init__(self, port: str, device: _Device) -> None:
        bits, parity, stop_bits = device.framing[0], device.framing[1], device.framing[2]
        self._port = serial.Serial(
            port, device.baud, int(bits), parity, int(stop_bits), timeout=min(device.timeout_s, 0.1),
            xonxoff=device.xonxoff, write_timeout=device.timeout_s, exclusive=True,
        )  # fmt: skip

    def send(self, request: bytes) -> None:
        self._port.write(request)

    def receive(self) -> bytes:
        return self._port.read(max(1, self._port.in_waiting))

    def close(self) -> None:
        self._port.close()


class AkDriver:
    """A value counts only if the analyser was measuring both before and after it was read."""

    def __init__(self, setup: Setup) -> None:
        self._name = setup.name
        self._device, self._channels = parsed(setup, _Device, _Channel)
        if (bool(self._device.host), bool(self._device.port)) != (not self._device.serial,) * 2:
            raise InputError(f"devices.{setup.name}: give either host and port, or serial.")
        self._link: _Tcp | _Serial | None = None
        self._status = "0"
        self._states: dict[int, Missing | None] = {}
        self._settled_at: dict[int, float] = {}

    def open(self) -> None:
        device = self._device
        if device.serial:
            self._link = _Serial(device.serial, device)
        else:
            self._link = _Tcp(str(device.host), device.port or 0, device.timeout_s)
        # A reply does not name its channel. One that is still on its way from before a time-out must be
        # past before the next value is asked for, so a request of another kind goes first.
        self._report_faults()
        self._states = self._read_states()

    def read(self) -> list[Sample]:
        replies, began = {}, time.monotonic()
        for k in dict.fromkeys(channel.k for channel in self._channels.values()):
            replies[k] = self._ask("AKON", k)
        taken = (began + time.monotonic()) / 2
        before, self._states = self._states, self._read_states()
        values: dict[str, float | Missing] = {}
        for name, channel in self._channels.items():
            k = channel.state_channel
            settling = began < self._settled_at.get(k, -math.inf)
            problem = (
                self._states.get(k) or before.get(k) or (Missing("the analyser is settling") if settling else None)
            )
            values[name] = problem or replies[channel.k].value(channel.position)
        status = max(reply.status for reply in replies.values())
        if status.isdigit() and status != self._status:
            self._status = status
            self._report_faults()
        return [Sample(values, time.monotonic() - taken)]

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _read_states(self) -> dict[int, Missing | None]:
        if not self._device.measuring:
            return {}
        states = {}
        for k in dict.fromkeys(channel.state_channel for channel in self._channels.values()):
            states[k] = self._ask("ASTZ", k).not_measuring(k, self._device.measuring)
            if self._states.get(k):
                self._settled_at[k] = time.monotonic() + self._device.settle_s
        return states

    def _report_faults(self) -> None:
        reply = self._ask("ASTF", 0)
        if reply.data and not reply.refusal() and set(reply.data) != {"0"}:
            log.warning("%s reports the faults %r. Its manual says what they mean.", self._name, " ".join(reply.data))

    def _ask(self, code: str, k: int) -> Reply:
        assert self._link
        self._link.send(STX + f" {code} K{k}".encode() + ETX)
        deadline, received = time.monotonic() + self._device.timeout_s, b""
        while time.monotonic() < deadline:
            *frames, received = (received[-_LONGEST_REPLY:] + self._link.receive()).split(ETX)
            for frame in frames:
                reply = Reply.of(frame.rpartition(STX)[2])
                # Two-wire RS-485 echoes the request. ASTF alone has replies without data that look the same.
                is_echo = code != "ASTF" and frame[2:] == f"{code} K{k}".encode()
                if STX in frame and reply.code in (code, "????") and not is_echo:
                    return reply
        raise TimeoutError(f"no reply to {code} K{k} within {self._device.timeout_s:g} s")
