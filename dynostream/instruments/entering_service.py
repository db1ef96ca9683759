"""Checks that are due when an instrument enters service. A test needs them on file, however old they are."""

from dynostream.instruments.rules import Interval

Demands = tuple[Interval, ...]


def once(clause: str, *demanded_for: str) -> Demands:
    return (Interval(clause, demanded_for=demanded_for),)


def propane(clause: str) -> Demands:
    return (Interval(clause, only={"system": "cvs"}, demanded_for=("cvs",)),)


def response_factors(clause: str) -> Demands:
    gases = "methane", "propylene", "toluene"
    return tuple(Interval(clause, only={"gas": gas}, demanded_for=("thc",)) for gas in gases)


def quench(clause: str) -> dict[str, Demands]:
    """A test shows a CLD by its converter."""
    return dict.fromkeys(("co2_quench", "water_quench"), once(clause, "converter"))


def co_interference(clause: str) -> Demands:
    """Of an NDIR."""
    return (Interval(clause, demanded_for=("co",), principles=(None,)),)


def interference(clause: str, gas: str, principle: str | None = None) -> Demands:
    return (Interval(clause, only={"gas": gas}, demanded_for=(gas,), principles=(principle,)),)
