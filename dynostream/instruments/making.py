"""Bounds on how a check was made that several regulations print alike. Each is judged only where it is given."""

from collections.abc import Mapping
from typing import Any

from dynostream.instruments.rules import Bound, at_least, at_most
from dynostream.instruments.shared_rules import Bounds


def joined(*tables: Mapping[str, Bounds]) -> dict[str, Bounds]:
    """By kind of check, the bounds of all the tables."""
    kinds = dict.fromkeys(kind for table in tables for kind in table)
    return {kind: tuple(bound for table in tables for bound in table.get(kind, ())) for kind in kinds}


def mean_of_30_s(clause: str, **more: Any) -> Bound:
    return at_least("mean_s", clause, 30, "s", optional=True, **more)


def optimising_gas(clause: str) -> Bound:
    return Bound("optimising_ppm_c1", clause, 275, 425, "ppmC1", optional=True)


def injection(clause: str) -> Bounds:
    """Of propane into a CVS. R49 and R96 say "about" of its length."""
    only = {"system": "cvs"}
    return (
        at_most("weighing_g", clause, 0.01, "g", only=only, optional=True),
        Bound("injection_min", clause, 5, 10, "min", only=only, optional=True, recommended=True),
    )
