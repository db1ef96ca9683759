"""Picks a method by the channels that a test has."""

from collections.abc import Mapping

from dynostream.errors import InputError
from dynostream.plan import Plan


def require(plan: Plan, purpose: str, *channels: str) -> None:
    absent = [name for name in channels if not plan.has(name)]
    if absent:
        raise InputError(f"channels: {purpose} needs {' and '.join(absent)}. Add a column or a constant value.")


def possible(plan: Plan, needs: Mapping[str, tuple[str, ...]]) -> str | None:
    return next((method for method, channels in needs.items() if plan.has(*channels)), None)


def choose(plan: Plan, key: str, purpose: str, needs: Mapping[str, tuple[str, ...]]) -> str:
    """The method named by `methods.KEY`, or else the first one whose channels are all there."""
    asked: str | None = getattr(plan.test.methods, key)
    if asked:
        require(plan, f"methods.{key} = {asked!r}", *needs[asked])
    if method := asked or possible(plan, needs):
        return method
    ways = "; or ".join(" with ".join(channels) for channels in needs.values())
    raise InputError(f"channels: {purpose}. Add {ways}.")
