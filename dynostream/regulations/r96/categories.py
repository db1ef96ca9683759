"""The engine categories of Stage V with their limits, as Regulation (EU) 2016/1628 prints them in Annexes I to V."""

import re
from math import inf
from typing import NamedTuple

from dynostream.cycles.non_road_speeds import family
from dynostream.cycles.reference import full_load
from dynostream.errata import Erratum
from dynostream.errors import InputError, suggestion
from dynostream.plan import Plan
from dynostream.procedure.bounded import holds
from dynostream.result import Check
from dynostream.testfile import TestFile

_CLAUSE = "R96 Appendix 1"
_SPARK_ONLY = ("NRS", "NRSH", "SMB", "ATS")
EUROPEAN_ONLY = ("IWP", "IWA", "RLL", "RLR")  # R96 does not have these categories.
WITH_NOX_CONTROL = ("NRE", "NRG", *EUROPEAN_ONLY)


class Row(NamedTuple):
    """Without `nox`, `hc` is the limit of HC and NOx together. `a` widens the HC limit of a gas engine."""

    kw: tuple[float, float]
    co: str
    hc: str
    nox: str | None
    pm: str | None
    pn: str | None
    a: str | None
    cycles: str


_PN, _MID, _BOAT, _AUX = "1e12", "c1 nrtc d2", "e3 e2", "c1 d2"
# fmt: off
ROWS = {
    "NRE-1": Row((0, 8), "8.00", "7.50", None, "0.40", None, "1.10", "g2 c1 d2"),
    "NRE-2": Row((8, 19), "6.60", "7.50", None, "0.40", None, "1.10", "g2 c1 d2"),
    "NRE-3": Row((19, 37), "5.00", "4.70", None, "0.015", _PN, "1.10", _MID),
    "NRE-4": Row((37, 56), "5.00", "4.70", None, "0.015", _PN, "1.10", _MID),
    "NRE-5": Row((56, 130), "5.00", "0.19", "0.40", "0.015", _PN, "1.10", _MID),
    "NRE-6": Row((130, 560.000001), "3.50", "0.19", "0.40", "0.015", _PN, "1.10", _MID),
    "NRE-7": Row((560.000001, inf), "3.50", "0.19", "3.50", "0.045", None, "6.00", _AUX),
    "NRG-1": Row((560.000001, inf), "3.50", "0.19", "0.67", "0.035", None, "6.00", _AUX),
    "NRSh-1a": Row((0, 19), "805", "50", None, None, None, None, "g3"),
    "NRSh-1b": Row((0, 19), "603", "72", None, None, None, None, "g3"),
    "NRS-1a": Row((0, 19), "610", "10", None, None, None, None, "g1 g2"),
    "NRS-1b": Row((0, 19), "610", "8", None, None, None, None, "g1 g2"),
    "NRS-2a": Row((19, 30.000001), "610", "8", None, None, None, None, "g2"),
    "NRS-2b": Row((19, 56), "4.40", "2.70", None, None, None, None, "c2 lsi-nrtc"),
    "NRS-3": Row((19, 56), "4.40", "2.70", None, None, None, None, "c2 lsi-nrtc"),
    **{f"{family}-{number}": Row(*row, "6.00", cycles)
       for family, cycles in (("IWP", _BOAT), ("IWA", _AUX))
       for number, row in enumerate((((19, 75), "5.00", "4.70", None, "0.30", None),
                                     ((75, 130), "5.00", "5.40", None, "0.14", None),
                                     ((130, 300), "3.50", "1.00", "2.10", "0.10", None),
                                     ((300, inf), "3.50", "0.19", "1.80", "0.015", _PN)), 1)},
    "RLL-1": Row((0, inf), "3.50", "4.00", None, "0.025", None, "6.00", "f d2"),
    "RLR-1": Row((0, inf), "3.50", "0.19", "2.00", "0.015", _PN, "6.00", _AUX),
    "SMB-1": Row((0, inf), "275", "75", "", None, None, None, "h"),
    "ATS-1": Row((0, inf), "400", "8", None, None, None, None, "g1"),
}
_CM3 = {"NRSh-1a": (0, 50), "NRSh-1b": (50, inf), "NRS-1a": (80, 225), "NRS-1b": (225, inf), "NRS-2a": (0, 1000.000001)}
# fmt: on


# R96 Appendix 3, in hours. Where there are three, the maker chooses among the durability categories.
_DURABILITY_H = {
    "NRE-1": 3000, "NRE-2": 3000, "NRE-3": 5000, "NRS-2a": 1000, "NRS-2b": 5000, "NRS-3": 5000, "SMB-1": 400,
    **dict.fromkeys(("NRE-4", "NRE-5", "NRE-6", "NRE-7", "NRG-1"), 8000),
}  # fmt: skip
_CHOSEN_H = {
    "NRSh-1a": (50, 125, 300),
    "NRSh-1b": (50, 125, 300),
    "NRS-1a": (125, 250, 500),
    "NRS-1b": (250, 500, 1000),
}


