"""The two kinds of failure that a user is told about without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A file, message or setting that cannot be used. The text names the place and the cause."""


class ServiceError(RuntimeError):
    """A service or disk that does not do its part. The text names the address and the cause."""


class Interrupted(ServiceError):
    """A service was told to stop while it waited for another. What it had not committed is done again later."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(found: str, known: Iterable[str]) -> str:
    """The nearest known name as a question, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    near = get_close_matches(found.casefold(), by_folded, n=1)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    return "Expected one of: " + ", ".join(by_folded.values()) + "."
