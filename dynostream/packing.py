"""Readings in as few bytes as give back every bit of them.

An instrument's readings have few decimals, so a channel is stored as whole numbers of its last decimal.
Its *layout* is one byte: the decimals in the high four bits, and the bytes of each number in the low four.
0x23 is hundredths, in three bytes. Numbers are signed and little-endian, and a reading is its number,
as a float64, divided by that power of ten. A channel that no such numbers give exactly is FLOAT64.
"""

import struct
from itertools import accumulate

import numpy as np

from dynostream.arrays import Array

FLOAT64 = 0xF8

_POWERS = [float(10**decimals) for decimals in range(16)]
_DIVISORS = np.array(_POWERS)
_TRIED = _DIVISORS[:15, None, None]
_TOO_LARGE = 2 ** np.arange(7, 56, 8)  # for one byte, two bytes, ...
_WIDTHS = bytes(byte & 15 if byte == FLOAT64 or (byte < 0xF0 and byte & 15 <= 8) else 0 for byte in range(256))
_FLOAT = struct.Struct("<d")


def packed(readings: Array) -> tuple[bytes, bytes]:
    """The layout and the bytes, row after row, of finite readings with a column for each channel."""
    bits = readings.view(np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        tried = np.rint(readings * _TRIED).astype(np.int64)
    exact = ((tried / _TRIED).view(np.int64) == bits).all(axis=1)
    decimals, is_decimal = exact.argmax(axis=0), exact.any(axis=0)
    numbers = tried[decimals, :, np.arange(len(decimals))].T
    widths = 1 + _TOO_LARGE.searchsorted(np.maximum(numbers, ~numbers).max(axis=0), "right")
    layout = np.where(is_decimal, decimals << 4 | widths, FLOAT64).astype(np.uint8)
    words = np.ascontiguousarray(np.where(is_decimal, numbers, bits), "<i8")
    kept = np.arange(8) < (layout & 15)[:, None]
    return layout.tobytes(), words.view(np.uint8).compress(kept.ravel(), axis=1).tobytes()


def unpacked(layouts: bytes, content: bytes) -> Array:
    """The readings in `content`, where `layouts` has a byte for each."""
    layout = np.frombuffer(layouts, np.uint8).astype(np.int64)
    widths = layout & 15
    # The eight bytes that end with a number's last have that number at their top.
    words = np.ndarray(len(content) + 1, "<i8", bytes(8) + content, strides=(1,))[np.add.accumulate(widths)]
    readings: Array = (words >> (64 - 8 * widths)) / _DIVISORS[layout >> 4]
    return np.where(layout == FLOAT64, words.view("<f8"), readings) if FLOAT64 in layouts else readings


def last_row(layout: bytes, content: bytes) -> list[float]:
    """What `unpacked` gives for one row, in a third of the time."""
    at, row = len(content) - row_bytes(layout), []
    for byte in layout:
        past = at + (byte & 15)
        if byte == FLOAT64:
            row.append(_FLOAT.unpack_from(content, at)[0])
        else:
            row.append(int.from_bytes(content[at:past], "little", signed=True) / _POWERS[byte >> 4])
        at = past
    return row


def row_bytes(layout: bytes) -> int:
    """-1 for bytes that are no layout."""
    widths = layout.translate(_WIDTHS)
    return -1 if 0 in widths else sum(widths)


def is_finite(layout: bytes, content: bytes) -> bool:
    if FLOAT64 not in layout:
        return True
    ends = list(accumulate(layout.translate(_WIDTHS)))
    tops = b"".join([content[end - 1 :: ends[-1]] for end, byte in zip(ends, layout, strict=True) if byte == FLOAT64])
    huge = 0x7F in tops or 0xFF in tops  # a sign, and the start of the highest exponents
    return not huge or bool(np.isfinite(unpacked(layout * (len(content) // ends[-1]), content)).all())