def _is_constant_speed(test: TestFile) -> bool:
    return test.test.cycle.removeprefix("rmc-") in ("d2", "e2")


def reference_power_kw(test: TestFile) -> float | None:
    """A constant-speed engine's rated power, and any other's maximum power, for which the rated one may stand in."""
    engine = test.engine
    if engine.full_load and not _is_constant_speed(test) and Erratum.CATEGORY.corrected:
        return full_load(engine).max_power_kw
    return engine.rated_power_kw


def _with_power(names: list[str], power_kw: float | None) -> list[str]:
    return [name for name in names if power_kw is None or ROWS[name].kw[0] <= power_kw < ROWS[name].kw[1]]


def category(test: TestFile) -> tuple[str, str | None]:
    """The row's name, and the kind of speed (v, c, vr or vi) if the test file names it.

    A family alone, such as NRE, finds its sub-category by the reference power and the displacement. A row that fits
    only the rated power is returned too, and fails its check.
    """
    written, power = test.limits.category, test.engine.rated_power_kw
    if written is None:
        raise InputError('limits.category is missing; Stage V needs it, as in category = "NRE-v-5".')
    parts = re.fullmatch(r"([a-z]+)(?:-(v|c|vr|vi))?(-\d[ab]?)?", written.casefold())
    names = [n for n in ROWS if parts and re.fullmatch(f"{parts[1]}{parts[3] or '-.*'}", n.casefold())]
    if not parts or not names:
        raise InputError(f"limits.category: {written!r} is not known. {suggestion(written, ROWS)}")
    volume = test.engine.displacement_cm3
    fitting = _with_power(names, reference_power_kw(test)) or _with_power(names, power)
    cause = f"{power:g} kW is outside it" if not fitting else f"{volume or 0:g} cm3 is outside it"
    fitting = [n for n in fitting if volume is None or _CM3.get(n, (0, inf))[0] <= volume < _CM3.get(n, (0, inf))[1]]
    if len(fitting) != 1:
        cause = f"it could be {' or '.join(fitting)}" if fitting else cause
        raise InputError(f"limits.category: {written!r} does not select one row of limits; {cause}.")
    if fitting[0] in ("NRE-1", "NRE-2", "NRE-3", "NRE-4") and test.engine.ignition == "spark":
        raise InputError(f"limits.category: {fitting[0]} is for compression ignition (R96 Appendix 2). See NRS.")
    return fitting[0], parts[2]


def runs_transient(test: TestFile) -> bool:
    if test.limits.category is None:
        return False
    return "nrtc" in ROWS[category(test)[0]].cycles and not _is_constant_speed(test)


def durability_h(test: TestFile) -> float | None:
    """The emission durability period, where the category gives it."""
    if not test.limits.category or not test.deterioration:
        return None
    name, chosen, volume = category(test)[0], test.deterioration.durability_category, test.engine.displacement_cm3
    if name in _CHOSEN_H:
        return _CHOSEN_H[name][chosen - 1] if chosen else None
    if name == "ATS-1":
        return volume and (500 if volume < 100 else 1000)
    return 3000 if name == "NRE-3" and _is_constant_speed(test) else _DURABILITY_H.get(name)


def ammonia_clause(test: TestFile) -> str:
    return "2017/654 Annex IV, 3.4" if family(test) in EUROPEAN_ONLY else "R96 Annex 9, 3.4"


def check_category(plan: Plan) -> None:
    test, engine = plan.test, plan.test.engine
    if not test.limits.category:
        return
    name, power = category(test)[0], reference_power_kw(test)
    known = engine.rated_power_kw if _is_constant_speed(test) else engine.full_load
    lowest, past = (round(kw) if kw < inf else kw for kw in ROWS[name].kw)
    allowed = f"{lowest} to {past} kW" if past < inf else f"{lowest} kW or more"
    lacks = None if known else "engine.rated_power_kw" if _is_constant_speed(test) else "engine.full_load"
    passed = bool(_with_power([name], power)) if known else None
    plan.note_check(Check("category.power", _CLAUSE, power if known else None, allowed, passed, lacks))
    if family(test) in _SPARK_ONLY:
        holds(plan, "category.ignition", _CLAUSE, "spark ignition", engine.ignition == "spark")
    if name in _CM3 and engine.displacement_cm3 is None:
        plan.lacks("category.displacement", _CLAUSE, f"that of {name}", "engine.displacement_cm3")
    if engine.snow_thrower:
        holds(plan, "category.snow_thrower", "2017/654 Annex VI, 6.1.5", "NRS below 19 kW", name.startswith("NRS-1"))
    unknown = engine.reagent is None and not plan.has("nh3") and not test.limits.minimum_reagent
    if family(test) in WITH_NOX_CONTROL and unknown:
        plan.lacks("ammonia", ammonia_clause(test), "limited with a reagent", "engine.reagent")
