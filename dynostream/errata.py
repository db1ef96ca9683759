"""This release's number, and what it corrects in the results of earlier ones.

A stored result must stay verifiable, so each correction can be undone: under `undone`, `evaluate` gives what the
earlier release gave. The code that an erratum changes asks it whether it is `corrected`.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum

VERSION = "0.2.0"
FIRST_VERSION = "0.1.0"  # Its results do not name it.


class Erratum(Enum):
    """Each has its clause, says what holds now, and names the first release that has it right."""

    PROCEDURE = (
        "each check's own",
        "The test procedure is checked paragraph by paragraph. A test that breaks one of the added checks is invalid.",
    )
    INSTRUMENTS = (
        "R49 Annex 4, 9; 2017/654 Annex VI, 8.1; 2002/88/EC Annex IV, Appendix 2",
        "Instrument checks have the bounds and intervals of the test's own regulation, not always those of 2002/88/EC.",
    )

    def __init__(self, clause: str, text: str, since: str = "0.2.0") -> None:
        self.clause, self.text, self.since = clause, text, since

    @property
    def corrected(self) -> bool:
        """Ask last in a condition, so that an erratum is noted only for a test that it bears on."""
        if (state := _state.get()) is None:
            return True
        taken_back, asked = state
        asked.add(self)
        return self not in taken_back


_state: ContextVar[tuple[Collection[Erratum], set[Erratum]] | None] = ContextVar("errata", default=None)


@contextmanager
def undone(errata: Collection[Erratum]) -> Iterator[set[Erratum]]:
    """Gives a set, which collects every erratum that is asked meanwhile."""
    asked: set[Erratum] = set()
    token = _state.set((errata, asked))
    try:
        yield asked
    finally:
        _state.reset(token)
