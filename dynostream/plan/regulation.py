"""The declaration that each regulation makes of itself."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from dynostream.errors import InputError, suggestion
from dynostream.instruments.rules import Rules, Use
from dynostream.plan import Plan
from dynostream.plan.limits import Limit, Rounding, unrounded
from dynostream.plan.provisions import Provision
from dynostream.testfile import TestFile


@dataclass(frozen=True, kw_only=True)
class Regulation:
    """The functions are called in the order in which they stand here. Each raises InputError for what it cannot use."""

    name: str
    """As in `test.regulation`."""

    rank: int
    """Of the regulations that have a cycle, `dynostream cycle` takes the one with the lowest rank by default."""

    cycles: Collection[str] | None
    """None if the driving is not judged, so that any name serves."""

    cycles_with_own_schedule: Collection[str] = ()
    """Those whose schedule the lab gives in `test.schedule`."""

    accepts: Mapping[str, Provision | None]
    """The tables and dotted keys of a test file that it takes, of those that not every regulation takes.

    What is named here is refused under each regulation that does not name it. With a provision, it is accepted only
    in a test whose plan has a clause for that provision.
    """

    begin: Callable[[TestFile], Plan]
    """Makes a plan with the clauses, and with the cycle fitted to the engine. It needs no channel."""

    check_scope: Callable[[TestFile], None] = lambda test: None
    """Refuses an engine, a fuel or a choice that the regulation does not cover."""

    limits: Callable[[TestFile], list[Limit]]
    """The limits that the regulation sets, as `[limits]` selects them. The lab's own limits are added to these."""

    own_limit_rounding: Callable[[TestFile], Rounding] = lambda test: unrounded
    own_limit_unit: str = "g/kWh"

    complete: Callable[[Plan], None]
    """Adds the steps, and the checks that belong to a calculation."""

    procedure: Callable[[Plan], None] = lambda plan: None
    """Adds the checks on how the test was run. It refuses nothing and changes no figure."""

    instruments: Callable[[Use], Rules]
    """The bounds and intervals of its instrument checks."""

    def check_cycle(self, test: TestFile) -> None:
        cycle = test.test.cycle
        if self.cycles is None:
            return
        if cycle not in self.cycles:
            raise InputError(f"test.cycle: {cycle!r} is not a cycle of {self.name}. {suggestion(cycle, self.cycles)}")
        if test.test.schedule and cycle not in self.cycles_with_own_schedule:
            raise InputError(f"test.schedule: {cycle} takes none. For a cycle of your own, write cycle = 'custom'.")
