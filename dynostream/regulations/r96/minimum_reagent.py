"""The test with the weakest reagent that the maker accepts, CDmin: UN R96 Annex 9, A.1.7.1.1 and A.1.13."""

from decimal import Decimal

from dynostream.cycles.non_road_speeds import family
from dynostream.errors import InputError
from dynostream.plan.limits import Limit
from dynostream.regulations.r96.categories import ROWS, category, runs_transient
from dynostream.testfile import TestFile

_CLAUSE = "R96 Annex 9, A.1.13"
NOTE = f"This test with the weakest reagent judges only NOx, by {_CLAUSE}. It does not show that Stage V is met."


def threshold(test: TestFile) -> Limit:
    _check_scope(test)
    row = ROWS[category(test)[0]]
    nox = Decimal(row.nox) if row.nox else Decimal(row.hc) - Decimal("0.19")
    return Limit("nox", min(Decimal("2.25") * nox, nox + Decimal("1.5")), "R96 Annex 9, A.1.7.1.1")


def _check_scope(test: TestFile) -> None:
    if family(test) not in ("NRE", "NRG"):
        raise InputError("limits.minimum_reagent needs a limits.category of NRE or NRG (R96 Annex 9, 3.6).")
    if runs_transient(test) != (test.test.cycle == "nrtc") or test.test.phase == "cold":
        expected = "a hot NRTC" if runs_transient(test) else "its steady cycle"
        raise InputError(f"limits.minimum_reagent: {test.limits.category} is tested on {expected} ({_CLAUSE}).")
    for table in ("cold_start", "deterioration", "control_points"):
        if getattr(test, table):
            raise InputError(f"{table}: a test with limits.minimum_reagent has none ({_CLAUSE}). Remove the table.")
