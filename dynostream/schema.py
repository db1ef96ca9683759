"""Turns TOML into typed structs, with errors that name the key and suggest the nearest known one."""

import math
import re
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

import msgspec
from msgspec import Meta

from dynostream.errors import InputError, suggestion
from dynostream.text import decoded, guessed_line, is_surely_western, marked_encoding, read_bytes

T = TypeVar("T")

Id = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9_-]{1,64}\Z")]
Percent = Annotated[float, Meta(ge=0, le=100)]
Positive = Annotated[float, Meta(gt=0)]


class Table(msgspec.Struct, frozen=True, omit_defaults=True):
    """A table of a TOML file."""


_PLAIN_WORDS = {"`str`": "text", "`float`": "a number", "`int`": "a whole number", "`bool`": "true or false"}


@cache
def _fields(kind: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def read_toml(path: Path) -> dict[str, object]:
    """A file that is not Unicode is read only if no key or value depends on which code page it is in."""
    raw = read_bytes(path)
    text, line = decoded(raw, marked_encoding(raw)), guessed_line(raw)
    cause = f" Line {line} is not UTF-8 text. Save the file as UTF-8." if line else ""
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}.{cause}") from None
    for place, found in _texts(tables, "") if line else ():
        if not is_surely_western(found):
            raise InputError(f"{place}: its letters depend on a code page, which the file does not name.{cause}")
    return tables


def _texts(found: object, place: str) -> Iterator[tuple[str, str]]:
    """Every key and every text, with its place."""
    if isinstance(found, str):
        yield place, found
    elif isinstance(found, list):
        for number, item in enumerate(found, 1):
            yield from _texts(item, f"{place}[{number}]")
    elif isinstance(found, dict):
        for key, value in found.items():
            inner = f"{place}.{key}" if place else key
            yield inner, key
            yield from _texts(value, inner)


def parse(found: object, kind: type[T], place: str = "") -> T:
    return cast(T, _parse(found, kind, place))


def _parse(found: object, kind: Any, place: str) -> object:
    origin = get_origin(kind)
    if origin in (Union, UnionType):
        options = [option for option in get_args(kind) if option is not NoneType]
        if len(options) == 1 and found is not None:
            kind, origin = options[0], get_origin(options[0])
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        return _struct(_table(found, place), kind, place)
    if origin is dict:
        entries = _table(found, place).items()
        return {key: _parse(value, get_args(kind)[1], f"{place}.{key}") for key, value in entries}
    if origin is tuple and get_args(kind)[-1] is Ellipsis and isinstance(found, list | tuple):
        each = get_args(kind)[0]
        return tuple(_parse(item, each, f"{place}[{n}]") for n, item in enumerate(found, 1))
    if origin is Literal and found not in get_args(kind):
        raise InputError(f"{place}: {found!r} is not known. {suggestion(str(found), map(str, get_args(kind)))}")
    return _value(found, kind, place)


def _table(found: object, place: str) -> dict[str, object]:
    if not isinstance(found, dict) or not all(isinstance(key, str) for key in found):
        raise InputError(f"{place or 'top level'}: found {found!r:.60}, expected a table of keys and values.")
    return found


def _struct(table: dict[str, object], kind: type[msgspec.Struct], place: str) -> object:
    fields = _fields(kind)
    prefix = f"{place}." if place else ""
    for key in table:
        if key not in fields:
            raise InputError(f"{prefix}{key}: unknown key. {suggestion(key, fields)}")
    for key, field in fields.items():
        if key not in table and field.required:
            raise InputError(f"{prefix}{key} is missing. Add it.")
    return kind(**{fields[k].name: _parse(value, fields[k].type, prefix + k) for k, value in table.items()})


def _value(found: object, kind: Any, place: str) -> object:
    if any(isinstance(n, float) and not math.isfinite(n) for n in (found if isinstance(found, list) else [found])):
        raise InputError(f"{place}: found {found}, expected a finite number.")
    try:
        return msgspec.convert(found, kind)
    except msgspec.ValidationError as error:
        expected = re.sub(r", got `.*| \| null", "", str(error)).replace("Expected", "expected")
        if "matching regex" in expected:
            expected = "expected 1 to 64 letters, digits, '-' or '_'"
        for word, plain in _PLAIN_WORDS.items():
            expected = expected.replace(word, plain)
        raise InputError(f"{place}: found {found!r:.60}, {expected}.") from None
