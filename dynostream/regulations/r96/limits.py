"""The Stage V limits of UN R96, for an engine of a category."""

from decimal import Decimal

from dynostream.cycles.non_road_speeds import family
from dynostream.errata import Erratum
from dynostream.errors import InputError
from dynostream.plan.limits import Limit, limits, unrounded
from dynostream.regulations.r96 import minimum_reagent
from dynostream.regulations.r96.categories import ROWS, WITH_NOX_CONTROL, ammonia_clause, category
from dynostream.testfile import TestFile
from dynostream.testfile.fuels import GASEOUS, fuel_name

TRADE_OFF = "thc_nox_co"


def standard_limits(test: TestFile) -> list[Limit]:
    if test.limits.minimum_reagent:
        _of_category(test)  # It refuses a cycle that is not the category's.
        return [minimum_reagent.threshold(test)]
    if test.limits.standard is None and test.limits.category is None:
        return []
    return [*_of_category(test), *_ammonia(test)]


def _ammonia(test: TestFile) -> list[Limit]:
    """Unless the test file says otherwise, an engine whose ammonia is measured uses a reagent."""
    reagent = test.engine.reagent
    if reagent is None:
        reagent = "nh3" in test.channels and family(test) in WITH_NOX_CONTROL and Erratum.AMMONIA_LIMIT.corrected
    return limits(ammonia_clause(test), unrounded, nh3="25" if family(test) == "RLL" else "10") if reagent else []


def _of_category(test: TestFile) -> list[Limit]:
    if (test.limits.standard or "stage-v").casefold() != "stage-v":
        raise InputError(f"limits.standard: {test.limits.standard!r} is not in r96. Expected 'stage-v'.")
    name, speed = category(test)
    row, cycle, clause = ROWS[name], test.test.cycle.removeprefix("rmc-"), f"R96 Appendix 2, {name}"
    by_speed = {"c": {"d2", "e2"}, "vr": {"g2"}, "vi": {"g1"}}
    cycles = [
        c
        for c in row.cycles.split()
        if speed is None or (c in by_speed[speed] if speed != "v" else c not in by_speed["c"])
    ]
    if cycle not in cycles:
        raise InputError(
            f"limits.category: {test.limits.category} is tested on {', '.join(cycles)} (R96 Annex 4, Appendix A.6)."
        )
    if test.limits.alternative:
        if row.co != "4.40":
            raise InputError(f"limits.alternative is for NRS-v-2b and NRS-v-3 only ({clause}).")
        return [
            *limits(clause, unrounded, co="20.6", thc_nox="2.7"),
            Limit(TRADE_OFF, Decimal("8.57"), clause, unit=""),
        ]
    hc: dict[str, str | None] = {"thc_nox": row.hc} if row.nox is None else {"thc": row.hc, "nox": row.nox}
    if row.a and fuel_name(test) in GASEOUS:
        a, base = Decimal(row.a), Decimal("0.19")
        widened = base + min(Decimal("1.5") * a * Decimal(str(test.limits.gas_energy_ratio)), a)
        hc = {"thc": str(widened), "nox": row.nox or str(Decimal(row.hc) - base)}
    pm = "0.60" if name == "NRE-1" and test.engine.hand_started else row.pm
    return limits(clause, unrounded, "g/kWh", co=row.co, **hc, pm=pm, pn=row.pn)
