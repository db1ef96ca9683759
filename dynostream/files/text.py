"""Text files in the encodings that editors and spreadsheets write."""

import codecs
from pathlib import Path

from dynostream.errors import InputError

LARGEST_FILE_BYTES = 4_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(path: Path) -> str:
    """The file's text with `\\n` line ends. Without a mark it is UTF-16, UTF-8 or else Windows-1252.

    A wrong guess at a code page can garble a name, which then is not found; it cannot change a digit.
    """
    try:
        size = path.stat().st_size
        raw = path.read_bytes() if size <= LARGEST_FILE_BYTES else b""
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    check_size(size)
    return decoded(raw, marked_encoding(raw))


def check_size(size: int) -> None:
    if size > LARGEST_FILE_BYTES:
        raise InputError(f"has {size:,} bytes, and a file may have {LARGEST_FILE_BYTES:,}. Export a part of it.")


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they show one."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return encoding


def decoded(raw: bytes, encoding: str | None) -> str:
    try:
        text = raw.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"byte {error.start} is not {encoding} text. The file may be damaged.") from None
        text = raw.decode("cp1252", errors="replace")
    # DOS ends a file with Ctrl-Z, and a logger that lost power may leave it padded with NUL.
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("is not a text file. Save it as CSV or TOML text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
